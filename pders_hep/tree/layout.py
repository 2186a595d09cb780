"""The arrays that make up a tree.

Events sit in full *leaves* of 64, stored feature by feature; an event's place is its *slot*. A *node* holds
the bounding boxes of up to 16 children side by side, so one vector comparison tests them all. A child's
*cell* is ``16 * node + child``. Nodes are numbered from the bottom up and the root comes last.
"""

from typing import NamedTuple

from .._typing import Array

LEAF = 64
FAN = 16
MAX_DEPTH = 8  # 64 * 16**7 slots are more than an int32 can number
REPLICA_BLOCK = 32


class TreeLayout(NamedTuple):
    points: Array  # float32 (leaves, features, LEAF)
    weights: Array  # float32 (slots,)
    equal_weights: bool  # within each class, so that counting will do
    class_weights: tuple[float, float]  # those weights
    first_class: Array  # int64 (FAN * bottom_nodes,), one for each leaf, with a bit per slot
    present: Array  # int64, likewise: neither padding nor left out
    low: Array  # float32 (nodes, features, FAN)
    high: Array  # float32 (nodes, features, FAN)
    children: Array  # int64 (nodes,), a bit per child that exists
    first_child: Array  # int64 (nodes,): a leaf's number in bottom nodes, else a node's
    bottom_nodes: int
    sums: Array  # float64 (cells, 4): Σw of either class, then Σw² of either class


class Replicas(NamedTuple):
    counts: Array  # uint8 (slots, replicas): how often each replica holds the event
    sums: Array  # float32 (cells, 2, replicas)


class Metric(NamedTuple):
    """Distance is the largest |offset| / edge (box) or the sum of its squares (ball)."""

    edges: Array  # float64 (features,)
    periods: Array  # float64 (features,), inf where a feature is not periodic
    inverse_edges: Array  # float32 (features,)
    ball: bool
    euclidean: bool  # a ball with edges of 1 and no periods, whose distances take fewer steps
    slack: float  # bounds the absolute error of a float32 distance


class VolumeSums(NamedTuple):
    nominal: Array  # float64 (queries, 4): Σw of either class, then Σw² of either class
    replicas: Array  # float32 (queries, 2, padded replicas): Σw of either class
