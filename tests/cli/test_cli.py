import subprocess
import sys

import ntuples
import numpy as np
import pytest

from pders_hep import PDERS, Result


def test_train_and_apply_are_the_halves_of_run(toy, toy_result, command, tmp_path):
    path = toy.yaml(tmp_path / "a.yaml")
    assert command("train", path, "-o", tmp_path / "m.parquet")[0] == 0
    assert (
        command("apply", path, "--model", tmp_path / "m.parquet", "-o", tmp_path / "out", "--chunksize", "1e2")[0] == 0
    )
    ntuples.assert_same_results(Result.load(tmp_path / "out"), toy_result)
    assert {path.name for path in tmp_path.iterdir()} == {"a.yaml", "m.parquet", "out"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.yaml"], "Cannot read absent.yaml"),
        (["run", "a.yaml", "-o", "a.yaml"], "is a file"),
        (["run", "a.yaml", "-o", "a.yaml/out"], "Cannot write"),
        (["train", "a.yaml", "-o", "a.yaml"], "is no model file"),
        (["run", "a.yaml", "--folder", "elsewhere"], "matches no file"),
        (["run", "a.yaml", "--executor", "iterative", "--workers", 2], "one worker"),
        (["apply", "a.yaml", "--model", "a.yaml"], "not a model file"),
        (["apply", "a.yaml", "--model", "plain.parquet"], "no folds"),
        (["annotate", "x.root", "--model", "plain.parquet"], "no names"),
        (["import-tmva", "a.yaml"], "not XML"),
    ],
    ids=str,
)
def test_mistakes_exit_with_status_2_and_one_line(toy, command, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    toy.yaml(tmp_path / "a.yaml")
    PDERS(1).fit(np.eye(2), [0, 1]).save("plain.parquet")
    status, _, said = command(*arguments)
    assert (status, said.count("\n")) == (2, 1)
    assert message in said


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pders_hep", "--help"], capture_output=True, text=True, check=True
    )
    assert "import-tmva" in done.stdout
    assert "numpy" not in done.stderr
