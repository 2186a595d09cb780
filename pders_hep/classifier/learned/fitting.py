"""Choose each learner's training events, so that no event is ever placed or scored by a learner that has seen it.

Events fall into *parts*. A learner sees some parts, and a reference event is placed by the learners that have not seen
its own. With folds, the parts form *groups*, and a group is scored without any learner or event of its own.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..._progress import tracked
from ..._typing import Array
from ...errors import InputError
from ..folds import hashed
from ..merit import Goal
from ..reference import Reference
from ..settings import LearnedSettings
from .axis import Axis, Learned, choose_axis
from .learner import Learner, RisingMap, fit_curves, gaussianised, mean_outputs

MOST_GROUPS = 5
_MANY_EVENTS = 60_000  # from here on, fewer learners do as well
_MOST_EVENTS, _MOST_VALUES = 750_000, 30_000_000  # for all learners together, and for each
_LEAST_PER_CLASS = 4  # for a learner
_PART_SALT = 0xA7E5

Parts = frozenset[int]


@dataclass(frozen=True)
class Request:
    """How to learn the axes: the seed, the number of threads, and the goal that sizes the volume."""

    seed: int = 0
    threads: int = 1
    goal: Goal = Goal()  # noqa: RUF009 (a named tuple is immutable)
    # Calls a function for each of some arguments, under a title. Without one, threads of this process do.
    spread: Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]] | None = None


def _draw_training_events(reference: Reference, seen: Array, most: int, rng: np.random.Generator) -> Reference:
    """Draw about ``most`` of the ``seen`` events with a weight. If there are too many, the rarer class is cut last."""
    seen = seen & (reference.weights != 0)
    classes = np.flatnonzero(seen & reference.is_signal), np.flatnonzero(seen & ~reference.is_signal)
    if min(map(len, classes)) < _LEAST_PER_CLASS:
        raise InputError(
            f"Learned axes need more events than {reference.class_sizes[0]} of signal and {reference.class_sizes[1]} "
            "of background. Add some, or leave axes out."
        )
    quota = max(most // 2, most - min(map(len, classes)))
    rows = np.sort(
        np.concatenate([rng.choice(members, min(quota, len(members)), replace=False) for members in classes])
    )
    return reference.take(rows)


@dataclass(frozen=True)
class _Teaching:
    """Trains the learner at a position. It also returns its outputs for the events that it has not seen."""

    reference: Reference
    curves: list[RisingMap]
    parts: Array
    parts_seen: list[Parts]
    seed: int

    def __call__(self, at: int) -> tuple[Learner, Array]:
        from .training import TrainingSet, train_learner  # scoring needs no training library

        most = min(_MOST_EVENTS // len(self.parts_seen), _MOST_VALUES // len(self.curves))
        seen = _among(self.parts, self.parts_seen[at])
        rng = np.random.default_rng([self.seed, at])
        drawn = _draw_training_events(self.reference, seen, most, rng)
        training_set = TrainingSet.of(gaussianised(drawn.features, self.curves), drawn.is_signal, drawn.weights, rng)
        # One thread for each learner, so that no sum's order depends on their number.
        with threadpool_limits(1, "blas"), threadpool_limits(1, "openmp"):
            learner = train_learner(training_set, int(rng.integers(2**31)))
        return learner, mean_outputs(self.reference.features.compress(~seen, axis=0), self.curves, [learner])


@dataclass(frozen=True)
class _Placing:
    """Makes a group's axis from the learners that have seen none of its parts, and places the other events on it."""

    is_signal: Array
    weights: Array
    parts: Array
    parts_seen: list[Parts]
    outputs: list[Array]  # of each learner, for the events that it has not seen
    goal: Goal
    neighbours: int | None

    def __call__(self, group: Parts) -> tuple[Axis, Array]:
        members = [at for at, seen in enumerate(self.parts_seen) if not seen & group]
        counted = np.flatnonzero(~_among(self.parts, group))
        parts = self.parts[counted]
        sums, counts = np.zeros((3, len(counted)), np.float32), np.zeros(len(counted), np.float32)
        for at in members:
            is_placed = ~_among(parts, self.parts_seen[at])
            is_wanted = ~_among(self.parts[~_among(self.parts, self.parts_seen[at])], group)
            rows, wanted = np.flatnonzero(is_placed), np.flatnonzero(is_wanted)
            for total, output in zip(sums, self.outputs[at], strict=True):
                total[rows] += output[wanted]
            counts += is_placed
        mean = sums / counts
        axis = choose_axis(members, mean, self.is_signal[counted], self.weights[counted], self.goal, self.neighbours)
        places = np.full(len(self.parts), np.nan, np.float32)
        places[counted] = axis.coordinate(mean)
        return axis, places


