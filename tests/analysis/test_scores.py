"""Further scores, cuts on scores, and blinding across regions. tests/event_loop holds their yields to a plain loop."""

import json
import warnings

import ntuples
import numpy as np
import pyarrow.parquet as pq
import pytest
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

from pders_hep import Analysis, InputError, PDERSProcessor, Result, run, train
from pders_hep.expressions.expression import Expression

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
REGIONS = {
    "all": {"fit": False},
    "high": {"selection": "D > 0.71", "observable": "y", "bins": [-2, 0, 2]},
    "top": {"selection": "D <= 0.71 && D_top > 0.43", "observable": "D_top", "bins": 5},
}
KEYS = {"scores": {"top": "top"}, "regions": REGIONS}


@pytest.fixture(scope="module")
def model(toy):
    return train(toy.analysis(**KEYS))


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a && b > 1 && max(c, d)", ["a", "b > 1", "max(c, d)"]),
        ("(a && b[0]) && (Sum$(c && d) && !e)", ["a", "b[0]", "Sum$(c && d)", "!e"]),
        ("a && b || c", ["a && b || c"]),
        ("a ? b : c && d", ["a ? b : c && d"]),
        ("!(a && b) && Alt$(c, 1)", ["!(a && b)", "Alt$(c, 1)"]),
    ],
)
def test_a_cut_falls_into_its_terms(text, terms):
    assert [term.steps for term in Expression.of(text).conjuncts] == [Expression.of(term).steps for term in terms]


def test_a_score_has_the_bands_of_a_d_with_its_samples_as_signal(toy):
    scored = run(toy.analysis(scores={"top": "top"}, regions={"all": {"observable": "D_top"}}))
    order = {"sig": {"role": "background"}, "top": {"role": "signal"}}
    as_signal = run(toy.analysis(samples=order))
    np.testing.assert_allclose(scored.delta_d, as_signal.delta_d)
    for name, yields in scored.samples.items():
        np.testing.assert_allclose(yields.values, as_signal.samples[name].values)
        for band in ("reference", "paper"):
            np.testing.assert_allclose(yields.bands[band], as_signal.samples[name].bands[band], rtol=1e-5, atol=1e-9)


def test_only_events_that_may_be_in_a_region_need_a_weight(toy):
    regions = {"first": "n > 1", "second": "n == 1 && D > 0.5"}
    result = run(toy.analysis(regions=regions, weight="gen * sf * jet_pt[0] / jet_pt[0]"))
    assert 0 < result.regions["second"].samples["sig"].entries < np.count_nonzero(toy.column("sig", "n") == 1)


def test_a_cut_on_d_leaves_empty_bins_without_a_warning(toy, toy_model, tmp_path):
    result = run(toy.analysis(regions={"all": {"fit": False}, "high": "D >= 0.5"}), model=toy_model)
    np.testing.assert_allclose(result.regions["high"].samples["top"].values[5:], toy.histogram("top")[5:])
    result.save(tmp_path)
    assert not [warning for warning in Result.load(tmp_path).warnings if "merged" in warning]


def test_friends_a_runner_and_a_part_give_the_scores_of_the_regions(toy, model, tmp_path, command):
    analysis = toy.analysis(**KEYS)
    model.save(tmp_path / "m.parquet")
    options = ["--model", tmp_path / "m.parquet", "--format", "parquet", "-o", tmp_path]
    assert command("annotate", toy.folder / "bkg_?.root", *options)[0] == 0
    friend = pq.read_table([tmp_path / f"bkg_{part}.pders.parquet" for part in (0, 1)])
    d, top, columns = np.array(friend["D"]), np.array(friend["D_top"]), toy.columns["bkg"]
    part = model.part(score="top").evaluate({name: columns[name] for name in "xy"}, columns["event"])
    np.testing.assert_array_equal([part.d, part.error], [top, friend["delta_D_top"]])
    kept = toy.selected("bkg") & (d <= 0.71) & (top > 0.43)
    expected = np.histogram(top[kept], np.arange(6) / 5, weights=toy.weights("bkg")[kept])[0]
    pders = PDERSProcessor(analysis, model)
    runner = Runner(IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})
    for result in (run(analysis, model=model), pders.result(runner(analysis.fileset(), pders))):
        np.testing.assert_allclose(result.regions["top"].samples["bkg"].values, expected, atol=1e-9)


