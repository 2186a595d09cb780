"""Made-up analyses for the study of the fit's calibration. Each can draw its simulation and its data anew.

Every process is a unit Gaussian in three features. 100 signal events are expected, over 3,000 of background.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from examples.toys import Array
from pders_hep import Analysis

FEATURES = "abc"
SIGNAL_EVENTS = "data from the signal"  # a sample of its own, so that one run serves with and without it
Weights = Callable[[np.random.Generator, int], Array]  # with a mean of 1


def even(rng: np.random.Generator, size: int) -> Array:
    return np.ones(size)


def log_normal(rng: np.random.Generator, size: int) -> Array:
    return rng.lognormal(-0.5, 1, size)


def signed(rng: np.random.Generator, size: int) -> Array:
    """A quarter are negative."""
    return np.where(rng.random(size) < 0.25, -2.0, 2.0)


def few_heavy(rng: np.random.Generator, size: int) -> Array:
    """One in a hundred weighs 30 times as much as the others."""
    return np.where(rng.random(size) < 0.01, 30, 1) / 1.29


@dataclass(frozen=True)
class Process:
    expected: float
    simulated: int
    weights: Weights = even
    centre: float = 0.0  # in each feature
    bias: float = 0.0  # the simulation is drawn around centre + bias, and weighted back

    def simulation(self, rng: np.random.Generator) -> dict[str, Array]:
        offsets = rng.normal(self.bias, 1, (len(FEATURES), self.simulated))
        back = np.exp((self.bias**2 / 2 - self.bias * offsets).sum(axis=0))
        weights = self.weights(rng, self.simulated) * back * self.expected / self.simulated
        return dict(zip(FEATURES, self.centre + offsets, strict=True)) | {"w": weights}

    def data(self, rng: np.random.Generator, rate: float = 1, shifts: Array | float = 0.0) -> Array:
        return rng.normal(self.centre, 1, (rng.poisson(rate * self.expected), len(FEATURES))) + shifts


RATE = 0.1


@dataclass(frozen=True)
class Setup:
    backgrounds: tuple[Process, ...]
    signal: Process = Process(100, 3000, centre=1.2)
    keys: dict[str, Any] = field(default_factory=lambda: {"bins": "auto"})
    # With a scale, each background has an uncertain rate, and each ``shifted`` feature an uncertain shift of this size.
    # The data's own are drawn anew in each experiment.
    scale: float = 0.0
    shifted: str = FEATURES
    smooth: bool = False
    experiments: int = 1000

    def _systematics(self) -> dict[str, Any]:
        rates = {
            f"rate {at}": {"type": "normalisation", "samples": f"b{at}", "up": 1 + RATE, "down": 1 / (1 + RATE)}
            for at in range(len(self.backgrounds))
        }
        scales = {
            f"scale of {name}": {
                "type": "features",
                "samples": "background",
                "smooth": self.smooth,
                "up": {name: f"{name} + {self.scale}"},
                "down": {name: f"{name} - {self.scale}"},
            }
            for name in self.shifted
        }
        return rates | scales

    def draw(self, rng: np.random.Generator) -> Analysis:
        samples: dict[str, Any] = {"s": {"role": "signal", "files": self.signal.simulation(rng)}}
        for at, process in enumerate(self.backgrounds):
            samples[f"b{at}"] = {"role": "background", "files": process.simulation(rng)}
        shifts = self.scale * rng.normal(size=len(FEATURES)) * [name in self.shifted for name in FEATURES]
        parts = [p.data(rng, (1 + RATE) ** (rng.normal() * bool(self.scale)), shifts) for p in self.backgrounds]
        for name, events in {"data": np.concatenate(parts), SIGNAL_EVENTS: self.signal.data(rng)}.items():
            samples[name] = {"role": "data", "files": dict(zip(FEATURES, events.T, strict=True))}
        systematics = self._systematics() if self.scale else {}
        # The reference band is no part of the fit.
        return Analysis(
            features=list(FEATURES), weight="w", samples=samples, systematics=systematics, bootstrap=0, **self.keys
        )


_SMALL = (Process(3000, 3000, log_normal),)
_SEVERAL = (Process(2000, 6000, log_normal), Process(800, 100, centre=-0.1), Process(200, 4000, signed, centre=0.4))
_AMPLE = (Process(3000, 30_000),), Process(100, 10_000, centre=1.2)
SETUPS = {
    "3,000, even weights": Setup((Process(3000, 3000),)),
    "3,000, log-normal weights": Setup(_SMALL),
    "3,000, log-normal weights; even bins": Setup(_SMALL, keys={}),
    "3,000, log-normal weights; learned axes": Setup(
        _SMALL, keys={"bins": "auto", "classifier": {"axes": "learned"}}, experiments=300
    ),
    "6,000, a quarter negative": Setup((Process(3000, 6000, signed),)),
    "6,000, 1% of them 30 times heavier": Setup((Process(3000, 6000, few_heavy),)),
    "3,000, lighter at high D": Setup((Process(3000, 3000, bias=0.5),)),
    "10,000, heavier at high D": Setup((Process(3000, 10_000, bias=-0.25),)),
    "three samples, one of 100 heavy events": Setup(_SEVERAL),
    "three samples, one of 100 heavy events; even bins": Setup(_SEVERAL, keys={}),
    "5,000, noisy variations": Setup((Process(3000, 5000),), scale=0.04),
    "30,000, three large variations": Setup(*_AMPLE, scale=0.1),
    "40,000, even weights": Setup((Process(3000, 40_000),), Process(100, 10_000, centre=1.2)),
}
_THREE = {"bins": "auto", "categories": 3}
_AUTO = {"bins": "auto", "categories": "auto"}
SETUPS |= {
    "3 categories; 3,000, log-normal weights": Setup(_SMALL, keys=_THREE),
    "3 categories; three samples, one of 100 heavy events": Setup(_SEVERAL, keys=_THREE),
    "2 categories; 5,000, noisy variations": Setup(
        (Process(3000, 5000),), keys=_AUTO | {"categories": 2}, scale=0.04, experiments=2000
    ),
    "automatic categories; 6,000, a quarter negative": Setup((Process(3000, 6000, signed),), keys=_AUTO),
    "automatic categories; 5,000, noisy variations": Setup(
        (Process(3000, 5000),), keys=_AUTO, scale=0.04, experiments=2000
    ),
    "automatic categories; 30,000, one large variation": Setup(*_AMPLE, _AUTO, scale=0.1, shifted="a"),
    "automatic categories; 30,000, three large variations": Setup(*_AMPLE, _AUTO, scale=0.1),
}
NOISY_SETUPS = {
    "2,000, large variations; 30 bins": Setup((Process(3000, 2000),), keys={"bins": 30}, scale=0.1, experiments=1500),
    "5,000, large variations; 20 bins": Setup((Process(3000, 5000),), keys={}, scale=0.1, experiments=1500),
    "5,000, large variations; 20 bins, smoothed": Setup(
        (Process(3000, 5000),), keys={}, scale=0.1, smooth=True, experiments=1500
    ),
}
