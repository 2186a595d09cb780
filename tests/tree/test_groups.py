"""The search that an event's variations share, against brute force."""

import brute_force
import numpy as np
import pytest

from pders_hep import PDERS
from pders_hep.classifier.reference import Reference
from pders_hep.classifier.scorer import Scorer
from pders_hep.classifier.settings import resolve
from pders_hep.tree import kdtree

DRAWS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "tenths": lambda rng, size: rng.integers(-15, 16, size) * 0.1,
    "integers": lambda rng, size: rng.integers(-1, 2, size),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size) ** 3,
}


def scorer_of(X, y, w, **parameters):
    names = tuple("abcdef"[: X.shape[1]])
    settings = resolve(PDERS(scaling="none", **parameters).get_params(), names, (1, 1))
    return Scorer(Reference(names, X, w, y), settings)


def variants(rng, draw, features, step):
    events = np.repeat(np.arange(25), rng.integers(1, 7, 25))
    shifts = step * rng.integers(-2, 3, (len(events), features))
    return np.float32(draw(rng, (25, features))[events] + shifts), events


@pytest.mark.parametrize("shape", ["box", "ball"])
@pytest.mark.parametrize("data", DRAWS)
def test_the_sums_are_exact_whether_the_variations_are_near_or_far(rng, data, shape):
    for features, edges in ((1, [1]), (3, [0.5, 1, 3]), (6, [1] * 6)):
        X, y, w = np.float32(DRAWS[data](rng, (3000, features))), rng.random(3000) < 0.5, rng.uniform(-0.3, 1, 3000)
        for k, kernel in ((1, "flat"), (40, "gauss"), (3000, "flat")):
            scorer = scorer_of(X, y, w, n_neighbors=k, edges=edges, shape=shape, kernel=kernel)
            for step in (0, 0.003, 0.03, 0.1, 1):
                Q, events = variants(rng, DRAWS[data], features, step)
                found = scorer.evaluate(Q, variants_of=events)
                brute_force.assert_sums(found, X, y, w, Q, np.array(edges), k=k, shape=shape, kernel=kernel)


def test_periodic_and_missing_features_and_a_fold_left_out(rng):
    X = np.float32(rng.uniform(-0.5, 0.5, (4000, 3)))
    Q, events = variants(rng, lambda rng, size: rng.choice([-0.499, 0.1, 0.499], size), 3, 0.004)
    X[::5, 2] = Q[::4, 2] = np.nan
    scorer = scorer_of(
        X, rng.random(4000) < 0.5, np.ones(4000), n_neighbors=30, periodic={"a": 1}, missing_category="c"
    )
    scorer = scorer.subset(rng.random(4000) < 0.8)
    np.testing.assert_allclose(scorer.evaluate(Q, variants_of=events).d, scorer.evaluate(Q).d, rtol=1e-12)


def test_near_variations_need_no_search_of_their_own(rng):
    X, edges = np.float32(rng.normal(size=(5000, 5))), np.ones(5)
    tree = kdtree.KDTree(X, np.ones(5000, np.float32), X[:, 0] > 0, edges, np.arange(5000))
    Q, events = variants(rng, DRAWS["normal"], 5, 0.005)
    out = kdtree.VolumeSums(np.zeros((len(Q), 4)), np.zeros((len(Q), 2, 0), np.float32))
    done = tree._sum_groups(Q, events, kdtree.Volume(edges, np.full(5, np.inf), True, 50), out)
    assert done[np.bincount(events)[events] > 1].mean() > 0.9
