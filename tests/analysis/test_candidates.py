"""An event's candidates must not count each other: two classes from one distribution have an area of one half."""

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import small
import uproot
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

from pders_hep import Analysis, PDERSProcessor, load, run, train

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
EVENT, CANDIDATE = np.repeat(np.arange(700), 3), np.tile(np.arange(3), 700)


def candidates(rng, marks, order=slice(None)):
    values = np.repeat(rng.normal(size=(700, 4)), 3, axis=0) + rng.normal(0, 0.02, (2100, 4))
    return {name: column[order] for name, column in (dict(zip("abcd", values.T, strict=True)) | marks).items()}


def analysis(signal, background, **keys):
    samples = {"s": {"role": "signal", "files": signal}, "b": {"role": "background", "files": background}}
    return Analysis(samples=samples, features=list("abcd"), bootstrap=0, **keys)


def is_warned(result):
    return any("event_id" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("marks", "shuffled"),
    [
        ({"eventNumber": EVENT, "runNumber": EVENT * 0}, True),
        ({"__event__": EVENT.astype(float)}, False),
        ({"entry": EVENT, "subentry": CANDIDATE}, True),
        ({"nCandidate": CANDIDATE, "event": EVENT * 0}, False),
    ],
)
def test_candidates_stay_together(rng, marks, shuffled):
    tables = [pd.DataFrame(candidates(rng, marks, rng.permutation(2100) if shuffled else slice(None))) for _ in "sb"]
    result = run(analysis(*tables), chunksize=500)
    assert abs(result.auc - 0.5) < 0.05
    assert not is_warned(result)


def test_candidates_that_nothing_marks_are_warned_of_and_the_advice_works(rng):
    tables = [candidates(rng, {}) for _ in "sb"]
    split, kept = run(analysis(*tables)), run(analysis(*tables, event_id="Entry$ >> 7"))
    assert split.auc > 0.6
    assert abs(kept.auc - 0.5) < 0.05
    assert (is_warned(split), is_warned(kept)) == (True, False)


def test_events_that_are_unique_or_sorted_keep_their_entry_numbers(rng):
    marks = {"event": np.tile(np.arange(1050), 2), "run": np.repeat([1, 2], 1050)}
    tables = [dict(zip("abcd", rng.normal(size=(4, 2100)), strict=True)) | marks for _ in "sb"]
    tables[0]["a"].sort()
    default, stated = run(analysis(*tables)), run(analysis(*tables, event_id="Entry$"))
    np.testing.assert_array_equal(default.samples["b"].values, stated.samples["b"].values)
    assert not is_warned(default)


def test_a_saved_model_gives_the_same_folds_everywhere(rng, tmp_path, command):
    paths = [small.write(tmp_path / f"{name}.root", t=candidates(rng, {"eventNumber": EVENT})) for name in "sb"]
    own = analysis(*paths)
    train(own).save(tmp_path / "model.parquet")
    model, expected = (
        load(tmp_path / "model.parquet"),
        run(analysis(*paths, event_id="eventNumber")).samples["b"].values,
    )
    processor = PDERSProcessor(own, model)
    runner = Runner(IterativeExecutor(), schema=BaseSchema, chunksize=500, metadata_cache={})
    assert command("annotate", "--model", tmp_path / "model.parquet", paths[1], "-o", tmp_path / "out")[0] == 0
    d = uproot.open(tmp_path / "out/b.pders.root")["pders"]["D"].array(library="np")
    np.testing.assert_array_equal(np.histogram(d, np.arange(21) / 20)[0], expected)
    for result in (run(own, model=model), processor.result(runner(own.fileset(), processor))):
        np.testing.assert_array_equal(result.samples["b"].values, expected)


def test_a_skim_with_one_candidate_for_each_event_keeps_the_folds(rng):
    tables = [pd.DataFrame(candidates(rng, {"event": EVENT * 7})) for _ in "sb"]
    skimmed = run(analysis(*(table[::3] for table in tables)), model=train(analysis(*tables)))
    assert abs(skimmed.auc - 0.5) < 0.05
    assert not is_warned(skimmed)


@pytest.mark.parametrize("where", ["friend", "gaps", "prefix", "trees"])
def test_event_numbers_in_other_places(rng, tmp_path, where):
    def sample(name):
        table = candidates(rng, {"event": EVENT}, rng.permutation(2100) if where != "trees" else slice(None))
        if where == "friend":
            small.write(tmp_path / f"{name}_ids.root", t={"event": table.pop("event")})
            return small.write(tmp_path / f"{name}.root", t=table)
        if where == "trees":
            trees = {tree: {key: v[start::3] for key, v in table.items()} for tree, start in (("et", 0), ("mt", 301))}
            return [f"{small.write(tmp_path / f'{name}.root', **trees)}:{tree}" for tree in trees]
        if where == "gaps":
            return table | {"event": np.append(np.nan, table["event"][1:])}
        return {"EventInfo_eventNumber": table.pop("event"), **table}

    keys = {"friends": "{folder}/{stem}_ids.root"} if where == "friend" else {}
    result = run(analysis(sample("s"), sample("b"), **keys))
    assert abs(result.auc - 0.5) < 0.05
    assert not is_warned(result)


@pytest.mark.parametrize(
    ("marks", "keys"),
    [({"nCandidate": CANDIDATE}, {}), ({"event": EVENT, "row": np.arange(2100)}, {"event_id": "row"})],
)
def test_shuffled_candidates_that_get_different_folds_are_warned_of(rng, marks, keys):
    assert is_warned(run(analysis(*(candidates(rng, marks, rng.permutation(2100)) for _ in "sb"), **keys)))


@pytest.mark.parametrize("change", [lambda events: events, lambda events: ak.with_field(events, 1, "one")])
def test_sorted_events_cannot_take_their_fold_from_the_entry_number(rng, tmp_path, change):
    own = analysis(*(small.write(tmp_path / f"{name}.root", t=candidates(rng, {})) for name in "sb"))
    processor = PDERSProcessor(own, train(own))
    runner = Runner(IterativeExecutor(retries=0), schema=BaseSchema, metadata_cache={})
    assert runner(own.fileset(), lambda events: {"n": len(processor.evaluate(change(events)).d)}) == {"n": 4200}
    with pytest.raises(Exception, match="before any cut or sort"):
        runner(own.fileset(), lambda events: processor.evaluate(change(events[np.argsort(events.a)])))
