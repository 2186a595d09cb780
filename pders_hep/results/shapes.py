"""Choose bins, and tidy the shapes of variations."""

from dataclasses import replace

import numpy as np

from ..classifier.merit import asimov_significance
from ..tree.jit import Array
from .counts import Counts, Rule, Shifts
from .region import RegionRecord

_MOST_CHOSEN = 12  # bins; round edges are then added where there is room
_NEAR_ENOUGH = 0.99  # of the best sum of squared significances
_NOISE_PRICE = 6  # about the χ² that the best of many places for an edge gains by chance
_LEAST_WIDTH = 0.04  # of a bin that a round edge leaves
_SMOOTHING = 2.0  # the σ of the kernel, in bins


def _gains(signal: Array, background: Array, least_events: float) -> Array:
    """The squared significance of a bin from each edge to each other; −inf where it may not be one."""
    totals = (np.append(0, np.cumsum(sums)) for sums in (*signal, *background))
    s, signal_variance, b, variance = (total[None, :] - total[:, None] for total in totals)
    allowed = np.triu((b > 0) & (b**2 >= least_events * variance), 1)
    # One error more of background, and a price on the signal's noise, keep an edge from chasing a fluctuation.
    significance = asimov_significance(s, b + np.sqrt(np.abs(variance)), np.abs(variance))
    noise = np.divide(signal_variance, s**2, out=np.zeros_like(s), where=s**2 > 0)
    return np.where(allowed, np.nan_to_num(significance) ** 2 * np.maximum(1 - _NOISE_PRICE * noise, 0), -np.inf)


def _best_partition(gains: Array) -> list[int]:
    """The fewest edges that come near the best, by dynamic programming."""
    totals, choices = [gains[0]], []
    for _ in range(_MOST_CHOSEN - 1):
        extended = totals[-1][:, None] + gains
        totals.append(extended.max(axis=0))
        choices.append(extended.argmax(axis=0))
    whole = np.array(totals)[:, -1]
    chosen = [len(gains) - 1]
    for choice in reversed(choices[: int(np.argmax(whole >= _NEAR_ENOUGH * whole.max()))]):
        chosen.append(int(choice[chosen[-1]]))
    return [0, *reversed(chosen)]


def best_edges(
    candidates: Array, signal: Array, background: Array, least_events: float, threshold: float | None
) -> Array:
    """For the expected significance, with that many effective background events in each bin.

    ``signal`` and ``background`` are Σw and Σw² between the candidates.
    Bins without signal add no significance, but tell a fit about the background, so tenths of D are added.
    """
    gains = _gains(signal, background, least_events)
    chosen = _best_partition(gains)
    wishes = [(threshold, 0.0)] if threshold is not None and threshold > 0 else []
    for edge, width in [*wishes, *((tenth / 10, _LEAST_WIDTH) for tenth in range(1, 10))]:
        at = int(np.searchsorted(candidates, edge - 1e-12))
        below, above = max(c for c in chosen if c < at), min(c for c in chosen if c >= at)
        has_room = min(edge - candidates[below], candidates[above] - edge) > width
        if has_room and np.isfinite(gains[below, at] + gains[at, above]):
            chosen = sorted([*chosen, at])
    return candidates[chosen]


def smoothed(rows: Array, values: Array, variances: Array) -> Array:
    """A local straight line through each row's ratio to the values. A trend and the total shift stay as they are."""
    filled = np.flatnonzero((variances > 0) & (values != 0))
    if len(filled) < 3:
        return rows
    distances, ratios = filled[None, :] - filled[:, None], rows[:, filled] / values[filled]
    weights = np.exp(-0.5 * (distances / _SMOOTHING) ** 2) * values[filled] ** 2 / variances[filled]
    m0, m1, m2 = (np.sum(weights * distances**power, axis=1, keepdims=True) for power in range(3))
    m2 = m2 + 1e-9 * m0  # for a bin without neighbours
    smooth = np.zeros_like(rows)
    smooth[:, filled] = ratios @ (weights * (m2 - m1 * distances) / (m0 * m2 - m1**2)).T * values[filled]
    return np.asarray(smooth + np.outer(rows.sum(axis=1) - smooth.sum(axis=1), np.abs(values) / np.abs(values).sum()))


def with_leading_members_first(regions: dict[str, RegionRecord]) -> dict[str, RegionRecord]:
    """An envelope's templates follow its first member's signs. Of the two that stand out most, that is the higher."""
    totals = [region.total("signal", "background") for region in regions.values() if region.in_fit]
    orders = {}
    for source in (source for source, shifts in totals[0].shifts.items() if shifts.rule == Rule.ENVELOPE):
        rows = np.concatenate([total.shifts[source].rows for total in totals], axis=1)
        pulls = rows / np.sqrt(np.concatenate([np.abs(total.values) + total.variances for total in totals]) + 1e-30)
        largest = int(np.argmax(np.square(pulls).sum(axis=1)))
        opposite = int(np.argmin(pulls @ pulls[largest]))
        is_opposed = pulls[opposite] @ pulls[largest] < 0
        leader = opposite if is_opposed and rows[opposite].sum() > rows[largest].sum() else largest
        orders[source] = [leader, *(member for member in range(len(rows)) if member != leader)]

    def reordered(shifts: dict[str, Shifts]) -> dict[str, Shifts]:
        return {source: replace(own, rows=own.rows[orders.get(source, slice(None))]) for source, own in shifts.items()}

    def in_each(samples: dict[str, Counts]) -> dict[str, Counts]:
        return {
            name: replace(
                counts,
                shifts=reordered(counts.shifts),
                unclassified_shifts=counts.unclassified_shifts and reordered(counts.unclassified_shifts),
            )
            for name, counts in samples.items()
        }

    def in_region(region: RegionRecord) -> RegionRecord:
        if sums := region.fit_sums:
            subtracted = {name: in_each(parts) for name, parts in sums.subtracted.items()}
            sums = replace(sums, by_fold=in_each(sums.by_fold), subtracted=subtracted)
        return replace(region, samples=in_each(region.samples), fit_sums=sums)

    return {name: in_region(region) for name, region in regions.items()}
