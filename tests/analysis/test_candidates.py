"""An event's candidates must not count each other: two classes from one distribution have an area of one half."""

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
