"""What a user should hear about a fitted classifier."""

import numpy as np

from .scaling import spread_sample
from .scorer import Scorer, usable_rows

_LEAST_STEPS = 32  # of float32 across a half-width; with fewer, rounding changes a count by percents


def cautions(scorer: Scorer) -> list[str]:
    reference, settings = scorer.reference, scorer.settings
    found = []
    usable = int(np.count_nonzero(usable_rows(reference, settings)))
    if usable < len(reference):
        required = [column for column in settings.used if not settings.missing_category[column]]
        counts = {reference.names[c]: np.count_nonzero(np.isnan(reference.features[:, c])) for c in required}
        lacking = ", ".join(f"'{name}' in {count}" for name, count in counts.items() if count)
        found.append(
            f"{len(reference) - usable} of {len(reference)} reference events are left out for a missing "
            f"feature ({lacking}). Set missing_category to compare such events with each other."
        )
    if settings.n_neighbors > usable:
        found.append(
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
            low, high = scorer.scaling.unscaled_width(axis, centre, scorer.volume.edges[axis])
            half_width = (high - low) / 2 if high > low or settings.scaling != "rank" else np.inf
        step = float(np.spacing(np.float32(abs(centre))))
        if half_width < _LEAST_STEPS * step:
            found.append(
                f"The volume is too narrow for float32 in '{reference.names[column]}': values near {centre:g} "
                f"are rounded to steps of {step:g}. Subtract an offset from the feature, or widen the volume."
            )
    return found
