"""Sums over a fixed box with a flat kernel.

A child wholly inside the box costs one addition, and a leaf is compared only with the faces that cut it.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .bounds import round_faces
from .jit import inline, kernel
from .lanes import (
    count_bits,
    having_bit,
    item,
    keep_rolled,
    load,
    lowest_bit,
    multiply_add,
    negative,
    nonzero,
    store,
    total,
    where,
    widen,
    without_lowest,
    zeros,
)
from .layout import FAN, LEAF, REPLICA_BLOCK, Replicas, TreeLayout, VolumeSums
from .replicas import add_leaf

BLOCK = 32  # neighbouring queries that walk together, so that a leaf is fetched once for them all


class Block(NamedTuple):
    """Scratch memory for the queries that walk together. A ``member`` is a query's position in it."""

    queries: Array  # int64 (BLOCK,)
    centres: Array  # float32 (BLOCK * faces,), where a box has two faces per feature
    offsets: Array  # float64, beside centres
    faces: Array  # float32, beside centres: the last value below the box, then the last within it
    counts: Array  # int64 (BLOCK, 2), for the leaves when weights are equal
    sums: Array  # float64 (BLOCK, 4)
    cuts: Array  # int32 (BLOCK,), a bit per child of the current node
    crossings: Array  # int64, one for every four faces: a bit per face and child that reaches beyond it
    chosen: Array  # int64 (FAN,): for each leaf of the current node, a bit per event in the box
    nodes: Array  # int64 (FAN * MAX_DEPTH,): a stack
    visitors: Array  # int64, beside nodes, a bit per query


@inline
def _children_in_box(tree: TreeLayout, node: int, block: Block, member: int) -> tuple[int, int]:
    """Return bit masks of the children wholly inside the box and of those that it cuts; fill ``block.crossings``."""
    features = tree.points.shape[1]
    margins, crossed, crossings = zeros(np.float32, FAN), 0, 0
    for axis in range(features):
        keep_rolled()
        face = 2 * (member * features + axis)
        below, last = item(block.faces, face), item(block.faces, face + 1)
        low = load(tree.low, (node * features + axis) * FAN, FAN)
        high = load(tree.high, (node * features + axis) * FAN, FAN)
        # A child is out of reach if a margin is negative, and sign bits combine faster than comparisons do.
        margins = margins | (high - below) | (last - low)
        lower, upper = low <= below, high > last
        crossed |= lower | upper
        pair = lower | upper << FAN
        crossings = crossings | pair << 2 * FAN if axis & 1 else pair
        block.crossings[np.uint64(axis >> 1)] = crossings
    touched = item(tree.children, node) & ~negative(margins)
    return touched & ~crossed, touched & crossed


@inline
def _choose_events(tree: TreeLayout, node: int, inside: int, cut: int, block: Block, member: int) -> None:
    """Fill ``block.chosen``: all events of the leaves in reach, less those beyond a face that cuts their leaf."""
    features = tree.points.shape[1]
    store(block.chosen, 0, where(inside | cut, load(tree.present, node * FAN, FAN), 0))
    for axis in range(0, features, 2):
        keep_rolled()
        pending = item(block.crossings, axis >> 1) & (cut | cut << FAN | cut << 2 * FAN | cut << 3 * FAN)
        first_row, first_face = node * FAN * features + axis, 2 * (member * features + axis)
        while pending:
            bit, pending = lowest_bit(pending), without_lowest(pending)
            child, face = bit & (FAN - 1), bit >> 4
            values = load(tree.points, (first_row + child * features + (face >> 1)) * LEAF, LEAF)
            under = values <= item(block.faces, first_face + face)
            block.chosen[np.uint64(child)] &= under ^ ((face & 1) - 1)  # a lower face keeps the others


@inline
def _add_whole(tree: TreeLayout, node: int, inside: int, block: Block, member: int) -> None:
    """Add the stored sums of the children in the bit mask ``inside`` to the query's sums."""
    sums = load(block.sums, 4 * member, 4)
    while inside:
        cell, inside = node * FAN + lowest_bit(inside), without_lowest(inside)
        sums = sums + load(tree.sums, 4 * cell, 4)
    store(block.sums, 4 * member, sums)


@inline
def _count_leaves(tree: TreeLayout, node: int, block: Block, member: int) -> None:
    """Count the events in ``block.chosen`` by class, which is enough when weights are equal."""
    both = first = 0
    for child in range(FAN):
        chosen = item(block.chosen, child)
        both, first = both + count_bits(chosen), first + count_bits(chosen & item(tree.first_class, node * FAN + child))
    block.counts[np.uint64(member), 0] += first
    block.counts[np.uint64(member), 1] += both - first


