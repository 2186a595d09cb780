import pickle

import brute_force
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks.datasets import magic, split
from examples.toys import GAUSSIANS
from pders_hep import PDERS, InputError, PDERSWarning, Status

EXPECTED_FAILURES = {"check_sample_weight_equivalence_on_dense_data": "volumes and ranks count entries, never weights"}


@parametrize_with_checks([PDERS()], expected_failed_checks=lambda _: EXPECTED_FAILURES)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_grid_search_over_a_pipeline(rng):
    search = GridSearchCV(
        make_pipeline(StandardScaler(), PDERS()), {"pders__half_width": [1e-3, 0.4]}, scoring="roc_auc"
    )
    assert search.fit(*GAUSSIANS.sample(rng, 1000)).best_params_ == {"pders__half_width": 0.4}


def test_the_default_is_a_good_classifier_on_magic(public_data):
    train, (X, y, _) = split(magic(public_data), seed=0)
    assert roc_auc_score(y, PDERS().fit(*train).predict_proba(X)[:, 1]) >= 0.90


def test_the_default_copes_with_a_rare_signal(rng):
    model = PDERS().fit(*GAUSSIANS.sample(rng, 500, 50_000))
    X, y = GAUSSIANS.sample(rng, 5000)
    assert roc_auc_score(y, model.predict_proba(X)[:, 1]) > 0.86


def _whitened(X):
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    return standard @ linalg.inv(linalg.sqrtm(np.cov(standard, rowvar=False)))


def _principal(X):
    u, _, _ = linalg.svd((X - X.mean(axis=0)) / X.std(axis=0), full_matrices=False)
    return u * (len(X) - 1) ** 0.5


SCALED = {
    "std": lambda X: X / X.std(axis=0),
    "range": lambda X: X / np.ptp(np.percentile(X, [1, 99], axis=0), axis=0),
    "minmax": lambda X: X / np.ptp(X, axis=0),
    "rank": lambda X: stats.rankdata(X, axis=0) / len(X),
    "decorrelate": _whitened,
    "pca": _principal,
}


@pytest.mark.parametrize("scaling", SCALED)
def test_scalings(rng, scaling):
    X = rng.normal(size=(900, 3)) @ [[1, 50, 0], [0, 80, 0.01], [0.3, 0, 0.02]] + 3
    y, w = np.arange(900) % 2, rng.uniform(0.5, 2, 900)
    half_widths = np.array([0.2003, 0.3003, 0.4003])
    result = PDERS(half_widths, scaling=scaling).fit(X, y, w).evaluate(X[:50])
    scaled = SCALED[scaling](X)
    brute_force.assert_sums(result, scaled, y, w, scaled[:50], half_widths)


@pytest.mark.parametrize("scaling", SCALED)
def test_scalings_survive_constant_and_copied_features(rng, scaling):
    x = rng.normal(size=500)
    X = np.column_stack([x, x, np.full(500, 7.0)])
    assert roc_auc_score(x > 0, PDERS(scaling=scaling).fit(X, x > 0).evaluate(X).d) > 0.99


def test_an_infinite_edge_ignores_the_feature_even_where_it_is_missing(rng):
    X, y = GAUSSIANS.sample(rng, 1000)
    wide = pd.DataFrame({"a": X[:, 0], "junk": np.where(y, np.nan, 1), "b": X[:, 1]})
    got = PDERS(edges={"junk": np.inf}).fit(wide, y).evaluate(wide).d
    np.testing.assert_array_equal(got, PDERS().fit(X, y).evaluate(X).d)


@pytest.mark.parametrize("scaling", ["none", *SCALED])
def test_phi_wraps_around_under_every_scaling(rng, scaling):
    X = np.column_stack([rng.uniform(-np.pi, np.pi, 3000), rng.normal(size=3000)])
    model = PDERS(scaling=scaling, periodic=[0]).fit(X, np.arange(3000) % 2)
    phi = model.explain([np.pi, 0]).features.x0.to_numpy()
    assert 0.2 < (phi < 0).mean() < 0.8
    assert np.abs(phi).min() > 2


