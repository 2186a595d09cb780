"""The tree as Python sees it. All memory is allocated here, none in the kernels."""

import copy
import threading
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._typing import Array
from . import build
from .bounds import face_offsets
from .boxes import BLOCK, Block, sum_boxes
from .groups import Patch, sum_groups
from .layout import FAN, LEAF, MAX_DEPTH, REPLICA_BLOCK, Metric, Replicas, TreeLayout, VolumeSums
from .neighbours import BATCH, Scratch
from .replicas import draw_counts, poisson_table, sum_replica_leaves
from .threads import Share, unshared
from .volumes import FLAT, KernelShape, sum_volumes

_PATCH_ROOM = 24  # times the neighbours
_REPLICA_LOCK = threading.Lock()
_NO_REPLICAS = Replicas(np.zeros((0, 0), np.uint8), np.zeros((0, 2, 0), np.float32))


@dataclass(frozen=True)
class Volume:
    """The volume around a query: of half-widths ``edges``, or grown in that proportion to ``neighbours``."""

    edges: Array
    periods: Array  # inf where a feature is not periodic; values must span at most one period
    ball: bool = False
    neighbours: int = 0
    profile: KernelShape = KernelShape(FLAT, 0.0)  # noqa: RUF009 (a named tuple is immutable)

    @property
    def is_plain_box(self) -> bool:
        """Whether the volume is a fixed box with a flat kernel and no periods, which has a faster search."""
        periodic = np.isfinite(self.periods).any()
        return not (self.ball or self.neighbours or periodic or self.profile.kind != FLAT)

    @property
    def metric(self) -> Metric:
        """The volume's distance in the form that the kernels read, with a bound on its float32 error."""
        wrap_error = 1e-6 * np.sum(np.where(np.isfinite(self.periods), self.periods / self.edges, 0))
        underflow = 1e-18
        inverse = np.clip(1 / self.edges, 1e-37, 1e37).astype(np.float32)
        euclidean = bool(self.ball and (self.edges == 1).all() and not wrap_error)
        return Metric(
            edges=self.edges,
            periods=self.periods,
            inverse_edges=inverse,
            ball=self.ball,
            euclidean=euclidean,
            slack=float(wrap_error + underflow),
        )


def _bits(flags: Array) -> Array:
    """Pack a flag per slot into an int64 per leaf, padded to whole nodes."""
    leaves = np.packbits(flags, bitorder="little").view("<i8").astype(np.int64)
    return np.pad(leaves, (0, -len(leaves) % FAN))