@inline
def _weigh_leaves(tree: TreeLayout, node: int, cut: int, block: Block, member: int) -> None:
    """Add Σw and Σw² of the chosen events in the ``cut`` leaves to the query's sums, class by class."""
    for side in range(2):
        keep_rolled()
        sums = squares = zeros(np.float64, 16)
        leaves = cut & nonzero(load(block.chosen, 0, FAN) & (load(tree.first_class, node * FAN, FAN) ^ -side))
        while leaves:
            child, leaves = lowest_bit(leaves), without_lowest(leaves)
            leaf = node * FAN + child
            chosen = item(block.chosen, child) & (item(tree.first_class, leaf) ^ -side)
            for lane in range(0, LEAF, 16):
                weights = widen(where(chosen >> lane, load(tree.weights, leaf * LEAF + lane, 16), 0), np.float64)
                sums, squares = sums + weights, multiply_add(weights, weights, squares)
        block.sums[np.uint64(member), side] += total(sums)
        block.sums[np.uint64(member), 2 + side] += total(squares)


@inline
def _add_replicas(
    tree: TreeLayout, replicas: Replicas, node: int, inside: int, cut: int, block: Block, member: int, out: Array
) -> None:
    """Add the children inside the box, and the chosen events of the cut leaves, to the query's replica sums."""
    width = 2 * replicas.counts.shape[1]
    at = width * item(block.queries, member)
    while inside:
        cell, inside = node * FAN + lowest_bit(inside), without_lowest(inside)
        for first in range(0, width, REPLICA_BLOCK):
            keep_rolled()
            more = load(replicas.sums, cell * width + first, REPLICA_BLOCK)
            store(out, at + first, load(out, at + first, REPLICA_BLOCK) + more)
    leaves = cut & nonzero(load(block.chosen, 0, FAN)) if node < tree.bottom_nodes else 0
    while leaves:
        child, leaves = lowest_bit(leaves), without_lowest(leaves)
        add_leaf(tree, replicas.counts, node * FAN + child, item(block.chosen, child), out, at)


@inline
def _walk(tree: TreeLayout, replicas: Replicas, block: Block, size: int, replica_out: Array) -> None:
    """Walk the tree once for a block of queries. No query's order of sums depends on the others."""
    block.nodes[0], block.visitors[0] = len(tree.children) - 1, (1 << size) - 1
    pending = 1
    while pending:
        pending -= 1
        node, visitors, descend = block.nodes[pending], block.visitors[pending], 0
        store(block.cuts, 0, zeros(np.int32, BLOCK))
        while visitors:
            member, visitors = lowest_bit(visitors), without_lowest(visitors)
            inside, cut = _children_in_box(tree, node, block, member)
            if node >= tree.bottom_nodes:
                block.cuts[np.uint64(member)] = cut
                descend |= cut
            else:
                _choose_events(tree, node, inside, cut, block, member)
            if node < tree.bottom_nodes and tree.equal_weights:
                _count_leaves(tree, node, block, member)
            else:
                _add_whole(tree, node, inside, block, member)
                if node < tree.bottom_nodes:
                    _weigh_leaves(tree, node, cut, block, member)
            if replicas.counts.shape[1]:
                _add_replicas(tree, replicas, node, inside, cut, block, member, replica_out)
        while descend:
            child, descend = lowest_bit(descend), without_lowest(descend)
            block.nodes[pending] = tree.first_child[node] + child
            block.visitors[pending] = having_bit(load(block.cuts, 0, BLOCK), child)
            pending += 1


@kernel
def sum_boxes(
    tree: TreeLayout, replicas: Replicas, queries: Array, order: Array, block: Block, out: VolumeSums
) -> None:
    """Fill the rows of ``out`` that ``order`` lists with the sums in the box around each of those queries."""
    features = queries.shape[1]
    for start in range(0, len(order), BLOCK):
        size = min(BLOCK, len(order) - start)
        for member in range(size):
            query = block.queries[member] = item(order, start + member)
            store(block.sums, 4 * member, zeros(np.float64, 4))
            store(block.counts, 2 * member, zeros(np.int64, 2))
            for axis in range(features):
                keep_rolled()
                centre = zeros(np.float32, 2) + item(queries, query * features + axis)
                store(block.centres, 2 * (member * features + axis), centre)
        round_faces(block.centres, block.offsets, 2 * features * size, block.faces)
        _walk(tree, replicas, block, size, out.replicas)
        for member in range(size):
            query = np.uint64(block.queries[member])
            for side in range(2):
                counted = block.counts[member, side] * tree.class_weights[side]
                out.nominal[query, side] = block.sums[member, side] + counted
                out.nominal[query, 2 + side] = block.sums[member, 2 + side] + counted * tree.class_weights[side]
