"""Executors, chunk sizes, the user's own Runner, and checkpoints."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import awkward as ak
import distributed
import ntuples
import numpy as np
import pytest
import uproot
from coffea.analysis_tools import Weights
from coffea.nanoevents import BaseSchema
from coffea.processor import DaskExecutor, FuturesExecutor, IterativeExecutor, Runner

from pders_hep import InputError, PDERSProcessor, PDERSWarning, Result, load, run, train
from pders_hep.analysis.scoring import passes

SHIFT = {"shift": {"type": "features", "up": {"x": "x + 0.1"}}}


def runner(**options):
    return Runner(IterativeExecutor(retries=0), schema=BaseSchema, metadata_cache={}, **options)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as joined:
        yield joined


@pytest.mark.parametrize(
    "change",
    [
        {"weight": "1", "event_id": None},
        {"classifier": {"n_neighbors": 30}, "systematics": SHIFT, "max_reference_events": 900},
    ],
    ids=["equal weights", "adaptive"],
)
def test_chunk_sizes_and_workers_change_nothing(toy, change):
    analysis = toy.analysis(**change)
    expected = run(analysis, chunksize=100_000)
    ntuples.assert_same_results(run(analysis, chunksize=100), expected)
    ntuples.assert_same_results(run(analysis, chunksize=100, executor=FuturesExecutor(workers=2)), expected)
    ntuples.assert_same_results(
        run(analysis, chunksize=170, executor=FuturesExecutor(ThreadPoolExecutor, workers=3)), expected
    )


def test_the_users_own_runner(toy, toy_model, toy_result):
    processor = PDERSProcessor(toy.analysis(), toy_model)
    output = runner(chunksize=150)(toy.analysis().fileset(), processor)
    histogram = output["bkg"]["D"]["selected", "nominal", :]
    np.testing.assert_allclose(
        [histogram.values(), histogram.variances()], [toy.histogram("bkg", power=p) for p in (1, 2)]
    )
    ntuples.assert_same_results(processor.result(output), toy_result)


def test_an_empty_chunk_merges_like_any_other(own_toy):
    ntuples.write(own_toy.folder / "top_2.root", {name: values[:0] for name, values in own_toy.columns["top"].items()})
    analysis = own_toy.analysis(systematics=SHIFT, histograms={"jet_pt": {"bins": [0, 50]}})
    processor = PDERSProcessor(analysis, train(analysis))
    output = runner()(
        analysis.fileset(), lambda e: {"pders": processor.process(e), "sizes": [len(processor.evaluate(e).d)]}
    )
    assert 0 in output["sizes"]
    ntuples.assert_same_results(processor.result(output["pders"]), run(analysis))


def test_a_partial_run_is_never_paired_with_the_full_sum_of_weights(toy, toy_model):
    processor = PDERSProcessor(toy.analysis(), toy_model)
    with pytest.warns(PDERSWarning, match="entries were processed"):
        output = runner(maxchunks=1)(toy.analysis().fileset(), processor)
    with pytest.raises(InputError, match="233 entries were processed, but its files have 700"):
        processor.result(output)


def test_weights_and_a_mask_can_be_handed_in_and_stay_untouched(toy, toy_model):
    processor = PDERSProcessor(toy.analysis(), toy_model)

    def process(events):
        weights, mask = Weights(len(events)), np.asarray(events.n > 0)
        weights.add("flat", np.full(len(events), 2.0), np.full(len(events), 3.0), np.full(len(events), 1.0))
        filled = processor.process(events, weights=weights, selection=mask)
        assert {*weights.weight(), *weights.weight("flatUp")} == {2, 3}
        return {"pders": filled, "high": int(np.sum(processor.evaluate(events).d > 0.5))}

    output = runner()(toy.analysis().fileset(), process)
    result, factor = processor.result(output["pders"]), 2 / toy.column("top", "gen") / toy.column("top", "sf")
    expected = {
        name: toy.histogram(name, f, toy.selected(name) & (toy.column(name, "n") > 0))
        for name, f in (("top", factor), ("data", 1))
    }
    np.testing.assert_allclose(result.samples["top"].varied("flat"), np.outer([1.5, 0.5], expected["top"]))
    np.testing.assert_array_equal(result.samples["data"].values, expected["data"])
    assert output["high"] == sum((toy.d(name) > 0.5).sum() for name in result.samples)


def test_cut_events_cannot_take_their_fold_from_the_entry_number(toy):
    analysis = toy.analysis(event_id=None)
    processor = PDERSProcessor(analysis, train(analysis))
    with pytest.raises(Exception, match="Pass the events before any cut"):
        runner()(analysis.fileset(), lambda events: processor.process(events[events.n > 0]))


def test_only_the_used_branches_are_read(toy, toy_model):
    _, metrics = runner(savemetrics=True)(toy.analysis().fileset(), PDERSProcessor(toy.analysis(), toy_model))
    assert {column.split("-")[0] for column in metrics["columns"]} == {"x", "y", "event", "gen", "sf"}


def test_dask_workers_get_the_model_without_its_file_and_build_it_once(toy, toy_model, toy_result, client, tmp_path):
    def count_trees():
        from pders_hep.tree.kdtree import KDTree

        build, KDTree.built = KDTree.__init__, []
        KDTree.__init__ = lambda *arguments: KDTree.built.append(1) or build(*arguments)

    toy_model.save(tmp_path / "model.parquet")
    model = load(tmp_path / "model.parquet")
    (tmp_path / "model.parquet").unlink()
    client.restart()
    client.run(count_trees)
    executor = DaskExecutor(client=client, status=False)
    ntuples.assert_same_results(run(toy.analysis(), model=model, executor=executor, chunksize=60), toy_result)
    analysis, processor = toy.analysis(), PDERSProcessor(toy.analysis(), model)
    output = Runner(executor, schema=BaseSchema, chunksize=60, metadata_cache={})(analysis.fileset(), processor)
    ntuples.assert_same_results(processor.result(output), toy_result)
    built = client.run(lambda: len(__import__("pders_hep.tree.kdtree").tree.kdtree.KDTree.built))
    assert list(built.values()) == [1, 1]


def test_a_dask_worker_killed_midway_loses_nothing(toy, toy_result, client, tmp_path):
    marker = tmp_path / "killed"

    def selection(events):
        if events.metadata["dataset"] == "data" and events.metadata["entrystart"] > 200 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return events.y > -1.5

    result = run(toy.analysis(selection=selection), executor=DaskExecutor(client=client, status=False), chunksize=100)
    assert marker.exists()
    for name, yields in toy_result.samples.items():
        np.testing.assert_allclose(
            [result.samples[name].values, *result.samples[name].bands["reference"]],
            [yields.values, *yields.bands["reference"]],
        )


def test_the_command_line_joins_or_starts_a_cluster(toy, toy_result, client, command, tmp_path):
    path = toy.yaml(tmp_path / "a.yaml")
    for name, options in (
        ("joined", ["--scheduler", client.scheduler.address]),
        ("own", ["--executor", "dask", "--workers", 2]),
    ):
        assert command("train", path, "-o", tmp_path / name, *options)[0] == 0
        assert load(tmp_path / name).hash == toy_result._run.provenance.model_hash


@pytest.mark.parametrize("kind", ["futures", "dask"])
def test_a_mistake_on_a_worker_comes_back_as_one_message(toy, client, kind, capfd):
    executor = FuturesExecutor(workers=2) if kind == "futures" else DaskExecutor(client=client, status=False)
    with pytest.raises(InputError, match=r"Sample 'sig', file .*sig_0.root: There is no branch 'jet_ptt'"):
        run(toy.analysis(features=["jet_ptt[0]"]), executor=executor)
    assert "Traceback" not in "".join(capfd.readouterr())


def test_a_fault_in_a_users_function_keeps_its_traceback(toy):
    with pytest.raises(RuntimeError, match=r"(?s)in <lambda>.*ZeroDivisionError"):
        run(toy.analysis(weight=lambda events: 1 / 0))


@pytest.fixture
def scored(monkeypatch):
    """The samples of the chunks that are scored. Setting `stop_at` interrupts the run there, as Ctrl-C does."""

    class Scored(list):
        stop_at = None

    chunks, fill = Scored(), passes.fill

    def counting(chunk, *rest):
        if len(chunks) == chunks.stop_at:
            chunks.stop_at = None
            raise KeyboardInterrupt
        chunks.append(chunk.sample.name)
        return fill(chunk, *rest)

    monkeypatch.setattr(passes, "fill", counting)
    return chunks


def test_an_interrupted_run_keeps_earlier_outputs_and_resumes(toy, toy_result, scored, command, tmp_path):
    path, out = toy.yaml(tmp_path / "a.yaml"), tmp_path / "out"
    out.mkdir()
    (out / "yields.json").write_text("earlier")
    scored.stop_at = 5
    assert command("run", path, "-o", out)[::2] == (130, "pders-hep: Interrupted. Add --resume to continue.\n")
    assert (out / "yields.json").read_text() == "earlier"
    assert command("run", path, "-o", out, "--resume")[0] == 0
    assert len(scored) == 8
    ntuples.assert_same_results(Result.load(out), toy_result)
    assert not (out / ".checkpoints").exists()


@pytest.mark.parametrize("changed", ["nothing", "model", "configuration", "file", "checkpoint"])
def test_chunks_are_reused_only_while_nothing_has_changed(own_toy, scored, tmp_path, changed):
    analysis, model = own_toy.analysis(), train(own_toy.analysis())
    scored.stop_at = 7
    with pytest.raises(KeyboardInterrupt):
        run(analysis, model=model, checkpoints=tmp_path / "kept")
    if changed == "model":
        model = train(own_toy.analysis(selection="y > 0"))
    elif changed == "configuration":
        analysis = own_toy.analysis(selection="y > 0")
    elif changed == "file":
        with uproot.update(own_toy.folder / "data_0.root") as file:  # keeps the UUID
            file["note"] = "changed"
    elif changed == "checkpoint":
        for path in (tmp_path / "kept/.chunks").rglob("*.zip"):
            path.write_bytes(path.read_bytes()[:-20])
    result = run(analysis, model=model, checkpoints=tmp_path / "kept")
    assert len(scored) - 7 == {"nothing": 1, "file": 2}.get(changed, 8)
    ntuples.assert_same_results(result, run(analysis, model=model))


def test_dask_with_worker_affinity(toy, toy_result, client):
    executor = DaskExecutor(client=client, status=False, worker_affinity=True)
    ntuples.assert_same_results(run(toy.analysis(), executor=executor), toy_result)


def test_events_without_values_get_one_message(toy, toy_model):
    events = ak.Array(ak.Array(toy.columns["top"]).layout.to_typetracer(forget_length=True))
    with pytest.raises(InputError, match="dask-awkward mode"):
        PDERSProcessor(toy.analysis(), toy_model).process(events)
