import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("PDERS_HEP_TEST_DATA")
    if not folder:
        pytest.skip("set PDERS_HEP_TEST_DATA to the folder of public test files")
    return Path(folder).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(20021119)
