"""The fit, against closed forms and against pyhf's own inference."""

import json
from dataclasses import replace

import numpy as np
import pyhf
import pytest
from records import counts, expected, rate, result
from scipy.optimize import brentq
from scipy.stats import chi2, norm

from pders_hep import PDERSWarning, Result, run
from pders_hep.analysis.result import run_of
from pders_hep.fit.likelihood import Data, Likelihood
from pders_hep.results.run import Source


def counting(s, b, n, **shifts):
    return result({"s": counts("signal", [s]), "b": counts("background", [b], **shifts), "data": counts("data", [n])})


def deviance(n, mean):
    return 2 * (mean - n + n * np.log(n / mean))


@pytest.mark.parametrize(
    ("s", "b", "n"), [(20, 100, 130), (5, 3, 9), (0.01, 1e4, 10050), (3e4, 1e3, 3.2e4), (10, 100, 85)]
)
def test_a_counting_experiment(s, b, n):
    fit, best = counting(s, b, n).fit(), (n - b) / s
    assert fit.mu == pytest.approx(best, abs=0.01 * n**0.5 / s)
    assert fit.mu_error == pytest.approx(n**0.5 / s, rel=0.01)
    assert fit.expected_significance == pytest.approx(deviance(s + b, b) ** 0.5, rel=1e-3)
    assert fit.observed_significance == pytest.approx(deviance(n, b) ** 0.5 * (n > b), abs=5e-3)

    def cls(mu):
        q, asimov = deviance(n, b + mu * s) - deviance(n, max(n, b)), deviance(b, b + mu * s)
        root = q**0.5 - asimov**0.5 if q <= asimov else (q - asimov) / (2 * asimov**0.5)
        return np.exp(norm.logsf(root + asimov**0.5) - norm.logsf(root)) - 0.05

    assert fit.observed_limit == pytest.approx(brentq(cls, max(best, 0) + 1e-6 / s, 1e5 / s), rel=3e-3)
    for sigmas, limit in zip(range(-2, 3), fit.expected_limit, strict=True):
        assert deviance(b, b + limit * s) ** 0.5 == pytest.approx(norm.isf(0.05 * norm.cdf(sigmas)) + sigmas, rel=3e-3)


def test_a_free_rate_with_a_control_region_is_the_on_off_problem():
    def region(s, b, n):
        return {"s": counts("signal", [s]), "b": counts("background", [b]), "data": counts("data", [n])}

    record = run_of(result(region(20, 50, 95), off=region(0, 200, 260)))
    fit = Result(replace(record, sources={"rate": Source("free", samples=["b"])})).fit()
    li_and_ma = 2 * (95 * np.log(5 * 95 / 355) + 260 * np.log(1.25 * 260 / 355))
    assert (fit.mu, fit.pulls["rate"].value) == pytest.approx((1.5, 1.3), rel=2e-3)
    assert fit.mu_error == pytest.approx((95 + 260 / 16) ** 0.5 / 20, rel=5e-3)
    assert fit.observed_significance == pytest.approx(li_and_ma**0.5, rel=2e-3)


def test_pulls_impacts_and_the_goodness_of_fit_in_the_gaussian_limit():
    signal, background, shift = np.array([0, 300, 900.0]), np.array([4e5, 2e5, 1e5]), np.array([400, 500, 300.0])
    data = background + signal + np.array([700, -300, 200])
    samples = {
        "s": counts("signal", signal),
        "b": counts("background", background, tilt=[shift, -shift]),
        "data": counts("data", data),
    }
    fit = result(samples).fit()
    design = np.vstack([np.column_stack([signal, shift]) / np.sqrt(data)[:, None], [0, 1]])
    best, (least,), *_ = np.linalg.lstsq(design, np.append((data - background) / np.sqrt(data), 0))
    covariance = np.linalg.inv(design.T @ design)
    assert (fit.mu, *fit.pulls["tilt"]) == pytest.approx((*best, covariance[1, 1] ** 0.5), abs=0.01)
    assert fit.impacts["tilt"] == pytest.approx(
        np.array([1, -1]) * covariance[0, 1] / covariance[1, 1] ** 0.5, rel=0.02
    )
    assert fit.goodness_of_fit == pytest.approx(chi2.sf(least, 2), rel=0.02)


