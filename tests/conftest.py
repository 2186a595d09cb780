import os
from pathlib import Path

import ntuples
import numpy as np
import pytest

import pders_hep
from pders_hep.cli import main


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("PDERS_HEP_TEST_DATA")
    if not folder:
        pytest.skip("set PDERS_HEP_TEST_DATA to the folder of public test files")
    return Path(folder).resolve()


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
