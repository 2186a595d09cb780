"""The fit, against closed forms and against pyhf's own inference."""

import json

import numpy as np
import pyhf
import pytest
from records import blinded, counting, counts, expected, rate, result
from scipy.optimize import brentq
from scipy.stats import chi2, norm

from pders_hep import PDERSWarning, run
from pders_hep.fit.views import records_of


def deviance(n, mean):
    return 2 * (mean - n + n * np.log(n / mean))


@pytest.mark.filterwarnings("ignore:.*asymptotic")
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

    fit = result(region(20, 50, 95), off=region(0, 200, 260), free={"rate": {"samples": ["b"]}}).fit()
    li_and_ma = 2 * (95 * np.log(5 * 95 / 355) + 260 * np.log(1.25 * 260 / 355))
    assert (fit.mu, fit.pulls["rate"].value) == pytest.approx((1.5, 1.3), rel=2e-3)
    assert fit.mu_error == pytest.approx((95 + 260 / 16) ** 0.5 / 20, rel=5e-3)
    assert fit.observed_significance == pytest.approx(li_and_ma**0.5, rel=2e-3)
    assert fit.mu_error_statistical == pytest.approx(fit.mu_error, rel=1e-4)  # the data measures the rate too
    off = fit.post_fit_yields["off"].background
    assert (off.sum, off.sum_error) == pytest.approx((260, 260**0.5), rel=2e-3)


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
    assert fit.mu_error_statistical == pytest.approx(np.sum(signal**2 / data) ** -0.5, rel=0.01)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert fit.correlations["mu"] == pytest.approx({"mu": 1, "tilt": correlation}, abs=0.005)
    yields = fit.post_fit_yields["selected"]
    for found, nominal, changes in (
        (yields.signal, 0, np.column_stack([signal, 0 * shift])),
        (yields.processes["b"], background, np.column_stack([0 * signal, shift])),
        (yields.total, background, np.column_stack([signal, shift])),
    ):
        spread = changes @ covariance @ changes.T
        np.testing.assert_allclose(found.values, nominal + changes @ best, atol=10)
        np.testing.assert_allclose(
            [*found.errors, found.sum_error], np.sqrt([*np.diag(spread), spread.sum()]), rtol=0.01
        )


def test_the_limits_are_those_that_pyhf_finds_in_the_workspace(varied_result, with_minuit):
    fit, workspace = varied_result.fit(), pyhf.Workspace(varied_result.workspace())
    model = workspace.model()
    data = workspace.data(model)
    observed = pyhf.infer.hypotest(fit.observed_limit, data, model)
    median = pyhf.infer.hypotest(fit.expected_limit[2], data, model, return_expected=True)[1]
    # pyhf has a statistical factor for each process. 2% of CLs is 0.4% of a limit.
    assert [observed, median] == pytest.approx([0.05, 0.05], rel=0.02)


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
    for experiment in range(60):
        shifts = rng.normal([30, 20, 0], [15, 15, 15], (2, 3))  # both sides lead the same way, as noise may
        data = rng.poisson(background + signal + shifts.mean(axis=0))
        samples = {"s": counts("signal", signal), "b": counts("background", background, noise=shifts)}
        found = result(samples | {"data": counts("data", data)})
        fit = found.fit()
        noted += any("several minima" in note for note in fit.notes)
        if fit.notes or experiment < 10:
            model = pyhf.Workspace(found.workspace()).model()
            varied = np.array([expected(model, mu=0, noise=pull)[:3] for pull in pulls])
            costs = (deviance(data, np.maximum(varied + mus * signal, 1e-9)).sum(axis=2) + pulls.T**2).min(axis=1)
            assert fit.mu == pytest.approx(mus[costs.argmin()].item(), abs=0.02)
    assert noted >= 2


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


def test_a_small_simulation_is_an_auxiliary_count():
    """Five simulated events of weight 8 are the off region of Li and Ma's problem."""
    samples = {"s": counts("signal", [50]), "b": counts("background", [40], [320]), "data": counts("data", [90])}
    fit = result(samples).fit()
    li_and_ma = 2 * (90 * np.log(9 / 8 * 90 / 95) + 5 * np.log(9 * 5 / 95))
    assert fit.observed_significance == pytest.approx(li_and_ma**0.5, rel=1e-4)
    assert (fit.mu_error, fit.mu_error_statistical) == pytest.approx((410**0.5 / 50, 90**0.5 / 50), rel=1e-4)
    assert records_of(fit)["signal"].simulation_impact == pytest.approx(320**0.5 / 50, rel=1e-3)
    background = fit.post_fit_yields["selected"].background
    assert (background.sum, background.sum_error) == pytest.approx((40, 320**0.5), rel=1e-3)


def test_the_scan_is_the_rise_of_the_likelihood():
    scan = records_of(counting(20, 100, 130, rate=rate([100], 1.1, 1 / 1.1)).fit())["signal"].scan
    pulls = np.linspace(-3, 3, 6001)[:, None]
    np.testing.assert_allclose(scan.statistical, deviance(130, 100 + 20 * scan.mu), atol=2e-3)
    profile = (deviance(130, 100 * 1.1**pulls + 20 * scan.mu) + pulls**2).min(axis=0)
    np.testing.assert_allclose(scan.total, profile, atol=2e-3)


