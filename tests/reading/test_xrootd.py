"""root:// against a real server on loopback."""

import socket
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
import small
import xrootd_server

from pders_hep import InputError, run
from pders_hep.reading import dispatch

pytestmark = [
    pytest.mark.skipif(not xrootd_server.is_available() or not find_spec("XRootD"), reason="needs xrootd-server"),
    pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning"),
]
SIZES = {"a/x_1": 10, "a/x_2": 20, "a/x_10": 40, "b/c/x_1": 80}


@pytest.fixture(scope="module")
def server():
    with xrootd_server.Server() as server:
        for name, size in SIZES.items():
            small.write(server.folder / f"{name}.root", Events={"x": np.arange(size)})
            small.write(server.folder / f"{name}_sf.friend", Friends={"sf": np.full(size, size)})
        frame = pd.DataFrame({"x": np.arange(30), "year": ["2016APV", "2017", "2018"] * 10})
        frame.to_parquet(server.folder / "table", partition_cols=["year"])
        frame.to_parquet(server.folder / "one.parquet")
        frame.to_csv(server.folder / "one.csv")
        yield server


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("a/x_1.root", 10),
        ("a/x_1.root:Events", 10),
        ("a/x_1.root?site=here", 10),
        ("a/*.root", 70),
        ("a/x_?.root", 30),
        ("a/x_[2-9].root?site=here", 20),
        ("*/x_1.root", 10),
        ("**/x_1.root:Events", 90),
        ("one.parquet", 30),
        ("*.csv", 30),
        ("table", 30),
        ("table/", 30),
        ("table/year=201[78]", 20),
    ],
)
def test_files_globs_and_folders(server, files, expected):
    assert small.selected({"files": f"{server.url}/{files}"}) == expected


def test_partitions_friends_and_the_key_folder(server):
    assert small.selected({"files": "/table", "selection": 'year == "2016APV"'}, folder=server.url) == 10
    sample = {"files": "a/*.root", "friends": "a/*.friend", "weight": "sf"}
    assert small.selected(sample, folder=f"{server.url}/") == 10**2 + 20**2 + 40**2


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ("a", "folder without Parquet"),
        ("a/y*.root", "matches no file"),
        ("no/*.root", "matches no file"),
        ("no.root", "cannot be read"),
    ],
)
def test_what_is_not_there(server, files, message):
    with pytest.raises(InputError, match=message):
        small.selected({"files": f"{server.url}/{files}"})


@pytest.mark.parametrize("files", ["x.root", "x.parquet", "*.root", "table"])
def test_a_server_that_is_gone(monkeypatch, files):
    monkeypatch.setattr(dispatch, "FIRST_PAUSE", 0.01)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"127\.0\.0\.1.*Connection"):
            small.selected({"files": f"root://127.0.0.1:{closed.getsockname()[1]}//{files}"})


def test_a_restart_during_the_run_is_outlasted(server):
    calls = []

    def weight(events):
        calls.append(len(events))
        if len(calls) == 2:
            server.stop()
            server.start()
        return events.x

    analysis = small.analysis({"files": f"{server.url}/b/c/x_1.root", "weight": weight})
    assert run(analysis, chunksize=20).samples["b"].selected == 79 * 40
    assert len(calls) > 4
