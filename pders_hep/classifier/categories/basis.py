"""The functions of an event from which the categories' axis is made.

They are hats in the rank of D, and broader hats times each Gaussianised feature and its square.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._typing import Array
from ...tree.jit import inline, kernel
from ..learned.learner import RisingMap, fit_curves, gaussianised

RANK_HATS, _FEATURE_HATS = 12, 4
_RANK_KNOTS = 65
_BATCH = 4096  # events whose functions are written out at a time


class Coordinates(NamedTuple):
    """What the functions read of some classified events."""

    ranks: Array  # float32, 0 to 1
    values: Array  # float32 (events, features): Gaussianised, and NaN where missing

    def take(self, rows: Array | slice) -> "Coordinates":
        return Coordinates(self.ranks[rows], self.values[rows])


@inline
def _hats(rank: float, count: int) -> tuple[int, float]:
    """Return the lower of the two hats that cover a rank, and the height of the upper one there."""
    place = np.float64(rank) * (count - 1)
    lower = min(int(place), count - 2)
    return lower, place - lower


@inline
def _terms(value: float) -> tuple[float, float]:
    """Return a feature's two terms, which have a mean of 0 and a variance of 1. A missing value has none."""
    z = np.float64(value)
    return (z, (z * z - 1) * 0.5**0.5) if z == z else (0.0, 0.0)


@kernel
def _add_functions(ranks: Array, values: Array, groups: Array, weights: Array, out: Array) -> None:
    """Add each event's functions times its row of ``weights`` to ``out``, which is (groups, columns, functions)."""
    features = values.shape[1]
    for event in range(len(ranks)):
        hat, height = _hats(ranks[event], RANK_HATS)
        broad, broad_height = _hats(ranks[event], _FEATURE_HATS)
        for column in range(weights.shape[1]):
            weight, sums = weights[event, column], out[groups[event], column]
            sums[hat] += weight * (1 - height)
            sums[hat + 1] += weight * height
            lower, upper = weight * (1 - broad_height), weight * broad_height
            for feature in range(features):
                at = RANK_HATS + 2 * (broad * features + feature)
                linear, square = _terms(values[event, feature])
                sums[at] += lower * linear
                sums[at + 1] += lower * square
                sums[at + 2 * features] += upper * linear
                sums[at + 2 * features + 1] += upper * square


@kernel
def _combine(ranks: Array, values: Array, groups: Array, coefficients: Array, out: Array) -> None:
    """Write each event's sum of functions, with its group's row of ``coefficients``, into ``out``."""
    features = values.shape[1]
    for event in range(len(ranks)):
        own = coefficients[groups[event]]
        hat, height = _hats(ranks[event], RANK_HATS)
        broad, broad_height = _hats(ranks[event], _FEATURE_HATS)
        lower = upper = 0.0
        for feature in range(features):
            at = RANK_HATS + 2 * (broad * features + feature)
            linear, square = _terms(values[event, feature])
            lower += own[at] * linear + own[at + 1] * square
            upper += own[at + 2 * features] * linear + own[at + 2 * features + 1] * square
        out[event] = own[hat] + height * (own[hat + 1] - own[hat]) + lower + broad_height * (upper - lower)


@kernel
def _count_cuts(ranks: Array, places: Array, groups: Array, cuts: Array, out: Array) -> None:
    """Count the cuts below each event's place. ``cuts`` is (groups, RANK_HATS, cuts), and linear between the hats."""
    for event in range(len(ranks)):
        hat, height = _hats(ranks[event], RANK_HATS)
        own, count = cuts[groups[event]], 0
        for cut in range(cuts.shape[2]):
            count += places[event] > own[hat, cut] + height * (own[hat + 1, cut] - own[hat, cut])
        out[event] = count


def cuts_below(ranks: Array, places: Array, folds: Array, cuts: Array) -> Array:
    """Return how many of its fold's cuts, which follow the rank, each event's place on the axis exceeds."""
    out = np.empty(len(ranks), np.int32)
    _count_cuts(ranks, places, folds.astype(np.int32, copy=False), cuts, out)
    return out


def _rank_map(d: Array, sizes: list[Array]) -> RisingMap:
    """Return the map from D to the mean of its ranks in the classes, whose events have these ``sizes``."""
    values, inverse = np.unique(d.astype(np.float32), return_inverse=True)
    if len(values) < 2:
        return RisingMap(np.array([0.0, 1.0]), np.array([0.0, 1.0]))
    shares = np.mean([np.bincount(inverse, own) / own.sum() for own in sizes if own.any()], axis=0)
    ranks = np.cumsum(shares) - shares / 2
    kept = np.unique(np.minimum(np.searchsorted(ranks, np.linspace(0, 1, _RANK_KNOTS)), len(ranks) - 1))
    return RisingMap(values[kept].astype(np.float64), np.clip(ranks[kept], 0, 1))


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions, by the maps that make their coordinates."""

    rank: RisingMap
    columns: tuple[int, ...]  # of the model's features
    curves: list[RisingMap]

    @classmethod
    def fit(cls, features: Array, d: Array, weights: Array, is_signal: Array) -> Self:
        """Fit the maps to some classified events, with all their features."""
        sizes = [np.abs(weights) * members for members in (is_signal, ~is_signal)]
        return cls(_rank_map(d, sizes), tuple(range(features.shape[1])), fit_curves(features, knots=33))

    @property
    def size(self) -> int:
        """The number of functions. The first RANK_HATS are those of D alone."""
        return RANK_HATS + 2 * _FEATURE_HATS * len(self.columns)

    def coordinates(self, features: Array, d: Array) -> Coordinates:
        """Return the coordinates of events that all have a D."""
        used = features if len(self.columns) == features.shape[1] else features[:, list(self.columns)]
        return Coordinates(self.rank(d), gaussianised(used, self.curves))

    def sums(self, events: Coordinates, groups: Array, count: int, weights: Array) -> Array:
        """Return Σ w φ in each of ``count`` groups for each column of ``weights``, as (groups, columns, functions)."""
        out = np.zeros((count, weights.shape[1], self.size))
        _add_functions(*events, groups.astype(np.int32, copy=False), np.ascontiguousarray(weights, np.float64), out)
        return out

    def products(self, events: Coordinates, weights: Array) -> Array:
        """Return Σ w φφᵀ, for weights that are not negative."""
        total = np.zeros((self.size, self.size))
        for start in range(0, len(weights), _BATCH):
            roots = np.sqrt(weights[start : start + _BATCH, None])
            batch = events.take(slice(start, start + _BATCH))
            rows = self.sums(batch, np.arange(len(roots)), len(roots), roots)[:, 0]
            total += rows.T @ rows
        return total

    @staticmethod
    def places(events: Coordinates, folds: Array, coefficients: Array) -> Array:
        """Return each event's sum of the functions, with the ``coefficients`` (folds, functions) of its fold."""
        out = np.empty(len(folds))
        _combine(*events, folds.astype(np.int32, copy=False), coefficients, out)
        return out
