"""Categories. tests/event_loop holds their yields under every kind of source to a plain loop."""

import json
from functools import partial

import ntuples
import numpy as np
import pyarrow.parquet as pq
import pyhf
import pytest
import uproot
from brute_force import fold
from coffea.nanoevents import BaseSchema
from coffea.processor import FuturesExecutor, IterativeExecutor, Runner

from benchmarks.categories import real_error
from benchmarks.problems import mixture
from pders_hep import Analysis, InputError, PDERSProcessor, Result, load, report, run, train
from pders_hep.analysis.categories.shares import share_of
from pders_hep.classifier import model_file
from pders_hep.classifier.categories.axis import quantiles
from pders_hep.config.inputs import Input
from pders_hep.reading.survey import FileFacts
from pders_hep.results.precision import Errors, choose

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
SHIFT = {"type": "features", "samples": "background", "up": {"y": "y + 0.2"}, "down": {"y": "y - 0.2"}}
KEYS = {"categories": 3, "bins": 4, "systematics": {"shift": SHIFT}, "min_effective_background": 5}


@pytest.fixture(scope="module")
def model(toy):
    return train(toy.analysis(**KEYS))


@pytest.fixture(scope="module")
def result(toy, model):
    return run(toy.analysis(**KEYS), model=model)


def by_category(yields):
    return np.array([own.values for own in yields.categories])


def test_the_cuts_are_those_of_the_best_quantiser_of_a_gaussian():
    """Max's table has ±0.612 for three levels, and ±0.382 and ±1.244 for five."""
    assert list(quantiles(3)) == [0.27, 0.73]
    assert list(quantiles(5)) == [0.107, 0.351, 0.649, 0.893]


def test_the_gain_is_real_and_the_shares_are_as_stated():
    """An independent sample stands for nature. The analytic limit is 0.338."""
    keys, nature = (mixture(4, np.random.default_rng(size), size) | {"bootstrap": 0} for size in (20_000, 100_000))
    model = train(Analysis(**keys, categories="auto"))
    (alone, _), (split, count) = (real_error(keys | {"categories": own}, model, nature) for own in (1, "auto"))
    assert count > 1
    assert 0.33 < split < 0.8 * alone
    background = by_category(run(Analysis(**nature, categories="auto", bins=3), model=model).total("background"))
    shares = np.diff([0, *quantiles(count), 1])[:, None]
    np.testing.assert_allclose(background / background.sum(axis=0), np.tile(shares, 3), atol=0.035)


def test_auto_takes_one_category_where_d_says_all(rng):
    samples = {
        name: {"role": name, "files": {"x": rng.normal(mean, 1, 8000), "w": np.full(8000, expected / 8000)}}
        for name, mean, expected in (("signal", 1, 50), ("background", 0, 1000))
    }
    rate = {"type": "normalisation", "samples": "signal", "size": 0.1}
    keys = {"samples": samples, "features": ["x"], "weight": "w", "systematics": {"rate": rate}, "bins": "auto"}
    result = run(Analysis(**keys, classifier={"n_neighbors": 1000}, bootstrap=0, categories="auto"))
    assert result.total("signal").categories == []
    assert "categories" not in result.to_dict()


def test_automatic_bins_are_refined_for_the_sources_whatever_the_signals_size():
    keys, nature = (mixture(4, np.random.default_rng(size), size) | {"bootstrap": 0} for size in (30_000, 100_000))
    keys |= {"classifier": {"axes": "learned"}, "folds": 2}
    model = train(Analysis(**keys))
    blind_to_sources = run(Analysis(**keys | {"systematics": {}}, bins="auto"), model=model).edges.tolist()
    refined, plain = (real_error(keys | {"bins": bins}, model, nature)[0] for bins in ("auto", blind_to_sources))
    assert refined < 0.98 * plain
    larger = keys | {"samples": keys["samples"] | {"s": keys["samples"]["s"] | {"extra_weight": 1024}}}
    assert list(run(Analysis(**larger, bins="auto"), model=model).edges) == list(
        run(Analysis(**keys, bins="auto"), model=model).edges
    )


