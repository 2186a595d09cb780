"""Map features to the units in which volumes are measured.

Scales come from the entries of both classes together, without weights or labels, so that signed weights
cannot size a box. Only TMVA's ``rms`` uses them. Each event is mapped on its own, with no BLAS call, so
that its result cannot depend on the batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..tree.jit import kernel
from ..tree.lanes import item, keep_rolled
from .reference import Reference
from .settings import Settings

_KNOTS = 1024
_QUANTILE_SAMPLE = 1 << 17


@kernel
def interpolate(values: Array, column: int, knots: Array, ranks: Array, found: Array) -> None:
    """Map one column in place, like ``np.interp``; ``found`` is scratch, and its length is that of a batch.

    The binary searches of a batch advance in step, so that none waits for memory.
    """
    for start in range(0, len(values), len(found)):
        batch, size = min(len(found), len(values) - start), len(knots) - 1
        for i in range(batch):
            found[i] = 0
        while size > 1:
            half = size >> 1
            for i in range(batch):
                keep_rolled()
                x = item(values, (start + i) * values.shape[1] + column)
                found[i] += half * (item(knots, found[i] + half) <= x)
            size -= half
        for i in range(batch):
            keep_rolled()
            at, x = found[i], np.float64(values[start + i, column])
            fraction = min(max((x - item(knots, at)) / (item(knots, at + 1) - item(knots, at)), 0.0), 1.0)
            rank = item(ranks, at) + fraction * (item(ranks, at + 1) - item(ranks, at))
            values[start + i, column] = rank if x == x else np.nan


@dataclass(frozen=True)
class Scaling:
    """Plain lists with one item per used feature, stored in the model file as they are."""

    columns: list[int]
    periods: list[float | None]  # in the feature's own units
    offsets: list[float]
    units: list[float]
    knots: list[list[float]]  # with `ranks`, a piecewise linear map that stands in for offset and unit
    ranks: list[list[float]]
    rotation: list[list[float]] | None

    @cached_property
    def _maps(self) -> list[tuple[Array, Array]]:
        return [(np.array(knots), np.array(ranks)) for knots, ranks in zip(self.knots, self.ranks, strict=True)]

    @property
    def scaled_periods(self) -> Array:
        """Each used feature's period in scaled units, or inf if it has none."""
        return np.array([(period or np.inf) / unit for period, unit in zip(self.periods, self.units, strict=True)])

    def apply(self, features: Array) -> Array:
        """Return a new float32 matrix of the used features in scaled units, in which missing values are still NaN."""
        whole = len(self.columns) == features.shape[1]
        scaled = features.copy() if whole else np.ascontiguousarray(features[:, self.columns])
        for axis, (knots, ranks) in enumerate(self._maps):
            period = self.periods[axis]
            if len(knots):
                interpolate(scaled, axis, knots, ranks, np.empty(256, np.int64))
            elif period is not None or (self.offsets[axis], self.units[axis]) != (0, 1):
                values = _wrapped(scaled[:, axis].astype(np.float64), period)
                scaled[:, axis] = _clipped_to_float32((values - self.offsets[axis]) / self.units[axis])
        return scaled if self.rotation is None else _rotated(scaled, self.rotation)

    def unscaled_width(self, axis: int, centre: float, half_width: float) -> tuple[float, float]:
        """Return where a box around ``centre`` starts and ends, in the feature's own units and before rotation."""
        knots, ranks = self._maps[axis]
        if not len(knots):
            return centre - half_width * self.units[axis], centre + half_width * self.units[axis]
        rank = np.interp(centre, knots, ranks)
        low, high = np.interp([rank - half_width, rank + half_width], ranks, knots)
        return float(low), float(high)


def _clipped_to_float32(values: Array) -> Array:
    return np.clip(values, np.finfo(np.float32).min, np.finfo(np.float32).max)


def _wrapped(values: Array, period: float | None) -> Array:
    """Shift the values by whole periods to within half a period of 0; None leaves them as they are."""
    return values if period is None else values - period * np.round(values / period)


def _rotated(scaled: Array, rotation: list[list[float]]) -> Array:
    """Multiply each row by the matrix, in place. A missing value counts as 0, and stays missing."""
    missing = np.isnan(scaled)
    columns = np.where(missing, 0, scaled).T.astype(np.float64, order="C")
    for axis, row in enumerate(rotation):
        scaled[:, axis] = _clipped_to_float32(
            np.asarray(sum(f * column for f, column in zip(row, columns, strict=True)))
        )
    scaled[missing] = np.nan
    return scaled


