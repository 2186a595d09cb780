"""Tidy the shapes of variations."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .counts import Counts, Rule, Shifts
from .fit_sums import FitSums
from .region import RegionRecord

_SMOOTHING = 2.0  # the σ of the kernel, in bins


def smoothed(rows: Array, values: Array, variances: Array, categories: int = 1) -> Array:
    """Smooth each row's ratio to the values by a local straight line. A trend and the total shift stay as they are.

    If each bin has several ``categories``, each of those is smoothed along D on its own.
    """
    if categories > 1:
        each = (slice(first, None, categories) for first in range(categories))
        parts = [smoothed(rows[:, own], values[own], variances[own]) for own in each]
        return np.stack(parts, axis=-1).reshape(rows.shape)
    filled = np.flatnonzero((variances > 0) & (values != 0))
    if len(filled) < 3:
        return rows
    distances = filled[None, :] - filled[:, None]
    ratios = rows[:, filled] / values[filled]
    weights = np.exp(-0.5 * (distances / _SMOOTHING) ** 2) * values[filled] ** 2 / variances[filled]
    m0, m1, m2 = (np.sum(weights * distances**power, axis=1, keepdims=True) for power in range(3))
    m2 = m2 + 1e-9 * m0  # for a bin without neighbours
    smooth = np.zeros_like(rows)
    smooth[:, filled] = ratios @ (weights * (m2 - m1 * distances) / (m0 * m2 - m1**2)).T * values[filled]
    return np.asarray(smooth + np.outer(rows.sum(axis=1) - smooth.sum(axis=1), np.abs(values) / np.abs(values).sum()))


def with_leading_members_first(regions: dict[str, RegionRecord]) -> dict[str, RegionRecord]:
    """Put each envelope's leading member first, since its templates follow that member's signs.

    Of the two members that stand out most, the higher one leads.
    """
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

    def in_sums(sums: FitSums) -> FitSums:
        subtracted = {name: in_each(parts) for name, parts in sums.subtracted.items()}
        return replace(sums, by_fold=in_each(sums.by_fold), subtracted=subtracted)

    def in_region(region: RegionRecord) -> RegionRecord:
        if cells := region.categories:
            cells = replace(cells, samples=in_each(cells.samples), fit_sums=in_sums(cells.fit_sums))
        sums = region.fit_sums and in_sums(region.fit_sums)
        return replace(region, samples=in_each(region.samples), fit_sums=sums, categories=cells)

    return {name: in_region(region) for name, region in regions.items()}
