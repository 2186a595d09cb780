"""`apply` on ROOT files, beside a coffea processor that only reads and histograms the same branches."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hist
import numpy as np
import uproot
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner
from coffea.util import coffea_console

from examples.toys import GAUSSIANS

from .measuring import ROOT, Ratio, in_fresh_process, medians, memory, require

_FILES, _EVENTS_PER_FILE, _BASKET = 10, 980_000, 98_000
_ANALYSIS = """\
features: [x, y]
classifier: {{half_width: 0.09}}
bootstrap: 0
samples:
  signal: {{role: signal, files: signal.root}}
  background: {{role: background, files: background.root}}
  data: {{role: data, files: "{data}"}}
"""


def write_ntuple(path: Path, features: Any, names: Any = "xy") -> None:
    with uproot.recreate(path) as file:
        tree = file.mktree("Events", dict.fromkeys(names, np.float32))
        for start in range(0, len(features), _BASKET):
            tree.extend(dict(zip(names, features[start : start + _BASKET].T, strict=True)))


def _histogram(events: Any) -> dict[str, Any]:
    filled = hist.Hist.new.Reg(20, 0, 8).Reg(20, 0, 8).Weight()
    return {events.metadata["dataset"]: filled.fill(events.x, events.y)}


def only_read(folder: str) -> float:
    coffea_console.quiet = True
    fileset = {path.stem: [str(path)] for path in Path(folder).glob("*.root")}
    output = Runner(IterativeExecutor(), schema=BaseSchema, metadata_cache={})(fileset, _histogram, treename="Events")
    return float(sum(histogram.sum(flow=True).value for histogram in output.values()))


def apply(folder: str, analysis: str = "all.yaml") -> tuple[float, float]:
    """The events that were scored, and the peak memory."""
    from pders_hep import Analysis, load, run

    coffea_console.quiet = True
    result = run(Analysis.from_file(Path(folder, analysis)), model=load(Path(folder, "model.parquet")))
    return result.total(*result.samples).selected, memory("VmHWM")


def _prepare(folder: Path) -> None:
    from pders_hep import Analysis, train

    rng, coffea_console.quiet = np.random.default_rng(0), True
    for name in ("signal", "background"):
        write_ntuple(folder / f"{name}.root", GAUSSIANS.draw(rng, GAUSSIANS.events, name == "signal"))
    for part in range(_FILES):
        write_ntuple(folder / f"data_{part}.root", GAUSSIANS.sample(rng, _EVENTS_PER_FILE // 2)[0])
    (folder / "all.yaml").write_text(_ANALYSIS.format(data="data_*.root"))
    (folder / "tenth.yaml").write_text(_ANALYSIS.format(data="data_0.root"))
    train(Analysis.from_file(folder / "all.yaml")).save(folder / "model.parquet")


def applying(memory_rows: list[tuple[int, float]]) -> Iterator[Ratio]:
    """Also appends the events scored and the peak memory, for two sizes of input, to ``memory_rows``."""
    with tempfile.TemporaryDirectory() as folder:
        _prepare(Path(folder))
        require(apply(folder)[0] == only_read(folder) == 10_000_000, "events were lost")
        seconds = medians(lambda: apply(folder), lambda: only_read(folder), rounds=3)
        yield Ratio("apply, 10,000,000 events, within Python", "reading", *seconds, "s", 1 / 3)
        files = [f"{folder}/all.yaml", "--model", f"{folder}/model.parquet", "-o", f"{folder}/out"]
        seconds = medians(
            lambda: subprocess.run(
                [sys.executable, "-m", "pders_hep", "apply", *files], cwd=ROOT, capture_output=True, check=True
            ),
            lambda: in_fresh_process(only_read, folder),
            rounds=3,
        )
        yield Ratio("apply, as a command with its report", "reading, as a script", *seconds, "s", 1 / 3)
        for analysis in ("tenth.yaml", "all.yaml"):
            events, peak = in_fresh_process(apply, folder, analysis)
            memory_rows.append((int(events), peak))
