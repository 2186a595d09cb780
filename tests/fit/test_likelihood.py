"""The likelihood against pyhf's, its derivatives against differences, and its minima against Minuit's."""

import numpy as np
import pyhf
import pytest
from iminuit import Minuit
from records import counts, expected, rate, result

from pders_hep import run
from pders_hep.analysis.result import run_of
from pders_hep.fit.likelihood import Likelihood
from pders_hep.fit.minimiser import minimise
from pders_hep.fit.model import build_model


def likelihood_of(found):
    return Likelihood(build_model(run_of(found)))


@pytest.fixture(scope="module")
def with_subtractions(toy):
    systematics = {
        "top_rate": {"type": "free", "samples": "top"},
        "fake_rate": {"type": "normalisation", "samples": "fakes", "up": 1.4, "down": 0.8},
        "sf": {"type": "weight", "up": "1 + 0.1 * n", "down": "1 - 0.05 * n"},
        "shift": {"type": "features", "up": {"x": "x + 0.2"}, "down": {"x": "x - 0.1"}},
    }
    samples = {"fakes": {"role": "background", "from_region": "side", "subtract": "top", "factor": 0.5}}
    regions = {"signal": "n > 0", "side": "n == 0"}
    return run(toy.analysis(samples=samples, regions=regions, systematics=systematics, bins=4))


def test_the_yields_are_pyhfs_at_any_parameters(with_subtractions, rng):
    likelihood, model = likelihood_of(with_subtractions), pyhf.Workspace(with_subtractions.workspace()).model()
    for values in likelihood.start + rng.uniform(-1, 1, (20, 5)) * np.where(likelihood.is_constrained, 1.8, 0.9):
        ours = likelihood.at(values[None], likelihood.observed).yields[0].sum(axis=0)
        theirs = expected(model, **dict(zip(["mu", *likelihood.names], values, strict=True)))
        np.testing.assert_allclose(ours, theirs[:4], rtol=1e-9)


@pytest.mark.parametrize("reach", [0.9, 4])  # the second takes templates below zero
def test_the_derivatives_are_those_of_the_cost(with_subtractions, rng, reach):
    likelihood, steps = likelihood_of(with_subtractions), 1e-6 * np.eye(5)
    for values in likelihood.start + rng.uniform(-1, 1, (20, 5)) * np.where(likelihood.is_constrained, reach, 0.9):
        found = likelihood.at(values[None], likelihood.observed)
        up, down = (likelihood.at(values + sign * steps, likelihood.observed.repeated(5)) for sign in (1, -1))
        np.testing.assert_allclose(found.gradient[0], (up.cost - down.cost) / 2e-6, rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(found.hessian[0], (up.gradient - down.gradient) / 2e-6, rtol=1e-4, atol=1e-4)


def test_the_minimum_is_minuits(with_subtractions):
    likelihood = likelihood_of(with_subtractions)
    minuit = Minuit(lambda values: likelihood.point(values, likelihood.observed).cost, likelihood.start)
    minuit.limits, minuit.tol = likelihood.bounds, 1e-4
    minuit.migrad()
    assert minimise(likelihood, likelihood.observed, [likelihood.start]).cost == pytest.approx(minuit.fval, abs=1e-3)


def test_the_profiled_factors_give_pyhfs_fit_with_its_own(with_minuit):
    """With one background sample, the workspace is the very same model."""
    values, signal = np.array([200, 40, 6.0]), np.array([2, 8, 10.0])
    samples = {
        "s": counts("signal", signal, 0.2 * signal**2),
        "b": counts("background", values, 3 * values, rate=rate(values, 1.2, 0.9)),
        "data": counts("data", [230, 44, 21]),
    }
    found = result(samples)
    fit, workspace = found.fit(), pyhf.Workspace(found.workspace())
    model = workspace.model()
    assert {kind for _, kind in workspace.modifiers} == {"shapesys", "normsys", "normfactor"}
    best = pyhf.infer.mle.fit(workspace.data(model), model, return_uncertainties=True, strategy=2, tolerance=1e-3)
    assert (fit.mu, fit.mu_error) == pytest.approx(best[model.config.poi_index], rel=5e-3)
    assert fit.pulls["rate"] == pytest.approx(best[model.config.par_slice("rate")][0], rel=0.02)
    q0 = pyhf.infer.test_statistics.q0(
        0,
        workspace.data(model),
        model,
        best[:, 0].tolist(),
        model.config.suggested_bounds(),
        model.config.suggested_fixed(),
    )
    assert fit.observed_significance == pytest.approx(q0**0.5, rel=1e-3)
