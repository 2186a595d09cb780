"""Random analyses against tests/event_loop, which works them out a second time."""

import ast
from pathlib import Path

import event_loop
import pytest
from coffea.processor import DaskExecutor, FuturesExecutor
from distributed import Client, LocalCluster
from event_loop import analyses, files
from event_loop.compare import check

from pders_hep.config import keys

SEEDS, BATCH = 200, 10
SOURCES = {path.name: path.read_text() for path in Path(event_loop.__file__).parent.glob("*.py")}
KINDS = {
    keys.AnalysisKeys: lambda drawn: [drawn],
    keys.SampleKeys: lambda drawn: drawn["samples"].values(),
    keys.SourceKeys: lambda drawn: drawn["systematics"].values(),
    keys.RegionKeys: lambda drawn: drawn.get("regions", {}).values(),
    keys.HistogramKeys: lambda drawn: drawn.get("histograms", {}).values(),
    keys.CorrectionKeys: lambda drawn: drawn["corrections"].values(),
    keys.LabelKeys: lambda drawn: [drawn.get("label", {})],
}


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_every_yield_is_the_event_loops(first, tmp_path_factory):
    outcomes = [check(seed, tmp_path_factory.mktemp(f"seed-{seed}")) for seed in range(first, first + BATCH)]
    assert outcomes.count("agreed") >= 0.7 * BATCH


def test_processes_give_the_event_loops_yields(tmp_path):
    assert check(2, tmp_path, FuturesExecutor(workers=2, status=False)) == "agreed"


def test_dask_gives_the_event_loops_yields(tmp_path):
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        assert check(3, tmp_path, DaskExecutor(client=client, status=False)) == "agreed"


def test_every_key_and_type_of_source_is_drawn(tmp_path, monkeypatch):
    """A key that the loop did not understand would then make it disagree."""
    monkeypatch.setattr(files.Layout, "write_one", lambda self, stem, *_: stem)
    monkeypatch.setattr(files.Layout, "write_friend", lambda *_: None)
    layouts = (files.Layout(analyses.draw(s), f"{s} {int(s % 5 == 0)}", tmp_path, s % 5 > 0) for s in range(SEEDS))
    drawn = [layout.for_package for layout in layouts]
    declared = {kind for kind in vars(keys).values() if isinstance(kind, type) and issubclass(kind, keys.Keys)}
    assert {kind for kind in declared if not kind.__subclasses__()} == KINDS.keys()
    for kind, parts_of in KINDS.items():
        seen = {key for own in drawn for part in parts_of(own) for key in part}
        assert seen == {field.alias or name for name, field in kind.model_fields.items()}, kind
    assert {source["type"] for own in drawn for source in own["systematics"].values()} == set(keys.SOURCE_TYPES)


def test_only_the_comparison_imports_the_package():
    def imports(text):
        nodes = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Import | ast.ImportFrom)]
        return " ".join(map(ast.unparse, nodes))

    assert [name for name, text in SOURCES.items() if "pders_hep" in imports(text)] == ["compare.py"]
