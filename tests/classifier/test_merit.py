import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from pders_hep.classifier.merit import RocCurve, asimov_significance


def test_the_area_equals_scikit_learns_with_ties_and_weights(rng):
    y, w = rng.random(3000) < 0.3, rng.exponential(size=3000)
    d = np.round(norm.cdf(rng.normal(y)), 1)
    d[rng.random(3000) < 0.1] = np.nan
    assert RocCurve.from_scores(d, y, w).area().value == pytest.approx(
        roc_auc_score(y, np.nan_to_num(d, nan=-1), sample_weight=w)
    )


def test_errors_match_the_spread_of_repeated_samples(rng):
    y = np.arange(6000) < 2000
    curves = [RocCurve.from_scores(norm.cdf(rng.normal(y)), y, rng.exponential(size=len(y))) for _ in range(300)]
    truths = norm.cdf(2**-0.5), 0.3 / norm.sf(1 + norm.isf(0.3))
    for estimates, truth in zip(([c.area() for c in curves], [c.separation(0.3) for c in curves]), truths, strict=True):
        values, errors = np.transpose(estimates)
        assert values.mean() == pytest.approx(truth, rel=0.02)
        assert errors.mean() == pytest.approx(values.std(), rel=0.15)


def test_an_efficiency_that_needs_unclassified_events_is_out_of_reach():
    curve = RocCurve.from_scores(np.array([0.9, np.nan, 0.2, 0.9]), np.array([True, True, False, False]), np.ones(4))
    assert curve.separation(0.25).value == 1
    assert np.isnan(curve.separation(0.75).value)


@pytest.mark.parametrize(("s", "b", "error"), [(10, 100, 10), (5, 2, 1), (300, 50, 0.5)])
def test_the_significance_is_that_of_a_profile_likelihood(s, b, error):
    control = b**2 / error**2

    def cost(signal, background):
        expected = np.array([signal + background, background * control / b])
        return np.sum(expected - np.array([s + b, control]) * np.log(expected))

    null = minimize_scalar(lambda background: cost(0, background), bounds=(0.01, 1000), options={"xatol": 1e-9}).fun
    assert asimov_significance(*np.float64([s, b, error**2])) == pytest.approx(
        np.sqrt(2 * (null - cost(s, b))), rel=1e-5
    )
    assert asimov_significance(*np.float64([s, b, 0])) == pytest.approx(np.sqrt(2 * ((s + b) * np.log(1 + s / b) - s)))
