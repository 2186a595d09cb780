"""A run that reuses must equal a fresh one, and redo no more than an edit touches."""

import json
import logging
import os
import random
import shutil
import subprocess
import sys
import warnings

import ntuples
import numpy as np
import pytest
import uproot
from event_loop.analyses import draw
from event_loop.edits import Editor, rewrite
from event_loop.files import Layout

import pders_hep
from pders_hep import Analysis, InputError, Result, run
from pders_hep.store import digests, records

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
SEEDS = range(*map(int, os.environ.get("PDERS_HEP_EDIT_SEEDS", "0 6").split()))
ALL_REUSED = "Reused: file metadata, sums of weights, model, histograms."
SOURCES = {
    "rate": {"type": "normalisation", "samples": "top", "size": 0.1},
    "shift": {"type": "features", "samples": "top", "up": {"x": "x + step"}},
}


def outcome(keys, **options):
    """All of yields.json, or else the refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return json.dumps(run(Analysis(**keys), **options).to_dict())
    except InputError as error:
        return f"Refused: {error}"


@pytest.mark.parametrize("seed", SEEDS)
def test_any_sequence_of_edits_gives_the_fresh_result_bit_for_bit(seed, tmp_path):
    layout = Layout(draw(seed), f"{seed} edits", tmp_path / "files", is_plain=False)
    editor, edits = Editor(layout.for_package, tmp_path / "files", random.Random(seed)), []
    for _ in range(7):
        fresh = outcome(editor.keys, chunksize=40)
        assert outcome(editor.keys, chunksize=40, checkpoints=tmp_path / "kept") == fresh, edits
        if fresh.startswith("Refused") and editor.history:
            editor.keys = editor.history[-1]
        edits.append(editor.step())


@pytest.fixture
def rerun(own_toy, tmp_path, caplog):
    """Runs the toy with a store, requires the result of a fresh run, and returns the line."""
    caplog.set_level(logging.INFO, "pders_hep")

    def again(**changes):
        keys = own_toy.keys(**{"define": {"step": "0.1"}, "systematics": SOURCES} | changes)
        assert outcome(keys, checkpoints=tmp_path / "kept") == outcome(keys)
        return caplog.messages[-1]

    assert again() == "Reused: nothing. Made anew: file metadata, sums of weights, model, histograms (not stored yet)."
    return again


def test_edits_of_the_looks_and_of_rates_read_no_event(rerun, monkeypatch):
    sources = {"rate": SOURCES["rate"] | {"size": 0.2}, "shift": SOURCES["shift"] | {"smooth": True}}
    assert rerun(titles={"x": "X"}, systematics=sources, samples={"top": {"group": "rare"}}) == ALL_REUSED
    assert rerun(define={"step": "0.1", "unused": "x * 2"}, min_effective_background=3) == ALL_REUSED


def test_an_edit_redoes_what_it_touches_and_is_named(rerun):
    assert rerun(define={"step": "0.2"}) == (
        "Reused: file metadata, sums of weights, model, histograms [sig, bkg, data]. "
        "Made anew: histograms [top] (changed: definitions)."
    )
    assert rerun() == ALL_REUSED  # the edit is undone
    assert rerun(bins=5).endswith("model. Made anew: histograms (changed: bins).")
    assert "weights, model. Made" in rerun(regions={"selected": "1", "control": "y > 1"})
    assert "Made anew: model (changed: selection); histograms" in rerun(selection="y > -1")


def test_a_file_of_the_same_name_size_and_time_is_noticed(rerun, own_toy):
    path = own_toy.folder / "data_1.parquet"
    for shift in (0, 1):
        columns = {name: own_toy.column("data", name) + shift for name in "xy"} | {"event": np.arange(800)}
        ntuples.ak.to_parquet(ntuples.ak.Array(columns), own_toy.folder / "new", compression=None)
        if shift:
            assert path.stat().st_size == (own_toy.folder / "new").stat().st_size
            rewrite(path, (own_toy.folder / "new").read_bytes())
        else:
            (own_toy.folder / "new").rename(path)
        line = rerun(samples={"data": {"files": [path.name]}})
        assert line.endswith("Made anew: file metadata [data], histograms [data] (changed: files).")


def test_a_function_is_never_trusted(rerun):
    outside = {"factor": 1.0}

    def weight(events):
        return events.gen * outside["factor"]

    for factor in (1.0, 2.0):
        outside["factor"] = factor
        line = rerun(systematics={"f": {"type": "weight", "samples": "top", "up": weight}})
        assert "histograms [top] (a Python function may have changed)" in line
    assert "model, histograms [sig, bkg, data]. Made" in line


def test_another_version_redoes_everything(rerun, monkeypatch):
    monkeypatch.setattr(digests._version, "__version__", "9.9")
    assert rerun().endswith("file metadata, sums of weights, model, histograms (changed: software version).")


def test_a_changed_source_file_counts_as_another_version(tmp_path):
    package = shutil.copytree(pders_hep.__path__[0], tmp_path / "pders_hep", ignore=shutil.ignore_patterns("__pyc*"))
    command = [sys.executable, "-c", "from pders_hep.store.digests import *; print(software_digest())"]
    found = []
    for addition in ("", "# changed"):
        with (package / "units.py").open("a") as source:
            source.write(addition)
        found.append(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.strip())
    assert found[0] == digests.software_digest() != found[1]


@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped"])
def test_damaged_products_are_made_again(rerun, tmp_path, damage):
    paths = sorted((tmp_path / "kept/stages").iterdir())
    contents = [bytearray(path.read_bytes()) for path in paths]
    for at, path in enumerate(paths):
        content = contents[at - 1] if damage == "swapped" else contents[at]
        if damage == "flipped":
            content[content.index(b"arrays") - 40] ^= 1
        path.write_bytes(content[:-30] if damage == "cut" else content)
    assert rerun().endswith("file metadata, sums of weights, model, histograms (the stored file was damaged).")
    assert rerun() == ALL_REUSED


def test_the_store_stays_within_three_runs(own_toy, tmp_path):
    stages, counts = tmp_path / "stages", []
    for step in range(6):
        samples = {f"data{step}": {"role": "data", "files": "data_?.root"}}
        run(own_toy.analysis(("sig", "bkg"), samples=samples, selection=f"y > -1.{step}"), checkpoints=tmp_path)
        counts.append(len(list(stages.iterdir())))
        (stages / f"{step}.part").touch()
        os.utime(stages / f"{step}.part", (0, 0))
    assert counts[0] < counts[-1] <= 3 * counts[0]


def test_a_file_that_is_replaced_during_a_run_leaves_nothing_stored(own_toy, tmp_path, monkeypatch):
    from pders_hep.analysis.scoring import passes

    fill, path = passes.fill, own_toy.folder / "data_1.root"
    monkeypatch.setattr(passes, "fill", lambda *given: (rewrite(path, path.read_bytes()), fill(*given))[1])
    run(own_toy.analysis(), checkpoints=tmp_path)
    assert len(list(tmp_path.glob("stages/histograms-*"))) == 3


def test_two_commands_at_once_leave_the_outputs_of_one(toy, tmp_path, command):
    paths = [toy.yaml(tmp_path / f"{bins}.yaml", bins=bins) for bins in (4, 5)]
    start = [sys.executable, "-m", "pders_hep", "run", "-q", "-o", tmp_path / "out"]
    running = [subprocess.Popen([*start, path], stdout=subprocess.DEVNULL) for path in paths]
    assert [process.wait() for process in running] == [0, 0]
    result = Result.load(tmp_path / "out")
    assert json.loads((tmp_path / "out/workspace.json").read_text()) == result.workspace()
    assert result.to_dict()["model_hash"] in (tmp_path / "out/report.html").read_text()
    assert command("run", paths[0], "-o", tmp_path / "out")[1].startswith(ALL_REUSED)
    assert command("run", paths[1], "-o", tmp_path / "out", "--fresh")[1].startswith("Reused: nothing.")
    assert command("run", paths[1], "--fresh", "--resume")[0] == 2


def test_a_blinded_run_leaves_no_histogram_that_shows_its_data(rerun, tmp_path):
    open_ones = set(tmp_path.glob("kept/stages/histograms-*"))
    rerun(blind=0.5)
    assert open_ones
    assert not any(path.exists() for path in open_ones)
    assert rerun(blind=0.5) == ALL_REUSED


def test_a_wider_blinded_region_leaves_no_earlier_histogram_of_the_data(rerun, tmp_path):
    for cut in (0, 1):
        rerun(regions={"all": {"fit": False}, "hidden": {"selection": f"x < {cut}", "blind": 0.5}})
    names = [records.read_label(path)["name"] for path in tmp_path.glob("kept/stages/histograms-*")]
    assert (names.count("data"), names.count("sig")) == (1, 2)


def test_a_file_that_is_skipped_late_does_not_make_the_line_false(own_toy, tmp_path, caplog):
    path = own_toy.folder / "bkg_1.root"
    with uproot.open(path) as file:
        start = int(file["Events/x"].member("fBasketSeek")[0])
    path.write_bytes(path.read_bytes()[:start] + bytes(200) + path.read_bytes()[start + 200 :])
    caplog.set_level(logging.INFO, "pders_hep")
    for _ in range(2):
        assert run(own_toy.analysis(), checkpoints=tmp_path / "kept", skip_bad_files=True).to_dict()["skipped_files"]
    assert caplog.messages[-2].startswith("Reused: nothing.")
    assert "changed" not in caplog.messages[-2]
    assert caplog.messages[-1] == ALL_REUSED
