"""Normalisations that are wrong by a factor are noticed from their numbers, and right ones pass in silence."""

import ntuples
import numpy as np
import pytest

from pders_hep import Analysis, run

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("guards"), np.random.default_rng(3)
    for name, mean in (("sig", 1), ("bkg", 0), ("data", 0)):
        gen = rng.choice([-300.0, 300.0], 2000, p=[0.1, 0.9])
        columns = {"x": rng.normal(mean, 1, 2000), "genWeight": gen, "pu": rng.uniform(0.6, 1.9, 2000)}
        runs = {"genEventSumw": [5 * gen.sum()], "genEventCount": [10_000]}  # a skim of a fifth
        ntuples.write(folder / f"{name}.root", columns, runs=runs)
    return folder


def warnings_of(folder, data=None, background=(), **keys):
    samples = {
        "sig": {"role": "signal", "files": "sig.root", "cross_section": 0.01},
        "bkg": {"role": "background", "files": "bkg.root", "cross_section": 1, **dict(background)},
        **({} if data is None else {"data": {"role": "data", "files": "data.root", **data}}),
    }
    usual = {
        "luminosity": "8/fb",
        "sum_of_weights": "runs",
        "weight": "genWeight * pu",
        "define": {"sf": "pu", "w": "genWeight"},
    }
    return run(Analysis(folder=folder, features="x", bins=3, bootstrap=0, samples=samples, **usual | keys)).warnings


@pytest.mark.parametrize("weight", ["w * sf", lambda events: events.genWeight * events.pu, "genWeight * (x > 0)"])
@pytest.mark.parametrize("total", ["runs", 2.4e6])
def test_right_weights_pass_whatever_their_names(folder, weight, total):
    assert warnings_of(folder, weight=weight, sum_of_weights=total) == []


def test_a_count_of_events_goes_with_unit_weights(folder):
    assert warnings_of(folder, {}, weight="pu", sum_of_weights=10_000) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weight": "sf"}, "sum of genWeight, but its weight 'sf' is on average 0.004"),
        ({"weight": lambda events: events.pu}, "must include the generator's"),
        ({"weight": "genWeight / abs(genWeight)"}, "must include the generator's"),
        ({"weight": "w * genWeight"}, "may hold it twice"),
        ({"weight": "abs(genWeight)"}, "with its sign"),
        ({"weight": "pu", "sum_of_weights": 2.4e6}, "must include the generator's"),
        ({"sum_of_weights": 10_000}, "a count of events"),
        ({"weight": "pu", "sum_of_weights": 1e12}, "implies at least 50"),
        ({"weight": "1e-3", "sum_of_weights": 7e4, "background": {"metadata": {"nevts": 70_000}}}, "implies 1,"),
        ({"luminosity": 8, "data": {}}, "meant in 1/fb"),
        ({"background": {"cross_section": 1000}, "data": {}}, "as in 250 fb"),
        ({"luminosity": "40/fb", "data": {}, "blind": 0.6}, "luminosity is that of these data files"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_factor_that_no_scale_factor_explains_is_named_with_its_cause(folder, keys, message):
    assert any(message in warning for warning in warnings_of(folder, **keys))


def test_an_era_needs_both_data_and_background(toy):
    eras = {"sig": {"era": 2018}, "bkg": {"era": 2018}, "top": {"era": 2016}, "data": {"era": 2017}}
    said = " ".join(run(toy.analysis(luminosity=dict.fromkeys([2016, 2017, 2018], 2000), samples=eras)).warnings)
    assert "'2017' has data but no background" in said
    assert "'2016' has background but no data" in said


@pytest.mark.parametrize("used", [False, True])
def test_a_filesets_variations_are_never_summed_as_nominal(toy, used):
    def dataset(name, process, variation):
        metadata = {"process": process, "variation": variation, "xsec": ntuples.SAMPLES[name][3]}
        return {"files": [str(path) for path in sorted(toy.folder.glob(f"{name}_?.root"))], "metadata": metadata}

    fileset = {
        "sig": dataset("sig", "H", "nominal"),
        "bkg": dataset("bkg", "Z", "nominal"),
        "other": dataset("other", "Z", "ME_var"),
    }
    systematics = {"ME": {"type": "generator", "alternatives": {"bkg": "other"}}} if used else {}
    result = run(
        Analysis(**toy.keys(systematics=systematics) | {"fileset": fileset, "samples": {"H": {"role": "signal"}}})
    )
    assert result.total("background").selected == pytest.approx(toy.weights("bkg")[toy.selected("bkg")].sum())
    assert any("marks 'other' as a variation" in warning for warning in result.warnings) != used


@pytest.mark.parametrize(
    ("shift", "event_id", "is_doubted"),
    [(1, None, True), (1.01, None, True), (1.01, "event", False), (1.01, "event + late", True), (None, None, False)],
)
def test_an_alternative_with_the_trees_own_events_in_other_folds(rng, shift, event_id, is_doubted):
    def table(X, first=0):
        return {
            "a": X[:, 0],
            "b": X[:, 1],
            "c": np.round(X[:, 2]),
            "d": X[:, 3],
            "event": np.arange(len(X)) + first,
            "late": np.full(len(X), first),
        }

    signal, background, independent = rng.normal(size=(3, 3000, 4))
    samples = {
        "sig": {"role": "signal", "files": table(signal + 1)},
        "bkg": {"role": "background", "files": table(background)},
        "varied": {"role": "alternative", "files": table(independent if shift is None else background[1:] * shift, 1)},
    }
    systematics = {"JES": {"type": "generator", "alternatives": {"bkg": "varied"}}}
    result = run(
        Analysis(features=list("abcd"), samples=samples, systematics=systematics, event_id=event_id, bootstrap=0)
    )
    assert any("seems to hold the same events" in warning for warning in result.warnings) == is_doubted
