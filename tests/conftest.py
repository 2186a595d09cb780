import json
import os
import subprocess
from pathlib import Path

import ntuples
import numpy as np
import pytest

import pders_hep
from pders_hep import _helpers
from pders_hep.cli import main


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("PDERS_HEP_TEST_DATA")
    if not folder:
        pytest.skip("set PDERS_HEP_TEST_DATA to the folder of public test files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def root(tmp_path_factory):
    """Real ROOT, in an environment of its own, with the files that in_root.py has it write."""
    python = os.environ.get("ROOT_PYTHON")
    if not python:
        pytest.skip("set ROOT_PYTHON to a Python that has ROOT")

    class Root:
        folder = tmp_path_factory.mktemp("root")

        def __call__(self, *arguments, given=""):
            command = [python, Path(__file__).with_name("in_root.py"), *map(str, arguments)]
            done = subprocess.run(command, input=given, cwd=self.folder, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr

        def draw(self, path, tree, texts, entries=10**9):
            """For each text, the entry numbers, values and weights that TTree::Draw gives; None if it refuses."""
            self("draw", path, tree, entries, given=json.dumps(texts))
            return json.loads((self.folder / "drawn.json").read_text())

    Root()("write")
    return Root()


@pytest.fixture(scope="session", autouse=True)
def no_helpers():
    """The tests keep all cores busy already. Commands in a process of their own still get helpers to draw."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_helpers, "_MOST_HELPERS", 0)
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20021119)


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """Shared between tests, which must leave its files alone."""
    return ntuples.Toy(tmp_path_factory.mktemp("toy"))


@pytest.fixture
def own_toy(tmp_path):
    return ntuples.Toy(tmp_path / "files")


@pytest.fixture(scope="session")
def toy_model(toy):
    return pders_hep.train(toy.analysis())


@pytest.fixture(scope="session")
def toy_result(toy, toy_model):
    return pders_hep.run(toy.analysis(), model=toy_model)


@pytest.fixture(scope="session")
def varied_result(toy, toy_model):
    """With a source of every kind."""
    systematics = {
        "lumi": {"type": "luminosity", "size": "2%"},
        "top_rate": {"type": "normalisation", "samples": "top", "up": 1.1, "down": 0.95},
        "sf": {"type": "weight", "up": "1 + 0.1 * n", "down": "1 - 0.05 * n"},
        "shift": {"type": "features", "up": {"x": "x + 0.1", "y": "y * 1.1"}, "down": {"x": "x - 0.1", "y": "y * 0.9"}},
        "model": {"type": "generator", "alternatives": {"bkg": ["other", "third"]}},
    }
    histograms = {"jets": {"expression": "jet_pt", "bins": 4, "range": [25, 105]}}
    return pders_hep.run(toy.analysis(ntuples.SAMPLES, systematics=systematics, histograms=histograms), model=toy_model)


@pytest.fixture
def command(capsys):
    """Runs the command line in this process, and gives its status, output and messages."""

    def run(*arguments):
        capsys.readouterr()
        status = main([*map(str, arguments), *(["--quiet"] if arguments[0] != "import-tmva" else [])])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def with_minuit():
    """pyhf's default minimiser stops short in some fits."""
    import pyhf

    pyhf.set_backend("numpy", "minuit")
    yield
    pyhf.set_backend("numpy", "scipy")
