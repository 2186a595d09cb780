"""Kernels that sort events into leaves, sum them, and sort queries along the same cuts."""

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .lanes import item, keep_rolled, largest, load, smallest
from .layout import FAN, LEAF, TreeLayout

_ROW_BITS = 0xFFFFFFFF
_SPREAD_SAMPLE = 48


@inline
def _widest_axis(points: Array, edges: Array, keys: Array, start: int, stop: int) -> int:
    """Return the axis along which a sample of ``keys[start:stop]`` spreads most, in units of ``edges``."""
    step = max(1, (stop - start) // _SPREAD_SAMPLE)
    best, best_spread = 0, -1.0
    for axis in range(points.shape[1]):
        low = high = points[keys[start] & _ROW_BITS, axis]
        for i in range(start, stop, step):
            value = points[keys[i] & _ROW_BITS, axis]
            low = value if value < low else low
            high = value if value > high else high
        spread = (np.float64(high) - np.float64(low)) / edges[axis]
        if spread > best_spread:
            best, best_spread = axis, spread
    return best


@inline
def _select(keys: Array, start: int, stop: int, nth: int) -> None:
    """Partition distinct keys around the ``nth`` by quickselect, with no branch to mispredict."""
    state = start + 1
    while stop - start > 1:
        # Pivots are drawn at random, so that no order of the input is slow.
        state = (state * 48271 + 11) & 0x7FFFFFFF
        size = stop - start
        a = start + (state * size >> 31)
        b = a + size // 3 - (size if a + size // 3 >= stop else 0)
        c = b + size // 3 - (size if b + size // 3 >= stop else 0)
        pivot = max(min(keys[a], keys[b]), min(max(keys[a], keys[b]), keys[c]))
        at = a if keys[a] == pivot else b if keys[b] == pivot else c
        keys[at] = keys[stop - 1]
        below = np.uint64(start)
        for i in range(np.uint64(start), np.uint64(stop - 1)):
            key = keys[i]
            keys[i] = keys[below]
            keys[below] = key
            below += np.uint64(key < pivot)
        split = int(np.int64(below))
        keys[stop - 1] = keys[split]
        keys[split] = pivot
        if split == nth:
            return
        if split < nth:
            start = split + 1
        else:
            stop = split


@kernel
def sort_into_leaves(points: Array, edges: Array, keys: Array, cut_axis: Array, cut_value: Array) -> None:
    """Permute the row numbers in ``keys`` so that every aligned run of 2**n leaves is a k-d cell.

    Cuts go by position, with ties broken by row, so duplicates cannot deepen the tree. The cut in front
    of leaf i is stored at index i, in arrays whose length is a power of two.
    """
    leaves = (len(keys) + LEAF - 1) // LEAF
    for first in range(leaves):
        span = first & -first if first else len(cut_axis)
        while span > 1:
            start, stop = first * LEAF, min((first + span) * LEAF, len(keys))
            span //= 2
            cut = first + span
            if cut >= leaves:
                continue
            axis = _widest_axis(points, edges, keys, start, stop)
            for i in range(start, stop):
                row = keys[i] & _ROW_BITS
                bits = np.int64(np.float32(points[row, axis]).view(np.int32))
                keys[i] = (bits ^ ((bits >> 31) & 0x7FFFFFFF)) << 32 | row  # orders like the float
            _select(keys, start, stop, cut * LEAF)
            cut_axis[cut] = axis
            cut_value[cut] = points[keys[cut * LEAF] & _ROW_BITS, axis]
    for i in range(len(keys)):
        keys[i] &= _ROW_BITS


@kernel
def fill_leaves(points: Array, rows: Array, leaves: Array, low: Array, high: Array) -> None:
    """Copy the points into their leaves in the order of ``rows``, and set each leaf's bounding box."""
    features = points.shape[1]
    for leaf in range(len(leaves)):
        for lane in range(LEAF):
            row = rows[leaf * LEAF + lane]
            for axis in range(features):
                leaves[leaf, axis, lane] = points[row, axis]
        for axis in range(features):
            values = load(leaves, (leaf * features + axis) * LEAF, LEAF)
            low[leaf // FAN, axis, leaf % FAN] = smallest(values)
            high[leaf // FAN, axis, leaf % FAN] = largest(values)


@kernel
def sum_leaves(tree: TreeLayout) -> None:
    """Add Σw and Σw² of each leaf's present events, by class, to the leaf's row of ``tree.sums``."""
    for leaf in range(len(tree.points)):
        for lane in range(LEAF):
            weight = np.float64(tree.weights[leaf * LEAF + lane]) * (tree.present[leaf] >> lane & 1)
            side = 1 - (tree.first_class[leaf] >> lane & 1)
            tree.sums[leaf, side] += weight
            tree.sums[leaf, 2 + side] += weight * weight


@kernel
def sort_queries(
    queries: Array, cut_axis: Array, cut_value: Array, shift: int, homes: Array, starts: Array, order: Array
) -> None:
    """Sort queries by home leaf, to within 2**shift leaves, so that neighbours find their leaves in cache."""
    features = queries.shape[1]
    for block in range(0, len(queries), 256):
        span = len(cut_axis) // 2
        while span >> shift:
            for i in range(block, min(block + 256, len(queries))):
                keep_rolled()
                home = item(homes, i)
                value = item(queries, i * features + item(cut_axis, home + span))
                homes[np.uint64(i)] = home + span * (value >= item(cut_value, home + span))
            span //= 2
    for i in range(len(queries)):
        starts[(homes[i] >> shift) + 1] += 1
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]
    for i in range(len(queries)):
        order[starts[homes[i] >> shift]] = i
        starts[homes[i] >> shift] += 1