def _among(parts: Array, chosen: Parts) -> Array:
    """Return the mask of the events whose part is among the chosen."""
    return np.asarray(np.isin(np.arange(256), list(chosen))[parts])


def _on_threads(threads: int, function: Callable[[Any], Any], arguments: Sequence[Any], title: str) -> list[Any]:
    """Call the function for each argument in this process."""
    # The limit on BLAS is the process's, so it must outlast every thread's own.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        run = map if threads == 1 else pool.map
        return list(tracked(run(function, arguments), len(arguments), title))


def _fit(
    reference: Reference,
    parts: Array,
    parts_seen: list[Parts],
    groups: list[Parts],
    settings: LearnedSettings,
    request: Request,
) -> Learned:
    """Train the learners, and make an axis for each group."""
    spread = request.spread or partial(_on_threads, request.threads)
    curves = fit_curves(reference.features)
    teaching = _Teaching(reference, curves, parts, parts_seen, request.seed)
    learners, outputs = zip(*spread(teaching, range(len(parts_seen)), "Learning the axes"), strict=True)
    placing = _Placing(
        reference.is_signal, reference.weights, parts, parts_seen, list(outputs), request.goal, settings.n_neighbors
    )
    axes, places = zip(*spread(placing, groups, "Placing events"), strict=True)
    return Learned(settings=settings, curves=curves, learners=list(learners), axes=list(axes), places=np.stack(places))


def fit_single(reference: Reference, settings: LearnedSettings, request: Request) -> Learned:
    """Learn one axis for a model without folds. Each learner leaves out one of five random parts, or of three."""
    count = 5 if len(reference) < _MANY_EVENTS else 3
    rng = np.random.default_rng(request.seed)
    parts = np.empty(len(reference), np.uint8)
    for members in (reference.is_signal, ~reference.is_signal):
        parts[members] = rng.permutation(np.count_nonzero(members)) % count
    everything = frozenset(range(count))
    parts_seen = [everything - {part} for part in range(count)]
    return _fit(reference, parts, parts_seen, groups=[frozenset()], settings=settings, request=request)


def fit_folded(
    reference: Reference, event_ids: Array, folds: Array, fold_count: int, settings: LearnedSettings, request: Request
) -> Learned:
    """Learn an axis for each group of folds. Fold f is scored by axis f modulo the number of axes."""
    count = min(fold_count, MOST_GROUPS)
    split = {2: 3, 3: 2}.get(count, 1)  # or a learner that leaves out two groups would have too little left
    parts = folds % count * split + (hashed(event_ids, _PART_SALT) % np.uint64(split)).astype(np.uint8)
    groups = [frozenset(range(group * split, (group + 1) * split)) for group in range(count)]
    everything = frozenset(range(count * split))
    if count == MOST_GROUPS and len(reference) >= _MANY_EVENTS:
        # Whichever two of five parts in a ring are left out, two neighbours remain.
        parts_seen = [frozenset({part, (part + 1) % count}) for part in range(count)]
    else:
        parts_seen = list(
            dict.fromkeys(everything - group - {part} for group in groups for part in sorted(everything - group))
        )
    return _fit(reference, parts, parts_seen, groups, settings, request)
