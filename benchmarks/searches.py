"""The classifier beside XGBoost, nanoflann, scipy and scikit-learn, through the public `evaluate`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from napf import KDT
from scipy.spatial import cKDTree
from sklearn.neighbors import KDTree
from xgboost import XGBClassifier

from examples.toys import FIVE_D, GAUSSIANS, RINGS, Array, Toy
from pders_hep import PDERS

from .measuring import medians, require

CALL, REFERENCE = 100_000, 1_000_000
_PEER_SECONDS = 0.5  # sizes the subsample that a peer is timed on


def _single(values: Array) -> Array:
    """Rounded to float32 for all alike, so that the counts can be compared exactly."""
    return values.astype(np.float32).astype(np.float64)


def toy_events(toy: Toy) -> tuple[Array, Array, Array, Array]:
    rng = np.random.default_rng(0)
    (X, y), (queries, labels) = toy.sample(rng, toy.events), toy.sample(rng, CALL // 2)
    return _single(X), y, _single(queries), labels


def _counting_peers(X: Array, y: Array, half_width: float) -> dict[str, Any]:
    classes = X[y == 1], X[y == 0]
    scipys, sklearns = [cKDTree(c) for c in classes], [KDTree(c, metric="chebyshev") for c in classes]
    return {
        "scipy": lambda q: [tree.query_ball_point(q, half_width, p=np.inf, return_length=True) for tree in scipys],
        "scikit-learn": lambda q: [tree.query_radius(q, half_width, count_only=True) for tree in sklearns],
    }


def beside_counting_peers(
    X: Array, y: Array, queries: Array, half_width: float, actions: list[Any]
) -> tuple[str, float, list[float]]:
    """The faster peer, its microseconds per event, and those of each action on all the queries."""
    peers, model = _counting_peers(X, y, half_width), PDERS(half_width).fit(X, y)
    pilots = medians(*(partial(peer, queries[:50]) for peer in peers.values()), rounds=1)
    samples = [queries[: int(np.clip(50 * _PEER_SECONDS / pilot, 50, len(queries)))] for pilot in pilots]
    for (name, peer), sample in zip(peers.items(), samples, strict=True):
        ours = model.evaluate(sample)
        require(np.array_equal([ours.n_s, ours.n_b], peer(sample)), f"the counts differ from {name}'s")
    calls = [partial(peer, sample) for peer, sample in zip(peers.values(), samples, strict=True)]
    seconds = medians(*calls, *actions)
    theirs = {name: 1e6 * time / len(sample) for name, time, sample in zip(peers, seconds, samples, strict=False)}
    best = min(theirs, key=theirs.__getitem__)
    return best, theirs[best], [1e6 * time / len(queries) for time in seconds[len(peers) :]]


def fixed_boxes() -> Iterator[list[Any]]:
    for toy in (GAUSSIANS, RINGS, FIVE_D):
        X, y, queries, _ = toy_events(toy)
        signed = np.random.default_rng(1).normal(1, 0.5, len(y))
        actions = [partial(PDERS(toy.half_width).fit(X, y, weights).evaluate, queries) for weights in (None, signed)]
        peer, theirs, (plain, weighted) = beside_counting_peers(X, y, queries, toy.half_width, actions)
        yield [f"{toy.name}, l = {toy.half_width}", plain, weighted, f"{theirs:.3g} ({peer})"]


def _independent(features: int) -> tuple[Array, Array, Array]:
    """Uncorrelated features are the hardest for a tree."""
    rng, y = np.random.default_rng(0), np.arange(REFERENCE + CALL) % 2
    events = (rng.normal(size=(len(y), features)) + np.outer(y, np.linspace(0.8, 0.1, features))).astype(np.float32)
    return events[:REFERENCE], y[:REFERENCE], events[REFERENCE:]


def _microseconds(calls: list[tuple[Any, Array]]) -> list[float]:
    seconds = medians(*(partial(call, queries) for call, queries in calls))
    return [1e6 * time / len(queries) for time, (_, queries) in zip(seconds, calls, strict=True)]


def neighbours() -> Iterator[list[Any]]:
    for features in (2, 5, 8):
        X, y, queries = _independent(features)
        model, few = PDERS(n_neighbors=80, scaling="none", kernel="flat").fit(X, y), queries[: CALL // features]
        scipys, nanoflanns = cKDTree(X), KDT(X, metric=2, leaf_size=32)
        distances, rows = scipys.query(few[:1000], 81)
        untied = distances[:, 79] < distances[:, 80] * (1 - 1e-5)
        for found in (rows[:, :80], nanoflanns.knn_search(few[:1000], 80, nthread=1)[1]):
            require((model.evaluate(few[:1000]).n_s == y[found].sum(axis=1))[untied].all(), "the neighbours differ")
        few = few[cKDTree(few).indices]  # near queries in a row spare the peers most of their waits for memory
        peers = partial(nanoflanns.knn_search, kneighbors=80, nthread=1), partial(scipys.query, k=80)
        yield [features, *_microseconds([(call, few) for call in (model.evaluate, *peers)])]


def modes() -> Iterator[list[Any]]:
    """Microseconds per event: the default, with 32 replicas, learned axes, with 32 replicas, and XGBoost."""
    for features in (3, 5, 8, 12):
        X, y, queries = _independent(features)
        plain, learned = PDERS().fit(X, y), PDERS(axes="learned").fit(X, y)
        peer = XGBClassifier(n_estimators=200, max_depth=6, n_jobs=1).fit(X, y)
        cases = (plain, queries[: CALL // (10 if features > 8 else 1)]), (learned, queries)
        calls = [(partial(model.evaluate, bootstrap=n), events) for model, events in cases for n in (0, 32)]
        yield [features, *_microseconds([*calls, (peer.predict_proba, queries)])]
