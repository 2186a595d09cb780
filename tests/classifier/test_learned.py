"""Learned axes: the kernels against scikit-learn, and the counting against leaks and known densities."""

import pickle

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import roc_auc_score
from sklearn.neural_network import MLPClassifier

from pders_hep import PDERS, InputError, PDERSWarning, load, tune
from pders_hep.classifier.learned import conversion, fitting, learner, training
from pders_hep.classifier.reference import Reference
from pders_hep.classifier.settings import LearnedSettings


def gappy(rng, events, features=6):
    y = rng.integers(2, size=events)
    X = rng.normal(size=(events, features))
    X[:, :2] += y[:, None]
    X[:, 2] = rng.poisson(1 + y)
    X[rng.random(events) < 0.1 + 0.3 * y, 3] = np.nan
    return X.astype(np.float32), y


@pytest.fixture(scope="module")
def fitted():
    X, y = gappy(np.random.default_rng(1), 2000)
    return PDERS(axes="learned").fit(X, y), X, y


def test_the_kernels_give_the_librarys_predictions(rng):
    X, y = gappy(rng, 3000)
    curves = learner.fit_curves(X)
    training_set = training.TrainingSet.of(learner.gaussianised(X, curves), y == 1, np.ones(3000), rng)
    queries = 1.5 * gappy(rng, 333)[0]
    queries[rng.random(queries.shape) < 0.1] = np.nan  # also where the training had none missing
    other = training.TrainingSet.of(learner.gaussianised(queries, curves), np.arange(333) < 99, np.ones(333), rng)
    bins, inputs = learner.arranged(other.values)

    forest, _ = training.fit_forest(training_set, 0)
    found = learner.forest_output(conversion.as_forest(forest), bins)[:333]
    np.testing.assert_allclose(found, forest.decision_function(other.bins), atol=2e-5)
    deep = HistGradientBoostingRegressor(max_iter=7, max_leaf_nodes=100, min_samples_leaf=2).fit(training_set.bins, y)
    found = learner.forest_output(conversion.as_forest(deep), bins)[:333]
    np.testing.assert_allclose(found, deep.predict(other.bins), atol=2e-6)

    rows, scales = np.array([0, 4, 6, 10, 7]), np.array([1, 0.5, 0.25, 2, 3])
    network = MLPClassifier((12, 8), random_state=0).partial_fit(
        training.network_inputs(training_set.values, rows, scales), y, classes=[0, 1]
    )
    found = learner.network_output(conversion.as_network(network.coefs_, network.intercepts_, rows, scales), inputs)
    expected = network.predict_proba(training.network_inputs(other.values, rows, scales))[:, 1]
    np.testing.assert_allclose(expit(found[:333]), expected, atol=1e-6)


def test_a_score_depends_on_neither_batch_nor_threads_nor_storage(fitted, rng, tmp_path):
    (model, X, y), queries = fitted, gappy(rng, 700)[0]
    expected = model.evaluate(queries, bootstrap=3)
    model.save(tmp_path / "m.parquet")
    assert b'"format": 2' in pq.read_metadata(tmp_path / "m.parquet").metadata[b"pders_hep"]
    for other in (
        load(tmp_path / "m.parquet"),
        pickle.loads(pickle.dumps(model)),
        PDERS(axes="learned", n_jobs=2).fit(X, y),
    ):
        np.testing.assert_array_equal(other.evaluate(queries[::-1], bootstrap=3).replicas[::-1], expected.replicas)
    assert [model.evaluate(queries[at : at + 1]).d[0] for at in range(0, 700, 99)] == expected.d[::99].tolist()
    assert not expected.status.any()


def test_explain_lists_the_events_that_were_counted(fitted):
    model, X, y = fitted
    counted, scores = model.explain(X[0]), model.evaluate(X[:1])
    sums = np.bincount(y[counted.row], np.asarray(counted.weight * counted.kernel))
    np.testing.assert_allclose(sums, [scores.n_b[0], scores.n_s[0]], rtol=1e-6)
    assert scores.d[0] == pytest.approx(sums[1] / (sums[1] + model.c_ * sums[0]))
    np.testing.assert_array_equal(counted.features.x0, X[counted.row, 0])


def test_with_nothing_to_learn_the_area_is_a_half_and_d_stays_near_it(rng):
    X, y = rng.normal(size=(9000, 40)), rng.integers(2, size=9000)
    d = PDERS(axes="learned").fit(X[:3000], y[:3000]).evaluate(X[3000:]).d
    assert roc_auc_score(y[3000:], d) == pytest.approx(0.5, abs=0.025)
    assert np.quantile(np.abs(d - 0.5), 0.95) < 0.06


