"""From scikit-learn's fitted models to the arrays that our kernels read."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...tree.learners import TREES, Forest, Network
from .learner import arranged

NO_FOREST = Forest(
    np.zeros(1, np.int32), np.zeros(0, np.int32), np.zeros((0, 3), np.int8), np.zeros((0, 1), np.float32)
)


def bins_by_event(values: Array) -> Array:
    """Return the bin in which a forest sees each value, as (events, features), with NaN where it is missing."""
    blocks, _ = arranged(values)
    one_row_per_feature = blocks[:, ::2]  # a feature's two rows differ only for missing values
    padded = one_row_per_feature.transpose(0, 2, 1).reshape(-1, values.shape[1])
    return np.where(np.isnan(values), np.nan, padded[: len(values)])


def network_inputs(values: Array, rows: Array, scales: Array) -> Array:
    """Return the scaled (events, inputs) matrix for training: values with 0 for NaN, and flags for missing ones."""
    chosen = values[:, rows // 2]
    return np.asarray(np.where(rows % 2, np.isnan(chosen), np.nan_to_num(chosen)) * scales.astype(np.float32))


def trees_of(model: Any, count: int | None = None) -> list[Any]:
    """Return the nodes of a HistGradientBoosting model's first trees. scikit-learn has no public way to them."""
    return [predictor.nodes for (predictor,) in vars(model)["_predictors"][:count]]


def _add_node(nodes: Any, at: int, cuts: list[list[int]], leaves: list[float]) -> None:
    """Append the cuts and leaves from node ``at`` down, the left side first, as a ``Forest`` lists them."""
    node = nodes[at]
    if node["is_leaf"]:
        leaves.append(node["value"])
        return
    # A threshold of inf parts the missing values from all others.
    last_left = int(np.floor(min(node["num_threshold"], 126)))
    row = 2 * int(node["feature_idx"]) + (0 if node["missing_go_to_left"] else 1)
    cut = [row, len(leaves), last_left, 0]
    cuts.append(cut)
    _add_node(nodes, node["left"], cuts, leaves)
    cut[3] = len(leaves)
    _add_node(nodes, node["right"], cuts, leaves)


def as_forest(model: Any, count: int | None = None) -> Forest:
    """Convert a model's first ``count`` trees, after a tree of one leaf for its baseline.

    ``model`` must have been fitted on the bins that ``arrange`` makes.
    """
    cuts: list[list[int]] = []
    baseline = float(np.ravel(vars(model)["_baseline_prediction"])[0])
    trees = [[baseline]]
    starts = [0, 0]
    for nodes in trees_of(model, count):
        trees.append([])
        _add_node(nodes, 0, cuts, trees[-1])
        starts.append(len(cuts))
    padding = -len(trees) % TREES
    table = np.array(cuts, np.int32).reshape(-1, 4)
    leaves = np.zeros((len(trees) + padding, max(map(len, trees))), np.float32)
    for row, values in zip(leaves, trees, strict=False):
        row[: len(values)] = values
    starts += starts[-1:] * padding
    return Forest(
        starts=np.array(starts, np.int32), rows=table[:, 0].copy(), cuts=table[:, 1:].astype(np.int8), leaves=leaves
    )


def as_network(weights: list[Array], biases: list[Array], rows: Array, scales: Array) -> Network:
    """Convert a network's layers. The ``scales`` that its inputs had in training are folded into the first."""
    weights = [weights[0] * scales[:, None], *weights[1:]]
    layers = (np.vstack([matrix, bias]).T for matrix, bias in zip(weights, biases, strict=True))
    return Network(rows.astype(np.int32), *(np.ascontiguousarray(layer, np.float32) for layer in layers))
