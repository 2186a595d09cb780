"""Kernels that evaluate a forest and a network on blocks of events, each of which has a lane to itself.

Every sum has a fixed order and no fused operation, so a result depends on neither the batch nor the processor.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .jit import inline, kernel
from .lanes import item, keep_rolled, load, maximum, moved_if, store, zeros

EVENTS = 128  # in a block
TREES = 4  # whose leaves are added at once
BINS = 253  # of a value; with one below and one above for a missing value, they fit a signed byte
LIMIT = 3.5  # the bins lie evenly within ± this
_WIDTH = 16  # of a vector of floats
NODES = 4  # of a layer that are worked out at once


class Forest(NamedTuple):
    """A tree's leaves are numbered from the left, and its cuts listed from the root, the left side first.

    An event then stands at the leftmost leaf below it, and each cut on its way either leaves it there or moves it.
    """

    starts: Array  # int32 (trees + 1,): each tree's first cut. The number of trees is a multiple of TREES
    rows: Array  # int32 (cuts,): twice the feature, plus 1 if a missing value goes right
    cuts: Array  # int8 (cuts, 3): the leftmost leaf, the last bin that goes left, the right side's leftmost leaf
    leaves: Array  # float32 (trees, most leaves)


class Network(NamedTuple):
    """Two layers of rectified nodes and one output."""

    rows: Array  # int32 (inputs,): twice the feature for its value, plus 1 for the flag that it is missing
    first: Array  # float32 (nodes, inputs + 1), the bias last
    second: Array
    last: Array  # (1, nodes + 1)


@kernel
def arrange(values: Array, bins: Array, inputs: Array) -> None:
    """Lay ``values`` out as (blocks, 2 × features, EVENTS), for a forest and for a network."""
    for block in range(len(bins)):
        for feature in range(values.shape[1]):
            low, high = bins[block, 2 * feature], bins[block, 2 * feature + 1]
            plain, flags = inputs[block, 2 * feature], inputs[block, 2 * feature + 1]
            for lane in range(min(EVENTS, len(values) - block * EVENTS)):
                keep_rolled()
                plain[lane] = item(values, (block * EVENTS + lane) * values.shape[1] + feature)
            for lane in range(EVENTS):
                known = plain[lane] == plain[lane]
                value = plain[lane] if known else np.float32(0)
                place = (value + np.float32(LIMIT)) * np.float32(BINS / (2 * LIMIT))
                byte = np.int8(np.int32(min(max(place, np.float32(0)), np.float32(BINS - 1))) - np.int32(127))
                low[lane], high[lane] = byte if known else np.int8(-128), byte if known else np.int8(127)
                plain[lane], flags[lane] = value, np.float32(0) if known else np.float32(1)


@inline
def _walk(forest: Forest, tree: int, bins: Array, reached: Array, at: int) -> None:
    """Send a block of events down one tree, and store each one's leaf in ``reached``, from ``at`` on."""
    places = zeros(np.int8, EVENTS)
    for cut in range(item(forest.starts, tree), item(forest.starts, tree + 1)):
        keep_rolled()
        values = load(bins, item(forest.rows, cut) * EVENTS, EVENTS)
        origin, threshold = item(forest.cuts, 3 * cut), item(forest.cuts, 3 * cut + 1)
        places = moved_if(places, origin, values, threshold, item(forest.cuts, 3 * cut + 2))
    store(reached, at, places)


@kernel
def sum_forest(forest: Forest, bins: Array, reached: Array, out: Array) -> None:
    """Add the forest's output for each event to ``out``.

    ``bins`` is (blocks, rows, EVENTS), and ``reached`` is scratch for TREES × EVENTS bytes.
    """
    width = forest.leaves.shape[1]
    for block in range(len(bins)):
        for first in range(0, len(forest.leaves), TREES):
            for tree in range(TREES):
                keep_rolled()
                _walk(forest, first + tree, bins[block], reached, tree * EVENTS)
            for event in range(EVENTS):
                keep_rolled()
                total = np.float32(0)
                for tree in range(TREES):
                    total += item(forest.leaves, (first + tree) * width + item(reached, tree * EVENTS + event))
                out[np.uint64(block * EVENTS + event)] += total


@inline
def _layer(weights: Array, inputs: Array, outputs: Array) -> None:
    """Work out one rectified layer for 16 events, and append a row of ones for the next layer's bias."""
    size = weights.shape[1]
    for node in range(0, len(weights), NODES):
        a = b = c = d = zeros(np.float32, _WIDTH)
        for row in range(size):
            keep_rolled()
            values, at = load(inputs, row * _WIDTH, _WIDTH), node * size + row
            a, b = a + values * item(weights, at), b + values * item(weights, at + size)
            c, d = c + values * item(weights, at + 2 * size), d + values * item(weights, at + 3 * size)
        store(outputs, node * _WIDTH, maximum(a, 0))
        store(outputs, (node + 1) * _WIDTH, maximum(b, 0))
        store(outputs, (node + 2) * _WIDTH, maximum(c, 0))
        store(outputs, (node + 3) * _WIDTH, maximum(d, 0))
    store(outputs, len(weights) * _WIDTH, zeros(np.float32, _WIDTH) + 1)  # what the next bias multiplies


@kernel
def run_network(network: Network, inputs: Array, one: Array, other: Array, out: Array) -> None:
    """Write the network's output for each event to ``out``.

    ``inputs`` is (blocks, rows, EVENTS). ``one`` and ``other`` are scratch, 16 floats for each node and bias.
    """
    for block in range(len(inputs)):
        for lane in range(0, EVENTS, _WIDTH):
            for at in range(len(network.rows)):
                keep_rolled()
                store(one, at * _WIDTH, load(inputs[block], item(network.rows, at) * EVENTS + lane, _WIDTH))
            store(one, len(network.rows) * _WIDTH, zeros(np.float32, _WIDTH) + 1)
            _layer(network.first, one, other)
            _layer(network.second, other, one)
            total = zeros(np.float32, _WIDTH)
            for node in range(network.last.shape[1]):
                keep_rolled()
                total = total + load(one, node * _WIDTH, _WIDTH) * item(network.last, node)
            store(out, block * EVENTS + lane, total)