@pytest.mark.parametrize("size", [{"half_width": 0.4}, {"n_neighbors": 20}])
def test_events_that_lack_a_feature_are_compared_with_each_other(rng, size):
    X, y, w = rng.normal(size=(2000, 3)), np.arange(2000) % 2, rng.uniform(0.5, 2, 2000)
    X[:700, 1] = np.nan
    model = PDERS(**size, scaling="none", shape="box", missing_category=[1, 2]).fit(X, y, w)
    for rows, columns in ((slice(0, 700), [0, 2]), (slice(700, None), [0, 1, 2])):
        part = X[rows][:, columns]
        edges, k = size.get("half_width", 1.0), size.get("n_neighbors")
        brute_force.assert_sums(model.evaluate(X[rows][:30]), part, y[rows], w[rows], part[:30], edges, k=k)
    assert model.c_ == pytest.approx(w[y == 1].sum() / w[y == 0].sum())
    assert list(model.evaluate([[0, 0, np.nan], [np.nan, 0, 0]]).status) == [
        Status.EMPTY_VOLUME,
        Status.MISSING_FEATURE,
    ]


@pytest.mark.parametrize("parameters", [{"half_width": 0.3}, {"n_neighbors": 25, "scaling": "none"}])
def test_explain_lists_the_counted_events(rng, parameters):
    X, y = GAUSSIANS.sample(rng, 1000)
    w, event = rng.uniform(-0.5, 2, 2000), {"b": 4.0, "a": 3.5}
    model = PDERS(**parameters).fit(pd.DataFrame(X, columns=["a", "b"]), y, w)
    counted = model.explain(event)
    volume = (0.3, {}) if "half_width" in parameters else (1.0, {"k": 25, "shape": "ball", "kernel": "gauss"})
    kernel, inside = brute_force.kernel_values(X, [3.5, 4.0], volume[0], **volume[1])
    rows = counted.row.to_numpy()
    assert sorted(rows) == list(np.flatnonzero(inside))
    np.testing.assert_allclose(counted.kernel, kernel[rows], rtol=1e-5)
    np.testing.assert_array_equal(counted.weight, w[rows])
    np.testing.assert_array_equal(counted.is_signal, y[rows])
    assert model.explain(pd.Series(event)).tolist() == counted.tolist() == model.explain([3.5, 4.0]).tolist()


@pytest.mark.parametrize(("signal", "background"), [(1, 0), (1, -1), (1, 2), (True, False), ("s", "b")])
def test_d_is_high_for_the_signal_label(signal, background):
    model = PDERS(0.5).fit([[0], [9]], [signal, background])
    assert list(model.evaluate([[0], [9]]).d) == [1, 0]
    assert list(model.predict([[0], [9]])) == [signal, background]


def test_pickling_keeps_the_scores(rng):
    X, y = GAUSSIANS.sample(rng, 500)
    model = PDERS().fit(X, y)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).evaluate(X).d, model.evaluate(X).d)


def test_more_neighbours_than_events_warns():
    with pytest.warns(PDERSWarning, match="only 2 reference events"):
        PDERS(n_neighbors=5).fit(np.eye(2), [0, 1])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"half_width": 0}, "positive number"),
        ({"half_width": np.nan}, "positive number"),
        ({"half_width": [1, 2, 3]}, "3 values for 2 features"),
        ({"half_width": {"x0": 1}}, "half_width of 'x1'"),
        ({"half_width": 1, "n_neighbors": 5}, "only one of them"),
        ({"n_neighbors": 2.5}, "whole number"),
        ({"edges": np.inf}, "no feature is left"),
        ({"kernel": "gaus"}, "Did you mean 'gauss'"),
        ({"scaling": None}, "scaling cannot be None"),
        ({"c": -1}, "positive number"),
        ({"periodic": ["phi"]}, "not a feature"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        PDERS(**parameters).fit(np.eye(2), [0, 1])


def test_more_than_32_features_are_refused():
    with pytest.raises(InputError, match="33 features"):
        PDERS().fit(np.ones((2, 33)), [0, 1])