def test_d_and_its_bands_stay_as_they_are(toy, result):
    plain = run(toy.analysis(**KEYS | {"categories": 1})).to_dict()
    split = result.to_dict()
    for key in ("edges", "delta_d", "samples", "totals", "cuts", "auc"):
        assert split[key] == plain[key]
    for yields in result.samples.values():
        np.testing.assert_allclose(yields.to_hist().project("D").values(), yields.values, atol=1e-9)
        np.testing.assert_allclose(yields.to_hist()[:, 1].variances(), yields.categories[1].variances)


def test_a_folds_own_events_play_no_part_in_its_axis(toy, model):
    """They reach it only through the D of other events, and the maps. A variation of theirs does not at all."""

    def axes(size):
        in_fold = lambda events: np.array([fold(int(number), 5) == 0 for number in events.event])  # noqa: E731
        source = {"type": "weight", "up": lambda events: 1 + 0.1 * events.y + size * events.x * in_fold(events)}
        trained = train(toy.analysis(**KEYS | {"systematics": {"source": source}}))
        (categories,) = trained._models.categories.values()
        return np.column_stack([categories.coefficients, categories.cuts.reshape(5, -1)])

    assert (axes(0) == axes(0.3)).all(axis=1).tolist() == [True, False, False, False, False]


def test_every_executor_and_chunk_size_learns_the_same(toy, result):
    other = run(toy.analysis(**KEYS), executor=FuturesExecutor(workers=2, status=False), chunksize=97)
    ntuples.assert_same_results(result, other)
    np.testing.assert_allclose(by_category(other.total("background")), by_category(result.total("background")))


@pytest.mark.parametrize("sizes", [[10**6], [3000] * 200, [10, 700_000, 0, 5], [500]])
def test_a_share_of_a_sample_holds_the_fraction_of_its_entries(sizes):
    facts = partial(FileFacts, position=0, tree=None, uuid=b"", digest="", state=None, weight=1, runs=None)
    shared = share_of([facts(Input(""), entries_in_file=size) for size in sizes], 0.05, by_event_id=False)
    read = [(own, start, stop) for own in shared for start, stop in own.steps_read]
    assert all(0 <= start <= stop <= own.entries for own, start, stop in read)
    assert sum(own.share.kept * (stop - start) for own, start, stop in read) == pytest.approx(0.05 * sum(sizes))
    assert sum(stop - start for _, start, stop in read) <= 100_000


def test_friends_and_a_loaded_model_give_the_categories_of_the_yields(toy, model, result, tmp_path, command):
    model.save(tmp_path / "m.parquet")
    options = ["--model", tmp_path / "m.parquet", "--format", "parquet", "-o", tmp_path]
    assert command("annotate", toy.folder / "top_?.root", *options)[0] == 0
    friend = pq.read_table([tmp_path / f"top_{part}.pders.parquet" for part in (0, 1)])
    d, category, columns = np.array(friend["D"]), np.array(friend["category"]), toy.columns["top"]
    assert ((category == -1) == np.isnan(d)).all()
    assert (load(tmp_path / "m.parquet").category({n: columns[n] for n in "xy"}, columns["event"]) == category).all()
    kept = toy.selected("top") & (category >= 0)
    expected = np.histogram2d(category[kept], d[kept], (range(4), result.edges), weights=toy.weights("top")[kept])[0]
    np.testing.assert_allclose(by_category(result.samples["top"]), expected, atol=1e-9)


def test_a_runner_gives_them_too(toy, model, result):
    pders = PDERSProcessor(analysis := toy.analysis(**KEYS), model)
    output = Runner(IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})(analysis.fileset(), pders)
    varied = output["top"]["categories"]["selected"]["shiftUp", :, :].values()
    np.testing.assert_allclose(
        varied.T, [own.varied("shift")[0] for own in result.samples["top"].categories], atol=1e-9
    )
    np.testing.assert_allclose(by_category(pders.result(output).total("data")), by_category(result.total("data")))


