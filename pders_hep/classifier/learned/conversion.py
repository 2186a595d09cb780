"""From scikit-learn's fitted models to the arrays that our kernels read."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...tree.learners import TREES, Forest, Network

NO_FOREST = Forest(
    np.zeros(1, np.int32), np.zeros(0, np.int32), np.zeros((0, 3), np.int8), np.zeros((0, 1), np.float32)
)


def trees_of(model: Any, count: int | None = None) -> list[Any]:
    """The nodes of a HistGradientBoosting model's first trees. scikit-learn has no public way to them."""
    return [predictor.nodes for (predictor,) in vars(model)["_predictors"][:count]]


def _add_node(nodes: Any, at: int, cuts: list[list[int]], leaves: list[float]) -> None:
    node = nodes[at]
    if node["is_leaf"]:
        leaves.append(node["value"])
        return
    # A threshold of inf parts the missing values from all others.
    last_left = int(np.floor(min(node["num_threshold"], 126)))
    cut = [2 * int(node["feature_idx"]) + (not node["missing_go_to_left"]), len(leaves), last_left, 0]
    cuts.append(cut)
    _add_node(nodes, node["left"], cuts, leaves)
    cut[3] = len(leaves)
    _add_node(nodes, node["right"], cuts, leaves)


def as_forest(model: Any, count: int | None = None) -> Forest:
    """``model`` must have been fitted on the bins that ``arrange`` makes."""
    cuts: list[list[int]] = []
    starts, trees = [0, 0], [[float(np.ravel(vars(model)["_baseline_prediction"])[0])]]
    for nodes in trees_of(model, count):
        trees.append([])
        _add_node(nodes, 0, cuts, trees[-1])
        starts.append(len(cuts))
    padding, table = -len(trees) % TREES, np.array(cuts, np.int32).reshape(-1, 4)
    leaves = np.zeros((len(trees) + padding, max(map(len, trees))), np.float32)
    for row, values in zip(leaves, trees, strict=False):
        row[: len(values)] = values
    starts += starts[-1:] * padding
    return Forest(np.array(starts, np.int32), table[:, 0].copy(), table[:, 1:].astype(np.int8), leaves)


def as_network(weights: list[Array], biases: list[Array], rows: Array, scales: Array) -> Network:
    """``scales`` are the factors with which the inputs went into the training."""
    weights = [weights[0] * scales[:, None], *weights[1:]]
    layers = (np.vstack([matrix, bias]).T for matrix, bias in zip(weights, biases, strict=True))
    return Network(rows.astype(np.int32), *(np.ascontiguousarray(layer, np.float32) for layer in layers))
