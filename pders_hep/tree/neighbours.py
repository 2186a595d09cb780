"""Find the events in one volume, fixed or adaptive.

The walk works in float32 and keeps every event that rounding might have misplaced. The few that end up
near the surface are then decided in float64, so the answer is exact, ties included.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from .jit import inline
from .lanes import (
    count_bits,
    item,
    keep_rolled,
    largest,
    load,
    lowest_bit,
    maximum,
    minimum,
    smallest,
    store,
    where,
    without_lowest,
    zeros,
)
from .layout import FAN, LEAF, Metric, TreeLayout

_ROUNDING = 1e-5  # bounds the relative error of a float32 distance over 32 features, twice over
_INFINITY = np.float32(np.inf)
_WIDEST_MARGIN = 0.35  # of a volume's size; beyond it, a margin holds more events than another search visits
BATCH = 24  # leaves
_FIRST_BATCH = 3  # times the wanted events


class Scratch(NamedTuple):
    """The working memory of one search at a time."""

    slots: Array  # int32 (slots + LEAF,): candidates, and at the end the members
    distances: Array  # float32, beside slots
    exact: Array  # float64, beside slots
    queue: Array  # int64 (BATCH + FAN + 1,): the leaves of a batch
    chosen: Array  # int64, beside queue: a bit per event that is near enough
    batch_distances: Array  # float32 (len(queue) * LEAF,)
    nodes: Array  # int64 (MAX_DEPTH,): the path from the root
    unvisited: Array  # int64 (MAX_DEPTH,), a bit per child
    gaps: Array  # float32 (MAX_DEPTH, FAN): distance to each child's box


@inline
def above(distance: float | np.float32, metric: Metric) -> np.float32:
    """Raise a distance by the most that float32 rounding can change it."""
    if metric.ball:
        return np.float32((math.sqrt(distance) * (1 + _ROUNDING) + metric.slack) ** 2)
    return np.float32(distance * (1 + _ROUNDING) + metric.slack)


@inline
def _below(distance: float, metric: Metric) -> np.float32:
    """Lower a distance by the most that float32 rounding can change it."""
    finite = min(distance, 1e38)
    if metric.ball:
        return np.float32(max(math.sqrt(finite) * (1 - _ROUNDING) - metric.slack, 0.0) ** 2)
    return np.float32(finite * (1 - _ROUNDING) - metric.slack)


@inline
def _child_gaps(tree: TreeLayout, metric: Metric, node: int, query: Array) -> Any:
    """Return the float32 distance from the query to each child's bounding box, which is 0 inside it."""
    gaps = zeros(np.float32, FAN)
    if metric.euclidean:
        for axis in range(len(query)):
            keep_rolled()
            at = (node * len(query) + axis) * FAN
            gap = maximum(maximum(load(tree.low, at, FAN) - query[axis], query[axis] - load(tree.high, at, FAN)), 0)
            gaps = gaps + gap * gap
        return gaps
    for axis in range(len(query)):
        keep_rolled()
        before = load(tree.low, (node * len(query) + axis) * FAN, FAN) - query[axis]
        after = query[axis] - load(tree.high, (node * len(query) + axis) * FAN, FAN)
        gap = maximum(before, after)
        if metric.periods[axis] < np.inf:
            gap = minimum(gap, minimum(before, after) + metric.periods[axis])
        gap = maximum(gap, 0) * metric.inverse_edges[axis]
        gaps = gaps + gap * gap if metric.ball else maximum(gaps, gap)
    return gaps


@inline
def leaf_distances(points: Array, metric: Metric, leaf: int, query: Array) -> Any:
    """Return the float32 distance from the query to each event of a leaf, as lanes."""
    distances = zeros(np.float32, LEAF)
    if metric.euclidean:
        for axis in range(len(query)):
            keep_rolled()
            offset = load(points, (leaf * len(query) + axis) * LEAF, LEAF) - query[axis]
            distances = distances + offset * offset
        return distances
    for axis in range(len(query)):
        keep_rolled()
        offset = abs(load(points, (leaf * len(query) + axis) * LEAF, LEAF) - query[axis])
        if metric.periods[axis] < np.inf:
            offset = minimum(offset, abs(offset - metric.periods[axis]))
        offset = offset * metric.inverse_edges[axis]
        distances = distances + offset * offset if metric.ball else maximum(distances, offset)
    return distances


