import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from examples.toys import TOYS
from pders_hep import PDERS, Status


def evaluate(events, at, **parameters):
    x, y, w = np.array(events, float).T
    return PDERS(0.5, **parameters).fit(x[:, None], y, w).evaluate(np.array(at, float)[:, None])


@pytest.mark.parametrize(("c", "factor"), [("balanced", 3 / 12), (1, 1), (2.5, 2.5)])
def test_d_and_its_error_follow_the_paper(c, factor):
    r = evaluate([(0, 1, 1), (0, 1, 2), (0, 0, 3), (0, 0, 4), (9, 0, 5)], [0], c=c)
    assert (r.n_s[0], r.n_b[0], r.var_s[0], r.var_b[0]) == (3, 7, 5, 25)
    denominator = 3 + factor * 7
    assert r.d[0] == pytest.approx(3 / denominator)
    assert r.error[0] == pytest.approx(np.hypot(factor * 7 * 5**0.5, factor * 3 * 5) / denominator**2)


def test_an_absent_class_counts_its_mean_weight_as_error():
    r = evaluate([(0, 1, 10), (5, 0, -1), (5, 0, 3)], [0], c=1)
    assert (r.d[0], r.var_b[0]) == (1, 0)
    assert r.error[0] == pytest.approx(2 / 10)


def test_the_error_is_at_most_one():
    assert evaluate([(0, 1, 0.01), (5, 0, 3)], [0], c=1).error[0] == 1


def test_status_says_why_there_is_no_d():
    events = [(0, 1, 5), (0, 0, -1), (2, 1, -1), (2, 0, 1), (2, 0, -1), (4, 0, 9), (4, 1, 9)]
    r = evaluate(events, [0, 7, 2, np.nan, np.inf, 4], c=1, max_error=0.3)
    assert list(r.status) == [
        Status.CLASSIFIED,
        Status.EMPTY_VOLUME,
        Status.NO_POSITIVE_SUM,
        Status.MISSING_FEATURE,
        Status.MISSING_FEATURE,
        Status.ERROR_TOO_LARGE,
    ]
    np.testing.assert_array_equal(r.d, [1] + [np.nan] * 5)
    assert r.n_b[0] == -1


def test_an_error_equal_to_the_limit_is_unclassified():
    assert evaluate([(0, 1, 4), (5, 0, 1)], [0], c=1, max_error=0.25).status[0] == Status.ERROR_TOO_LARGE


@pytest.mark.parametrize("toy", TOYS, ids=lambda toy: toy.name)
def test_the_toys_give_the_papers_areas(rng, toy):
    model = PDERS(toy.half_width).fit(*toy.sample(rng, toy.events))
    X, y = toy.sample(rng, 20_000)
    assert roc_auc_score(y, model.predict_proba(X)[:, 1]) == pytest.approx(toy.paper_area, abs=toy.paper_error)
