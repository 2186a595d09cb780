"""Workers that die, runs that are killed, and what travels to a cluster."""

import importlib
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import awkward as ak
import dask
import distributed
import ntuples
import numpy as np
import psutil
import pytest
import uproot
from coffea.processor import DaskExecutor, FuturesExecutor

from pders_hep import Analysis, InputError, run
from pders_hep._helpers import undisturbed
from pders_hep.errors import WorkersDied
from pders_hep.reading import dask_plugin, dispatch, scratch
from pders_hep.reading.pools import ProcessPool
from pders_hep.reading.read_ahead import READ_AHEAD

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")


def deadly(marker=None):
    """A selection that kills its process in a late chunk: once if there is a marker, and else always."""

    def selection(events):
        is_late = events.metadata["dataset"] == "data" and events.metadata["entrystart"] > 200
        if is_late and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return events.y > -1.5

    return selection


def test_the_chunks_of_a_dead_local_worker_are_run_again(toy, toy_result, tmp_path, capfd):
    result = run(toy.analysis(selection=deadly(tmp_path / "died")), executor=FuturesExecutor(workers=2), chunksize=100)
    assert (tmp_path / "died").exists()
    for name, yields in toy_result.samples.items():
        np.testing.assert_allclose(result.samples[name].values, yields.values)
    assert "Traceback" not in "".join(capfd.readouterr())


def test_a_worker_that_dies_with_a_large_result_in_hand_does_not_hang_the_pool():
    """The client is kept from reading, so a result in the pipe would be cut short."""
    pool, reading = ProcessPool(2, lost="lost"), threading.Event()
    pool.submit(time.sleep, 1).add_done_callback(lambda _: reading.wait(60))

    def large():
        time.sleep(3)
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGKILL)).start()
        return bytes(10**7)

    future = pool.submit(large)
    deadline = time.monotonic() + 60
    while all(process.is_alive() for process in pool._pool._processes.values()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    reading.set()
    assert future.result(60) in ("lost", bytes(10**7))
    pool.shutdown()


def test_a_killed_runs_scratch_folder_goes_with_the_next_but_a_living_ones_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch.tempfile, "tempdir", str(tmp_path))
    (tmp_path / "pders_hep-scratch-dead").mkdir()
    monkeypatch.setattr(scratch, "_YOUNG", -1)
    with scratch.scratch_folder() as living, scratch.scratch_folder() as other:
        assert set(tmp_path.iterdir()) == {living, other}
    assert not list(tmp_path.iterdir())


def test_workers_that_keep_dying_end_the_run_with_one_message(toy, capfd):
    with pytest.raises(WorkersDied, match="memory runs out"):
        run(toy.analysis(selection=deadly()), executor=FuturesExecutor(workers=1, retries=1), chunksize=100)
    assert "Traceback" not in "".join(capfd.readouterr())


@pytest.mark.parametrize("kind", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_command_leaves_no_process_or_file(toy, tmp_path, kind):
    (temporary := tmp_path / "tmp").mkdir()
    arguments = [
        "run",
        toy.yaml(tmp_path / "a.yaml"),
        "-o",
        tmp_path / "out",
        "--workers",
        "2",
        "--chunksize",
        "2",
        "-q",
    ]
    environment = os.environ | {"TMPDIR": str(temporary)}
    job = subprocess.Popen([sys.executable, "-m", "pders_hep", *arguments], env=environment)
    while not any(tmp_path.glob("out/.checkpoints/*")):
        assert job.poll() is None
        time.sleep(0.02)
    children = psutil.Process(job.pid).children(recursive=True)
    job.send_signal(kind)
    assert job.wait(120) == (143 if kind == signal.SIGTERM else -kind)

    def is_alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(is_alive, children)):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert not list(temporary.iterdir())


def test_an_interrupt_waits_until_the_pool_has_taken_a_call():
    steps = []

    def submit():
        with undisturbed():
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.1)
            steps.append("taken")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            submit()
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["taken"]


def test_chunks_in_several_waves_give_the_same(toy, toy_result, monkeypatch):
    monkeypatch.setattr(dispatch, "WAVE", 1)
    ntuples.assert_same_results(run(toy.analysis(), chunksize=30), toy_result)


def test_a_large_model_stays_out_of_dasks_graph_and_is_trained_alike(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(dask_plugin, "PIECE_BYTES", 100_003)
    for name, mean in (("signal", 1), ("background", 0)):
        columns = {key: rng.normal(mean, 1, 8000) for key in "xy"}
        ntuples.write(tmp_path / f"{name}.root", columns)
    last_event = np.float32([columns["x"][-1], columns["y"][-1]]).tobytes()
    samples = {name: {"role": name, "files": f"{name}.root"} for name in ("signal", "background")}
    analysis = Analysis(folder=tmp_path, samples=samples, features=["x", "y"], classifier={"axes": "learned"}, folds=2)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "n_workers": 1}
    with (
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "200 kB"}),
        distributed.LocalCluster(**local) as cluster,
        distributed.Client(cluster) as client,
        warnings.catch_warnings(),
    ):
        with distributed.Client(cluster, set_as_default=False) as killed:
            dask_plugin.Upload(killed).send()
        warnings.filterwarnings("error", "Sending large graph")
        sent, register = [], client.register_plugin
        monkeypatch.setattr(client, "register_plugin", lambda p, name: (sent.append(p.content), register(p, name)))
        result = run(analysis, executor=DaskExecutor(client=client, status=False))
        assert b"".join(sent).count(last_event) == 2  # among the learners' events, and in the reference
        assert not [name for name in cluster.scheduler.worker_plugins if "pders" in name]
    ntuples.assert_same_results(result, run(analysis))


@pytest.mark.parametrize("kind", ["root", "rntuple", "parquet"])
def test_a_file_of_one_basket_is_not_unpacked_for_every_chunk(toy, toy_model, tmp_path, monkeypatch, kind):
    path, columns = tmp_path / f"data.{kind.replace('rntuple', 'root')}", toy.columns["data"]
    if kind == "root":
        ntuples.write(path, columns)
    elif kind == "parquet":
        ak.to_parquet(ak.Array(columns), path)
    else:
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", ak.Array(columns))
    histograms = {"jet_pt": {"bins": 5, "range": [20, 120]}}
    analysis = toy.analysis(samples={"data": {"files": [str(path)]}}, histograms=histograms)
    whole = run(analysis, model=toy_model)
    reads, read = [], READ_AHEAD.read

    def counting(file, column, starts, entries, unpack):
        return read(file, column, starts, entries, lambda *ends: reads.append(file.path) or unpack(*ends))

    monkeypatch.setattr(READ_AHEAD, "read", counting)
    result = run(analysis, model=toy_model, chunksize=20)
    assert 4 <= reads.count(str(path)) <= 4 * 3  # four columns, in 40 chunks
    ntuples.assert_same_results(result, whole)
    assert result.histograms["jet_pt"]["data"] == whole.histograms["jet_pt"]["data"]


def test_a_module_that_dasks_workers_lack_gives_one_error_and_leaves_them_alive(toy, tmp_path, monkeypatch):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "n_workers": 1}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        (tmp_path / "only_on_the_client.py").write_text("def weight(events):\n    return 1.0\n")
        monkeypatch.syspath_prepend(tmp_path)
        analysis = toy.analysis(weight=importlib.import_module("only_on_the_client").weight)
        with pytest.raises(InputError, match="cannot import the module 'only_on_the_client'"):
            run(analysis, executor=DaskExecutor(client=client, status=False))
        assert client.submit(abs, -1).result(timeout=20) == 1
