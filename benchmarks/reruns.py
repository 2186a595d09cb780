"""Second runs, larger jobs and Dask, each as a ratio within one run: `python -m benchmarks.reruns`."""

import argparse
import logging
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from coffea.processor import DaskExecutor
from coffea.util import coffea_console
from distributed import Client, LocalCluster, get_task_stream

from examples.comparisons import print_table
from pders_hep import Analysis, run, train

from .jobs import Job, keys_of, write_files
from .measuring import machine, require, timings

MODES = {"default": False, "learned axes": True}


@contextmanager
def written(job: Job) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name), job, None)
        yield Path(name)


def row(title: str, numerators: list[float], denominators: list[float]) -> list[str]:
    ratios = np.divide(numerators, denominators)
    seconds = f"{np.median(numerators):.3g} s over {np.median(denominators):.3g} s"
    return [title, seconds, f"{np.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"]


def command(folder: Path, job: Job, *options: str) -> None:
    """Run the command with a new title and a new size of a rate."""
    rate = {"type": "normalisation", "samples": "background", "size": np.random.default_rng().uniform(0.05, 0.1)}
    keys = keys_of(folder, job) | {"titles": {"x0": f"x, {rate['size']:.3f}"}, "systematics": {"rate": rate}}
    (folder / "a.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    arguments = [sys.executable, "-m", "pders_hep", "run", folder / "a.yaml", "-o", folder / "out", "-q", *options]
    shown = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    require(("Made anew" in shown) == bool(options), shown)


def second_runs(rounds: int) -> Iterator[list[str]]:
    for mode, learned in MODES.items():
        with written(job := Job(1_500_000, learned=learned)) as folder:
            actions = (lambda o=options, j=job: command(folder, j, *o) for options in (["--fresh"], []))
            first, second = timings(*actions, rounds=rounds)
        yield row(f"a second command over the first, {mode}", second, first)


def scoring(folder: Path, job: Job) -> Any:
    analysis = Analysis(**keys_of(folder, job))
    model = train(analysis)
    run(analysis, model=model)  # which builds the trees
    return lambda: run(analysis, model=model)


def growth(rounds: int) -> Iterator[list[str]]:
    for mode, learned in MODES.items():
        for files, basket in (("", 50_000), (", one basket", 10**9)):
            small, large = (Job(events, learned=learned, basket=basket) for events in (150_000, 1_500_000))
            with written(small) as one, written(large) as other:
                times = timings(scoring(other, large), scoring(one, small), rounds=rounds)
            yield row(f"scoring 1,500,000 events over 150,000, {mode}{files}", *times)


def on_dask(folder: Path, job: Job, workers: int) -> tuple[float, float]:
    """The seconds of a run on a new, warmed cluster, and those in which none of its tasks was running."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        executor = DaskExecutor(client=client, status=False)
        with written(small := job._replace(events=60_000, files=12)) as other:
            run(Analysis(**keys_of(other, small)), executor=executor)
        with get_task_stream(client) as stream:
            start = time.perf_counter()
            run(Analysis(**keys_of(folder, job)), executor=executor)
            seconds = time.perf_counter() - start
    spans = sorted((s["start"], s["stop"]) for task in stream.data for s in task["startstops"])
    busy = end = 0.0
    for start, stop in spans:
        busy, end = busy + max(stop - max(start, end), 0), max(end, stop)
    return seconds, seconds - busy


def two_workers(rounds: int) -> Iterator[list[str]]:
    for mode, learned in MODES.items():
        with written(job := Job(1_500_000, learned=learned)) as folder:
            one, two = np.transpose([[on_dask(folder, job, n) for n in (1, 2)] for _ in range(rounds)], (1, 2, 0))
        yield row(f"one Dask worker over two, {mode}", one[0], two[0])
        yield row(f"the client alone over the whole, 1,500,000 events, {mode}", two[1], two[0])


def large(_: int) -> Iterator[list[str]]:
    """One round, since it takes minutes."""
    with written(Job(15_000_000)) as folder:
        for mode, learned in MODES.items():
            whole, alone = on_dask(folder, Job(15_000_000, learned=learned), 2)
            yield row(f"the client alone over the whole, 15,000,000 events, {mode}", [alone], [whole])


def main() -> None:
    parts = {part.__name__: part for part in (second_runs, growth, two_workers, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rounds", type=int, default=3)
    options, coffea_console.quiet = parser.parse_args(), True
    warnings.simplefilter("ignore")
    print(machine())
    print_table(["Job", "Times", "Ratio"], (line for name in options.only for line in parts[name](options.rounds)))


if __name__ == "__main__":
    main()
