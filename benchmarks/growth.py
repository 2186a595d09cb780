"""Time and memory against the size of the reference, and the cost of starting."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from coffea.util import coffea_console

from examples.toys import FIVE_D
from pders_hep import PDERS, Analysis, run

from .datasets import write_ntuple
from .measuring import in_fresh_process, medians, memory

SIZES = (100_000, 1_000_000, 10_000_000)
_FIRST_ANSWER = "import numpy as np; from pders_hep import PDERS; X = np.eye(9); PDERS().fit(X, X[0]).evaluate(X)"


def _events(size: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(size)
    parts = [
        (X.astype(np.float32), y.astype(bool)) for X, y in (FIVE_D.sample(rng, 50_000) for _ in range(size // 100_000))
    ]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def classifier_at(size: int) -> list[float]:
    (X, y), queries, model = _events(size), _events(100_000)[0][::-1] + np.float32(0.01), PDERS()
    model.fit(X[:1000], y[:1000]).evaluate(queries[:1])
    fit, evaluate = medians(lambda: model.fit(X, y), lambda: model.evaluate(queries), rounds=3)
    return [1e6 * evaluate / len(queries), fit, memory("VmHWM")]


def classifier_growth() -> Iterator[list[Any]]:
    return ([size, *in_fresh_process(classifier_at, size)] for size in SIZES)


def whole_run(folder: str) -> list[float]:
    coffea_console.quiet = True
    samples = {role: {"role": role, "files": f"{role}.root"} for role in ("signal", "background", "data")}
    (seconds,) = medians(lambda: run(Analysis(folder=folder, features=list("abcde"), samples=samples)), rounds=1)
    return [seconds, memory("VmHWM")]


def whole_runs() -> Iterator[list[Any]]:
    """Training and scoring in one process, with 5 folds and 32 replicas."""
    for reference, data in ((1_000_000, 1_000_000), (1_000_000, 10_000_000), (10_000_000, 1_000_000)):
        with tempfile.TemporaryDirectory() as folder:
            X, y = _events(reference)
            for role, events in {"signal": X[y], "background": X[~y], "data": _events(data)[0] + 1e-3}.items():
                write_ntuple(Path(folder, f"{role}.root"), events, "abcde")
            yield [reference, data, *in_fresh_process(whole_run, folder)]


def start_up() -> Iterator[tuple[str, float]]:
    def python(*arguments: str, rounds: int = 1, **environment: str) -> float:
        command = [sys.executable, *arguments]
        return medians(
            lambda: subprocess.run(command, env=os.environ | environment, capture_output=True, check=True),
            rounds=rounds,
        )[0]

    with tempfile.TemporaryDirectory() as cache:
        yield "the first answer ever", python("-c", _FIRST_ANSWER, NUMBA_CACHE_DIR=cache)
        yield "the first answer of a later process", python("-c", _FIRST_ANSWER, rounds=3, NUMBA_CACHE_DIR=cache)