def test_the_files_hold_them_and_pyhf_fits_them_alike(result, tmp_path, with_minuit):
    fit = result.fit()
    report.write(result, tmp_path, fit=fit)
    assert Result.load(tmp_path).to_dict() == result.to_dict()
    stored = json.loads((tmp_path / "yields.json").read_text())["categories"]
    assert stored["samples"]["data"]["values"] == by_category(result.total("data")).tolist()
    cells = by_category(result.total("data")).T
    fitted = np.concatenate([row if split else [row.sum()] for row, split in zip(cells, stored["split"], strict=True)])
    assert len(cells) < len(fitted)
    workspace = pyhf.Workspace(json.loads((tmp_path / "workspace.json").read_text()))
    assert workspace.observations["selected"] == fitted.tolist()
    with uproot.open(tmp_path / "shapes.root") as shapes, uproot.open(tmp_path / "histograms.root") as histograms:
        assert list(shapes["selected/data_obs/nominal"].values()) == list(fitted)
        assert list(histograms["selected_categories/data_obs"].values()) == list(cells.ravel())
    pdf = workspace.model()
    assert pyhf.infer.hypotest(fit.observed_limit, workspace.data(pdf), pdf) == pytest.approx(0.05, abs=0.004)
    page = (tmp_path / "report.html").read_text()
    assert "What the categories gain" in page
    assert "selected_category_2" in page
    doubled = result.rescaled(2 * ntuples.LUMINOSITY).total("background")
    np.testing.assert_allclose(by_category(doubled), 2 * by_category(result.total("background")))


def test_a_projection_splits_the_bins_that_its_own_yields_allow(toy, model, result):
    small = run(toy.analysis(**KEYS, luminosity=ntuples.LUMINOSITY / 100), model=model)
    own, projected = (r.to_dict()["categories"]["split"] for r in (small, small.rescaled(ntuples.LUMINOSITY)))
    assert own != projected == result.to_dict()["categories"]["split"]


def test_auto_takes_one_category_in_an_empty_region(toy, tmp_path):
    analysis = toy.analysis(categories="auto", regions={"all": {}, "empty": "x > 100"})
    train(analysis).save(tmp_path / "m.parquet")
    assert run(analysis, model=load(tmp_path / "m.parquet")).regions["empty"].total("signal").categories == []


def test_auto_passes_over_a_choice_whose_error_could_not_be_quoted():
    errors = {1: Errors(0.100, 0.1035), 2: Errors(0.081, 0.098), 3: Errors(0.099, 0.103)}
    assert (choose(errors), choose(errors, fraction=0.1)) == (1, 2)


def test_a_model_must_have_the_categories_that_are_asked_for(toy, toy_model, model):
    with pytest.raises(InputError, match=r"has no categories for the region 'selected'.*Train again"):
        run(toy.analysis(categories="auto"), model=toy_model)
    with pytest.raises(InputError, match="has 3 categories for the region 'selected', and the analysis asks for 2"):
        run(toy.analysis(categories=2), model=model)
    assert run(toy.analysis(), model=model).total("signal").categories == []
    with pytest.raises(InputError, match="Train it with the key `categories`"):
        toy_model.category({"x": [0.0], "y": [0.0]}, [1])


@pytest.mark.parametrize("key", ["features", "coefficients", "cuts", "maps"])
def test_stored_categories_that_do_not_fit_are_refused(model, tmp_path, key):
    columns, description = model._models.stored_form()
    description["categories"][0][key].pop()
    model_file.write(tmp_path / "m.parquet", columns, description)
    with pytest.raises(InputError, match="categories"):
        load(tmp_path / "m.parquet")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"categories": 0}, "from 1 to 10"),
        ({"categories": 2.5}, "from 1 to 10"),
        ({"categories": True}, "It must be auto"),
        ({"regions": {"a": {"fit": False, "categories": 2}, "b": "x > 0"}}, "regions, a, categories: Only a region"),
        ({"categories": 2, "regions": {"a": {"observable": "x", "bins": [0, 1]}}}, "nothing to split"),
    ],
)
def test_mistakes_are_named(toy, keys, message):
    with pytest.raises(InputError, match=message):
        toy.analysis(**keys)
