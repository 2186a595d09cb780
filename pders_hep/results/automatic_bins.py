"""Choose the edges of `bins: auto`.

Edges that are chosen for the best significance settle where the simulated background happens to be low, and fake an
excess. These follow the signal's quantiles and the number of background entries, and never compare the two.
"""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .pooled_variances import SampleSums, smoothed_yields, variance_per_yield

HALVED = -1  # among the refinements
LEAST_YIELD = 3.0  # expected background events in a bin
_MOST_SIGNAL = 1 / 8  # the share of it from which a bin is closed
_LEAST_SIGNAL = 0.015
_GROWTH = 1.5  # a bin is also closed when it has this many times the background above it
_MARGIN = 2.0  # on the effective events: at the limit itself, a bin's own heavy events would decide where it ends
_LEAST_WIDTH = 0.04  # of a bin that a round edge leaves


def _allowed(background: Sequence[SampleSums], smooth: Array, least_events: float) -> Array:
    """A mask of the pairs of candidates between which there is enough background for a bin."""

    def between(values: Array) -> Array:
        """Return the sums between all pairs of candidate edges, as (lower, upper)."""
        below = np.append(0, np.cumsum(values))
        return np.asarray(below[None, :] - below[:, None])

    def is_enough(values: Array, variances: Array, events: float) -> Array:
        return np.asarray((between(values) >= LEAST_YIELD) & (between(values) ** 2 >= events * between(variances)))

    values, variances = np.sum([(sample.values, sample.variances) for sample in background], axis=0)
    pooled = smooth * variance_per_yield(background)
    return np.triu(is_enough(values, variances, least_events) & is_enough(smooth, pooled, _MARGIN * least_events), 1)


def _with_extra_edges(
    chosen: list[int], extra: list[tuple[float, float]], candidates: Array, allowed: Array
) -> list[int]:
    """Add each of the ``extra`` edges in turn, if the bins beside it are allowed and wider than its second number."""
    for edge, width in extra:
        at = int(np.searchsorted(candidates, edge - 1e-12))
        below, above = max(c for c in chosen if c < at), min(c for c in chosen if c >= at)
        has_room = min(edge - candidates[below], candidates[above] - edge) > width
        if has_room and allowed[below, at] and allowed[at, above]:
            chosen = sorted([*chosen, at])
    return chosen


def automatic_edges(
    candidates: Array,
    signal: Array,
    background: Sequence[SampleSums],
    least_events: float,
    threshold: float | None,
    refinements: Sequence[int | None],
) -> list[Array]:
    """Join the narrow bins between the candidates, from the top down. The signal's normalisation plays no part.

    Bins without signal add no significance, but tell a fit about the background. So each of the ``refinements`` gets
    edges of its own: for None with tenths of D, for 0 with none, for HALVED with only every other edge below the last
    bin, and else with the tenths and so many quantiles of the background. These and the threshold of blinding are
    added where there is room.
    """
    smooth = smoothed_yields(background)
    allowed = _allowed(background, smooth, least_events)
    signal_above, background_above = (np.append(np.cumsum(values[::-1])[::-1], 0) for values in (signal, smooth))
    signal_above = signal_above / (signal_above[0] if signal_above[0] > 0 else np.inf)
    chosen = [len(signal)]
    for at in range(len(signal) - 1, 0, -1):
        top = chosen[-1]
        share = signal_above[at] - signal_above[top]
        has_grown = background_above[at] >= (1 + _GROWTH) * background_above[top]
        if allowed[at, top] and allowed[0, at] and share >= (_LEAST_SIGNAL if has_grown else _MOST_SIGNAL):
            chosen.append(at)
    chosen = [0, *reversed(chosen)]
    blinding = [(threshold, 0.0)] if threshold is not None and threshold > 0 else []
    tenths = [(tenth / 10, _LEAST_WIDTH) for tenth in range(1, 10)]
    found = []
    for count in refinements:
        below = np.linspace(0, background_above[0], max(count or 0, 0) + 1)[1:-1]
        quantiles = np.clip(np.searchsorted(background_above[0] - background_above, below), 1, len(signal))
        extra = [] if count in (0, HALVED) else [*tenths, *((candidates[at], 0.0) for at in quantiles)]
        kept = sorted({0, *chosen[-2::-2], chosen[-1]}) if count == HALVED else chosen
        found.append(candidates[_with_extra_edges(kept, [*blinding, *extra], candidates, allowed)])
    return found
