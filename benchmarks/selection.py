"""`select` at the paper's size: 35 → 12 → 5, with 100,000 events per class and per alternative generator."""

import tempfile
import time
from pathlib import Path

import numpy as np

from pders_hep import Analysis, select

from .datasets import write_ntuple
from .measuring import machine, require

EVENTS, NAMES = 100_000, [f"x{number}" for number in range(35)]
_SIGNAL_SHIFTS = np.concatenate([np.full(5, 0.7), np.linspace(0.3, 0, 30)])


def main() -> None:
    rng, others = np.random.default_rng(0), ["second", "third", "fourth"]
    with tempfile.TemporaryDirectory() as folder:
        samples = {}
        for name in ("signal", "background", *others):
            shifts = {"signal": _SIGNAL_SHIFTS, "background": 0}.get(name, rng.normal(0, 0.03, len(NAMES)))
            write_ntuple(Path(folder, f"{name}.root"), rng.normal(shifts, 1, (EVENTS, len(NAMES))), NAMES)
            samples[name] = {"role": "alternative" if name in others else name, "files": f"{name}.root"}
        systematics = {"generator": {"type": "generator", "alternatives": {"background": others}}}
        start = time.perf_counter()
        found = select(Analysis(folder=folder, features=NAMES, samples=samples, systematics=systematics))
        seconds = time.perf_counter() - start
    require(set(found.kept) >= set(NAMES[:5]), "a strong observable was not kept")
    print(f"{machine()}: {len(found.pairs)} pairs and {len(found.combinations)} combinations in {seconds:.0f} s")
    print(found.winner)


if __name__ == "__main__":
    main()
