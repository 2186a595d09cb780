"""Backgrounds from data, the regions' own keys, automatic bins and hypotheses, against brute force."""

import json

import brute_force
import ntuples
import numpy as np
import pytest
from ntuples import EDGES

from pders_hep import InputError, Result, load, run, train

REGIONS = {"signal": "n > 0", "side": {"selection": "n == 0", "fit": False}}
FAKES = {
    "role": "background",
    "from_region": "side",
    "to_region": "signal",
    "subtract": "top",
    "factor": "0.5 + x * x / 10",
}


def d_from(toy, name, *parts):
    """Each part of the reference is a sample, a mask, and a factor on its weights."""
    columns = [
        (
            np.column_stack([toy.column(n, "x"), toy.column(n, "y")])[m],
            np.full(m.sum(), is_signal),
            (toy.weights(n) * f)[m],
            toy.columns[n]["event"][m],
        )
        for n, m, f, is_signal in ((n, m & toy.selected(n), f, n == parts[0][0]) for n, m, f in parts)
    ]
    queries = np.column_stack([toy.column(name, "x"), toy.column(name, "y")])
    return brute_force.out_of_fold_d(
        *map(np.concatenate, zip(*columns, strict=True)), queries, toy.columns[name]["event"], ntuples.HALF_WIDTH
    )


def binned(toy, name, d, mask=True, factor=1, power=1, edges=EDGES):
    kept = toy.selected(name) & mask & ~np.isnan(d)
    return np.histogram(d[kept], edges, weights=(toy.weights(name) * factor)[kept] ** power)[0]


@pytest.mark.parametrize("trained", [True, False])
def test_a_background_from_data_is_the_factor_times_data_less_simulation(toy, trained):
    systematics = {"lumi": {"type": "luminosity", "size": "10%"}, "sf": {"type": "weight", "up": "1 + y / 10"}}
    result = run(toy.analysis(samples={"fakes": FAKES | {"train": trained}}, regions=REGIONS, systematics=systematics))
    side, factor = (
        {n: f(n) for n in ntuples.SAMPLES}
        for f in (lambda n: toy.column(n, "n") == 0, lambda n: 0.5 + toy.column(n, "x") ** 2 / 10)
    )
    parts = [(n, ~side[n], 1) for n in ("sig", "bkg", "top")]
    parts += [("data", side["data"], factor["data"]), ("top", side["top"], -factor["top"])] * trained

    def filled(name, more=1, power=1):
        return binned(toy, name, d_from(toy, name, *parts), side[name], factor[name] * more, power)

    fakes = result.samples["fakes"]
    np.testing.assert_allclose(fakes.values, filled("data") - filled("top"), atol=1e-4)
    np.testing.assert_allclose(fakes.variances, filled("data", power=2) + filled("top", power=2), atol=1e-4)
    np.testing.assert_allclose(fakes.varied("lumi")[0], filled("data") - 1.1 * filled("top"), atol=1e-4)
    np.testing.assert_allclose(
        fakes.varied("sf")[0], filled("data") - filled("top", 1 + toy.column("top", "y") / 10), atol=1e-4
    )
    assert result.regions["side"].samples["fakes"].selected == 0
    assert [channel["name"] for channel in result.workspace()["channels"]] == ["signal"]


def test_a_samples_extra_keys_come_on_top_and_it_can_stay_out_of_the_trees(toy):
    samples = {"top": {"train": False}, "bkg": {"extra_selection": "n < 3", "extra_weight": "1 + n"}}
    result, n = run(toy.analysis(samples=samples)), toy.column("bkg", "n")
    parts = ("sig", np.bool_(True), 1), ("bkg", n < 3, 1 + n)
    np.testing.assert_allclose(
        result.samples["bkg"].values, binned(toy, "bkg", d_from(toy, "bkg", *parts), n < 3, 1 + n), atol=1e-4
    )
    np.testing.assert_allclose(result.samples["top"].values, binned(toy, "top", d_from(toy, "top", *parts)), atol=1e-4)