SIGNAL, BACKGROUND = np.array([1, 3, 8, 15.0]), np.array([200, 100, 40, 20.0])


def search(scale=1, data=(205, 98, 50, 32), **signal_shifts):
    shifts = {name: scale * rows for name, rows in signal_shifts.items()}
    samples = {
        "s": counts("signal", scale * SIGNAL, (scale * SIGNAL / 20) ** 2, **shifts),
        "b": counts("background", BACKGROUND, BACKGROUND / 2, rate=rate(BACKGROUND, 1.1, 0.9)),
        "data": counts("data", data),
    }
    return result(samples)


@pytest.mark.filterwarnings("error::pders_hep.PDERSWarning")
@pytest.mark.parametrize("scale", [1e-6, 1e-3, 3e3, 1e6])
def test_the_signals_normalisation_only_rescales_mu(scale):
    def numbers(fit, factor):
        mus = [
            fit.mu,
            fit.mu_error,
            fit.mu_error_statistical,
            *fit.mu_interval,
            fit.observed_limit,
            *fit.expected_limit,
        ]
        return [*np.multiply(mus, factor), fit.observed_significance, fit.goodness_of_fit]

    theory = rate(SIGNAL, 1.2, 0.85)
    found, plain = search(scale, theory=theory).fit(), search(theory=theory).fit()
    assert numbers(found, scale) == pytest.approx(numbers(plain, 1), rel=2e-3)


@pytest.mark.filterwarnings("error::pders_hep.PDERSWarning")
@pytest.mark.parametrize("size", [0.28, 0.6])
def test_a_large_variation_of_the_signal_leaves_its_significance_alone(size, with_minuit):
    data, tilt = (205, 108, 65, 62), np.array([0.9, 0.95, 1, 1.02])
    varied = search(data=data, scale_choice=rate(SIGNAL * tilt, 1 + size, 1 - size))
    fit, workspace = varied.fit(), pyhf.Workspace(varied.workspace())
    assert fit.observed_significance == pytest.approx(search(data=data).fit().observed_significance, rel=0.01)
    assert np.all(np.diff([0, *fit.expected_limit]) > 0)
    model = workspace.model()
    assert pyhf.infer.hypotest(fit.observed_limit, workspace.data(model), model) == pytest.approx(0.05, rel=0.03)


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_no_fitted_background_is_negative_and_every_fit_ends(rng):
    for _ in range(40):
        values = np.geomspace(300, rng.uniform(0.1, 5), 4)
        minor = values * rng.uniform(0, 0.3, 4)
        samples = {
            "s": counts("signal", SIGNAL, SIGNAL / 50),
            "b": counts("background", values, values * values[-1], rate=rate(values, 1.5, 0.6)),
            "c": counts("background", minor, minor, shape=minor * rng.uniform(-0.9, 2, (2, 4))),
            "data": counts("data", rng.poisson(values * [1, 1, 0.5, 0.1])),
        }
        fit = result(samples).fit()
        yields = fit.post_fit_yields["selected"]
        assert np.min([yields.processes["b"].values, yields.processes["c"].values]) >= 0
        assert min(yields.total.values) > -1e-6
        assert max(abs(pull.value) for pull in fit.pulls.values()) <= 5
        assert not [note for note in fit.notes if note.startswith("There is no")]


def with_control_region(scale, **keys):
    def region(s, b, n):
        return {"s": counts("signal", [s]), "b": counts("background", [b * scale]), "data": counts("data", [n])}

    return result(region(30, 100, 60), control=region(0, 1000, 1000), free={"k": {"samples": ["b"], **keys}})


@pytest.mark.parametrize("is_blinded", [False, True])
def test_a_free_rate_at_its_bound_is_noted_and_its_range_frees_it(is_blinded):
    def fit(scale, **keys):
        found = with_control_region(scale, **keys)
        return (blinded(found) if is_blinded else found).fit()

    with pytest.warns(PDERSWarning, match="'k' is at its bound of 10.*range"):
        fit(1 / 15)
    wide, plain = fit(1 / 15, range=[0, 50]), fit(1)
    assert wide.notes == []
    assert wide.pulls["k"].value == pytest.approx(15 * plain.pulls["k"].value, rel=1e-3)
    assert wide.expected_limit == pytest.approx(plain.expected_limit, rel=1e-3)
    if not is_blinded:  # far below what the nominal background would allow
        assert wide.mu == pytest.approx(-40 / 30, rel=1e-3)