@inline
def exact_distance(tree: TreeLayout, metric: Metric, slot: int, query: Array, ball: bool) -> float:
    """Return the float64 distance from the query to one event; that of a ``ball`` is squared."""
    distance = 0.0
    for axis in range(len(query)):
        keep_rolled()
        offset = abs(np.float64(tree.points[slot // LEAF, axis, slot % LEAF]) - np.float64(query[axis]))
        offset = min(offset, abs(metric.periods[axis] - offset)) / metric.edges[axis]
        distance = distance + offset * offset if ball else max(distance, offset)
    return distance


@inline
def enclosing(distances: Array, count: int, wanted: int, spare: int, limit: np.float32) -> np.float32:
    """Find a distance up to ``limit`` that holds ``wanted`` candidates and, ties aside, at most ``spare`` more."""
    store(distances, count, zeros(np.float32, LEAF) + np.nan)  # NaN fails every comparison
    high = limit
    if high == _INFINITY:
        top = zeros(np.float32, LEAF)
        for at in range(0, count, LEAF):
            keep_rolled()
            top = maximum(load(distances, at, LEAF), top)
        high = largest(top)
    low, probe = np.float32(0), np.float32(0.75) * high
    while low < probe < high:
        held = 0
        for at in range(0, count, LEAF):
            keep_rolled()
            held += count_bits(load(distances, at, LEAF) <= probe)
        if wanted <= held <= wanted + spare:
            return probe
        high = probe if held > wanted else high
        low = low if held > wanted else probe
        probe = np.float32(0.5) * low + np.float32(0.5) * high
    return high


@inline
def widened(reach: float | np.float32, margin: float, metric: Metric) -> float:
    """Add ``margin``, a length, to the distance ``reach``, but at most ``_WIDEST_MARGIN`` of the volume's size."""
    if not margin:
        return float(reach)
    size = math.sqrt(reach) if metric.ball else float(reach)
    size += min(margin, _WIDEST_MARGIN * size)
    return size * size if metric.ball else size


@inline
def _measure_batch(
    tree: TreeLayout, metric: Metric, scratch: Scratch, query: Array, queued: int, limit: np.float32
) -> tuple[int, int]:
    """Work out the distances in the queued leaves, and keep those leaves that have events within ``limit``.

    Return the numbers of such leaves and events. No branch depends on a distance, so the leaves overlap in the
    processor's pipeline.
    """
    kept = events = 0
    for at in range(queued):
        leaf = item(scratch.queue, at)
        distances = leaf_distances(tree.points, metric, leaf, query)
        present = item(tree.present, leaf)
        chosen = present & (distances <= limit)
        store(scratch.batch_distances, kept * LEAF, where(present, distances, np.nan))
        scratch.queue[np.uint64(kept)], scratch.chosen[np.uint64(kept)] = leaf, chosen
        kept += chosen != 0
        events += count_bits(chosen)
    return kept, events


@inline
def _narrow_batch(scratch: Scratch, leaves: int, limit: np.float32) -> int:
    """Keep only the events of a measured batch that are within a lower ``limit``, and return their number."""
    kept = events = 0
    for at in range(leaves):
        distances = load(scratch.batch_distances, at * LEAF, LEAF)
        chosen = distances <= limit
        store(scratch.batch_distances, kept * LEAF, distances)
        scratch.queue[np.uint64(kept)], scratch.chosen[np.uint64(kept)] = item(scratch.queue, at), chosen
        kept += chosen != 0
        events += count_bits(chosen)
    return events


@inline
def _append_batch(scratch: Scratch, events: int, count: int) -> None:
    """Append a measured batch's chosen events to the ``count`` candidates, in one loop without a branch."""
    at, chosen = 0, item(scratch.chosen, 0)
    for place in range(count, count + events):
        lane = lowest_bit(chosen)
        scratch.slots[np.uint64(place)] = item(scratch.queue, at) * LEAF + lane
        scratch.distances[np.uint64(place)] = item(scratch.batch_distances, at * LEAF + lane)
        chosen = without_lowest(chosen)
        is_done = chosen == 0
        chosen |= item(scratch.chosen, at + 1) & -np.int64(is_done)
        at += is_done


@inline
def collect(
    tree: TreeLayout, metric: Metric, scratch: Scratch, query: Array, wanted: int, margin: float
) -> tuple[int, float]:
    """Walk the tree, nearest child first, and shrink the volume as candidates come in, up to a margin around it.

    Leaves are queued, and measured in batches. The first batch is just large enough to give the volume a size.
    """
    reach = _INFINITY if wanted else np.float32(1)
    limit = above(reach, metric)
    count, next_shrink = 0, wanted if wanted else len(scratch.slots)
    queued, batch = 0, min(_FIRST_BATCH * wanted // LEAF + 1, BATCH) if wanted else BATCH
    depth, node = 0, len(tree.children) - 1
    scratch.nodes[0], scratch.unvisited[0] = node, tree.children[node]
    store(scratch.gaps, 0, _child_gaps(tree, metric, node, query))
    while depth >= 0:
        gaps = load(scratch.gaps, depth * FAN, FAN)
        open_children = item(scratch.unvisited, depth) & (gaps <= limit)
        node = item(scratch.nodes, depth)
        first_child = item(tree.first_child, node)
        if node < tree.bottom_nodes and reach < _INFINITY:
            while open_children:
                scratch.queue[np.uint64(queued)] = first_child + lowest_bit(open_children)
                open_children = without_lowest(open_children)
                queued += 1
        if open_children:
            nearest = lowest_bit(open_children & (gaps <= smallest(where(open_children, gaps, _INFINITY))))
            scratch.unvisited[np.uint64(depth)] = open_children & ~(1 << nearest)
            child = first_child + nearest
            if node >= tree.bottom_nodes:
                depth += 1
                scratch.nodes[np.uint64(depth)], scratch.unvisited[np.uint64(depth)] = child, item(tree.children, child)
                store(scratch.gaps, depth * FAN, _child_gaps(tree, metric, child, query))
                continue
            scratch.queue[np.uint64(queued)] = child
            queued += 1
        else:
            depth -= 1
        if queued < batch and depth >= 0:
            continue
        leaves, events = _measure_batch(tree, metric, scratch, query, queued, limit)
        if events >= 2 * wanted > 0:  # most of which would be dropped again
            reach = enclosing(scratch.batch_distances, leaves * LEAF, wanted, wanted // 4, reach)
            limit = above(widened(reach, margin, metric), metric)
            events = _narrow_batch(scratch, leaves, limit)
        _append_batch(scratch, events, count)
        if count + events >= next_shrink:
            reach = enclosing(scratch.distances, count + events, wanted, wanted // 8, reach)
            limit = above(widened(reach, margin, metric), metric)
            next_shrink = count + events + max(wanted // 2, count // 8, 1)
        count += events
        queued, batch = 0, min(2 * batch, BATCH)
    if wanted:
        reach = enclosing(scratch.distances, count, min(wanted, count), 0, reach)
    return count, float(reach)


@inline
def _nth_smallest(values: Array, count: int, nth: int) -> float:
    """Find the ``nth`` smallest value, from 1, by a bisection that snaps to the values, so that ties end it at once."""
    low, high = np.inf, 0.0
    for i in range(count):
        low, high = min(low, values[i]), max(high, values[i])
    while low < high:
        probe = 0.5 * (low + high)
        probe = probe if probe < high else low
        held, under, over = 0, low, high
        for i in range(count):
            if values[i] <= probe:
                held, under = held + 1, max(under, values[i])
            else:
                over = min(over, values[i])
        if held >= nth:
            high = under
        else:
            low = over
    return high


@inline
def keep_members(
    tree: TreeLayout, metric: Metric, scratch: Scratch, query: Array, wanted: int, candidates: int, reach: float
) -> tuple[int, float]:
    """Leave the members in ``scratch.slots``; return their number and the distance of the volume's surface.

    With ``wanted == 0`` the surface is at distance 1. The members keep the candidates' order.
    """
    slots, distances = scratch.slots, scratch.distances
    store(distances, candidates, zeros(np.float32, LEAF) + np.nan)
    limit, count, farthest = above(reach, metric), 0, zeros(np.float32, LEAF)
    for at in range(0, candidates, LEAF):
        keep_rolled()
        batch = load(distances, at, LEAF)
        kept, farthest = batch <= limit, maximum(farthest, where(batch <= reach, batch, 0))
        while kept:
            i = at + lowest_bit(kept)
            kept = without_lowest(kept)
            slots[np.uint64(count)], distances[np.uint64(count)] = item(slots, i), item(distances, i)
            count += 1

    certain = _below(largest(farthest) if wanted else 1.0, metric)
    borderline = 0
    for i in range(count):
        if distances[i] >= certain:
            scratch.exact[borderline] = exact_distance(tree, metric, slots[i], query, metric.ball)
            borderline += 1
    surface = 1.0
    if wanted:
        surface = _nth_smallest(scratch.exact, borderline, min(wanted, count) - (count - borderline))
        if count <= wanted:
            return count, surface

    members = borderline = 0
    for i in range(count):
        is_member = distances[i] < certain
        if not is_member:
            is_member = scratch.exact[borderline] <= surface
            borderline += 1
        slots[members], distances[members] = slots[i], distances[i]
        members += is_member
    return members, surface
