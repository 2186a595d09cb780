"""Warnings about a fitted classifier."""

import time

import numpy as np

from .reference import Reference
from .scaling import Scaling, spread_sample
from .scorer import Scorer, usable_rows
from .settings import Settings

QUICK_FEATURES, _STRONG_FEATURES = 5, 8
_SLOW_SEARCH, _LONG_PASS = 20e-6, 120  # seconds
_LEAST_STEPS = 32  # of float32 across a half-width; with fewer, rounding changes a count by percents


def _duration(seconds: float) -> str:
    """Write a time in seconds, minutes or hours, whichever reads best."""
    for unit, size in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def too_many_features(scorer: Scorer, searches: float | None = None) -> list[str]:
    """Return a warning if counting in this many features is slow or weak. ``searches`` is how many are to come.

    It times a sample of events, so the text is for showing and not for storing.
    """
    features = len(scorer.settings.used)
    reference = scorer.reference
    if features <= QUICK_FEATURES:
        return []
    sample = reference.features[spread_sample(len(reference), 256)]
    scorer.evaluate(sample[:1])  # keeps compilation out of the time
    start = time.perf_counter()
    scorer.evaluate(sample)
    each = (time.perf_counter() - start) / len(sample)
    if features <= _STRONG_FEATURES and (each < _SLOW_SEARCH or each * (searches or 0) < _LONG_PASS):
        return []
    whole = f"these {searches:,.0f} searches" if searches else "a million"
    return [
        f"Counting in {features} features is {'slow' if features <= _STRONG_FEATURES else 'slow and weak'}: a sample "
        f"of events takes {each * 1e6:.0f} µs each, which predicts about {_duration(each * (searches or 1e6))} "
        f"for {whole} on one core. Use `axes: learned`, or choose fewer features with `pders-hep select`."
    ]


def volume_warnings(reference: Reference, settings: Settings, scaling: Scaling) -> list[str]:
    """Return warnings about events that lack a feature, too many neighbours, or a volume too narrow for float32."""
    warnings = []
    usable = int(np.count_nonzero(usable_rows(reference, settings)))
    if usable < len(reference):
        required = [column for column in settings.used if not settings.missing_category[column]]
        counts = {reference.names[c]: np.count_nonzero(np.isnan(reference.features[:, c])) for c in required}
        lacking = ", ".join(f"'{name}' in {count}" for name, count in counts.items() if count)
        warnings.append(
            f"{len(reference) - usable} of {len(reference)} reference events are left out for a missing "
            f"feature ({lacking}). Set missing_category to compare such events with each other."
        )
    if settings.n_neighbors > usable:
        warnings.append(
            f"n_neighbors is {settings.n_neighbors}, but there are only {usable} reference events, so every "
            "volume holds them all. Lower n_neighbors."
        )
    sample = reference.features[spread_sample(len(reference), 4096)]
    for axis, column in enumerate(settings.used):
        values = sample[:, column][~np.isnan(sample[:, column])].astype(np.float64)
        if not len(values):
            continue
        centre = float(np.median(values))
        if settings.n_neighbors:
            half_width = float(np.ptp(values)) / 100 or np.inf
        else:
            low, high = scaling.unscaled_width(axis, centre, settings.edges[column] or 0)
            half_width = (high - low) / 2 if high > low or settings.scaling != "rank" else np.inf
        step = float(np.spacing(np.float32(abs(centre))))
        if half_width < _LEAST_STEPS * step:
            warnings.append(
                f"The volume is too narrow for float32 in '{reference.names[column]}': values near {centre:g} "
                f"are rounded to steps of {step:g}. Subtract an offset from the feature, or widen the volume."
            )
    return warnings
