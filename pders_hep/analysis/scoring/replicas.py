"""Turn each event's bootstrap replicas of D into histograms whose spread is the reference band.

Histogramming the replicas themselves would not do: their noise comes on top of the sample's, which smooths the
histogram and hides up to a third of its spread. Instead, the histogram's response to an event's shift is taken to be
linear, with a slope found from the edges near that event. docs/method.md has the formula.
"""

import math

import numpy as np

from ..._typing import Array
from ...tree.jit import inline, kernel
from .binning import Binning, Lookup, position_of

# The slope is a weighted mean of central differences: (half-width in units of the event's spread, weight). These and
# the next two numbers were fitted to the true spread of toys, so any change must pass benchmarks/closure.py.
_DIFFERENCES = ((0.6, 0.77), (0.9, -0.10), (1.5, 0.31))
_GAIN_PER_SPREAD = 0.5
_EVEN_SHARE = 0.2
# A volume that a replica empties mostly holds one event. That event's count has a variance of 1, but whether it is
# there at all only p (1 − p), with p = 1/e.
_EMPTIED = 1 / math.sqrt(math.exp(-1) * (1 - math.exp(-1)))


@inline
def _spread(d: float, replicas: Array) -> float:
    """Estimate σ of an event's D from its replicas' mean distance, which a far one sways less than the variance."""
    total, count = 0.0, 0
    for other in replicas:
        if other == other:
            total += abs(other - d)
            count += 1
    return math.sqrt(math.pi / 2) * total / max(count, 1)


@inline
def _add_linear_response(d: float, replicas: Array, weight: float, lookup: Lookup, out: Array) -> None:
    """Add the weight that each replica's shift of one event moves across the edges near its D."""
    spread = _spread(d, replicas)
    for width, share in _DIFFERENCES:
        reach = width * spread
        below, above = position_of(max(d - reach, 0.0), lookup), position_of(d + reach, lookup)
        if below != above:
            slope = weight * share * (1 + _GAIN_PER_SPREAD * spread) / (2 * reach)
            for replica, other in enumerate(replicas):
                moved = slope * (other - d) if other == other else 0.0
                out[below, replica] -= moved
                out[above, replica] += moved


@kernel
def _add_changes(d: Array, replicas: Array, weights: Array, jump: float, lookup: Lookup, out: Array) -> None:
    """Add every event's change from the nominal histogram to ``out``, which is (positions, replicas)."""
    for event in range(len(d)):
        nominal = np.float64(d[event])
        weight = weights[event]
        home = position_of(nominal, lookup)
        if home:
            _add_linear_response(nominal, replicas[event], weight, lookup, out)
        for replica, other in enumerate(replicas[event]):
            there = position_of(np.float64(other), lookup)
            if home and there:  # the linear part carries weight past an event's own bin, but takes none out of it
                mirrored = position_of(max(2 * nominal - other, 0.0), lookup)
                out[there, replica] += _EVEN_SHARE * weight
                out[mirrored, replica] += _EVEN_SHARE * weight
                out[home, replica] -= 2 * _EVEN_SHARE * weight
            else:
                out[there, replica] += jump * weight
                out[home, replica] -= jump * weight


def replica_sums(binning: Binning, d: Array, replicas: Array, weights: Array, cuts_on_error: bool = False) -> Array:
    """Return each replica's histogram, as (replicas, positions). They add up over events and bins."""
    jump = 1.0 if cuts_on_error else _EMPTIED  # such a cut takes D away from volumes that are far from empty
    changes = np.zeros((len(binning.edges), replicas.shape[1]))
    d, replicas, weights = map(np.ascontiguousarray, (d, replicas, weights))
    _add_changes(d, replicas, weights, jump, binning.lookup, changes)
    return np.asarray(changes.T + binning.sums(d, weights)[:, 0])
