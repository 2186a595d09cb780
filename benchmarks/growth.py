"""Time and memory against the size of the reference, and the cost of starting."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from examples.toys import FIVE_D
from pders_hep import PDERS, Analysis, run

from .measuring import in_fresh_process, medians, memory
from .pipeline import write_ntuple

SIZES = (100_000, 1_000_000, 10_000_000)
_FIRST_ANSWER = "import numpy as np; from pders_hep import PDERS; X = np.eye(9); PDERS({}).fit(X, X[0]).evaluate(X)"


def _events(size: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(size)
    parts = [
        (X.astype(np.float32), y.astype(bool)) for X, y in (FIVE_D.sample(rng, 50_000) for _ in range(size // 100_000))
    ]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def classifier_at(size: int, fixed: bool) -> list[float]:
    """Events in the volume, µs per event, seconds to fit, peak MB, and bytes held over those of the input."""
    (X, y), queries = _events(size), _events(100_000)[0][::-1] + np.float32(0.01)
    model = PDERS(0.6 * (1e6 / size) ** (1 / 5) if fixed else None)
    model.fit(X[:1000], y[:1000]).evaluate(queries[:1])
    (fit,) = medians(lambda: model.fit(X, y), rounds=1)
    (evaluate,) = medians(lambda: model.evaluate(queries), rounds=3)
    peak, scores = memory("VmHWM"), model.evaluate(queries)
    tracemalloc.start()
    model.fit(X, y)
    held = tracemalloc.get_traced_memory()[0]
    count = float(np.mean(scores.n_s + scores.n_b)) if fixed else model.n_neighbors_
    return [count, 1e6 * evaluate / len(queries), fit, peak, held / (X.nbytes + 4 * size)]


def classifier_growth() -> Iterator[list[Any]]:
    for fixed in (True, False):
        for size in SIZES:
            yield ["fixed box" if fixed else "default", size, *in_fresh_process(classifier_at, size, fixed)]


def whole_analysis(folder: str) -> list[float]:
    samples = {role: {"role": role, "files": f"{role}.root"} for role in ("signal", "background")}
    (seconds,) = medians(lambda: run(Analysis(folder=folder, features=list("abcde"), samples=samples)), rounds=1)
    return [seconds, memory("VmHWM")]


def largest_analysis() -> list[Any]:
    """Training and scoring in one process, with 5 folds and 32 replicas."""
    with tempfile.TemporaryDirectory() as folder:
        X, y = _events(SIZES[-1])
        for role, members in (("signal", y), ("background", ~y)):
            write_ntuple(Path(folder, f"{role}.root"), X[members], "abcde")
        return [SIZES[-1], *in_fresh_process(whole_analysis, folder)]


def start_up() -> Iterator[tuple[str, float, float]]:
    def python(*arguments: str, rounds: int = 1, **environment: str) -> float:
        command = [sys.executable, *arguments]
        return medians(
            lambda: subprocess.run(command, env=os.environ | environment, capture_output=True, check=True),
            rounds=rounds,
        )[0]

    for name, half_width in (("fixed box", 1), ("default", None)):
        with tempfile.TemporaryDirectory() as cache:
            code = _FIRST_ANSWER.format(half_width)
            yield f"first answer ever, {name}", python("-c", code, NUMBA_CACHE_DIR=cache), 15
            yield f"first answer of a later process, {name}", python("-c", code, rounds=3, NUMBA_CACHE_DIR=cache), 3
    yield "`pders-hep --help`", python("-m", "pders_hep", "--help", rounds=3), 0.5
