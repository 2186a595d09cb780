"""The simulation's statistical variance in each bin, estimated with the help of the neighbouring bins.

A bin that happens to lack its heavy events has too low a yield, and too low a Σw² as well. A fit that trusts both finds
an excess there. So the variance is taken as the yield times a typical weight, which the bin's own luck hardly moves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .counts import Counts
from .fit_sums import WeightMoments

# Entries in a window, for each unit of the relative variance that it has to average out.
_FOR_TREND = 50
_FOR_SPREAD = 1000
_FOR_SIGNS = 100
_FOR_SHARE = 5  # entries of a sample, to tell its share of the yield
_FOR_FALL = 30  # entries of a sample, to tell how fast that share falls
_SIGNIFICANT = 3  # errors by which the weights' size or a share must change, before a change is believed
_RARE = 0.25  # expected entries, below which a sample that is absent from a bin counts less and less
_LEAST_OF_OWN = 0.5  # more would tie the variance to the bin's own luck again


class SampleSums(NamedTuple):
    values: Array
    variances: Array
    moments: WeightMoments


def sample_sums(counts: Counts, moments: WeightMoments | None) -> SampleSums:
    """Gather a sample's sums. Without stored moments, the weights are taken to be spread alike in all bins."""
    if moments is None:
        sizes = np.maximum(np.abs(counts.values), np.sqrt(counts.variances))
        effective = _ratio(sizes**2, np.maximum(counts.variances, 1e-12 * sizes**2))
        entries = effective * max(counts.entries / (effective.sum() or 1), 1)
        moments = WeightMoments(entries, sizes, 0 * sizes, 0 * sizes)
    return SampleSums(counts.values, counts.variances, moments)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0 where the denominator is not positive."""
    return np.asarray(np.divide(numerator, denominator, out=np.zeros(np.shape(denominator)), where=denominator > 0))


class _Windows:
    """For each bin, the bins around it that hold the wanted entries. The outermost two count in part."""

    def __init__(self, entries: Array, wanted: float) -> None:
        self._reach = np.zeros(len(entries), int)  # the furthest that is too near, or else 0
        for step in 2 ** np.arange(len(entries).bit_length())[::-1]:
            self._reach += step * (_within(entries, self._reach + step) < wanted)
        inner, outer = _within(entries, self._reach), _within(entries, self._reach + 1)
        self._part = np.clip(_ratio(wanted - inner, outer - inner), 0, 1)

    def ratio(self, numerator: Array, denominator: Array) -> Array:
        """Return the ratio of the two arrays' sums over each bin's window."""
        above, below = (
            (1 - self._part) * _within(values, self._reach) + self._part * _within(values, self._reach + 1)
            for values in (numerator, denominator)
        )
        return _ratio(above, below)


def _within(values: Array, reach: Array) -> Array:
    """Sum, for each bin, the bins that are at most its ``reach`` away."""
    places = np.arange(len(values))
    below = np.concatenate([[0], np.cumsum(values)])
    sums = below[np.minimum(places + reach + 1, len(values))] - below[np.maximum(places - reach, 0)]
    return np.where(reach > 0, sums, values)  # a small bin's own value would be lost in a difference of large sums


def _mean_sizes(sample: SampleSums) -> tuple[Array, Array]:
    """The mean of |w| and the mean of w², as each bin would have them on average.

    How the weights' size changes from bin to bin is read from their geometric mean, which heavy events do not sway.
    Their spread about that takes far more events to measure, and so a wider window.
    """
    entries, sizes, logs, squared_logs = sample.moments
    pairs = np.maximum(entries - 1, 0).sum() or 1
    log_spread = (squared_logs - _ratio(logs**2, entries)).sum() / pairs
    wanted = max(_FOR_TREND * log_spread, 1)
    overall = logs.sum() / entries.sum()
    departures = _Windows(entries, wanted).ratio(logs, entries) - overall
    chance = _SIGNIFICANT**2 * max(log_spread, 0) / np.maximum(entries, wanted)
    trend = np.exp(overall + departures * np.maximum(1 - _ratio(chance, departures**2), 0))
    squares, sums = sample.variances / trend**2, sizes / trend
    wide = _Windows(entries, max(_FOR_SPREAD * (entries.sum() * squares.sum() / sums.sum() ** 2 - 1), 1))
    return trend * wide.ratio(sums, entries), trend**2 * wide.ratio(squares, entries)


def _net_shares(samples: Sequence[SampleSums]) -> Array:
    """Return Σw / Σ|w| around each bin. Negative weights leave the variance as it is, and lower the yield."""
    values, variances, sizes = np.sum([(s.values, s.variances, s.moments.sizes) for s in samples], axis=0)
    events = _ratio(sizes**2, variances)
    own = _ratio(values, sizes)
    overall = max(own @ events / events.sum(), 0.01)
    window = _Windows(events, max(_FOR_SIGNS * (overall**-2 - 1), 1e-9))
    pooled = window.ratio(own * events, events)
    return np.where(pooled > 0, pooled, np.maximum(own, 0))


def smoothed_yields(samples: Sequence[SampleSums]) -> Array:
    """The sum of the samples in each bin, had its entries been of average weight and sign."""
    filled = [sample for sample in samples if sample.variances.any()]
    if not filled:
        return np.zeros(len(samples[0].values))
    return np.asarray(sum(s.moments.entries * _mean_sizes(s)[0] for s in filled) * _net_shares(filled))


def _most_beyond_last(entries: Array, others: Array) -> Array:
    """The most entries that a sample can expect in each bin after its last filled one; infinite if that is unknown.

    Its tail is taken to be a power of the other samples' tail, with the least exponent that its entries allow.
    """
    most = np.full(len(entries), np.inf)
    end = np.flatnonzero(entries)[-1] + 1
    if not others[end:].any():
        return most
    start = max(np.count_nonzero(np.cumsum(entries[::-1]) >= _FOR_FALL) - 1, 0)
    tail = np.append(np.cumsum(others[start:][::-1])[::-1], 0)
    chances = -np.diff((tail / tail[0]) ** np.geomspace(1, 1000, 60)[:, None])
    costs = -2 * np.log(np.maximum(chances, 1e-300)) @ entries[start:]
    if least := np.argmax(costs < costs.min() + _SIGNIFICANT**2):
        most[end:] = entries[start:].sum() * chances[least, end - start :]
    return most


def _most_share(moments: WeightMoments, mean: Array, sizes: Array) -> Array:
    """Return the largest share of all samples' ``sizes`` that a sample of this mean weight can have in each bin.

    It is finite only at either end, where the sample has died out.
    """
    entries = moments.entries
    others = np.maximum(sizes - moments.sizes, 0)
    most = np.minimum(_most_beyond_last(entries, others), _most_beyond_last(entries[::-1], others[::-1])[::-1])
    known = np.isfinite(most)
    most[known] = _ratio(most[known] * mean[known], sizes[known])
    return most


def variance_per_yield(samples: Sequence[SampleSums]) -> Array:
    """Return the summed samples' variance per yield in each bin: the weight of equal events that fluctuate alike."""
    if not any(sample.variances.any() for sample in samples):
        return np.zeros(len(samples[0].values))
    filled = [sample for sample in samples if sample.moments.sizes.any()]
    sizes = np.sum([sample.moments.sizes for sample in filled], axis=0)
    shares, weights = np.zeros((2, len(sizes)))
    for sample in filled:
        window = _Windows(sample.moments.entries, _FOR_SHARE)
        mean, mean_square = _mean_sizes(sample)
        share = np.minimum(window.ratio(sample.moments.sizes, sizes), _most_share(sample.moments, mean, sizes))
        typical = _ratio(mean_square, mean)
        # A sample that expects far less than one event in a bin is nearly always absent from it, and adds little noise.
        presence = np.where(sample.moments.entries > 0, 1, np.minimum(_ratio(share * sizes, typical) / _RARE, 1))
        shares = shares + share
        weights = weights + share * typical * presence
    return _ratio(_ratio(weights, shares), _net_shares(filled))


def pooled_variances(samples: Sequence[SampleSums]) -> Array:
    """Return the summed samples' variance. A bin that does hold a heavy event keeps a good part of its own Σw²."""
    values, own = np.sum([(sample.values, sample.variances) for sample in samples], axis=0)
    pooled = np.maximum(values * variance_per_yield(samples), _LEAST_OF_OWN * own)
    return np.asarray(np.where(values > 0, pooled, own))


def variance_of_empty_bins(sample: SampleSums, total: Array) -> Array:
    """Return the least variance of the bins in which a background from data is empty, and 0 elsewhere.

    A count of zero may stand for an event, however few the other samples expect. ``total`` is the whole background.
    Below one such event, this makes its constraint that of the empty count.
    """
    weight = _ratio(sample.variances.sum(), sample.moments.sizes.sum())
    return np.where(sample.values > 0, 0, weight * np.minimum(total, weight))
