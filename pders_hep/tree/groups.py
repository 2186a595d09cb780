"""Adaptive volumes around queries that lie close together, as an event's variations do.

One walk finds the events around the group's middle, with a margin. They are copied into a *patch*, from which each
query takes its members. That answer is exact if the query's volume lies inside the patch; if not, the query is left.
"""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .lanes import item, keep_rolled, store
from .layout import LEAF, Metric, TreeLayout
from .neighbours import Scratch, above, collect, enclosing, keep_members, leaf_distances, widened
from .volumes import KernelShape, add_members, weigh_members

_MARGIN = 1.4  # times the farthest query's offset: 2 always suffices, but a volume's size changes less than its place


class Patch(NamedTuple):
    """A copy of the events around one group, laid out as leaves."""

    points: Array  # float32 (leaves, features, LEAF)
    slots: Array  # int32 (leaves * LEAF,): where the tree has each of them
    middle: Array  # float64 (features,)


@inline
def _distance_between(metric: Metric, a: Array, b: Array) -> float:
    """Return the distance of two points as a length, not its square, so that the triangle inequality holds."""
    distance = 0.0
    for axis in range(len(a)):
        keep_rolled()
        offset = abs(np.float64(a[axis]) - np.float64(b[axis]))
        offset = min(offset, abs(metric.periods[axis] - offset)) / metric.edges[axis]
        distance = distance + offset * offset if metric.ball else max(distance, offset)
    return math.sqrt(distance) if metric.ball else distance


@inline
def _most_central(metric: Metric, queries: Array, first: int, stop: int, middle: Array) -> int:
    """Return the query from ``first`` to ``stop`` that is nearest to their mean, which is left in ``middle``."""
    for axis in range(len(middle)):
        total = 0.0
        for query in range(first, stop):
            keep_rolled()
            total += queries[query, axis]
        middle[axis] = total / (stop - first)
    best, least = first, np.inf
    for query in range(first, stop):
        distance = _distance_between(metric, queries[query], middle)
        if distance < least:
            best, least = query, distance
    return best


@inline
def _fill_patch(tree: TreeLayout, scratch: Scratch, candidates: int, limit: np.float32, patch: Patch) -> int:
    """Copy the candidates within ``limit`` into the patch. Return their number, or 0 if it has no room for them."""
    size, features = 0, tree.points.shape[1]
    for i in range(candidates):
        if scratch.distances[i] <= limit:
            if size == len(patch.slots):
                return 0
            slot = patch.slots[size] = scratch.slots[i]
            for axis in range(features):
                keep_rolled()
                value = item(tree.points, (slot // LEAF * features + axis) * LEAF + slot % LEAF)
                patch.points[np.uint64(size // LEAF), np.uint64(axis), np.uint64(size % LEAF)] = value
            size += 1
    return size


@kernel
def sum_groups(
    tree: TreeLayout,
    metric: Metric,
    profile: KernelShape,
    scratch: Scratch,
    patch: Patch,
    no_counts: Array,
    queries: Array,
    bounds: Array,
    wanted: int,
    out: Array,
    no_replicas: Array,
    done: Array,
) -> None:
    """Fill ``out`` for the queries whose volume lies inside their group's patch, and mark those in ``done``.

    ``bounds`` (groups, 2) has each group's first query and its end.
    """
    for group in range(len(bounds)):
        first, stop = bounds[group, 0], bounds[group, 1]
        anchor, margin = queries[_most_central(metric, queries, first, stop, patch.middle)], 0.0
        for query in range(first, stop):
            margin = max(margin, _MARGIN * _distance_between(metric, queries[query], anchor))
        candidates, reach = collect(tree, metric, scratch, anchor, wanted, margin)
        covered = widened(reach, margin, metric)
        size = _fill_patch(tree, scratch, candidates, above(covered, metric), patch)
        if size < wanted or not covered < 1e30:
            continue
        covered = (math.sqrt(covered) if metric.ball else covered) * (1 - 1e-9)
        for query in range(first, stop):
            for leaf in range((size + LEAF - 1) // LEAF):
                keep_rolled()
                store(scratch.distances, leaf * LEAF, leaf_distances(patch.points, metric, leaf, queries[query]))
            for i in range(size):
                scratch.slots[i] = patch.slots[i]
            reach = float(enclosing(scratch.distances, size, wanted, 0, np.float32(np.inf)))
            count, surface = keep_members(tree, metric, scratch, queries[query], wanted, size, reach)
            if (math.sqrt(surface) if metric.ball else surface) + _distance_between(
                metric, queries[query], anchor
            ) <= covered:
                weigh_members(tree, metric, profile, scratch, queries[query], count, surface)
                add_members(tree, scratch, no_counts, count, -1, query, out, no_replicas)
                done[query] = True