@pytest.mark.parametrize(("folds", "events"), [(2, 400), (3, 400), (4, 400), (5, 400), (7, 400), (5, 61_000)])
def test_nothing_that_scores_a_fold_or_places_an_event_has_seen_it(monkeypatch, rng, folds, events):
    """The real training, but for a record of the events that go into it; the weight names an event."""
    seen, train_learner, of = [], training.train_learner, training.TrainingSet.of
    X, y = gappy(rng, 200, 4)
    quick = train_learner(of(X, y == 1, np.ones(200), rng), 0)
    monkeypatch.setattr(training.TrainingSet, "of", lambda *given: seen.append(set(np.int64(given[2]) - 1)))
    monkeypatch.setattr(training, "train_learner", lambda *_: quick)
    X, y = gappy(rng, events, 4)
    ids, fold = np.arange(events, dtype=np.uint64), rng.integers(folds, size=events).astype(np.uint8)
    reference = Reference(tuple("abcd"), X, ids + 1.0, y == 1)
    learned = fitting.fit_folded(reference, ids, fold, folds, LearnedSettings(None, None, None), fitting.Request())
    for scored in range(folds):
        axis, own = learned.axes[scored % len(learned.axes)], np.flatnonzero(fold == scored)
        assert not any(seen[at] & set(own) for at in axis.learners)
        assert np.isnan(learned.places[scored % len(learned.axes)][own]).all()
        assert not set.intersection(*(seen[at] for at in axis.learners))


def test_a_folds_scores_do_not_move_when_its_labels_do(rng):
    X, y = gappy(rng, 500, 4)
    ids, fold = np.arange(500, dtype=np.uint64), np.uint8(np.arange(500) % 4)

    def first_axis(labels):
        reference = Reference(tuple("abcd"), X, np.ones(500), labels == 1)
        learned = fitting.fit_folded(reference, ids, fold, 4, LearnedSettings(None, None, None), fitting.Request())
        return learned.places[0], learned.place(X, learned.axes[0])

    np.testing.assert_array_equal(first_axis(y), first_axis(np.where(fold == 0, 1 - y, y)))


def test_d_is_the_signed_density_ratio_when_the_sign_depends_on_the_features(rng):
    def negative_share(X):
        return 0.1 + 0.35 * expit(3 * X[:, 1] + 1)

    y = rng.integers(2, size=100_000)
    X = rng.normal(size=(100_000, 4)) + np.outer(y, [1, 0, 0, 0])
    w = np.where(rng.random(100_000) < np.where(y, 0.3, negative_share(X)), -1.0, 1.0)
    queries = rng.normal([0.5, 0, 0, 0], size=(4000, 4))
    unsigned = np.exp(queries[:, 0] - 0.5)
    odds = unsigned * w[y == 0].mean() / (1 - 2 * negative_share(queries))
    d, true = PDERS(axes="learned").fit(X, y, w).evaluate(queries).d, odds / (1 + odds)
    assert np.abs(d - true).mean() < 0.035 < 0.1 < np.abs(unsigned / (1 + unsigned) - true).mean()


def test_a_thousand_features_of_which_two_matter(rng):
    y = rng.integers(2, size=1500)
    X = rng.normal(size=(1500, 1000)).astype(np.float32)
    X[:, [7, 900]] += 2 * y[:, None]
    X[:, 3], X[:, 4] = np.nan, 1
    assert (
        roc_auc_score(y[250:], PDERS(axes="learned").fit(X[:250], y[:250]).evaluate(X[250:]).d) > 0.95
    )  # at best 0.977


def test_the_volume_may_be_sized_by_hand_or_for_a_working_point(fitted):
    _, X, y = fitted
    assert PDERS(axes="learned", n_neighbors=100).fit(X[:600], y[:600]).n_neighbors_ == pytest.approx(100, rel=0.15)
    tuned = tune(X[:600], y[:600], merit="separation", signal_efficiency=0.3, axes="learned")
    assert roc_auc_score(y[600:], tuned.evaluate(X[600:]).d) > 0.85


@pytest.mark.parametrize(
    ("parameters", "events", "message"),
    [
        ({"half_width": 1}, 99, "half_width shapes a volume"),
        ({"scaling": "std"}, 99, "scaling"),
        ({}, 6, "more events"),
        ({"axes": "lerned"}, 99, "Did you mean"),
    ],
)
def test_refusals(rng, parameters, events, message):
    with pytest.raises(InputError, match=message):
        PDERS(**{"axes": "learned"} | parameters).fit(rng.normal(size=(events, 2)), np.arange(events) % 2)


def test_the_plain_method_says_when_it_has_too_many_features(rng):
    with pytest.warns(PDERSWarning, match=r"12 features is slow and weak.* µs each.*`axes: learned`.*select"):
        PDERS().fit(rng.normal(size=(500, 12)), np.arange(500) % 2)


def test_tuning_widens_the_volume_for_a_tight_cut(rng):
    y = (np.arange(120_000) < 20_000).astype(int)
    X = rng.normal(size=(120_000, 2)) + y[:, None] * 1.1
    assert tune(X, y, merit="separation", signal_efficiency=0.1).n_neighbors_ > 150
