"""Size the volume for a tight cut, which few background events pass, so that a sample of them would not do."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .merit import Goal, RocCurve
from .reference import Reference
from .scaling import spread_sample
from .scorer import Scorer
from .settings import resolve, thread_count

MOST_NEIGHBORS = 2_000
_SIZES = (20, 40, 80, 160, 320, 640, 1280, MOST_NEIGHBORS)
_MOST_SIGNAL, _MOST_NEAR = 10_000, 30_000


def neighbours_for(reference: Reference, parameters: Mapping[str, Any], goal: Goal) -> int:
    """Return the smallest n_neighbors whose leave-one-out figure of merit is within half an error of the best.

    Every background event is scored once. Only those that come near the cut are scored with each size.
    """
    threads = thread_count(parameters["n_jobs"])

    def scores(neighbours: int, rows: Any) -> Any:
        settings = resolve({**parameters, "n_neighbors": neighbours}, reference.names, reference.class_sizes)
        return Scorer(reference, settings).evaluate(reference.features[rows], threads=threads, own_rows=rows).d

    signal, background = np.flatnonzero(reference.is_signal), np.flatnonzero(~reference.is_signal)
    rows = np.concatenate([signal[spread_sample(len(signal), _MOST_SIGNAL)], background])
    is_signal = reference.is_signal[rows]
    first = np.nan_to_num(scores(_SIZES[2], rows), nan=-1)
    weights = reference.weights[rows] * np.where(is_signal, len(signal) / np.count_nonzero(is_signal), 1)
    reach = min(2 * goal.signal_efficiency + 0.3, 1) if goal.merit == "separation" else 0.9
    near = np.flatnonzero(~is_signal & (first >= np.quantile(first[is_signal], 1 - reach)))
    far = np.setdiff1d(np.flatnonzero(~is_signal), near)
    sampled = near[spread_sample(len(near), _MOST_NEAR)]
    weights[sampled] *= len(near) / max(len(sampled), 1)
    scored = np.concatenate([np.flatnonzero(is_signal), sampled])
    compared = np.concatenate([scored, far])
    largest = max(len(reference) // 20, _SIZES[0])
    figures = {}
    for size in _SIZES:
        if size > largest:
            break
        d = np.concatenate([scores(size, rows[scored]), np.zeros(len(far))])
        figures[size] = np.nan_to_num(goal.figure(RocCurve.from_scores(d, is_signal[compared], weights[compared])))
    best, error = max(figures.values(), key=lambda figure: figure[0])
    return min(size for size, figure in figures.items() if figure[0] >= best - error / 2)  # the quickest of equals
