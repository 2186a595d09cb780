"""Sums over a fixed box with a flat kernel: a child wholly inside the box costs one addition."""

from typing import NamedTuple

import numpy as np

from .jit import Array, inline, kernel
from .lanes import (
    count_bits,
    having_bit,
    item,
    keep_rolled,
    load,
    lowest_bit,
    multiply_add,
    negative,
    store,
    total,
    where,
    widen,
    without_lowest,
    zeros,
)
from .layout import FAN, LEAF, REPLICA_BLOCK, Layout, Replicas, Sums
from .replicas import add_leaf

BLOCK = 32  # neighbouring queries that walk together, so that a leaf is fetched once for them all
_INFINITY_RANK = 0x7F800000


class Block(NamedTuple):
    queries: Array  # int64 (BLOCK,)
    counts: Array  # int64 (BLOCK, 2), used in place of sums when weights are equal
    boxes: Array  # float32 (BLOCK, features, 2)
    sums: Array  # float64 (BLOCK, 4, 8): the four sums, lane by lane
    cuts: Array  # int32 (BLOCK,), a bit per child of the current node
    nodes: Array  # int64 (FAN * MAX_DEPTH,): a stack
    visitors: Array  # int64, beside nodes, a bit per query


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
    inside = _rank(guess) - int(np.float64(guess) - origin > half_width)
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
def _children_in_box(tree: Layout, node: int, boxes: Array, member: int) -> tuple[int, int]:
    """The children wholly inside the box, and those that its surface cuts."""
    features = boxes.shape[1]
    touched = inside = tree.children[node]
    for axis in range(features):
        keep_rolled()
        box = 2 * (member * features + axis)
        low = load(tree.low, (node * features + axis) * FAN, FAN)
        high = load(tree.high, (node * features + axis) * FAN, FAN)
        touched &= (high >= item(boxes, box)) & (low <= item(boxes, box + 1))
        inside &= (low >= item(boxes, box)) & (high <= item(boxes, box + 1))
    return inside, touched & ~inside


@inline
def _events_in_box(tree: Layout, leaf: int, boxes: Array, member: int) -> int:
    features = boxes.shape[1]
    # An event is outside if a margin is negative, and sign bits combine faster than comparisons do.
    margins = zeros(np.float32, LEAF)
    for axis in range(features):
        keep_rolled()
        values = load(tree.points, (leaf * features + axis) * LEAF, LEAF)
        box = 2 * (member * features + axis)
        margins = margins | (values - item(boxes, box)) | (item(boxes, box + 1) - values)
    return int(item(tree.present, leaf) & ~negative(margins))


@inline
def _add_whole(tree: Layout, replicas: Replicas, node: int, inside: int, query: int, out: Sums) -> None:
    width = 2 * replicas.counts.shape[1]
    sums = load(out.nominal, 4 * query, 4)
    while inside:
        cell = node * FAN + lowest_bit(inside)
        inside = without_lowest(inside)
        sums = sums + load(tree.sums, 4 * cell, 4)
        for block in range(0, width, REPLICA_BLOCK):
            keep_rolled()
            more = load(replicas.sums, cell * width + block, REPLICA_BLOCK)
            store(out.replicas, query * width + block, load(out.replicas, query * width + block, REPLICA_BLOCK) + more)
    store(out.nominal, 4 * query, sums)


@inline
def _choose(tree: Layout, replicas: Replicas, leaf: int, block: Block, member: int, out: Sums) -> tuple[int, int]:
    """The leaf's events in the box, by class. They are added to the replicas on the way."""
    chosen = _events_in_box(tree, leaf, block.boxes, member)
    width = replicas.counts.shape[1]
    if width:
        add_leaf(tree, replicas.counts, leaf, chosen, out.replicas, 2 * width * block.queries[member])
    return chosen & item(tree.first_class, leaf), chosen & ~item(tree.first_class, leaf)


