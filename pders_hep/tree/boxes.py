"""Sums over a fixed box with a flat kernel: a child wholly inside the box costs one addition."""

import numpy as np

from .jit import Array, inline, kernel
from .lanes import load, lowest_bit, store, total, where, widen, without_lowest, zeros
from .layout import FAN, LEAF, REPLICA_BLOCK, Layout, Replicas
from .replicas import add_leaf

_INFINITY_RANK = 0x7F800000


@inline
def _rank(value: np.float32) -> int:
    """Consecutive float32 values have consecutive ranks."""
    bits = int(np.int64(np.float32(value).view(np.int32)))
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


@inline
def _value(rank: int) -> np.float32:
    return np.int32(rank ^ ((rank >> 31) & 0x7FFFFFFF)).view(np.float32)


@inline
def _upper_bound(centre: np.float32, half_width: float) -> np.float32:
    """The largest float32 x with ``float64(x) - float64(centre) <= half_width``."""
    origin = np.float64(centre)
    guess = np.float32(origin + half_width)
    inside = _rank(guess) - (np.float64(guess) - origin > half_width)
    outside = inside + 1
    if not np.float64(_value(inside)) - origin <= half_width < np.float64(_value(outside)) - origin:
        # Near zero, float32 steps are finer than the subtraction's rounding, and the guess is far off.
        inside, outside = _rank(centre), _INFINITY_RANK
        while outside - inside > 1:
            middle = (inside + outside) >> 1
            if np.float64(_value(middle)) - origin <= half_width:
                inside = middle
            else:
                outside = middle
    return _value(inside)


@inline
def _children_in_box(tree: Layout, node: int, box: Array) -> tuple[int, int]:
    """The children wholly inside the box, and those that its surface cuts."""
    features = box.shape[1]
    touched = inside = tree.children[node]
    for axis in range(features):
        low = load(tree.low, (node * features + axis) * FAN, FAN)
        high = load(tree.high, (node * features + axis) * FAN, FAN)
        touched &= (high >= box[0, axis]) & (low <= box[1, axis])
        inside &= (low >= box[0, axis]) & (high <= box[1, axis])
    return inside, touched & ~inside


@inline
def _events_in_box(tree: Layout, leaf: int, box: Array) -> int:
    features = box.shape[1]
    chosen: int = tree.present[leaf]
    for axis in range(features):
        values = load(tree.points, (leaf * features + axis) * LEAF, LEAF)
        chosen &= (values >= box[0, axis]) & (values <= box[1, axis])
    return chosen


@kernel
def sum_boxes(
    tree: Layout,
    replicas: Replicas,
    queries: Array,
    order: Array,
    half_widths: Array,
    box: Array,
    stack: Array,
    out: Array,
    replica_out: Array,
) -> None:
    """Fill ``out`` (queries, 4) and add to ``replica_out`` (queries, 2, replicas)."""
    width = 2 * replicas.counts.shape[1]
    for query in order:
        for axis in range(len(half_widths)):
            box[0, axis] = -_upper_bound(-queries[query, axis], half_widths[axis])
            box[1, axis] = _upper_bound(queries[query, axis], half_widths[axis])
        whole = zeros(np.float64, 4)
        first = second = first_squares = second_squares = zeros(np.float64, 8)
        stack[0] = len(tree.children) - 1
        pending = 1
        while pending:
            pending -= 1
            node = stack[pending]
            inside, cut = _children_in_box(tree, node, box)
            while inside:
                cell = node * FAN + lowest_bit(inside)
                inside = without_lowest(inside)
                whole = whole + load(tree.sums, 4 * cell, 4)
                for block in range(0, width, REPLICA_BLOCK):
                    at = query * width + block
                    more = load(replicas.sums, cell * width + block, REPLICA_BLOCK)
                    store(replica_out, at, load(replica_out, at, REPLICA_BLOCK) + more)
            while cut:
                child = tree.first_child[node] + lowest_bit(cut)
                cut = without_lowest(cut)
                if node >= tree.bottom_nodes:
                    stack[pending] = child
                    pending += 1
                    continue
                chosen = _events_in_box(tree, child, box)
                if not chosen:
                    continue
                in_first, in_second = chosen & tree.first_class[child], chosen & ~tree.first_class[child]
                for lane in range(0, LEAF, 8):
                    weights = widen(load(tree.weights, child * LEAF + lane, 8))
                    squares = weights * weights
                    first = where(in_first >> lane, first + weights, first)
                    second = where(in_second >> lane, second + weights, second)
                    first_squares = where(in_first >> lane, first_squares + squares, first_squares)
                    second_squares = where(in_second >> lane, second_squares + squares, second_squares)
                if width:
                    add_leaf(tree, replicas.counts, child, chosen, replica_out, query * width)
        store(out, 4 * query, whole)
        out[query, 0] += total(first)
        out[query, 1] += total(second)
        out[query, 2] += total(first_squares)
        out[query, 3] += total(second_squares)