def test_no_output_depends_on_the_blinded_events(own_toy, tmp_path):
    regions = {
        "all": {"fit": False, "blind": False},
        "high": {"selection": "D >= 0.7", "blind": True},
        "low": {"selection": "D < 0.7", "categories": 2},
        "top": {"selection": "D_top > 0.3", "observable": "D_top", "fit": False},
        "mass": {"selection": "x > 0", "observable": "y", "bins": [-2, 0, 2], "fit": False},
    }
    histograms = {"top": {"expression": "D_top", "bins": [0, 0.5, 1]}}
    keys = {"scores": {"top": "top"}, "regions": regions, "histograms": histograms, "slices": [0.4, 0.7]}
    analysis = own_toy.analysis(**keys)
    model = train(analysis)
    before = run(analysis, model=model)
    assert before.regions["all"].blinded.tolist() == [False] * 7 + [True] * 3
    np.testing.assert_array_equal(before.samples["data"].values[:7], own_toy.histogram("data")[:7])
    kept = ~(own_toy.d("data") >= 0.7)
    for part, rows in enumerate(np.split(np.arange(len(kept)), [len(kept) // 3])):
        columns = {name: own[rows[kept[rows]]] for name, own in own_toy.columns["data"].items()}
        ntuples.write(own_toy.folder / f"data_{part}.root", columns)
    contents = [result.to_dict() for result in (before, run(own_toy.analysis(**keys), model=model))]
    for content in contents:
        del content["normalisation"]["data"]["entries_read"]
    assert json.dumps(contents[0]) == json.dumps(contents[1])


def test_a_friend_withholds_every_score_of_a_blinded_event(toy, tmp_path, command):
    train(toy.analysis(scores={"top": "top"}, categories=2, blind=0.7)).save(tmp_path / "m.parquet")
    options = ["--model", tmp_path / "m.parquet", "--format", "parquet", "-o", tmp_path]
    assert command("annotate", toy.folder / "data_?.root", *options)[0] == 0
    friend = pq.read_table([tmp_path / f"data_{part}.pders.parquet" for part in (0, 1)])
    hidden = toy.d("data") >= 0.7
    assert hidden.any()
    assert (np.array(friend["category"])[hidden] == -1).all()
    assert np.isnan([np.array(friend[name])[hidden] for name in ("D", "D_top", "delta_D_top")]).all()
    assert ((np.array(friend["status_top"]) == 5) == hidden).all()


def test_a_region_that_keeps_below_the_threshold_shows_its_data(toy, toy_model):
    below = {"selection": "D < 0.75", "observable": "y", "bins": [-2, 0, 2]}
    regions = {"all": {"fit": False}, "below": below, "across": {"selection": "D < 0.9", "blind": False}}
    result = run(toy.analysis(regions=regions, blind=0.75), model=toy_model)
    kept = toy.selected("data") & (toy.d("data") < 0.75)
    expected = np.histogram(toy.column("data", "y")[kept], below["bins"])[0]
    np.testing.assert_array_equal(result.regions["below"].samples["data"].values, expected)
    assert result.regions["across"].blinded.tolist() == [False] * 7 + [True, True, False]
    assert sum("holds events that 'all' blinds" in warning for warning in result.warnings) == 1


def test_a_background_from_data_follows_a_cut_on_d_or_is_missed_aloud(toy):
    samples = {"fakes": {"role": "background", "from_region": "loose", "factor": 0.2, "subtract": "top"}}
    regions = {"all": {"selection": "n < 2", "fit": False}, "loose": "n >= 2"}
    result = run(toy.analysis(samples=samples, regions=regions | {"high": "D >= 0.5 && n < 2"}))
    whole, high = (result.regions[name].samples["fakes"].values for name in ("all", "high"))
    assert high.sum() > 0
    np.testing.assert_allclose(high, whole * (np.arange(10) >= 5))
    assert "top in fakes" in [sample["name"] for sample in result.workspace()["channels"][0]["samples"]]
    with pytest.raises(InputError, match="'high' shares events with 'all', and lacks its background 'fakes'"):
        run(toy.analysis(samples=samples, regions=regions | {"high": "D >= 0.5 && n <= 1"}))
    sideband = {"all": {"fit": False}, "loose": "D < 0.3", "high": "D > 0.6"}
    with pytest.raises(InputError, match="'loose' cuts on D otherwise than 'high'"):
        run(toy.analysis(samples={"fakes": samples["fakes"] | {"to_region": "high"}}, regions=sideband))


def test_a_branch_called_d_keeps_its_meaning(rng):
    tables = {role: {"x": rng.normal(size=300), "D": rng.uniform(0, 3, 300)} for role in ("signal", "background")}
    keys = {"samples": {role: {"role": role, "files": table} for role, table in tables.items()}, "features": ["x"]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run(Analysis(**keys, regions={"low": "D < 2", "high": "D >= 2"}))
    assert result.regions["high"].samples["signal"].entries == np.count_nonzero(tables["signal"]["D"] >= 2)
    assert any("a branch of the files" in str(warning.message) for warning in caught)
    with pytest.raises(InputError, match="D is the name of a score, and also of a branch"):
        run(Analysis(**keys, scores={"b": "background"}, regions={"all": {"fit": False}, "high": "D > 0.5"}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regions": {"high": "D > 0.5"}}, "regions, high, selection: This region fills trees.*score D,"),
        (
            {"regions": {"a": {}, "b": {"selection": "good", "model": "own"}}, "define": {"good": "D > 0"}},
            "fills trees",
        ),
        ({"scores": {"top": "top"}, "regions": {"a": "D_top > 0.5"}}, "fills trees.*D_top"),
        ({"selection": "D > 0.5"}, "selection: It uses the score D"),
        ({"scores": {"top": "top"}, "weight": "D_top"}, "weight: It uses the score D_top"),
        ({"scores": {"top": "top"}, "define": {"D_top": "x"}}, "A score has this name"),
        ({"scores": {"top": "tpo"}}, "scores, top: 'tpo' is no signal or background"),
        ({"scores": {"all": "*"}}, "and not all"),
        ({"scores": {"t t": "top"}}, "only letters"),
        (KEYS | {"regions": {"a": {"observable": "D_top", "bins": [0, 2]}}}, "between 0 and 1"),
        (
            {
                "regions": {"a": "x > 0", "b": "x < 0 && D < 0.5"},
                "samples": {"q": {"role": "background", "from_region": "b"}},
            },
            "regions, b, selection: This region fills trees",
        ),
    ],
)
def test_mistakes_are_named(toy, keys, message):
    with pytest.raises(InputError, match=message):
        run(toy.analysis(**keys))


def test_a_model_must_have_the_scores_that_are_asked_for(toy, toy_model, model):
    for given, samples in ((toy_model, "top"), (model, "bkg")):
        with pytest.raises(InputError, match=f"no score D_top for the samples {samples}"):
            run(toy.analysis(scores={"top": samples}), model=given)


@pytest.mark.parametrize(
    ("keys", "is_withheld"),
    [
        ({"blind": 0.5}, True),
        ({"blind": 0.5, "selection": "x > -9"}, True),
        ({"regions": {"signal": {"selection": "x > 0", "blind": True}, "control": "x <= 0"}}, True),
        ({"blind": 0.5, "selection": "x > -1"}, False),
        ({}, False),
    ],
)
def test_the_entries_read_do_not_give_away_the_blinded_count(rng, tmp_path, keys, is_withheld):
    samples = {role: {"role": role, "files": {"x": rng.normal(size=300)}} for role in ("signal", "background")}
    samples["data"] = {"role": "data", "files": {"x": rng.normal(size=437), "event": np.arange(437) % 413}}
    samples["data"]["unique"] = "event"
    run(Analysis(samples=samples, features=["x"], **keys)).save(tmp_path)
    shown = Result.load(tmp_path).to_dict()["normalisation"]
    assert shown["data"]["entries_read"] == (None if is_withheld else 437)
    assert shown["data"]["repeats_dropped"] == (None if keys else 24)
    assert shown["signal"]["entries_read"] == 300


@pytest.mark.parametrize("role", ["data", "background"])
def test_the_entries_of_a_file_that_two_samples_split_are_withheld(rng, role):
    samples = {role: {"role": role, "files": {"x": rng.normal(size=300)}} for role in ("signal", "background")}
    data = {"role": "data", "files": {"x": rng.normal(size=400)}, "shares_files": True}
    samples |= {"low": data | {"extra_selection": "x < 0"}, "high": data | {"extra_selection": "x >= 0", "role": role}}
    result = run(Analysis(samples=samples, features=["x"], selection={"any": "x > -9"}, blind=0.5))
    assert [own.entries_read for own in result.normalisation.values()] == [300, 300, None, None]
    assert list(result.cutflow) == ["signal", "background"]


def test_the_blinded_bins_do_not_show_where_hidden_data_lies():
    def result(bump):
        x, m = np.full(bump, 3.0), np.full(bump, 350.0)
        samples = {
            role: {"role": role, "files": {"x": np.linspace(-2, 2, 400) + centre, "m": np.linspace(0, 199, 400)}}
            for role, centre in (("signal", 2), ("background", 0), ("data", 0.001))
        }
        samples["data"]["files"] = {n: np.append(samples["data"]["files"][n], own) for n, own in (("x", x), ("m", m))}
        regions = {"sr": {"blind": 0.8}, "mass": {"observable": "m", "bins": [0, 200, 300, 400], "fit": False}}
        return run(Analysis(samples=samples, features=["x"], regions=regions)).to_dict()

    assert json.dumps(result(0)) == json.dumps(result(30))


@pytest.mark.parametrize("case", ["an observable", "sidebands"])
def test_a_friend_hides_what_a_run_does(toy, tmp_path, command, case):
    data = {"files": [str(toy.folder / "data_?.root")], "shares_files": True}
    sidebands = data | {"role": "background", "extra_selection": "y > 1", "weight": 1}
    keys = {
        "an observable": {"regions": {"all": {"fit": False}, "sr": {"observable": "y", "bins": [0, 1], "blind": 0.7}}},
        "sidebands": {"samples": {"data": data | {"extra_selection": "y <= 1"}, "sides": sidebands}, "blind": 0.7},
    }[case]
    train(toy.analysis(**keys)).save(tmp_path / "m.parquet")
    options = ["--model", tmp_path / "m.parquet", "--format", "parquet", "-o", tmp_path]
    found = []
    for more in ([], ["--unblind"]):
        assert command("annotate", toy.folder / "data_1.root", *options, *more)[0] == 0
        found.append(np.array(pq.read_table(tmp_path / "data_1.pders.parquet")["D"]))
    assert (found[1] >= 0.7).any()
    np.testing.assert_array_equal(found[0], np.where(found[1] >= 0.7, np.nan, found[1]))


@pytest.mark.parametrize(("blind", "is_warned_of"), [(0.7, True), (True, False)])
def test_hypotheses_that_unblind_each_other_are_warned_of(toy, blind, is_warned_of):
    result = run(toy.analysis(samples={"top": {"role": "signal"}}, hypotheses=["sig", "top"], blind=blind))
    assert any("each hypothesis's own D" in warning for warning in result.warnings) == is_warned_of


@pytest.mark.parametrize("keys", [{}, {"fit": False}, {"blind": 0.8}])
def test_data_that_lacks_hidden_events_is_neither_fitted_nor_compared(rng, keys):
    def table(runs):
        return {"x": rng.normal(size=300), "run": rng.choice(runs, 300)}

    samples = {role: {"role": role, "files": table([1])} for role in ("signal", "background")}
    samples["data"] = {"role": "data", "files": table([1, 2])}
    regions = {"all": keys, "low": "x < 0", "late": {"selection": "run == 2", "fit": False, "blind": True}}
    result = run(Analysis(samples=samples, features=["x"], regions=regions))
    assert result.blinded.all()
    assert not result.samples["data"].values.any()
    assert any("'all' holds data that 'late' blinds" in warning for warning in result.warnings)
    assert not any("does not describe" in warning for warning in result.warnings)
