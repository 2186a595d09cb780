"""A small version of benchmarks/calibration.py. Every experiment draws the simulation and the data anew."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import Outcome, experiment
from benchmarks.setups import NOISY_SETUPS, SETUPS
from pders_hep import PDERSWarning, Result, run


def outcomes(setup, experiments):
    return Outcome(*np.array([experiment(setup, 0, number) for number in range(experiments)]).T)


def test_a_small_simulation_of_uneven_weights_fakes_no_signal():
    """With edges that chase the significance and each bin's own Σw², the mean pull is 1 and a fifth pass 2σ."""
    found = outcomes(SETUPS["3,000, log-normal weights"], 150)
    noise = 150**-0.5
    assert abs(found.null_pull.mean()) < 0.2 + noise
    assert abs(np.mean((found.mu - 1) / found.mu_error)) < 0.2 + noise
    assert np.count_nonzero(found.null_significance > 2) <= 9  # which a true 2.3% passes 997 times in 1,000
    assert np.mean(found.limit >= 1) > 0.9


def test_the_held_out_error_is_the_real_scatter():
    found = outcomes(NOISY_SETUPS["2,000, large variations; 30 bins"], 100)
    scatter = found.mu.std()  # known to 7%
    assert found.expected_error.mean() < 0.85 * scatter
    assert found.held_out_error.mean() == pytest.approx(scatter, rel=0.17)


def test_noisy_variations_are_warned_of_and_the_sums_are_stored(rng, tmp_path):
    noisy = run(NOISY_SETUPS["2,000, large variations; 30 bins"].draw(rng))
    noisy.save(tmp_path)
    with pytest.warns(PDERSWarning, match="held-out.*smooth"):
        fits = noisy.fit(), Result.load(tmp_path).fit()
    assert fits[0].to_dict() == fits[1].to_dict()


def test_without_sources_the_held_out_error_is_the_expected_one(rng):
    fit = run(replace(SETUPS["3,000, even weights"], keys={"bins": 10}).draw(rng)).fit()
    assert fit.held_out_mu_error == pytest.approx(fit.expected_mu_error, rel=0.02)