@inline
def _count_leaves(tree: Layout, replicas: Replicas, node: int, cut: int, block: Block, member: int, out: Sums) -> None:
    first = second = 0
    while cut:
        in_first, in_second = _choose(tree, replicas, node * FAN + lowest_bit(cut), block, member, out)
        first, second, cut = first + count_bits(in_first), second + count_bits(in_second), without_lowest(cut)
    block.counts[member, 0] += first
    block.counts[member, 1] += second


@inline
def _weigh_leaves(tree: Layout, replicas: Replicas, node: int, cut: int, block: Block, member: int, out: Sums) -> None:
    at = 32 * member
    first, second = load(block.sums, at, 8), load(block.sums, at + 8, 8)
    first_squares, second_squares = load(block.sums, at + 16, 8), load(block.sums, at + 24, 8)
    while cut:
        leaf, cut = node * FAN + lowest_bit(cut), without_lowest(cut)
        in_first, in_second = _choose(tree, replicas, leaf, block, member, out)
        for lane in range(0, LEAF, 8):
            w = widen(load(tree.weights, leaf * LEAF + lane, 8), np.float64)
            first = where(in_first >> lane, first + w, first)
            second = where(in_second >> lane, second + w, second)
            first_squares = where(in_first >> lane, multiply_add(w, w, first_squares), first_squares)
            second_squares = where(in_second >> lane, multiply_add(w, w, second_squares), second_squares)
    store(block.sums, at, first)
    store(block.sums, at + 8, second)
    store(block.sums, at + 16, first_squares)
    store(block.sums, at + 24, second_squares)


@inline
def _walk(tree: Layout, replicas: Replicas, block: Block, size: int, out: Sums) -> None:
    """Walk the tree once for a block of queries. No query's order of sums depends on the others."""
    block.nodes[0], block.visitors[0] = len(tree.children) - 1, (1 << size) - 1
    pending = 1
    while pending:
        pending -= 1
        node, visitors, descend = block.nodes[pending], block.visitors[pending], 0
        store(block.cuts, 0, zeros(np.int32, BLOCK))
        while visitors:
            member, visitors = lowest_bit(visitors), without_lowest(visitors)
            inside, cut = _children_in_box(tree, node, block.boxes, member)
            if inside:
                _add_whole(tree, replicas, node, inside, block.queries[member], out)
            if node >= tree.bottom_nodes:
                block.cuts[member] = cut
                descend |= cut
            elif tree.equal_weights:
                _count_leaves(tree, replicas, node, cut, block, member, out)
            else:
                _weigh_leaves(tree, replicas, node, cut, block, member, out)
        while descend:
            child, descend = lowest_bit(descend), without_lowest(descend)
            block.nodes[pending] = tree.first_child[node] + child
            block.visitors[pending] = having_bit(load(block.cuts, 0, BLOCK), child)
            pending += 1


@kernel
def sum_boxes(
    tree: Layout, replicas: Replicas, queries: Array, order: Array, half_widths: Array, block: Block, out: Sums
) -> None:
    for start in range(0, len(order), BLOCK):
        size = min(BLOCK, len(order) - start)
        for member in range(size):
            query = block.queries[member] = order[start + member]
            store(block.sums, 32 * member, zeros(np.float64, 32))
            store(block.counts, 2 * member, zeros(np.int64, 2))
            for axis in range(len(half_widths)):
                keep_rolled()
                block.boxes[member, axis, 0] = -_upper_bound(-queries[query, axis], half_widths[axis])
                block.boxes[member, axis, 1] = _upper_bound(queries[query, axis], half_widths[axis])
        _walk(tree, replicas, block, size, out)
        for member in range(size):
            query = block.queries[member]
            for side in range(2):
                counted = block.counts[member, side] * tree.class_weights[side]
                weighed = total(load(block.sums, 32 * member + 8 * side, 8))
                squares = total(load(block.sums, 32 * member + 16 + 8 * side, 8))
                out.nominal[query, side] += weighed + counted
                out.nominal[query, 2 + side] += squares + counted * tree.class_weights[side]
