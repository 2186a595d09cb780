"""A fitted classifier on plain arrays: the trees, and the policy around them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..tree.kdtree import KDTree, Volume
from ..tree.layout import REPLICA_BLOCK, VolumeSums
from ..tree.threads import Share, sharing
from .discriminant import (
    Evaluation,
    Status,
    discriminate,
    discriminate_replicas,
    empty_evaluation,
    rows_of,
)
from .reference import Reference
from .scaling import Scaling, fit_scaling
from .settings import Settings

_BATCH = 1 << 17  # bounds the temporary memory of a call


def usable_rows(reference: Reference, settings: Settings) -> Array:
    """Return a mask of the events that have every feature that must be there."""
    usable = np.ones(len(reference), bool)
    if np.isnan(reference.features).any():
        for column in settings.used:
            if not settings.missing_category[column]:
                usable &= ~np.isnan(reference.features[:, column])
    return usable


def _optional_rows(values: Array | None, rows: Array | slice) -> Array | None:
    return None if values is None else values[rows]


def _split_by_missing(scaled: Array) -> dict[int, Any]:
    """Return the rows of each pattern of missing values, which has a bit per feature. NaN is overwritten with 0."""
    missing = np.isnan(scaled)
    if not missing.any():
        return {0: slice(None)}
    scaled[missing] = 0
    bits = 1 << np.arange(scaled.shape[1], dtype=np.int64)
    patterns = missing @ (bits.astype(np.uint16) if len(bits) <= 16 else bits)  # NumPy sorts 16 bits in one pass
    order = np.argsort(patterns, kind="stable")
    starts = np.flatnonzero(np.diff(patterns[order])) + 1
    return {int(patterns[rows[0]]): rows for rows in np.split(order, starts)}


@dataclass(frozen=True)
class _PatternTrees:
    """A k-d tree for each pattern of missing features; usually there is just the one."""

    by_pattern: dict[int, KDTree]
    units: Array  # trees hold float32 weights: a power of two per class keeps them in range and changes no digit
    keep: Array | None = None  # the rows that are counted, if not all

    @classmethod
    def build(cls, reference: Reference, points: Array, edges: Array, required: int) -> "_PatternTrees":
        """Build the trees from scaled ``points``, leaving out patterns that lack a feature of the mask ``required``."""
        sizes = np.abs(reference.weights)
        largest = [(sizes * members).max() for members in (reference.is_signal, ~reference.is_signal)]
        units = np.ldexp(1.0, np.frexp(largest)[1])
        # A look-up by label, 0 for background and 1 for signal, has no branch to mispredict.
        unit_of_label, labels = units[::-1], reference.is_signal.view(np.uint8)
        weights = (reference.weights / unit_of_label[labels]).astype(np.float32)
        rows = np.arange(len(reference), dtype=np.int32)
        trees = {
            pattern: KDTree(points[at], weights[at], reference.is_signal[at], edges, rows[at])
            for pattern, at in _split_by_missing(points).items()
            if not pattern & required
        }
        return cls(trees, units)


class Scorer:
    """Counts reference events in a volume in the features. The scaling and the trees are fitted unless given."""

    def __init__(
        self,
        reference: Reference,
        settings: Settings,
        scaling: Scaling | None = None,
        trees: _PatternTrees | None = None,
    ) -> None:
        self.reference, self.settings = reference, settings
        usable = usable_rows(reference, settings)
        if trees is not None and trees.keep is not None:
            usable &= trees.keep
        require_classes(reference, usable)
        self.scaling = scaling or fit_scaling(reference, settings, usable)
        self.volume = Volume(
            edges=np.array([settings.edges[column] for column in settings.used], float),
            periods=self.scaling.scaled_periods,
            ball=settings.shape == "ball",
            neighbours=settings.n_neighbors,
            profile=settings.profile,
        )
        self._required = sum(
            1 << axis for axis, column in enumerate(settings.used) if not settings.missing_category[column]
        )
        if trees is None:
            points = self.scaling.apply(reference.features)
            trees = _PatternTrees.build(reference, points, self.volume.edges, self._required)
        self._trees = trees.by_pattern
        self._units = trees.units
        self._is_subset = trees.keep is not None
        self._normalise(usable)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_subset:
            raise TypeError("A fold's scorer travels only as part of its model.")
        return Scorer, (self.reference, self.settings, self.scaling)

    def subset(self, keep: Array) -> "Scorer":
        """Return a scorer that counts only the events where ``keep`` is true. It shares this one's memory."""
        trees = {pattern: tree.subset(keep) for pattern, tree in self._trees.items()}
        return Scorer(self.reference, self.settings, self.scaling, _PatternTrees(trees, self._units, keep))

    def _normalise(self, usable: Array) -> None:
        """Set ``c`` and each class's mean |w|, and refuse a class whose weights have no positive sum."""
        totals = np.sum([tree.totals[:2] for tree in self._trees.values()], axis=0) * self._units
        for name, total in zip(("signal", "background"), totals, strict=True):
            require_countable(name, 1, total)
        self.c = self.settings.c or float(totals[0] / totals[1])
        sizes, is_signal = np.abs(self.reference.weights), self.reference.is_signal
        classes = (usable & is_signal, usable & ~is_signal)
        self.mean_weights = np.array([(sizes * rows).sum() / np.count_nonzero(rows) for rows in classes])

    def evaluate(
        self,
        features: Array,
        replicas: int = 0,
        seed: int = 0,
        threads: int = 1,
        own_rows: Array | None = None,
        variants_of: Array | None = None,
    ) -> Evaluation:
        """Score float32 features. ``own_rows`` are their rows in the reference, which are then left out.

        ``variants_of`` names each row's event, where those that follow each other are variations of one.
        """
        out = empty_evaluation(len(features), replicas)
        replica_c = self._replica_c(replicas, seed)

        with sharing(threads) as share:
            for start in range(0, len(features), _BATCH * threads):
                batch = slice(start, start + _BATCH * threads)
                own, events = _optional_rows(own_rows, batch), _optional_rows(variants_of, batch)
                self._score(features[batch], own, events, replica_c, seed, rows_of(out, batch), share)
        return out

    def members(self, event: Array) -> tuple[Array, Array, float]:
        """Return the reference rows in one event's volume, their kernel values, and its size in ``edges``."""
        scaled = self.scaling.apply(event[None])
        (pattern,) = _split_by_missing(scaled)
        if pattern not in self._trees:
            return np.zeros(0, int), np.zeros(0), np.nan
        return self._trees[pattern].members(scaled[0], self.volume)

    def _replica_c(self, replicas: int, seed: int) -> Array:
        """Return c for each replica, in the trees' units of weight."""
        nominal = np.full(replicas, self.c * self._units[1] / self._units[0])
        if not replicas or self.settings.c is not None:
            return nominal
        signal, background = sum(tree.replica_totals(replicas, seed) for tree in self._trees.values())[:, :replicas]  # type: ignore[index]
        np.divide(signal, background, out=nominal, where=(signal > 0) & (background > 0))
        return nominal

    def _score(
        self,
        features: Array,
        own: Array | None,
        events: Array | None,
        replica_c: Array,
        seed: int,
        out: Evaluation,
        share: Share,
    ) -> None:
        """Fill ``out`` for one batch. ``own`` and ``events`` are its part of ``own_rows`` and ``variants_of``."""
        replicas = len(replica_c)
        scaled = np.empty((len(features), len(self.volume.edges)), np.float32)
        share(lambda rows: np.copyto(scaled[rows], self.scaling.apply(features[rows])), len(features))
        groups = _split_by_missing(scaled)
        if list(groups) == [0] and 0 in self._trees:
            sums = self._trees[0].sums(scaled, self.volume, replicas, seed, own, share, events)
        else:
            width = -(-replicas // REPLICA_BLOCK) * REPLICA_BLOCK
            sums = VolumeSums(np.zeros((len(scaled), 4)), np.zeros((len(scaled), 2, width), np.float32))
            for pattern in groups.keys() & self._trees.keys():
                at, tree = groups[pattern], self._trees[pattern]
                own_rows, variants_of = _optional_rows(own, at), _optional_rows(events, at)
                part = tree.sums(scaled[at], self.volume, replicas, seed, own_rows, share, variants_of)
                sums.nominal[at], sums.replicas[at] = part
        share(
            lambda rows: self._discriminate(sums.nominal[rows], sums.replicas[rows], replica_c, rows_of(out, rows)),
            len(scaled),
        )
        for pattern, at in groups.items():
            if pattern & self._required:
                out.status[at] = Status.MISSING_FEATURE

    def _discriminate(self, sums: Array, replica_sums: Array, replica_c: Array, out: Evaluation) -> None:
        """Fill ``out`` with D, its error, the status and the replicas' D, from the sums in the volumes."""
        max_error = self.settings.max_error or np.inf
        floats = (out.d, out.error, out.n_s, out.n_b, out.var_s, out.var_b)
        discriminate(sums, self._units, self.mean_weights, self.c, max_error, floats, out.status)
        if len(replica_c):
            discriminate_replicas(
                sums, replica_sums, self.mean_weights / self._units, replica_c, max_error, out.replicas
            )


def require_classes(reference: Reference, usable: Array | bool = True) -> None:
    """Refuse a reference in which a class has no event, or none among the ``usable`` ones."""
    for name, members in (("signal", reference.is_signal), ("background", ~reference.is_signal)):
        if not members.any():
            raise InputError(f"The reference has no {name} events, so only one class. PDE-RS needs both.")
        require_countable(name, int(np.count_nonzero(members & usable)))


def require_countable(name: str, events: int, total: float = 1.0) -> None:
    """Refuse the class ``name`` if a scorer has none of its events to count, or their weights have no positive sum."""
    if not events:
        raise InputError(
            f"No {name} event is left to count: each lacks a feature or is in the fold being scored. "
            "Add events, drop the feature, or set missing_category."
        )
    if not total > 0:
        raise InputError(
            f"The weights of the {name} class sum to {total:g}, which is zero or less. "
            "Check the weights' sign, or add events."
        )
