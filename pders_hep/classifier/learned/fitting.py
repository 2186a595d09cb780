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
from ..scaling import spread_sample
from ..settings import LearnedSettings
from .axis import Axis, Learned, choose_axis, choose_sample
from .learner import Learner, RisingMap, each_output, fit_curves, gaussianised, mean_outputs

MOST_GROUPS = 5
_MANY_EVENTS = 60_000  # from here on, fewer learners do as well
_MOST_EVENTS, _MOST_VALUES = 750_000, 30_000_000  # for all learners together, and for each
_LEAST_PER_CLASS = 4  # for a learner
_POOL = 5  # times a learner's events, for each class
_BATCH = 1 << 17  # events that one task places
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


def _pool(reference: Reference, most: int) -> Array:
    """Return up to ``most`` rows of each class that have a weight. Learners start on these while the rest travels."""
    has_weight = reference.weights != 0
    classes = np.flatnonzero(has_weight & reference.is_signal), np.flatnonzero(has_weight & ~reference.is_signal)
    return np.sort(np.concatenate([rows[spread_sample(len(rows), most)] for rows in classes]))


def _draw_training_events(reference: Reference, seen: Array, most: int, rng: np.random.Generator) -> Reference:
    """Draw about ``most`` of the ``seen`` events. If there are too many, the rarer class is cut last."""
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
    """Trains the learner at a position, on at most ``most`` events."""

    reference: Reference
    curves: list[RisingMap]
    parts: Array
    parts_seen: list[Parts]
    most: int
    seed: int

    def __call__(self, at: int) -> Learner:
        from .training import TrainingSet, train_learner  # scoring needs no training library

        rng = np.random.default_rng([self.seed, at])
        drawn = _draw_training_events(self.reference, _among(self.parts, self.parts_seen[at]), self.most, rng)
        training_set = TrainingSet.of(gaussianised(drawn.features, self.curves), drawn.is_signal, drawn.weights, rng)
        # One thread for each learner, so that no sum's order depends on their number.
        with threadpool_limits(1, "blas"), threadpool_limits(1, "openmp"):
            return train_learner(training_set, int(rng.integers(2**31)))


@dataclass(frozen=True)
class _Placing:
    """Makes each group's axis from the learners that have seen none of its parts, and places the other events on it."""

    reference: Reference
    curves: list[RisingMap]
    parts: Array
    parts_seen: list[Parts]
    learners: list[Learner]

    def _blind_to(self, parts: Parts) -> list[int]:
        """List the learners that have seen none of these parts."""
        return [at for at, seen in enumerate(self.parts_seen) if not seen & parts]

    def choose_axis(self, goal: Goal, neighbours: int | None, group: Parts) -> Axis:
        """Choose a group's axis on a sample of the other groups' events."""
        counted = np.flatnonzero(~_among(self.parts, group))
        is_signal = self.reference.is_signal[counted]
        chosen, thinning = choose_sample(is_signal, goal)
        sample, parts = self.reference.take(counted[chosen]), self.parts[counted[chosen]]
        outputs = np.empty((3, len(sample)), np.float32)
        for part in np.unique(parts).tolist():
            members = [self.learners[at] for at in self._blind_to(group | {part})]
            outputs[:, parts == part] = mean_outputs(sample.features[parts == part], self.curves, members)
        return choose_axis(self._blind_to(group), outputs, sample, thinning, goal, neighbours)

    def place(self, axes: dict[Parts, Axis], start: int) -> Array:
        """Return the places of a batch of events on each axis, which are NaN for the axis's own group."""
        features, parts = self.reference.features[start : start + _BATCH], self.parts[start : start + _BATCH]
        places = np.full((len(axes), len(parts)), np.nan, np.float32)
        for part in np.unique(parts).tolist():
            rows, blind = np.flatnonzero(parts == part), self._blind_to(frozenset({part}))
            outputs = each_output(features.take(rows, axis=0), self.curves, [self.learners[at] for at in blind])
            for on_axis, (group, axis) in zip(places, axes.items(), strict=True):
                if part not in group:
                    members = [own for at, own in zip(blind, outputs, strict=True) if at in axis.learners]
                    on_axis[rows] = axis.coordinate(np.asarray(sum(members)) / np.float32(len(members)))
        return places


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
    most = min(_MOST_EVENTS // len(parts_seen), _MOST_VALUES // len(curves))
    pool = _pool(reference, _POOL * most)
    teaching = _Teaching(reference.take(pool), curves, parts[pool], parts_seen, most, request.seed)
    learners = spread(teaching, range(len(parts_seen)), "Learning the axes")
    placing = _Placing(reference, curves, parts, parts_seen, learners)
    axes = spread(partial(placing.choose_axis, request.goal, settings.n_neighbors), groups, "Choosing volumes")
    place = partial(placing.place, dict(zip(groups, axes, strict=True)))
    places = np.concatenate(spread(place, range(0, len(reference), _BATCH), "Placing events"), axis=1)
    return Learned(settings=settings, curves=curves, learners=learners, axes=axes, places=places)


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
