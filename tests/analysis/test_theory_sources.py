"""Sets of weights, up and down samples, varied trees, shapes and eras, against brute force."""

import awkward as ak
import ntuples
import numpy as np
import pyhf
import pytest
import records
import uproot

from pders_hep import InputError, run
from pders_hep.results.shapes import smoothed


def factors(toy):
    x, y = toy.column("top", "x"), toy.column("top", "y")
    return np.column_stack([1.1 + x / 20, 0.9 - x / 25, 3 + 0 * x, 1 + y / 30]).astype(np.float32)


@pytest.fixture
def rich(own_toy):
    """The top sample is one file, with a set of weights, its relative sums in two runs, and varied trees."""
    toy, columns = own_toy, own_toy.columns["top"]
    (toy.folder / "top_1.root").unlink()
    gen, members = toy.column("top", "gen"), factors(toy)
    runs = slice(60), slice(60, None)
    trees = {
        "Events": columns | {"LHEScaleWeight": ak.from_regular(members)},
        "Runs": {
            "genEventSumw": np.array([gen[r].sum() for r in runs]),
            "LHEScaleSumw": ak.Array([list(gen[r] @ members[r] / gen[r].sum()) for r in runs]),
        },
        "up": {k: v[::-1] for k, v in (columns | {"x": columns["x"] + np.float32(0.25)}).items()},
        "down": {k: v[100:] for k, v in columns.items()},
    }
    with uproot.recreate(toy.folder / "top_0.root") as file:
        for name, tree in trees.items():
            file.mktree(name, {key: ak.Array(values).type.content for key, values in tree.items()}).extend(tree)
    return toy


def top_with(toy, model, **source):
    return run(
        toy.analysis(tree="Events", systematics={"source": {"samples": "top"} | source}), model=model, chunksize=170
    )


@pytest.mark.parametrize("sums", [None, "runs", "events"])
@pytest.mark.parametrize("combine", ["envelope", "hessian", "rms"])
def test_a_set_of_weights(rich, toy_model, combine, sums):
    result = top_with(
        rich, toy_model, type="weight", set="LHEScaleWeight", members=[0, 1, 3], combine=combine, sum_of_weights=sums
    )
    gen, members = rich.column("top", "gen"), factors(rich)[:, [0, 1, 3]].astype(float)
    members = members / (gen @ members / gen.sum() if sums else 1)
    shifts = np.array([rich.histogram("top", column) for column in members.T]) - rich.histogram("top")
    expected = {
        "envelope": [np.maximum(shifts.max(axis=0), 0), np.maximum(-shifts.min(axis=0), 0)],
        "hessian": [np.linalg.norm(shifts, axis=0)] * 2,
        "rms": [shifts.std(axis=0, ddof=1)] * 2,
    }[combine]
    np.testing.assert_allclose(result.total("background").sources["source"], expected, atol=1e-5)

    model = pyhf.Workspace(result.workspace()).model()
    nominal, names = (
        records.expected(model)[:10],
        [name for name in model.config.par_order if name.startswith("source")],
    )
    moved = np.array([[records.expected(model, **{name: side})[:10] - nominal for side in (1, -1)] for name in names])
    in_fit = np.abs(moved[0]).max(axis=0) if combine == "envelope" else np.linalg.norm(moved[:, 0], axis=0)
    np.testing.assert_allclose(in_fit, np.max(expected, axis=0), rtol=0.02, atol=2e-3)


def test_a_member_that_the_set_lacks_is_an_error(rich, toy_model):
    with pytest.raises(InputError, match=r"top.*4 members"):
        top_with(rich, toy_model, type="weight", set="LHEScaleWeight", members=[0, 8], combine="envelope")


def test_an_event_keeps_its_fold_in_a_varied_tree(rich, toy_model):
    up, down = top_with(rich, toy_model, type="trees", up="up", down="down").samples["top"].varied("source")
    np.testing.assert_allclose(up, rich.histogram("top", x=rich.columns["top"]["x"] + np.float32(0.25)), atol=1e-5)
    np.testing.assert_allclose(down, rich.histogram("top", np.arange(500) >= 100), atol=1e-5)
    with pytest.raises(InputError, match="event_id"):
        run(rich.analysis(event_id=None, systematics={"source": {"samples": "top", "type": "trees", "up": "up"}}))
    with pytest.raises(InputError, match="upp"):
        top_with(rich, toy_model, type="trees", up="upp")


@pytest.mark.parametrize("shape_only", [False, True])
def test_up_and_down_samples(toy, toy_model, shape_only):
    source = {"type": "generator", "up": {"bkg": "other"}, "down": {"bkg": "third"}, "shape_only": shape_only}
    result = run(toy.analysis(ntuples.SAMPLES, systematics={"isr": source}), model=toy_model)
    for found, name in zip(result.samples["bkg"].varied("isr"), ("other", "third"), strict=True):
        scale = toy.histogram("bkg").sum() / toy.histogram(name).sum() if shape_only else 1
        np.testing.assert_allclose(found, toy.histogram(name) * scale, atol=1e-5)


def test_smoothing_keeps_a_trend_and_the_total_and_takes_out_noise(rng):
    values = np.geomspace(5000, 300, 20)
    trend = values * np.linspace(-0.05, 0.1, 20)
    np.testing.assert_allclose(smoothed(trend[None], values, values)[0], trend, atol=1e-4)
    noisy = trend + rng.normal(size=(200, 20)) * np.sqrt(values)
    smooth = smoothed(noisy, values, values)
    np.testing.assert_allclose(smooth.sum(axis=1), noisy.sum(axis=1))
    assert np.mean((smooth - trend) ** 2 / values) < 0.3


def test_the_fit_takes_the_smoothed_template(toy, toy_model):
    source = {"type": "generator", "up": {"bkg": "other"}, "down": {"bkg": "third"}, "smooth": True}
    result = run(toy.analysis(ntuples.SAMPLES, systematics={"isr": source}), model=toy_model)
    shift, raw = (
        result.samples["bkg"].varied("isr")[0] - toy.histogram("bkg"),
        toy.histogram("other") - toy.histogram("bkg"),
    )
    assert shift.sum() == pytest.approx(raw.sum(), abs=1e-4)
    assert np.abs(np.diff(shift)).sum() < np.abs(np.diff(raw)).sum() / 2
    model = pyhf.Workspace(result.workspace()).model()
    np.testing.assert_allclose((records.expected(model, isr=1) - records.expected(model))[:10], shift, atol=1e-4)


def test_sizes_and_sources_by_era(toy):
    samples = {"sig": {"era": 2017}, "bkg": {"era": 2017}, "top": {"era": 2018}}
    systematics = {
        "lumi": {"type": "luminosity", "size": {2017: "1%", 2018: "4%"}},
        "prefire": {"type": "weight", "eras": [2018], "up": "1.2"},
    }
    keys = {"luminosity": {2017: 2000, 2018: 2000}, "systematics": systematics}
    background = run(toy.analysis(("sig", "bkg", "top"), samples, **keys)).total("background")
    np.testing.assert_allclose(
        background.varied("lumi")[0], 1.01 * toy.histogram("bkg") + 1.04 * toy.histogram("top"), atol=1e-5
    )
    np.testing.assert_allclose(
        background.varied("prefire")[0], toy.histogram("bkg") + 1.2 * toy.histogram("top"), atol=1e-5
    )
