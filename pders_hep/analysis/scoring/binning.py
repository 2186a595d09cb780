"""Put values into bins. Position 0 holds those that are in none, such as the unclassified events."""

from functools import cache

import numpy as np

from ..._typing import Array
from ...tree.jit import inline, kernel
from ...tree.lanes import item

_CELLS = 4096  # a power of two, so that D * _CELLS is exact
Lookup = tuple[Array, Array, float, float]  # open edges, each cell's first position, the start, and cells per unit


@inline
def position_of(value: float, lookup: Lookup) -> int:
    """Return a value's bin, counted from 1, or 0 for NaN and underflow. A table's guess spares a search."""
    edges, guesses, start, density = lookup
    if not value >= start:
        return 0
    position = int(item(guesses, int(min((value - start) * density, _CELLS))))
    while value >= item(edges, position) and position < len(edges) - 1:
        position += 1
    return position


@kernel
def _locate(values: Array, lookup: Lookup, out: Array) -> None:
    """Write each value's position into ``out``."""
    for event in range(len(values)):
        out[event] = position_of(values[event], lookup)


@kernel
def _add_rows(cells: Array, events: Array, weights: Array, out: Array) -> None:
    """Add row ``events[i]`` of ``weights`` to row ``cells[i]`` of ``out``, for every i."""
    for entry in range(len(cells)):
        cell = np.uint64(cells[entry])
        event = np.uint64(events[entry])
        for column in range(weights.shape[1]):
            out[cell, column] += weights[event, column]


def sums_by_cell(cells: Array, events: Array, weights: Array, size: int) -> Array:
    """Return sums of shape (size, columns), where each entry adds its event's row of ``weights`` to its cell."""
    out = np.zeros((size, weights.shape[1]))
    _add_rows(
        cells.astype(np.int32, copy=False), events.astype(np.int32, copy=False), np.ascontiguousarray(weights), out
    )
    return out


def with_squares(weights: Array) -> Array:
    """Return w and w² as the columns of an array (events, 2)."""
    return np.column_stack([weights, np.square(weights)])


class Binning:
    """Bin edges with a fast look-up. A value on or above the last edge, such as D = 1, belongs to the last bin."""

    def __init__(self, edges: Array) -> None:
        open_edges = np.append(edges[:-1], np.inf)
        start = float(edges[0])
        density = _CELLS / float(edges[-1] - edges[0])
        lows = start + (np.arange(_CELLS + 1) - 0.5) / density  # low enough for any rounding
        self.edges = edges
        self.lookup: Lookup = open_edges, np.searchsorted(open_edges, lows, "right"), start, density

    def positions(self, values: Array) -> Array:
        """Return each value's bin, counted from 1, or 0 for NaN and underflow."""
        out = np.empty(len(values), np.int32)
        _locate(np.ascontiguousarray(values, np.float64), self.lookup, out)
        return out

    def sums(self, values: Array, weights: Array) -> Array:
        """Return Σw and Σw² at each position, as (bins + 1, 2)."""
        return sums_by_cell(self.positions(values), np.arange(len(values)), with_squares(weights), len(self.edges))


def over_all_scores(edges: Array) -> tuple[Binning, slice]:
    """Return a binning from 0 to 1 that has these edges, and the positions in it of the bins between them."""
    first = 1 + int(edges[0] > 0)
    return Binning(np.union1d(edges, [0.0, 1.0])), slice(first, first + len(edges) - 1)


@cache
def fine_binning() -> Binning:
    """Return the ROC curve's bins. They are even in the logit, to resolve D near 0 and 1 and to suit any c."""
    return Binning(np.concatenate([[0], 1 / (1 + np.exp(-np.arange(-640, 641) / 40)), [1]]))


@cache
def even_binning() -> Binning:
    """Return the 20 equal bins of D in which the classifier is checked."""
    return Binning(np.arange(21) / 20)
