"""Timing and memory for all benchmarks."""

import json
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def timings(*actions: Callable[[], Any], rounds: int = 5) -> list[list[float]]:
    """Each action's seconds in each round. They take turns, so that a busy spell of the machine hits all."""
    seconds: list[list[float]] = [[] for _ in actions]
    for _ in range(rounds):
        for taken, action in zip(seconds, actions, strict=True):
            start = time.perf_counter()
            action()
            taken.append(time.perf_counter() - start)
    return seconds


def medians(*actions: Callable[[], Any], rounds: int = 5) -> list[float]:
    return list(map(statistics.median, timings(*actions, rounds=rounds)))


def require(holds: Any, what: str) -> None:
    if not holds:
        raise SystemExit(f"Wrong answer: {what}")


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, from a new interpreter with a peak memory of its own."""
    call = (
        f"from {function.__module__} import {function.__name__} as f; import json; print(json.dumps(f(*{arguments!r})))"
    )
    done = subprocess.run([sys.executable, "-c", call], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def memory(field: str) -> float:
    """VmRSS or VmHWM of this process in MB, on Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(": ")[2] for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{len(names)} cores of {names[0]}" if names else platform.machine()
