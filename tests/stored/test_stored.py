"""Files of released formats must always open, and give the same numbers. Never write them anew."""

import gzip
import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from pders_hep import Result, load

FORMAT_1, FORMAT_2, FORMAT_3 = (Path(__file__).parent / f"format-{number}" for number in (1, 2, 3))


@pytest.mark.parametrize("name", ["adaptive", "box", "folded"])
def test_format_1_models_give_their_scores(name):
    stored = json.loads((FORMAT_1 / "scores.json").read_text())
    event_ids = [np.array(stored["event_id"], np.uint64)] if name == "folded" else []
    scores = load(FORMAT_1 / f"{name}.parquet").evaluate(stored["events"], *event_ids, bootstrap=2)
    for field, expected in stored["scores"][name].items():
        np.testing.assert_allclose(getattr(scores, field), np.array(expected, float), rtol=1e-5, err_msg=field)


@pytest.mark.parametrize("name", ["learned", "s1", "s2"])
def test_format_2_models_give_their_scores(name):
    stored = json.loads((FORMAT_2 / "scores.json").read_text())
    if name == "learned":
        scores = load(FORMAT_2 / "learned.parquet").evaluate(stored["events"])
    else:
        scores = load(FORMAT_2 / "parts.parquet").part(name).evaluate(stored["events"], stored["event_id"])
    for field, expected in stored["scores"][name].items():
        np.testing.assert_allclose(getattr(scores, field), np.array(expected, float), rtol=1e-5, err_msg=field)


def test_a_format_3_model_keeps_the_folds_of_candidates(tmp_path, command):
    model, stored = FORMAT_3 / "candidates.parquet", pq.read_table(FORMAT_3 / "candidates_scored.parquet")
    assert json.loads(pq.read_metadata(model).metadata[b"pders_hep"])["format"] == 3
    for marks in ("event", "nCandidate"):
        pq.write_table(stored.select(["x", "y", marks]), tmp_path / f"{marks}.parquet")
        options = ["--model", model, "--format", "parquet", "-o", tmp_path / "out"]
        assert command("annotate", tmp_path / f"{marks}.parquet", *options)[0] == 0
        found = pq.read_table(tmp_path / f"out/{marks}.pders.parquet")["D"]
        np.testing.assert_allclose(found, stored[f"D by {marks}"], rtol=1e-5)


def test_a_format_3_model_keeps_its_categories_and_further_scores(tmp_path, command):
    """The stored table has the features, and what annotate wrote for them."""
    stored = pq.read_table(FORMAT_3 / "categories_scored.parquet")
    pq.write_table(stored.select(["x", "y", "event"]), tmp_path / "events.parquet")
    options = ["--model", FORMAT_3 / "categories.parquet", "--format", "parquet", "-o", tmp_path]
    assert command("annotate", tmp_path / "events.parquet", *options)[0] == 0
    found = pq.read_table(tmp_path / "events.pders.parquet")
    assert set(stored["category"].to_pylist()) >= {0, 1, 2}
    for name in ("D", "D_top", "category"):
        np.testing.assert_allclose(found[name], stored[name], rtol=1e-5)


def test_a_format_3_model_keeps_its_functions_digest_and_spot_checks(tmp_path, command):
    folder = shutil.copytree(FORMAT_3 / "functions", tmp_path / "functions")
    options = ["--model", folder / "model.parquet", "--analysis", folder / "analysis.yaml", "--format", "parquet"]
    status, _, message = command("annotate", folder / "signal.parquet", *options, "-o", tmp_path)
    assert (status, "warning" in message) == (0, False)
    found, stored = (pq.read_table(own / "signal.pders.parquet")["D"] for own in (tmp_path, folder))
    np.testing.assert_allclose(found, stored, rtol=1e-5)
    (folder / "analysis.yaml").write_text((folder / "analysis.yaml").read_text().replace("scale: 2", "scale: 3"))
    assert "The values of" in command("annotate", folder / "signal.parquet", *options, "-o", tmp_path)[2]


def assert_holds(found, stored):
    """Later versions may add keys, and reword warnings."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"warnings"}:
            assert_holds(found[key], stored[key])
    elif isinstance(stored, list):
        for pair in zip(found, stored, strict=True):
            assert_holds(*pair)
    else:
        assert found == (pytest.approx(stored) if isinstance(stored, float) else stored)


def test_a_format_1_result_opens_whole():
    assert_holds(Result.load(FORMAT_1).to_dict(), json.loads((FORMAT_1 / "yields.json").read_text()))


def test_a_format_2_result_opens_whole(tmp_path):
    result, stored = unpacked(FORMAT_2 / "yields.json.gz", tmp_path)
    assert list(result.hypotheses) == ["s1", "s2"]
    assert_holds(result.to_dict(), stored)


def unpacked(path, folder):
    (folder / "yields.json").write_bytes(gzip.decompress(path.read_bytes()))
    return Result.load(folder), json.loads((folder / "yields.json").read_text())


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_a_format_2_result_is_fitted_with_all_earlier_keys_and_says_what_it_lacks(tmp_path):
    result, stored = unpacked(FORMAT_2 / "from_data.json.gz", tmp_path)
    assert_holds(result.to_dict(), stored)
    assert result.to_dict()["systematics"] == stored["systematics"]  # which that release's reader needs
    assert "Run the analysis again" in result.warnings[-1]
    found = result.fit().to_dict()["hypotheses"]["signal"]
    earlier = json.loads((FORMAT_2 / "from_data_fit.json").read_text())["hypotheses"]["signal"]
    assert {key: type(found[key]) for key in earlier} == {key: type(value) for key, value in earlier.items()}
    assert (found["pulls"].keys(), found["held_out_mu_error"]) == (earlier["pulls"].keys(), None)


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
@pytest.mark.parametrize("prefix", ["", "categories_"])
def test_a_format_3_result_opens_whole_and_gives_its_fit(tmp_path, prefix):
    result, stored = unpacked(FORMAT_3 / f"{prefix}yields.json.gz", tmp_path)
    assert_holds(result.to_dict(), stored)
    found, earlier = result.fit().to_dict(), json.loads((FORMAT_3 / f"{prefix}fit.json").read_text())
    assert (stored["format"], earlier["format"]) == (3, 2)
    for key in ("mu", "mu_error", "held_out_mu_error", "expected_limit", "observed_limit"):
        assert found["hypotheses"]["signal"][key] == pytest.approx(earlier["hypotheses"]["signal"][key], rel=2e-3)


def test_a_stored_model_keeps_its_hash():
    header = json.loads(pq.read_metadata(FORMAT_1 / "folded.parquet").metadata[b"pders_hep"])
    assert load(FORMAT_1 / "folded.parquet").hash == header["checksum"]


def test_a_program_for_the_first_release_still_runs(toy, tmp_path, monkeypatch):
    keys = {
        "systematics": {"lumi": {"type": "luminosity", "size": "2%"}},
        "histograms": {"jets": {"expression": "jet_pt", "bins": [0, 50, 100]}},
    }
    monkeypatch.setattr(sys, "argv", ["", toy.yaml(tmp_path / "a.yaml", **keys), str(tmp_path)])
    runpy.run_path(str(Path(__file__).with_name("released_program.py")))
    assert (tmp_path / "report" / "report.html").exists()
