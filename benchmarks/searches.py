"""The classifier beside scipy, scikit-learn and XGBoost, through the public `evaluate`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KDTree

from examples.toys import FIVE_D, GAUSSIANS, RINGS, Array, Toy
from pders_hep import PDERS

from .measuring import Ratio, medians, require

CALL = 100_000
FIXED_CASES = ((GAUSSIANS, 0.09, 30), (RINGS, 0.06, 12), (FIVE_D, 0.6, 80), (FIVE_D, 1.2, 120))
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


def fixed_box(toy: Toy, half_width: float, target: float) -> Iterator[Ratio]:
    X, y, queries, _ = toy_events(toy)
    plain = PDERS(half_width).fit(X, y)
    weighted = PDERS(half_width).fit(X, y, np.random.default_rng(1).normal(1, 0.5, len(y)))
    small_calls = np.split(queries, CALL // 1000)
    actions = [
        lambda: plain.evaluate(queries),
        lambda: weighted.evaluate(queries),
        lambda: [plain.evaluate(call) for call in small_calls],
        lambda: plain.evaluate(queries, bootstrap=32),
        lambda: weighted.evaluate(queries, bootstrap=32),
    ]
    peer, theirs, times = beside_counting_peers(X, y, queries, half_width, actions)
    case = f"{toy.name}, l = {half_width}"
    yield Ratio(case, peer, times[0], theirs, "µs", target)
    yield Ratio(f"{case}, signed weights", peer, times[1], theirs, "µs")
    yield Ratio(f"{case}, calls of 1,000", peer, times[2], theirs, "µs", 4)
    yield Ratio(f"{case}, 32 replicas", "no replicas", times[3], times[0], "µs", 1 / 6)
    yield Ratio(f"{case}, 32 replicas, signed weights", "no replicas", times[4], times[1], "µs", 1 / 6)


def adaptive_box(features: int) -> Iterator[Ratio]:
    rng = np.random.default_rng(0)
    X, queries = (_single(rng.normal(size=(events, features))) for events in (1_000_000, CALL))
    y, sample = np.arange(len(X)) % 2, queries[: 40_000 // features**2]
    model, peer = PDERS(n_neighbors=100, scaling="none", shape="box").fit(X, y), cKDTree(X)
    ours, (distances, rows) = model.evaluate(sample), peer.query(sample, 101, p=np.inf)
    untied = distances[:, 99] < distances[:, 100]
    require(np.array_equal(ours.n_s[untied], y[rows[untied, :100]].sum(axis=1)), "the neighbours differ from scipy's")
    times = medians(lambda: model.evaluate(queries), lambda: peer.query(sample, 100, p=np.inf), rounds=3)
    yield Ratio(
        f"100 neighbours, {features} features", "scipy", 1e6 * times[0] / CALL, 1e6 * times[1] / len(sample), "µs", 5
    )


def default_classifier() -> Iterator[Ratio]:
    from xgboost import XGBClassifier

    X, y, queries, labels = toy_events(FIVE_D)
    model, threaded = PDERS().fit(X, y), PDERS(n_jobs=2).fit(X, y)
    peer = XGBClassifier(n_estimators=200, max_depth=6).fit(X, y).set_params(n_jobs=1)
    areas = [roc_auc_score(labels, classifier.predict_proba(queries)[:, 1]) for classifier in (model, peer)]
    require(areas[0] > areas[1] - 0.01, f"the area is {areas[0]:.3f}, and XGBoost's {areas[1]:.3f}")
    require(np.array_equal(model.evaluate(queries).d, threaded.evaluate(queries).d), "threads change D")
    seconds = medians(
        lambda: model.evaluate(queries),
        lambda: peer.predict_proba(queries),
        lambda: threaded.evaluate(queries),
        lambda: model.evaluate(queries, bootstrap=32),
        rounds=9,
    )
    ours, theirs, two_threads, replicas = (1e6 * time / CALL for time in seconds)
    yield Ratio("5-D, default", "XGBoost", ours, theirs, "µs", 1 / 4)
    yield Ratio("5-D, default, n_jobs=2", "one thread", two_threads, ours, "µs", 1.8)
    yield Ratio("5-D, default, 32 replicas", "no replicas", replicas, ours, "µs", 1 / 6)
    boxes = [PDERS(1.2, n_jobs=threads).fit(X, y) for threads in (2, 1)]
    seconds = medians(*(partial(box.evaluate, queries) for box in boxes))
    yield Ratio("5-D, l = 1.2, n_jobs=2", "one thread", *(1e6 * time / CALL for time in seconds), "µs", 1.8)


def fitting() -> Iterator[Ratio]:
    X, y, _, _ = toy_events(FIVE_D)
    classes = X[y == 1], X[y == 0]
    box, default, theirs = medians(
        lambda: PDERS(1.2).fit(X, y), lambda: PDERS().fit(X, y), lambda: list(map(cKDTree, classes))
    )
    yield Ratio("fit, 1,000,000 events, fixed box", "two cKDTrees", box, theirs, "s", 1)
    yield Ratio("fit, 1,000,000 events, default", "two cKDTrees", default, theirs, "s", 1)


def hard_shapes() -> Iterator[tuple[str, float, str, float, float]]:
    """Rows of the shape, the fixed box's time, the peer with its time, and the default classifier's time."""
    rng, size = np.random.default_rng(0), (600_000, 4)
    normal = rng.normal(size=size)
    shapes = {
        "Gaussian, for comparison": (normal, 0.3),
        "heavy tails (Cauchy)": (rng.standard_cauchy(size), 0.5),
        "correlation of 0.999": (normal[:, :1] + 0.03 * rng.normal(size=size), 0.03),
        "integers (Poisson)": (rng.poisson(3, size).astype(float), 1.0),
        "1,000 distinct events": (normal[rng.integers(1000, size=size[0])], 0.3),
        "a box that holds everything": (normal, 100.0),
    }
    for name, (events, half_width) in shapes.items():
        X, queries = np.split(_single(events), [-CALL])
        y = np.arange(len(X)) % 2
        actions = [partial(model.fit(X, y).evaluate, queries) for model in (PDERS(half_width), PDERS())]
        peer, theirs, (box, default) = beside_counting_peers(X, y, queries, half_width, actions)
        yield name, box, peer, theirs, default