@pytest.fixture
def with_minuit():
    """pyhf's default minimiser stops short in some of these fits."""
    pyhf.set_backend("numpy", "minuit")
    yield
    pyhf.set_backend("numpy", "scipy")


def test_the_limits_are_those_that_pyhf_finds_in_the_workspace(varied_result, with_minuit):
    fit, workspace = varied_result.fit(), pyhf.Workspace(varied_result.workspace())
    model = workspace.model()
    data = workspace.data(model)
    observed = pyhf.infer.hypotest(fit.observed_limit, data, model)
    median = pyhf.infer.hypotest(fit.expected_limit[2], data, model, return_expected=True)[1]
    assert [observed, median] == pytest.approx([0.05, 0.05], rel=0.01)


def test_an_empty_last_bin_still_gives_a_limit(with_minuit):
    background = counts("background", [400, 30, 2], [100, 9, 0.4], rate=rate([400, 30, 2], 1.1, 0.9))
    found = result(
        {"s": counts("signal", [2, 6, 12], [0.1] * 3), "b": background, "data": counts("data", [410, 26, 0])}
    )
    with pytest.warns(PDERSWarning, match="as negative as it can be"):
        fit = found.fit()
    workspace = pyhf.Workspace(found.workspace())
    model = workspace.model()
    assert pyhf.infer.hypotest(fit.observed_limit, workspace.data(model), model) == pytest.approx(0.05, rel=0.02)


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_of_several_minima_the_lowest_is_taken(rng):
    signal, background, noted = np.array([0, 10, 40.0]), np.array([900, 400, 100.0]), 0
    mus, pulls = np.linspace(-2, 4, 601)[:, None, None], np.linspace(-4, 4, 801)[:, None]
    for _ in range(60):
        shifts = rng.normal([30, 20, 0], [15, 15, 15], (2, 3))  # both sides lead the same way, as noise may
        data = rng.poisson(background + signal + shifts.mean(axis=0))
        samples = {"s": counts("signal", signal), "b": counts("background", background, noise=shifts)}
        found = result(samples | {"data": counts("data", data)})
        fit = found.fit()
        if any("several minima" in note for note in fit.notes):
            model = pyhf.Workspace(found.workspace()).model()
            varied = np.array([expected(model, mu=0, noise=pull)[:3] for pull in pulls])
            costs = (deviance(data, np.maximum(varied + mus * signal, 1e-9)).sum(axis=2) + pulls.T**2).min(axis=1)
            assert fit.mu == pytest.approx(mus[costs.argmin()].item(), abs=0.02)
            noted += 1
    assert noted >= 2


def test_the_gradient_is_that_of_pyhfs_likelihood(varied_result, rng):
    likelihood = Likelihood(varied_result.workspace())
    data = pyhf.Workspace(varied_result.workspace()).data(likelihood.model)
    ours = Data(np.array(data[:10]), likelihood.start, np.ones(10, bool))
    at = likelihood.start + rng.normal(size=len(likelihood.start)) * np.minimum(likelihood.widths, 0.5)
    steps = 1e-6 * np.eye(len(at))
    slopes = [
        (likelihood.model.logpdf(at - step, data) - likelihood.model.logpdf(at + step, data))[0] / 1e-6
        for step in steps
    ]
    np.testing.assert_allclose(likelihood.cost_and_gradient(at, ours)[1], slopes, rtol=2e-3, atol=2e-3)


def test_negligible_sources_are_pruned_and_listed():
    fit = counting(20, 100, 120, tiny=rate([100], 1.00001, 0.99999), large=rate([100], 1.1, 0.9)).fit()
    assert (fit.pruned, list(fit.pulls)) == (["tiny"], ["large"])


def test_a_fit_that_fails_says_so_and_gives_no_number(toy, toy_model, tmp_path, command):
    analysis = toy.analysis(bins=1, systematics={"rate": {"type": "free", "samples": "bkg"}})
    degenerate = run(analysis, model=toy_model)
    with pytest.warns(PDERSWarning, match="The fit failed"):
        degenerate.fit()
    degenerate.save(tmp_path)
    status, _, messages = command("fit", tmp_path)
    found = json.loads((tmp_path / "fit.json").read_text())["hypotheses"]["signal"]
    assert status == 1
    assert "The fit failed" in messages
    assert "The fit failed" in (tmp_path / "report.html").read_text()
    assert {key for key, value in found.items() if value} == {"failure", "regions_with_data"}
