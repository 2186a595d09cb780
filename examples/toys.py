"""The three toy problems of Carli and Koblitz, with their exact densities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Draw = Callable[[np.random.Generator, int, bool], Array]


@dataclass(frozen=True)
class Toy:
    name: str
    draw: Draw
    log_ratio: Callable[[Array], Array]  # of the signal's density to the background's
    events: int  # per class, in the paper
    half_width: float
    paper_area: float
    paper_error: float

    def sample(self, rng: np.random.Generator, signal: int, background: int | None = None) -> tuple[Array, Array]:
        """Shuffled features and labels."""
        background = signal if background is None else background
        features = np.concatenate([self.draw(rng, signal, True), self.draw(rng, background, False)])
        order = rng.permutation(len(features))
        return features[order], (order < signal).astype(int)


def _gaussian_toy(signal: Array, background: Array, mixing: Array) -> tuple[Draw, Callable[[Array], Array]]:
    """Each class is a row of means and a row of widths, before the mixing matrix."""

    def draw(rng: np.random.Generator, events: int, is_signal: bool) -> Array:
        mean, width = signal if is_signal else background
        return rng.normal(mean, width, (events, len(mean))) @ mixing.T

    def log_ratio(x: Array) -> Array:
        unmixed = x @ np.linalg.inv(mixing).T
        s, b = (
            (((unmixed - mean) / width) ** 2 / 2 + np.log(width)).sum(axis=1) for mean, width in (signal, background)
        )
        return b - s

    return draw, log_ratio


def _draw_ring(rng: np.random.Generator, events: int, is_signal: bool) -> Array:
    radius = rng.normal(3, 0.5 if is_signal else 0.25, events)
    angle = rng.uniform(0, 2 * np.pi, events)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _ring_log_ratio(x: Array) -> Array:
    return (np.hypot(x[:, 0], x[:, 1]) - 3) ** 2 * (1 / 0.25**2 - 1 / 0.5**2) / 2 - np.log(2)


_GAUSSIANS = _gaussian_toy(np.array([[4, 3.5], [0.75, 0.75]]), np.array([[3, 4.5], [1, 1]]), np.eye(2))
_FIVE_DIMENSIONS = _gaussian_toy(
    np.array([[4, 1, 2, 2, 1.5], [1, 1, 1.5, 1, 2]]),
    np.array([[4, 2, 3, 1, 0.5], [1, 1, 1.5, 1, 1]]),
    np.array([[1, -1, 0, 0, 0], [1, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 1], [0, 0, 0, -1, 1]]),
)

GAUSSIANS = Toy("Gaussians", *_GAUSSIANS, 100_000, 0.09, 0.876, 0.01)
RINGS = Toy("rings", _draw_ring, _ring_log_ratio, 100_000, 0.06, 0.708, 0.031)
FIVE_D = Toy("5-D", *_FIVE_DIMENSIONS, 500_000, 1.2, 0.906, 0.008)
TOYS = (GAUSSIANS, RINGS, FIVE_D)
