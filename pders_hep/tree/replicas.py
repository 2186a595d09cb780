"""Poisson bootstrap counts, and the kernels that sum them."""

import math

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .lanes import item, keep_rolled, load, lowest_bit, multiply_add, store, widen, without_lowest, zeros
from .layout import LEAF, REPLICA_BLOCK, Replicas, TreeLayout


def poisson_table() -> Array:
    """Return the table that maps 16 random bits to a Poisson count of mean 1."""
    cumulative = np.cumsum([math.exp(-1) / math.factorial(count) for count in range(12)])
    return np.searchsorted(cumulative, (np.arange(1 << 16) + 0.5) / (1 << 16)).astype(np.uint8)


@inline
def _mix(bits: np.uint64) -> np.uint64:
    """The SplitMix64 generator's output function."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def hash_all(values: Array, seed: np.uint64, out: Array) -> None:
    """Fill ``out`` with a seeded 64-bit hash of each uint64 value."""
    for i in range(len(values)):
        out[i] = _mix(values[i] ^ _mix(seed))


@kernel
def draw_counts(rows: Array, seed: np.uint64, table: Array, counts: Array) -> None:
    """Fill ``counts`` (slots, replicas) from the seed, row and replica alone, so that every process draws the same."""
    for slot in range(len(rows)):
        event = _mix(np.uint64(rows[slot]) ^ _mix(seed))
        for first in range(0, counts.shape[1], 4):
            bits = _mix(event + np.uint64(first))
            for part in range(4):
                counts[slot, first + part] = table[(bits >> np.uint64(16 * part)) & np.uint64(0xFFFF)]


@inline
def add_leaf(tree: TreeLayout, counts: Array, leaf: int, chosen: int, out: Array, at: int) -> None:
    """Add the chosen events of a leaf to the (2, replicas) sums that start at flat index ``at``."""
    width = counts.shape[1]
    for side in range(2):
        members = chosen & (~tree.first_class[leaf] if side else tree.first_class[leaf])
        for block in range(0, width, REPLICA_BLOCK):
            keep_rolled()
            sums, bits = load(out, at + side * width + block, REPLICA_BLOCK), members
            if tree.equal_weights:
                held = zeros(np.uint16, REPLICA_BLOCK)
                while bits:
                    slot, bits = leaf * LEAF + lowest_bit(bits), without_lowest(bits)
                    held = held + widen(load(counts, slot * width + block, REPLICA_BLOCK), np.uint16)
                sums = sums + widen(held, np.float32) * tree.class_weights[side]
            while bits:
                slot, bits = leaf * LEAF + lowest_bit(bits), without_lowest(bits)
                times = widen(load(counts, slot * width + block, REPLICA_BLOCK), np.float32)
                sums = multiply_add(times, item(tree.weights, slot), sums)
            store(out, at + side * width + block, sums)


@kernel
def sum_replica_leaves(tree: TreeLayout, replicas: Replicas) -> None:
    """Add each leaf's Σw, by class and replica, to the leaf's row of ``replicas.sums``."""
    width = replicas.counts.shape[1]
    for leaf in range(len(tree.points)):
        add_leaf(tree, replicas.counts, leaf, tree.present[leaf], replicas.sums, leaf * 2 * width)
