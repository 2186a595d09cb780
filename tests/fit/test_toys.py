"""Limits and significances from pseudo-experiments, against exact Poisson sums."""

import json

import numpy as np
import pytest
from records import blinded, counting, counts, rate, result
from scipy.optimize import brentq
from scipy.stats import norm, poisson

from pders_hep import InputError, PDERSWarning
from pders_hep.fit import toys

pytestmark = pytest.mark.filterwarnings("ignore:μ is as negative")


def exact_limit(b, n):
    return brentq(lambda s: poisson.cdf(n, b + s) / poisson.cdf(n, b) - 0.05, 0, 100)


@pytest.mark.parametrize(("b", "n"), [(0.007, 0), (0.5, 1), (3.2, 0), (3.2, 3), (2.4, 9)])
def test_a_count_gets_the_exact_limits_and_significances(b, n):
    fit = counting(4, b, n).fit(toys=3000)
    assert (fit.limit_method, [note for note in fit.notes if "asymptotic" in note]) == ("toys", [])
    assert 4 * fit.observed_limit == pytest.approx(exact_limit(b, n), rel=0.03)
    band = [exact_limit(b, count) for count in poisson.ppf(norm.cdf(range(-2, 3)), b)]
    np.testing.assert_allclose(4 * np.array(fit.expected_limit), band, rtol=0.03)
    assert fit.observed_significance == pytest.approx(norm.isf(poisson.sf(n - 1, b)) if n > b else 0, abs=0.06)
    assert fit.expected_significance == pytest.approx(norm.isf(poisson.sf(poisson.median(b + 4) - 1, b)), abs=0.06)


def test_small_uncertainties_leave_the_exact_limit():
    samples = {
        "s": counts("signal", [4], [0.01], lumi=rate([4], 1.02, 0.98)),
        "b": counts("background", [3], [0.01], lumi=rate([3], 1.02, 0.98)),
        "data": counts("data", [3]),
    }
    assert 4 * result(samples).fit(toys=3000).observed_limit == pytest.approx(exact_limit(3, 3), rel=0.03)


def test_a_significance_far_beyond_the_number_of_toys():
    assert counting(20, 1, 20).fit(toys=500).observed_significance == pytest.approx(
        norm.isf(poisson.sf(19, 1)), abs=0.05
    )


def test_with_many_events_and_large_uncertainties_toys_give_the_asymptotic_numbers():
    values = np.array([2000, 900, 400.0])
    samples = {
        "s": counts("signal", [10, 40, 80], [1, 4, 8]),
        "b": counts("background", values, values, rate=rate(values, 1.1, 0.9), tilt=[[-20, 0, 25], [20, 0, -25]]),
        "data": counts("data", [2100, 1010, 500]),
    }
    asymptotic, drawn = result(samples).fit(), result(samples).fit(toys=1500)
    assert [drawn.observed_limit, *drawn.expected_limit] == pytest.approx(
        [asymptotic.observed_limit, *asymptotic.expected_limit], rel=0.07
    )
    for key in ("observed_significance", "expected_significance", "goodness_of_fit"):
        assert getattr(drawn, key) == pytest.approx(getattr(asymptotic, key), abs=0.08)


def test_toys_are_the_same_on_any_number_of_cores_and_see_no_blinded_data(monkeypatch):
    first = blinded(counting(4, 3, 3, rate=rate([3], 1.5, 0.6))).fit(toys=600)
    monkeypatch.setattr(toys, "cpu_count", lambda: 1)
    assert blinded(counting(4, 3, 30, rate=rate([3], 1.5, 0.6))).fit(toys=600).to_dict() == first.to_dict()
    assert (first.observed_limit, len(first.expected_limit)) == (None, 5)


def test_asymptotic_numbers_from_few_events_are_warned_of(recwarn):
    def binned(last):
        samples = {"s": counts("signal", [0.1, 5]), "b": counts("background", [500, last])}
        return result(samples).fit()

    assert (binned(30).limit_method, len(recwarn)) == ("asymptotic", 0)
    with pytest.warns(PDERSWarning, match="about 2 background events.*--toys"):
        binned(2)


def test_the_command_takes_toys(toy_result, command, tmp_path):
    toy_result.save(tmp_path)
    status, _, message = command("fit", tmp_path, "--toys", 5)
    assert (status, "at least 100" in message) == (2, True)
    status, table, _ = command("fit", tmp_path, "--toys", 100)
    assert (status, "from toys" in table) == (0, True)
    assert json.loads((tmp_path / "fit.json").read_text())["hypotheses"]["signal"]["limit_method"] == "toys"
    with pytest.raises(InputError, match="whole number"):
        toy_result.fit(toys=True)


@pytest.mark.filterwarnings("ignore:The fitted model does not describe")
@pytest.mark.parametrize(("b", "n"), [(6, 0), (10, 1), (25, 6)])
def test_a_deficit_that_few_toys_would_reach_gets_its_limit(b, n):
    assert 4 * counting(4, b, n).fit(toys=1000).observed_limit == pytest.approx(exact_limit(b, n), rel=0.04)