def _aligned(shape: tuple[int, ...], fill: float) -> Array:
    """Allocate float32 on a cache-line boundary, since a vector load that straddles two lines costs double."""
    size = int(np.prod(shape))
    memory = np.full(size + 16, fill, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(shape)


class KDTree:
    """Weighted events of two classes in one tree.

    ``points`` are finite float32 values, ``weights`` float32, and ``edges`` the proportions of the volumes
    that will be asked for. ``rows`` name the events: they seed the replicas and come back from ``members``.
    """

    def __init__(self, points: Array, weights: Array, first_class: Array, edges: Array, rows: Array) -> None:
        events, features = points.shape
        leaves = -(-events // LEAF)
        order = np.arange(events, dtype=np.int64)
        cuts = 1 << (leaves - 1).bit_length()
        self._cuts = (np.zeros(cuts, np.uint8), np.full(cuts, np.inf, np.float32))
        build.sort_into_leaves(points, edges, order, *self._cuts)
        order = np.pad(order, (0, leaves * LEAF - events), mode="edge")
        self.rows = rows[order].astype(np.int32)
        self._events = events

        self._levels = [-(-leaves // FAN)]  # the number of nodes on each, from the bottom up
        while self._levels[-1] > 1:
            self._levels.append(-(-self._levels[-1] // FAN))
        nodes = sum(self._levels)
        low, high = _aligned((nodes, features, FAN), np.inf), _aligned((nodes, features, FAN), -np.inf)
        leaf_points = _aligned((leaves, features, LEAF), 0)
        build.fill_leaves(points, order, leaf_points, low, high)
        first_child = FAN * np.arange(nodes, dtype=np.int64)
        for below, above in self._level_pairs():
            node, child = np.divmod(np.arange(below.stop - below.start), FAN)
            low[above.start + node, :, child] = low[below].min(axis=2)
            high[above.start + node, :, child] = high[below].max(axis=2)
            first_child[above] += below.start - FAN * above.start
        slot_weights = _aligned((leaves * LEAF,), 0)
        slot_weights[:] = weights[order]
        first, second = float(weights[first_class.argmax()]), float(weights[first_class.argmin()])
        self._layout = TreeLayout(
            points=leaf_points,
            weights=slot_weights,
            equal_weights=bool((((weights == first) & first_class) | ((weights == second) & ~first_class)).all()),
            class_weights=(first, second),
            first_class=_bits(first_class[order]),
            present=_bits(np.arange(leaves * LEAF) < events),
            low=low,
            high=high,
            children=(low[:, 0] <= high[:, 0]) @ (1 << np.arange(FAN, dtype=np.int64)),
            first_child=first_child,
            bottom_nodes=self._levels[0],
            sums=np.zeros((nodes * FAN, 4)),
        )
        self._counts: dict[tuple[int, int], Array] = {}  # shared with every subset
        self._sum_nodes()

    def subset(self, keep: Array) -> "KDTree":
        """Return a tree that sees only the rows where ``keep`` is true. It shares this one's memory."""
        tree = copy.copy(self)
        present = self._layout.present & _bits(keep[self.rows])
        tree._layout = self._layout._replace(present=present, sums=np.zeros_like(self._layout.sums))
        tree._sum_nodes()
        return tree

    @property
    def totals(self) -> Array:
        """Σw of either class, then Σw² of either class."""
        return np.asarray(self._layout.sums[-FAN:].sum(axis=0))

    def replica_totals(self, replicas: int, seed: int) -> Array:
        """Return Σw of either class in each replica, as (2, padded replicas)."""
        return self._replicas(replicas, seed, node_sums=False)[1]

    def sums(
        self,
        queries: Array,
        volume: Volume,
        replicas: int = 0,
        seed: int = 0,
        own_rows: Array | None = None,
        share: Share = unshared,
        groups: Array | None = None,
    ) -> VolumeSums:
        """Sum the weights around each query, without the event that ``own_rows`` names for it.

        Queries in a row with the same value of ``groups`` are likely to be close, which saves time if they are.
        """
        plain = volume.is_plain_box and own_rows is None
        drawn = self._replicas(replicas, seed, node_sums=plain)[0] if replicas else _NO_REPLICAS
        out = VolumeSums(np.zeros((len(queries), 4)), _aligned((len(queries), 2, drawn.counts.shape[1]), 0))
        order = self._spatial_order(queries)  # so each thread also keeps to its own part of the tree
        if groups is not None and volume.neighbours and not replicas and own_rows is None:
            order = order[~self._sum_groups(queries, groups, volume, out)[order]]
        if plain:
            share(lambda part: self._sum_boxes(queries, order[part], volume.edges, drawn, out), len(order))
            return out
        own_slots = np.zeros(0, np.int32)
        if own_rows is not None:
            slot_of_row = np.zeros(self.rows.max() + 1, np.int32)
            slot_of_row[self.rows[: self._events]] = np.arange(self._events)
            own_slots = slot_of_row[own_rows]
        share(lambda part: self._sum_volumes(queries, order[part], volume, drawn.counts, own_slots, out), len(order))
        return out

    def members(self, query: Array, volume: Volume) -> tuple[Array, Array, float]:
        """Return the rows in one query's volume, their kernel values, and the volume's size in ``edges``."""
        out = VolumeSums(np.zeros((1, 4)), _aligned((1, 2, 0), 0))
        order = np.zeros(1, np.int32)
        no_slots = np.zeros(0, np.int32)
        scratch, count, surface = self._sum_volumes(query[None], order, volume, _NO_REPLICAS.counts, no_slots, out)
        size = surface**0.5 if volume.ball else surface
        return self.rows[scratch.slots[:count]], scratch.exact[:count].copy(), size

    def _sum_boxes(self, queries: Array, order: Array, half_widths: Array, drawn: Replicas, out: VolumeSums) -> None:
        """Allocate a block and sum plain boxes, for the queries that ``order`` lists."""
        offsets = np.tile(face_offsets(half_widths), BLOCK)
        block = Block(
            queries=np.empty(BLOCK, np.int64),
            centres=np.empty(len(offsets), np.float32),
            offsets=offsets,
            faces=np.empty(len(offsets), np.float32),
            counts=np.empty((BLOCK, 2), np.int64),
            sums=np.empty((BLOCK, 4)),
            cuts=np.empty(BLOCK, np.int32),
            crossings=np.empty(len(half_widths), np.int64),
            chosen=_aligned((2 * FAN,), 0).view(np.int64),
            nodes=np.empty(FAN * MAX_DEPTH, np.int64),
            visitors=np.empty(FAN * MAX_DEPTH, np.int64),
        )
        sum_boxes(self._layout, drawn, queries, order, block, out)

    def _scratch(self) -> Scratch:
        """Allocate the working memory of one thread's neighbour search."""
        room = len(self.rows) + LEAF  # ties can put every event in a volume; pages that are never touched cost nothing
        return Scratch(
            slots=np.empty(room, np.int32),
            distances=np.empty(room, np.float32),
            exact=np.empty(room, np.float64),
            queue=np.zeros(BATCH + FAN + 1, np.int64),
            chosen=np.zeros(BATCH + FAN + 1, np.int64),
            batch_distances=_aligned(((BATCH + FAN + 1) * LEAF,), 0),
            nodes=np.empty(MAX_DEPTH, np.int64),
            unvisited=np.empty(MAX_DEPTH, np.int64),
            gaps=_aligned((MAX_DEPTH, FAN), 0),
        )

    def _sum_groups(self, queries: Array, groups: Array, volume: Volume, out: VolumeSums) -> Array:
        """Sum the queries that can share a walk with their group, and return a mask of those that are done."""
        starts = np.flatnonzero(np.r_[True, groups[1:] != groups[:-1], True])
        done = np.zeros(len(queries), bool)
        bounds = np.column_stack([starts[:-1], starts[1:]])[np.diff(starts) > 1]
        if len(bounds):
            leaves = min(_PATCH_ROOM * volume.neighbours, len(self.rows)) // LEAF + 1
            features = queries.shape[1]
            patch = Patch(
                points=_aligned((leaves, features, LEAF), 0),
                slots=np.empty(leaves * LEAF, np.int32),
                middle=np.empty(features),
            )
            search = self._layout, volume.metric, volume.profile, self._scratch(), patch, _NO_REPLICAS.counts
            bounds = bounds[self._spatial_order(queries[bounds[:, 0]])]
            sum_groups(*search, queries, bounds, volume.neighbours, *out, done)
        return done

    def _sum_volumes(
        self, queries: Array, order: Array, volume: Volume, counts: Array, own_slots: Array, out: VolumeSums
    ) -> tuple[Scratch, int, float]:
        """Sum the queries that ``order`` lists. Return the scratch, member count and surface of the last one."""
        scratch = self._scratch()
        wanted = volume.neighbours + 1 if volume.neighbours and len(own_slots) else volume.neighbours
        count, surface = sum_volumes(
            self._layout, volume.metric, volume.profile, scratch, counts, queries, order, own_slots, wanted, *out
        )
        return scratch, count, surface

    def _spatial_order(self, queries: Array) -> Array:
        """Return the queries' indices, sorted along the tree's cuts."""
        leaves = len(self._cuts[0])
        shift = (leaves // max(len(queries), 1)).bit_length()
        homes, order = np.zeros(len(queries), np.int32), np.empty(len(queries), np.int32)
        build.sort_queries(queries, *self._cuts, shift, homes, np.zeros((leaves >> shift) + 2, np.int32), order)
        return order

    def _level_pairs(self) -> list[tuple[slice, slice]]:
        """List the nodes of each level with those of the level above, from the bottom up."""
        starts = np.cumsum([0, *self._levels]).tolist()
        levels = [slice(start, start + size) for start, size in zip(starts, self._levels, strict=False)]
        return list(pairwise(levels))

    def _sum_upwards(self, sums: Array) -> None:
        """Fill in the sums of all higher cells from those of the leaves, in place."""
        by_node = sums.reshape(-1, FAN, *sums.shape[1:])
        for below, above in self._level_pairs():
            first = FAN * above.start
            sums[first : first + below.stop - below.start] = by_node[below].sum(axis=1, dtype=np.float64)

    def _sum_nodes(self) -> None:
        """Work out every cell's sums, and forget the replica sums, which also depend on the events present."""
        build.sum_leaves(self._layout)
        self._sum_upwards(self._layout.sums)
        self._drawn: dict[tuple[int, int, bool], tuple[Replicas, Array]] = {}

    def _replicas(self, replicas: int, seed: int, node_sums: bool) -> tuple[Replicas, Array]:
        """Return the Poisson counts, with sums per node if asked for, and the totals. Only the latest draw is kept."""
        width = -(-replicas // REPLICA_BLOCK) * REPLICA_BLOCK
        with _REPLICA_LOCK:
            if (width, seed) not in self._counts:
                counts = np.empty((len(self.rows), width), np.uint8)
                draw_counts(self.rows, np.uint64(seed), poisson_table(), counts)
                self._counts.clear()
                self._counts[width, seed] = counts
            known = self._drawn.get((width, seed, True)) or self._drawn.get((width, seed, node_sums))
            if known:
                return known
            drawn = Replicas(self._counts[width, seed], _aligned((len(self._layout.sums), 2, width), 0))
            sum_replica_leaves(self._layout, drawn)
            self._sum_upwards(drawn.sums)
            totals = drawn.sums[-FAN:].sum(axis=0, dtype=np.float64)
            known = (drawn if node_sums else drawn._replace(sums=_NO_REPLICAS.sums), totals)
            self._drawn = {(width, seed, node_sums): known}
            return known