def test_a_limit_that_cannot_be_had_leaves_the_other_numbers():
    """One simulated event of the signal, so that its true yield may be next to nothing."""
    samples = {"s": counts("signal", [50], [1e6]), "b": counts("background", [100]), "data": counts("data", [160])}
    with pytest.warns(PDERSWarning, match="There is no .* limit: no μ is excluded.*vanish"):
        fit = result(samples).fit()
    assert (fit.failure, fit.expected_limit, fit.observed_limit) == (None, None, None)
    assert (fit.mu, fit.observed_significance) == pytest.approx((1.2, deviance(160, 100) ** 0.5), rel=5e-3)


def test_two_free_rates_of_one_shape_leave_mu_measured():
    samples = {
        "s": counts("signal", [0, 20]),
        **{name: counts("background", [100, 25]) for name in "ab"},
        "data": counts("data", [260, 95]),
    }
    with pytest.warns(PDERSWarning, match="does not determine the free rate 'ka', 'kb'"):
        fit = result(samples, free={f"k{name}": {"samples": [name]} for name in "ab"}).fit()
    assert (fit.mu, fit.mu_error) == pytest.approx((1.5, (95 + 260 / 16) ** 0.5 / 20), rel=5e-3)
    assert fit.to_dict()["hypotheses"]["signal"]["pulls"]["ka"]["error"] is None


def on_and_off(signal, background, on, off_background, off, error=0):
    def region(s, b, n):
        simulated = counts("background", [b], [(error * b) ** 2])
        return {"s": counts("signal", [s]), "b": simulated, "data": counts("data", [n])}

    return result(region(signal, background, on), off=region(0, off_background, off), free={"k": {"samples": ["b"]}})


@pytest.mark.filterwarnings("ignore:.*asymptotic")
@pytest.mark.parametrize("overshoot", [3, 30, 1000, 1e5])
@pytest.mark.parametrize(("on", "off", "error"), [(15, 30, 0), (15, 30, 0.07), (3, 1, 0.007)])
def test_a_free_rate_far_below_1_only_rescales_its_sample(overshoot, on, off, error):
    plain, found = (on_and_off(10, 0.4 * off * factor, on, off * factor, off, error).fit() for factor in (1, overshoot))
    assert found.pulls["k"].value == pytest.approx(1 / overshoot, rel=2e-3)
    for key in ("mu", "mu_error", "observed_significance", "observed_limit", "expected_limit"):
        assert getattr(found, key) == pytest.approx(getattr(plain, key), rel=3e-3)


@pytest.mark.filterwarnings("ignore:.*asymptotic")
def test_an_empty_control_region_leaves_the_observed_result():
    with pytest.warns(PDERSWarning, match="'k' is at its bound of 0"):
        fit = on_and_off(3, 2, 5, 1, 0).fit()
    assert (fit.mu, fit.observed_significance) == pytest.approx((5 / 3, (10 * np.log(1.5)) ** 0.5), rel=2e-3)
    assert fit.observed_limit > fit.mu + fit.mu_error
    assert fit.expected_significance > 0


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_data_without_any_event_gives_the_limit_of_an_empty_count():
    assert 3 * on_and_off(3, 2, 0, 1, 0).fit(toys=1000).observed_limit == pytest.approx(-np.log(0.05), rel=0.05)


def test_free_rates_that_the_data_cannot_tell_apart_take_one_degree_of_freedom():
    def fit(*names):
        backgrounds = {name: counts("background", np.array([900, 400, 200, 100]) / len(names)) for name in names}
        samples = {"s": counts("signal", [0, 0, 10, 20]), **backgrounds, "data": counts("data", [930, 370, 225, 115])}
        return result(samples, free={f"k{name}": {"samples": [name]} for name in names}).fit()

    with pytest.warns(PDERSWarning, match="does not determine"):
        assert fit("a", "b", "c").goodness_of_fit == pytest.approx(fit("a").goodness_of_fit, rel=1e-3)


def test_without_data_a_range_that_excludes_1_is_noted():
    with pytest.warns(PDERSWarning, match="'k' is taken at 2"):
        blinded(blinded(with_control_region(1, range=[2, 5])), "control").fit()


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_free_rates_of_any_size_reach_the_minimum_of_a_grid(rng):
    signal, first, second = np.array([[0, 1, 8, 0.5], [2, 30, 10, 100], [40, 20, 1, 0.0]])
    grid = np.append(0, np.geomspace(1e-3, 10, 400))
    for _ in range(30):
        data = rng.poisson(signal * rng.uniform(0, 4) + 10 ** rng.uniform(-2.5, 0.5, 2) @ [first, second])
        samples = {"s": counts("signal", signal), "a": counts("background", first), "b": counts("background", second)}
        found = result(samples | {"data": counts("data", data)}, free={f"k{n}": {"samples": [n]} for n in "ab"})
        fit = found.fit()
        means = 1e-12 + grid[:, None, None] * first + grid[:, None] * second
        null = deviance(np.maximum(data, 1e-12), means).sum(axis=2).min()
        best = deviance(np.maximum(data, 1e-12), np.maximum(fit.post_fit_yields["selected"].total.values, 1e-12)).sum()
        assert fit.observed_significance**2 == pytest.approx((null - best) * (fit.mu > 0), abs=0.03)
        assert fit.observed_limit > 0
