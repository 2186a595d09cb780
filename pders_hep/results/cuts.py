"""What a cut on D would select."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..classifier.merit import asimov_significance
from .counts import Counts, regroup


@dataclass(frozen=True)
class Passing:
    """The events of one class at or above a cut. ``up`` and ``down`` are the total uncertainty."""

    value: float
    statistical: float
    up: float
    down: float
    reference: float  # NaN without the bootstrap
    efficiency: float  # of all selected events, the unclassified included
    efficiency_error: float
    effective_events: float


@dataclass(frozen=True)
class Cut:
    """The prediction for D ≥ ``d``. A figure that is not defined is NaN."""

    d: float
    signal: Passing
    background: Passing
    observed: float  # NaN without data, or where blinded
    separation: float
    separation_error: float
    purity: float
    significance: float


def _from_the_top(values: Array) -> Array:
    """Sum each bin with all those above it, along the last axis."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def _ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """Divide, with NaN where the denominator is not positive."""
    return np.asarray(numerator / np.where(np.greater(denominator, 0), denominator, np.nan))


def _passing(counts: Counts) -> list[Passing]:
    """Return what passes a cut at each bin's lower edge."""
    above = regroup(counts, _from_the_top)
    efficiency = _ratio(above.values, counts.selected)
    failing_variance = above.variances[0] - above.variances + counts.unclassified_variance
    efficiency_variance = (1 - efficiency) ** 2 * above.variances + efficiency**2 * failing_variance
    bands = above.bands
    columns = (
        above.values,
        np.sqrt(above.variances),
        *bands["total"],
        bands["reference"].up if "reference" in bands else np.full(len(efficiency), np.nan),
        efficiency,
        _ratio(np.sqrt(efficiency_variance), counts.selected),
        np.nan_to_num(_ratio(above.values**2, above.variances)),
    )
    return [Passing(*row) for row in np.column_stack(columns).tolist()]


def _cut(d: float, s: Passing, b: Passing, observed: float) -> Cut:
    """Work out one cut's figures of merit. The significance takes the larger side of the background's uncertainty."""
    separation = float(_ratio(s.efficiency, b.efficiency))
    error = float(_ratio(np.hypot(s.efficiency_error, separation * b.efficiency_error), b.efficiency))
    significance = asimov_significance(np.array(s.value), np.array(b.value), np.array(max(b.up, b.down) ** 2))
    purity = float(_ratio(s.value, s.value + b.value)) if min(s.value, b.value) >= 0 else np.nan
    return Cut(d, s, b, observed, separation, error, purity, float(significance))


def cuts_at_edges(signal: Counts, background: Counts, observed: Array) -> list[Cut]:
    """Return the prediction for a cut at each bin's lower edge. ``observed`` is the data per bin, NaN if unknown."""
    columns = (signal.edges[:-1].tolist(), _passing(signal), _passing(background), _from_the_top(observed).tolist())
    return list(map(_cut, *columns))
