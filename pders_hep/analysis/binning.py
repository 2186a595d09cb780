"""Put values into bins. Position 0 holds those that are in none, such as the unclassified events."""

import math
from functools import cache

import numpy as np

from ..tree.jit import Array, inline, kernel
from ..tree.lanes import item

_CELLS = 4096  # a power of two, so that D * _CELLS is exact
# A replica adds its noise to that of the sample, which smooths its histogram, and so hides some of the spread. Going
# only part of the way from the nominal D, and scaling the effect up, mends that, but makes each event that crosses an
# edge count too much. These steps are short, and together count such an event about once. A backward one subtracts.
_STEPS = (0.3, -0.4, 0.8)
_SHARE = 1 / sum(map(abs, _STEPS))
# A volume that a replica empties mostly holds one event. That event's count has a variance of 1, but whether it is
# there at all only p (1 − p), with p = 1/e.
_EMPTIED = 1 / math.sqrt(math.exp(-1) * (1 - math.exp(-1)))


@inline
def _position(value: float, edges: Array, guesses: Array, start: float, density: float) -> int:
    if not value >= start:
        return 0
    position = int(item(guesses, int(min((value - start) * density, _CELLS))))
    while value >= item(edges, position) and position < len(edges) - 1:
        position += 1
    return position


@kernel
def _locate(values: Array, edges: Array, guesses: Array, start: float, density: float, out: Array) -> None:
    for event in range(len(values)):
        out[event] = _position(values[event], edges, guesses, start, density)


@kernel
def _add_replicas(
    d: Array, replicas: Array, weights: Array, jump: float, edges: Array, guesses: Array, out: Array
) -> None:
    """``out`` gains each replica's change of the histogram."""
    for event in range(len(d)):
        home, weight = _position(d[event], edges, guesses, 0.0, _CELLS), weights[event]
        for replica in range(replicas.shape[1]):
            other = np.float64(replicas[event, replica])
            if home and other == other:
                for step in _STEPS:
                    moved, share = max(d[event] + step * (other - d[event]), 0.0), math.copysign(_SHARE, step) * weight
                    out[replica, _position(moved, edges, guesses, 0.0, _CELLS)] += share
                    out[replica, home] -= share
            else:  # to or from no D at all, there is no part of the way
                out[replica, _position(other, edges, guesses, 0.0, _CELLS)] += weight * jump
                out[replica, home] -= weight * jump


@kernel
def _add_rows(cells: Array, events: Array, weights: Array, out: Array) -> None:
    for entry in range(len(cells)):
        cell, event = np.uint64(cells[entry]), np.uint64(events[entry])
        for column in range(weights.shape[1]):
            out[cell, column] += weights[event, column]


def sums_by_cell(cells: Array, events: Array, weights: Array, size: int) -> Array:
    """(size, columns): each entry adds its event's row of ``weights`` to its cell."""
    out = np.zeros((size, weights.shape[1]))
    _add_rows(
        cells.astype(np.int32, copy=False), events.astype(np.int32, copy=False), np.ascontiguousarray(weights), out
    )
    return out


def with_squares(weights: Array) -> Array:
    return np.column_stack([weights, np.square(weights)])


class Binning:
    """A value on or above the last edge, such as D = 1, belongs to the last bin."""

    def __init__(self, edges: Array) -> None:
        self.edges, self._open_edges = edges, np.append(edges[:-1], np.inf)
        self._start, self._density = float(edges[0]), _CELLS / float(edges[-1] - edges[0])
        lows = self._start + (np.arange(_CELLS + 1) - 0.5) / self._density  # low enough for any rounding
        self._guesses = np.searchsorted(self._open_edges, lows, "right")

    def positions(self, values: Array) -> Array:
        out = np.empty(len(values), np.int32)
        _locate(
            np.ascontiguousarray(values, np.float64), self._open_edges, self._guesses, self._start, self._density, out
        )
        return out

    def sums(self, values: Array, weights: Array) -> Array:
        """Σw and Σw² per position."""
        return sums_by_cell(self.positions(values), np.arange(len(values)), with_squares(weights), len(self.edges))

    def replica_sums(self, d: Array, replicas: Array, weights: Array, cuts_on_error: bool = False) -> Array:
        """(replicas, positions): histograms of D whose spread is the reference band."""
        jump = 1.0 if cuts_on_error else _EMPTIED  # such a cut takes D away from volumes that are far from empty
        out = np.zeros((replicas.shape[1], len(self.edges)))
        d, replicas, weights = map(np.ascontiguousarray, (d, replicas, weights))
        _add_replicas(d, replicas, weights, jump, self._open_edges, self._guesses, out)
        return np.asarray(out + self.sums(d, weights)[:, 0])


@cache
def fine_binning() -> Binning:
    """For the ROC curve. Even in the logit, so that it resolves D near 0 and 1 and suits any c."""
    return Binning(np.concatenate([[0], 1 / (1 + np.exp(-np.arange(-640, 641) / 40)), [1]]))


@cache
def even_binning() -> Binning:
    """For the checks of the classifier."""
    return Binning(np.arange(21) / 20)
