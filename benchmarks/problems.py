"""Made-up measurements in which systematic sources matter. Each draws an analysis of any size."""

from collections.abc import Callable
from typing import Any

import numpy as np

from examples.toys import Array

Keys = dict[str, Any]
Problem = Callable[[np.random.Generator, int], Keys]  # from the number of simulated events in each class


def _sample(role: str, table: Array, expected: float, rng: np.random.Generator) -> Keys:
    columns = {f"x{at}": np.float32(column) for at, column in enumerate(table.T)}
    columns |= {"w": np.full(len(table), expected / len(table)), "event": rng.integers(2**62, size=len(table))}
    return {"role": role, "files": columns}


def _keys(samples: Keys, features: int, systematics: Keys) -> Keys:
    names = [f"x{at}" for at in range(features)]
    return {"samples": samples, "features": names, "weight": "w", "event_id": "event", "systematics": systematics}


def _varying(samples: Any, sides: dict[str, tuple[str, str]]) -> Keys:
    up, down = ({name: f"{name} {both[side]}" for name, both in sides.items()} for side in (0, 1))
    return {"type": "features", "samples": samples, "up": up, "down": down}


def mixture(benchmark: int, rng: np.random.Generator, events: int) -> Keys:
    """The three-dimensional mixture of de Castro and Dorigo (INFERNO, arXiv:1806.04743): benchmark 0, 3 or 4."""
    signal = np.column_stack([*rng.normal(size=(2, events)), rng.exponential(1 / 2, events)])
    background = np.column_stack(
        [rng.normal(2, 5**0.5, events), rng.normal(0, 3, events), rng.exponential(1 / 3, events)]
    )
    sources = {
        "mean": _varying("b", {"x0": ("+ 0.4", "- 0.4")}),
        "slope": _varying("b", {"x2": ("* 3 / 4", "* 3 / 2")}),  # the exponential's rate is 3 ± 1
        "yield": {"type": "normalisation", "samples": "b", "size": 0.1},
    }
    samples = {"s": _sample("signal", signal, 50, rng), "b": _sample("background", background, 1000, rng)}
    return _keys(samples, 3, dict(list(sources.items())[: {0: 0, 3: 2, 4: 3}[benchmark]]))


def processes(rng: np.random.Generator, events: int) -> Keys:
    """300 signal events over three backgrounds of 10,000 in all: Gaussians in twelve features, with eight sources."""
    fixed = np.random.default_rng(0)
    samples = {}
    for name, expected, share in (("s", 300, 1), ("b0", 6000, 0.4), ("b1", 3000, 0.3), ("b2", 1000, 0.3)):
        centre, mixing = fixed.normal(0, 0.33, 12), np.eye(12) + fixed.normal(0, 0.04, (12, 12))
        table = centre + rng.normal(size=(round(share * events), 12)) @ mixing
        samples[name] = _sample("signal" if name == "s" else "background", table, expected, rng)
    sources: Keys = {
        f"rate of {name}": {"type": "normalisation", "samples": name, "size": size}
        for name, size in (("b0", 0.1), ("b1", 0.2), ("b2", 0.3))
    }
    for at in range(3):
        sources[f"scale {at}"] = _varying(["s", "b*"], {f"x{3 * at + k}": ("+ 0.05", "- 0.05") for k in range(3)})
    sources["resolution"] = _varying(["s", "b*"], {f"x{k}": ("* 1.03", "* 0.97") for k in (9, 10, 11)})
    sources["slope"] = {"type": "weight", "samples": "b0", "up": "exp(0.1 * x4)", "down": "exp(-0.1 * x4)"}
    return _keys(samples, 12, sources)
