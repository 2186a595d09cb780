import numpy as np
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from benchmarks import datasets
from pders_hep import PDERS, InputError, tune
from pders_hep.classifier import tuning


def shifted(rng, events, noise):
    """Two useful features, for which the best area is that of a shift by √2."""
    y = np.arange(events) % 2
    return np.column_stack([rng.normal(y, size=(2, events)).T, rng.normal(size=(events, noise))]), y


def area(model, X, y):
    return roc_auc_score(y, model.predict_proba(X)[:, 1])


def test_noise_heavy_tails_and_placeholders_among_30_features(rng):
    def spoilt(X, y):
        X[:, 0] = np.sinh(3 * X[:, 0])
        X[:, 2] = rng.standard_cauchy(len(X))
        X[rng.random(len(X)) < 0.3, 3] = -999
        X[rng.random(len(X)) < 0.3, 4] = np.nan
        X[:, 5] = 1
        return X, y

    model = tune(*spoilt(*shifted(rng, 3000, 28)))
    assert np.isfinite(model.edges[:2]).all()
    assert np.isinf(model.edges).sum() >= 25
    assert area(model, *spoilt(*shifted(rng, 20_000, 28))) > norm.cdf(1) - 0.015


def test_features_that_help_only_together_are_found(rng):
    X = rng.normal(size=(3000, 8))
    y = X[:, 3] * X[:, 6] > 0
    assert np.flatnonzero(np.isfinite(tune(X, y).edges)).tolist() == [3, 6]


def test_weights_decide_what_is_useful(rng):
    def weighted():
        X, y = rng.normal(size=(6000, 8)), np.arange(6000) % 2
        return X, y, np.where(y, np.exp(0.7 * X[:, 1]), 1)  # which shifts the signal by 0.7

    model, (X, y, w) = tune(*weighted()), weighted()
    assert np.argmin(model.edges) == 1
    assert roc_auc_score(y, model.predict_proba(X)[:, 1], sample_weight=w) > norm.cdf(0.7 / 2**0.5) - 0.02


@pytest.mark.parametrize("merit", ["separation", "significance"])
def test_other_figures_of_merit(rng, merit):
    X, y = shifted(rng, 3000, 3)
    model = tune(X, y, np.where(y, 0.01, 0.2), merit=merit, signal_efficiency=0.3)
    assert area(model, *shifted(rng, 20_000, 3)) > norm.cdf(1) - 0.03
    assert model.get_params() == tune(X, y, np.where(y, 0.01, 0.2), merit=merit, signal_efficiency=0.3).get_params()


def test_a_large_sample_is_searched_in_part_and_kept_whole(rng, monkeypatch):
    monkeypatch.setattr(tuning, "_SEARCH_EVENTS", 1000)
    model = tune(*shifted(rng, 40_000, 2))
    assert len(model._scorer.reference) == 40_000
    assert area(model, *shifted(rng, 40_000, 2)) > norm.cdf(1) - 0.01


def test_tuning_gains_on_magic(public_data):
    reference, (X, y, _) = datasets.split(datasets.magic(public_data), 0)
    assert area(tune(*reference), X, y) > max(0.92, area(PDERS().fit(*reference), X, y) + 0.01)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"merit": "auc"}, "cannot be 'auc'"),
        ({"signal_efficiency": 10}, "between 0 and 1"),
        ({"n_neighbors": 5}, "cannot hold"),
    ],
)
def test_bad_requests_are_refused(rng, request_, message):
    with pytest.raises(InputError, match=message):
        tune(*shifted(rng, 100, 0), **request_)