def spread_sample(events: int, most: int) -> Array:
    """Choose up to ``most`` rows spread over the whole range, in a way that no periodic order can alias."""
    if events <= most:
        return np.arange(events)
    jitter = np.arange(most) * 0.6180339887498949 % 1
    return ((np.arange(most) + jitter) * (events / most)).astype(np.int64)


def _rank_map(values: Array) -> tuple[list[float], list[float]]:
    """Return the knots and ranks of the map from a value to its quantile. Tied values get their middle rank."""
    ordered = np.sort(values)
    knots = np.unique(ordered[np.linspace(0, len(ordered) - 1, _KNOTS + 1).round().astype(int)])
    if len(knots) < 2:
        return [0.0, 1.0], [0.5, 0.5]
    mid_ranks = np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")
    return knots.tolist(), (mid_ranks / (2 * len(ordered))).tolist()


def _mean_class_rms(values: Array, weights: Array, is_signal: Array, name: str) -> float:
    """Return TMVA's unit, the mean of the two classes' weighted RMS. ``name`` is for the error message."""
    spreads = []
    for members in (is_signal, ~is_signal):
        x, w = values[members], weights[members]
        variance = np.average((x - np.average(x, weights=w)) ** 2, weights=w) if w.sum() > 0 else -1
        if variance < 0:
            raise InputError(f"Negative weights leave '{name}' without a weighted RMS. Use scaling='std'.")
        spreads.append(variance**0.5)
    return float(np.mean(spreads))


def _unit(kind: str, values: Array) -> float:
    """Return the spread that this kind of scaling divides by: a range, or else the standard deviation."""
    if kind == "minmax":
        return float(np.ptp(values))
    if kind == "range":
        return float(np.ptp(np.quantile(values, [0.01, 0.99])) or np.ptp(values))
    return float(values.std())


def _rotation(kind: str, standardised: Array, mixed: Array) -> list[list[float]]:
    """Return the matrix that whitens the ``mixed`` axes; directions without spread are dropped."""
    values = np.nan_to_num(standardised[:, mixed].astype(np.float64))
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(values, rowvar=False)))
    variances, axes = variances[::-1], axes[:, ::-1]
    has_spread = variances > 1e-10 * variances[0]
    whitening = axes.T * np.where(has_spread, np.where(has_spread, variances, 1) ** -0.5, 0)[:, None]
    rotation = np.eye(standardised.shape[1])
    rotation[np.ix_(mixed, mixed)] = whitening if kind == "pca" else axes @ whitening
    return list(rotation.tolist())


def fit_scaling(reference: Reference, settings: Settings, usable: Array) -> Scaling:
    """Fit the scaling that ``settings`` names to the ``usable`` rows, given as a mask."""
    kind = settings.scaling
    columns = settings.used
    rows = np.flatnonzero(usable) if kind != "none" else np.zeros(0, int)
    sample = rows[spread_sample(len(rows), _QUANTILE_SAMPLE)]
    periods = [settings.periods[column] for column in columns]
    offsets, units = [0.0] * len(columns), [1.0] * len(columns)
    knots: list[list[float]] = [[] for _ in columns]
    ranks: list[list[float]] = [[] for _ in columns]
    for axis, (column, period) in enumerate(zip(columns, periods, strict=True)):
        taken = sample if kind == "rank" else rows
        taken = taken[~np.isnan(reference.features[taken, column])]
        values = _wrapped(reference.features[taken, column].astype(np.float64), period)
        if not len(values):
            continue
        if kind == "rank" and period is None:
            knots[axis], ranks[axis] = _rank_map(values)
        elif kind == "rank" and period is not None:
            units[axis] = period
        elif kind == "rms":
            weights, is_signal = reference.weights[taken], reference.is_signal[taken]
            units[axis] = _mean_class_rms(values, weights, is_signal, reference.names[column]) or 1.0
        else:
            units[axis] = _unit(kind, values) or 1.0
        if kind != "rank" and period is None:
            offsets[axis] = float(values.mean() if kind in ("decorrelate", "pca") else np.median(values[:4096]))
    scaling = Scaling(
        columns=columns, periods=periods, offsets=offsets, units=units, knots=knots, ranks=ranks, rotation=None
    )
    mixed = np.flatnonzero([period is None for period in periods])
    if kind not in ("decorrelate", "pca") or not len(mixed):
        return scaling
    rotation = _rotation(kind, scaling.apply(reference.features[sample]), mixed)
    return replace(scaling, rotation=rotation)