def test_regions_have_their_own_bins_model_observable_and_blinding(toy, tmp_path):
    regions = {
        "one": {"selection": "n == 1", "bins": [0, 0.5, 1]},
        "two": {"selection": "n >= 2", "model": "own"},
        "none": {"selection": "n == 0", "observable": "x", "bins": [-1, 0, 2], "blind": False},
    }
    analysis = toy.analysis(regions=regions, blind=0.5)
    train(analysis).save(tmp_path / "model.parquet")
    result = run(analysis, model=load(tmp_path / "model.parquet"))
    for region, cut, edges in (("one", lambda n: n == 1, [0, 0.5, 1]), ("two", lambda n: n >= 2, EDGES)):
        d = d_from(toy, "bkg", *((name, cut(toy.column(name, "n")), 1) for name in ("sig", "bkg", "top")))
        expected = binned(toy, "bkg", d, cut(toy.column("bkg", "n")), edges=edges)
        np.testing.assert_allclose(result.regions[region].samples["bkg"].values, expected, atol=1e-4)
    counts = binned(toy, "data", toy.column("data", "x"), toy.column("data", "n") == 0, edges=[-1, 0, 2])
    assert result.regions["none"].samples["data"].values.tolist() == counts.tolist()
    assert {o["name"]: o["data"] for o in result.workspace()["observations"]}["none"] == counts.tolist()
    fit = result.fit()
    assert (fit.regions_with_data, fit.mu, fit.observed_limit, fit.goodness_of_fit) == (["none"], None, None, None)
    assert fit.expected_significance > 0


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_no_output_changes_with_the_blinded_data(own_toy, toy_model):
    toy, keys = own_toy, {"blind": 0.6, "slices": [0, 0.3, 0.6, 1], "histograms": {"n": {"bins": [0, 1, 2, 9]}}}
    before = run(toy.analysis(**keys), model=toy_model)
    kept = ~(toy.d("data") >= 0.6)
    assert 50 < np.count_nonzero(~kept) < 700
    for part, rows in enumerate((np.flatnonzero(kept)[:100], np.flatnonzero(kept)[100:])):
        ntuples.write(
            toy.folder / f"data_{part}.root", {key: values[rows] for key, values in toy.columns["data"].items()}
        )
    after = run(toy.analysis(**keys), model=toy_model)
    texts = (json.dumps(result.to_dict()["regions"]) for result in (before, after))
    first, second = (json.loads(text, parse_float=lambda digits: round(float(digits), 7)) for text in texts)
    assert first == second
    assert (before.workspace(), before.fit().to_dict()) == (after.workspace(), after.fit().to_dict())


def test_automatic_bins_keep_enough_background_and_hold_the_right_yields(toy, toy_model):
    result = run(toy.analysis(bins="auto", min_effective_background=25), model=toy_model)
    background = result.total("background")
    assert len(result.edges) > 3
    assert (background.values**2 / background.variances >= 25).all()
    np.testing.assert_allclose(
        result.samples["sig"].values, binned(toy, "sig", toy.d("sig"), edges=result.edges), atol=1e-4
    )
    assert (
        run(
            toy.analysis(("sig", "bkg", "top"), bins="auto", min_effective_background=25), model=toy_model
        ).edges.tolist()
        == result.edges.tolist()
    )


def test_each_hypothesis_is_what_a_run_of_it_alone_gives(toy, tmp_path):
    samples = {"other": {"role": "signal"}}
    both = run(toy.analysis(("sig", "other", "bkg", "top", "data"), samples, hypotheses=["sig", "oth*"]))
    both.save(tmp_path)
    for name, alone in (("sig", toy.analysis()), ("other", toy.analysis(("other", "bkg", "top", "data"), samples))):
        expected = run(alone)
        for found in (
            both.hypotheses[name],
            Result.load(tmp_path).hypotheses[name],
            Result.load(tmp_path / "hypotheses" / name),
        ):
            assert list(found.samples) == list(expected.samples)
            for sample, yields in expected.samples.items():
                np.testing.assert_allclose(found.samples[sample].values, yields.values, atol=1e-9)
        assert both.fit().hypotheses[name].expected_limit == pytest.approx(expected.fit().expected_limit, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"samples": {"fakes": FAKES | {"from_region": "sid"}}}, "side"),
        ({"samples": {"fakes": FAKES | {"from_region": "signal"}}}, "very data"),
        ({"samples": {"fakes": FAKES | {"files": "data_0.root"}}}, "files"),
        ({"samples": {"fakes": FAKES | {"subtract": "tpo"}}}, "top"),
        ({"samples": {"sig": {"train": False}}}, "train"),
        ({"hypotheses": ["bkg"]}, "signal"),
        ({"systematics": {"rate": {"type": "free"}}}, "at least one sample"),
        ({"systematics": {"rate": {"type": "free", "samples": "top", "range": [-1, 5]}}}, "from 0 upwards"),
        ({"systematics": {"rate": {"type": "luminosity", "size": "5%", "range": [0, 5]}}}, "takes only"),
    ],
)
def test_mistakes_are_explained(toy, keys, message):
    with pytest.raises(InputError, match=message):
        toy.analysis(regions=REGIONS, **keys)
