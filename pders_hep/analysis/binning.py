"""Bins of D. Position 0 holds the unclassified events, and D = 1 belongs to the last bin."""

from functools import cache

import numpy as np

from ..tree.jit import Array, inline, kernel

_CELLS = 4096  # a power of two, so that D * _CELLS is exact


@inline
def _position(d: float, edges: Array, guesses: Array) -> int:
    if not d >= 0:
        return 0
    position = int(guesses[int(d * _CELLS)])
    while d >= edges[position]:
        position += 1
    return position


@kernel
def _add(d: Array, weights: Array, edges: Array, guesses: Array, out: Array) -> None:
    for event in range(len(d)):
        weight = weights[event]
        for column in range(d.shape[1]):
            position = _position(np.float64(d[event, column]), edges, guesses)
            out[column, position, 0] += weight
            out[column, position, 1] += weight * weight


class Binning:
    def __init__(self, edges: Array) -> None:
        self.edges = edges
        self._open_edges = np.append(edges[:-1], np.inf)
        self._guesses = np.searchsorted(self._open_edges, np.arange(_CELLS + 1) / _CELLS, "right")

    def sums(self, d: Array, weights: Array) -> Array:
        """Σw and Σw² per position. If ``d`` has a column per replica, so has the result, as its first axis."""
        columns = np.ascontiguousarray(d if d.ndim == 2 else d[:, None])
        out = np.zeros((columns.shape[1], len(self.edges), 2))
        _add(columns, np.ascontiguousarray(weights), self._open_edges, self._guesses, out)
        return out if d.ndim == 2 else out[0]

    def positions(self, d: Array) -> Array:
        return np.where(np.isnan(d), 0, np.searchsorted(self._open_edges, d, "right"))


@cache
def fine_binning() -> Binning:
    """For the ROC curve. Even in the logit, so that it resolves D near 0 and 1 and suits any c."""
    return Binning(np.concatenate([[0], 1 / (1 + np.exp(-np.arange(-640, 641) / 40)), [1]]))
