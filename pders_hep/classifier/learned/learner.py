"""A trained learner as plain arrays, and its evaluation. No training library is involved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import Array
from ...tree import learners
from ...tree.learners import EVENTS, LIMIT, Forest, Network
from ..scaling import interpolate, spread_sample

FOREST, NETWORK, SIGNS = range(3)  # a learner's outputs, each a log-odds or a term of one
_KNOTS, _SAMPLE = 257, 1 << 17
_BLOCK_VALUES = 1 << 15  # are worked on at once, so that they stay in the cache
_BATCH = 1 << 15  # bounds the memory of the single learners' outputs
_LEAST_SIGN = 0.1  # a mean sign near 0 is too noisy for its logarithm


@dataclass(frozen=True, eq=False)
class RisingMap:
    """A rising, piecewise linear map, flat beyond its ends."""

    knots: Array
    heights: Array

    def apply_to(self, values: Array, column: int = 0) -> None:
        """Map one column of a float32 matrix in place; NaN stays NaN."""
        interpolate(values, column, self.knots, self.heights, np.empty(256, np.int64))

    def __call__(self, values: Array) -> Array:
        mapped = np.array(values, np.float32)[:, None]
        self.apply_to(mapped)
        return mapped[:, 0]


# Rounded, so that every platform's logarithm gives the same table.
_LOGARITHM = RisingMap(np.arange(_LEAST_SIGN, 1.01, 0.02).round(6), np.log(np.arange(_LEAST_SIGN, 1.01, 0.02)).round(6))


def _gaussianising(values: Array, count: int) -> RisingMap:
    """Fit the map that makes one feature's values a standard Gaussian. A constant feature maps to 0."""
    ordered = np.sort(values[~np.isnan(values)]).astype(np.float64)
    wanted = ndtr(np.linspace(-LIMIT, LIMIT, count))
    knots = np.unique(ordered[(wanted * len(ordered)).astype(int)]) if len(ordered) else ordered
    if len(knots) < 2:
        return RisingMap(np.array([0.0, 1.0]), np.zeros(2))
    middles = np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")
    return RisingMap(knots, ndtri(middles / (2 * len(ordered))))


def fit_curves(features: Array, knots: int = _KNOTS) -> list[RisingMap]:
    """Fit each feature's map to a standard Gaussian, without labels or weights."""
    return [_gaussianising(column, knots) for column in features[spread_sample(len(features), _SAMPLE)].T]


def gaussianised(features: Array, curves: Sequence[RisingMap]) -> Array:
    """Return a float32 copy of the features, each mapped by its curve."""
    values = np.array(features, np.float32, order="C")
    for column, curve in enumerate(curves):
        curve.apply_to(values, column)
    return values


def arranged(values: Array) -> tuple[Array, Array]:
    """Return the int8 bins that forests read and the floats that networks read, as (blocks, 2 × features, EVENTS)."""
    shape = -(-len(values) // EVENTS), 2 * values.shape[1], EVENTS
    bins, inputs = np.empty(shape, np.int8), np.zeros(shape, np.float32)
    learners.arrange(values, bins, inputs)
    return bins, inputs


def forest_output(forest: Forest, bins: Array) -> Array:
    """Return the sum of the forest's trees for each event, padded to whole blocks."""
    out = np.zeros(len(bins) * EVENTS, np.float32)
    learners.sum_forest(forest, bins, np.empty(learners.TREES * EVENTS, np.int8), out)
    return out


def network_output(network: Network, inputs: Array) -> Array:
    """Return the network's log-odds for each event, padded to whole blocks."""
    out = np.empty(len(inputs) * EVENTS, np.float32)
    one, other = np.empty((2, 16 * (max(*network.first.shape, len(network.second)) + 1)), np.float32)
    learners.run_network(network, inputs, one, other, out)
    return out


@dataclass(frozen=True, eq=False)
class Learner:
    """A forest and a network, trained on |w|, and a forest per class whose mean sign makes the odds signed."""

    forest: Forest
    network: Network
    signal_sign: Forest
    background_sign: Forest

    def outputs(self, bins: Array, inputs: Array) -> Array:
        """Return the rows FOREST, NETWORK and SIGNS for what ``arranged`` gave, padded to whole blocks."""
        out = np.zeros((3, len(bins) * EVENTS), np.float32)
        out[FOREST] = forest_output(self.forest, bins)
        out[NETWORK] = network_output(self.network, inputs)
        for forest, direction in ((self.signal_sign, 1), (self.background_sign, -1)):
            if len(forest.leaves):
                out[SIGNS] += direction * _LOGARITHM(forest_output(forest, bins))
        return out


def each_output(features: Array, curves: Sequence[RisingMap], members: Sequence[Learner]) -> Array:
    """Return each learner's outputs for unscaled features, as (learners, 3, events)."""
    out = np.empty((len(members), 3, len(features)), np.float32)
    step = max(_BLOCK_VALUES * 4 // len(curves) // EVENTS, 1) * EVENTS
    for start in range(0, len(features), step):
        batch = features[start : start + step]
        laid_out = arranged(gaussianised(batch, curves))
        for own, learner in zip(out, members, strict=True):
            own[:, start : start + step] = learner.outputs(*laid_out)[:, : len(batch)]
    return out


def mean_outputs(features: Array, curves: Sequence[RisingMap], members: Sequence[Learner]) -> Array:
    """Return the learners' mean outputs for unscaled features, as (3, events)."""
    out = np.empty((3, len(features)), np.float32)
    for start in range(0, len(features), _BATCH):
        batch = slice(start, start + _BATCH)
        out[:, batch] = np.asarray(sum(each_output(features[batch], curves, members))) / np.float32(len(members))
    return out
