"""Fit one hypothesis. A number that cannot be had is left out with its reason, and the others stand."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.special import chdtrc

from ..results.run import RunRecord
from . import held_out, limits, nuisances
from .covariance import Covariance, prior_covariance
from .json_format import digest_of_yields
from .likelihood import MU, FitError, Likelihood, Point
from .minimiser import minimise
from .model import Model
from .outcome import FitRecord, HypothesisFit, LikelihoodScan
from .predictions import predictions
from .profile import LowerMinimum, Profile, lowest_minimum
from .pruning import pruned
from .subtraction import empty_estimates, stale_subtractions
from .toys import Toys, drawing

Number = TypeVar("Number")

_MOST_MINIMA = 4
_FEW_EVENTS = 10
_NO_EVENTS = 0.01
_NOISY = 1.1  # the held-out error over the expected one, from which it is noted
_SEVERAL_MINIMA = (
    "The likelihood has several minima, and the lowest that was found is used. A noisy template is the usual cause: "
    "try `smooth: true` on its source."
)
_CUT_OFF = "μ is as negative as it can be, since a bin expects nothing more. Errors are those expected."


class _Fitter:
    """The fits of one hypothesis. Each step adds fields of HypothesisFit to ``numbers``, and warnings to ``notes``."""

    def __init__(self, model: Model, run: RunRecord) -> None:
        self.model = model
        self.run = run
        self.likelihood = Likelihood(model)
        self.data = self.likelihood.observed
        self.numbers: dict[str, Any] = {}
        self.notes = [*stale_subtractions(run), *empty_estimates(run)]
        self.scan: LikelihoodScan | None = None
        self.simulation_impact: float | None = None
        self._may_start_again = False
        self.null = self._conditional_fit(0.0)
        self.without_signal = Profile.of_asimov(self.likelihood, self.null)
        self.null_errors = Covariance(self.likelihood, self.null, self.without_signal.data)
        self.with_signal: Profile | None = None
        self.observed: Profile | None = None

    def _conditional_fit(self, mu: float) -> Point:
        """Fit whatever data may be seen, with μ held."""
        first = minimise(self.likelihood, self.data, [self.likelihood.start], mu)
        return lowest_minimum(self.likelihood, self.data, first, holds_mu=True)

    def _try(self, what: str, work: Callable[[], Number]) -> Number | None:
        """Return what ``work`` does, or None with a warning that there is no ``what`` if it raises FitError."""
        try:
            return work()
        except FitError as error:
            if isinstance(error, LowerMinimum) and self._may_start_again:
                raise
            self.notes.append(f"There is no {what}: {error}.")
            return None

    def _store(self, key: str, what: str, work: Callable[[], Any]) -> None:
        """Keep the outcome of ``work`` as the field ``key``, which is None if it fails."""
        self.numbers[key] = self._try(what, work)

    def expect(self) -> None:
        """Find the expected limits, error and significance from Asimov data."""
        error = self.null_errors.mu_error
        self._store("expected_limit", "expected limit", lambda: limits.expected_limits(self.without_signal, error))
        self._try("expected error on μ", self._fit_asimov_with_signal)
        if self.with_signal:
            self._store("expected_significance", "expected significance", partial(self._significance, self.with_signal))

    def _fit_asimov_with_signal(self) -> None:
        """Find the expected and held-out errors at μ = 1, and the expected impacts if any data is unseen."""
        profile = self.with_signal = Profile.of_asimov(self.likelihood, self._conditional_fit(1.0))
        errors = Covariance(self.likelihood, profile.best, profile.data)
        ratio = held_out.error_ratio(self.run, self.model, self.likelihood)
        self.numbers |= {"expected_mu_error": errors.mu_error, "held_out_mu_error": ratio and ratio * errors.mu_error}
        if ratio and ratio > _NOISY:
            size = f"{ratio:.2f} times" if np.isfinite(ratio) else "beyond measure larger than"
            self.notes.append(
                f"On held-out simulation the error on μ is {size} the claimed one, so the errors and limits "
                "are too small and the significances too large: the fit takes the simulation's noise for shapes. Use "
                "fewer bins or categories, `smooth: true` on the sources that move events, or more simulation."
            )
        if not self.data.seen.all():
            self._record_impacts(profile, errors)

    def _significance(self, profile: Profile) -> float:
        """Return the profile's significance, after a further fit at μ = 0 from the background-only parameters."""
        profile.add(minimise(self.likelihood, profile.data, [self.null.values], 0.0))
        return profile.significance

    def _record_impacts(self, profile: Profile, errors: Covariance) -> None:
        """Record the impacts, the correlations and the likelihood scan, of the data or of Asimov data."""
        best = profile.best
        reach = 3.2 * errors.mu_error
        self.numbers["impacts"] = nuisances.impacts(self.likelihood, profile.data, best, errors)
        self.numbers["correlations"] = nuisances.correlations(self.likelihood, errors)
        self.simulation_impact = errors.simulation_impact
        self.scan = profile.scan(best.mu - reach, best.mu + reach)

    def _record_post_fit(self, best: Point, errors: Covariance) -> None:
        """Record the pulls and the post-fit yields, and warn of parameters at bounds and of negative backgrounds."""
        self.numbers["pulls"] = nuisances.pulls(self.likelihood, best, errors)
        yields = predictions(self.model, self.likelihood, best, errors.matrix, is_fitted=True)
        self.numbers["post_fit_yields"] = yields
        self.notes += nuisances.parameter_warnings(self.likelihood, best, errors)
        self.notes += [
            f"In a bin of '{name}' the fit subtracts more from a background from data than there is, and the whole "
            f"background is {lowest:.2g}. μ and its significance may be too high: use wider bins."
            for name, own in yields.items()
            if (lowest := min(own.background.values)) < -_NO_EVENTS
        ]

    def observe(self) -> None:
        """Fit the data: in full if all of it may be seen, and else the unblinded regions at μ = 0."""
        if self.data.seen.all():
            self._try("observed result", self._fit_all_regions)
        elif self.data.seen.any():
            self._try("fit to the regions that are not blinded", self._fit_unblinded_regions)
        else:
            self.notes += [
                f"Without data, the free rate '{name}' is taken at {start:g}, since its range does not hold 1."
                for name, start in zip(self.model.free, self.likelihood.start[MU + 1 :], strict=False)
                if start != 1
            ]

    def _fit_unblinded_regions(self) -> None:
        """Record the pulls and yields of the background-only fit."""
        self._record_post_fit(self.null, Covariance(self.likelihood, self.null, self.data, holds_mu=True))

    def _fit_all_regions(self) -> None:
        """Fit μ to the data, and start again whenever a later step comes across a lower minimum."""
        likelihood = self.likelihood
        start = self.likelihood.start.copy()
        start[MU] = self.null_errors.mu_error
        first = minimise(likelihood, self.data, [self.null.values, start])
        best = lowest_minimum(likelihood, self.data, first, holds_mu=False)
        minima = [first] if best is first else [first, best]
        numbers_before, notes_before = dict(self.numbers), list(self.notes)
        while len(minima) <= _MOST_MINIMA:
            has_several = len(minima) > 1
            self.numbers = dict(numbers_before)
            self.notes = list(notes_before)
            if has_several:
                self.notes.append(_SEVERAL_MINIMA)
            self._may_start_again = True
            try:
                return self._record_minimum(Profile(likelihood, self.data, minima[-1], minima if has_several else ()))
            except LowerMinimum as lower:
                minima.append(minimise(likelihood, self.data, [lower.found.values]))
            finally:
                self._may_start_again = False
        self.numbers, self.notes = numbers_before, notes_before
        raise FitError("the likelihood has many minima. Try `smooth: true` on the sources that move events")

    def _record_minimum(self, profile: Profile) -> None:
        """Record every observed number, taking the profile's best fit for the global minimum."""
        likelihood, best = self.likelihood, profile.best
        profile.add(self.null)
        # Where an empty bin stops μ, the likelihood has a corner, and its curvature says nothing of the error.
        is_cut_off = best.mu < 0 and likelihood.yields(best).sum(axis=0).min() < 1e-5
        errors = self.null_errors if is_cut_off else Covariance(likelihood, best, self.data)
        degrees = self.data.counts.size - errors.measured
        self.numbers |= {
            "mu": best.mu,
            "mu_error": errors.mu_error,
            "mu_error_statistical": errors.statistical_mu_error,
            "observed_significance": profile.significance,
            "goodness_of_fit": float(chdtrc(degrees, max(best.cost, 0))) if degrees > 0 else None,
        }
        self._store("mu_interval", "interval for μ", lambda: limits.interval(profile, errors.mu_error))
        self._store(
            "observed_limit",
            "observed limit",
            lambda: limits.observed_limit(profile, self.without_signal, errors.mu_error),
        )
        self._record_impacts(profile, errors)
        self._record_post_fit(best, errors)
        if is_cut_off:
            self.notes.append(_CUT_OFF)
        self.observed = profile

    def check_asymptotics(self) -> None:
        """Warn if too few background events decide the result for the asymptotic formulae to hold."""
        expected = self.numbers["expected_limit"]
        limit = expected[2] if expected else self.null_errors.mu_error  # the median
        tested = {max(mu, limit) for mu in (0.0, 1.0, self.numbers.get("mu") or 0.0)}
        events = min(limits.deciding_events(self.likelihood, self.null, mu) for mu in tested)
        if events < _FEW_EVENTS:
            self.notes.append(
                f"The result rests on about {events:.2g} background events. With so few events the asymptotic limits "
                "and significances are not reliable: use `pders-hep fit OUT --toys 2000`, or fit(toys=2000)."
            )

    def use_toys(self, toys: Toys) -> None:
        """Replace the asymptotic limits, significances and goodness of fit by those from toys.

        The asymptotic limits tell the toys where to look.
        """
        found = dict(self.numbers)
        with_signal, observed = self.with_signal, self.observed
        works: dict[str, Callable[[], Any]] = {
            "expected_limit": lambda: toys.expected_limits(self.without_signal, found["expected_limit"])
        }
        if with_signal:
            works["expected_significance"] = lambda: toys.expected_significance(with_signal)
        if observed:
            works["observed_limit"] = lambda: toys.observed_limit(observed, found["observed_limit"])
            works["observed_significance"] = lambda: toys.observed_significance(observed)
            works["goodness_of_fit"] = lambda: toys.goodness_of_fit(observed)
        for key, work in works.items():
            if found.get(key) is not None:
                self._store(key, f"{key.replace('_', ' ')} from toys", work)


def fit_hypothesis(whole: Model, run: RunRecord, toys: int | None = None) -> FitRecord:
    """Prune the model and fit it, asymptotically if ``toys`` is None. A failure is recorded, not raised."""
    model, negligible = pruned(whole)
    with_data = [channel.name for channel in model.channels if channel.observed is not None]
    mark = run.provenance.mark
    marks = (
        [f"This fit is of a {mark}: it leaves the data out, and has less simulation than a full run."] if mark else []
    )
    numbers = HypothesisFit(pruned=negligible, regions_with_data=with_data, notes=marks)
    try:
        if not any(channel.total("signal").any() for channel in model.channels):
            raise FitError("no region of the fit expects both signal and background")
        fitter = _Fitter(model, run)
    except FitError as error:
        return FitRecord(replace(numbers, failure=f"The fit failed: {error}."), model, digest=digest_of_yields(run))
    fitter.expect()
    fitter.observe()
    likelihood = fitter.likelihood
    if toys is None:
        fitter.check_asymptotics()
    else:
        with drawing(likelihood, toys, int(float(run.provenance.configuration.get("seed", 0)))) as drawn:
            fitter.use_toys(drawn)
    method = "asymptotic" if toys is None else "toys"
    nominal = Point(likelihood.start, np.ones(likelihood.variances.shape), np.nan)
    return FitRecord(
        numbers=replace(numbers, **fitter.numbers, limit_method=method, notes=marks + fitter.notes),
        model=model,
        before=predictions(model, likelihood, nominal, prior_covariance(likelihood), is_fitted=False),
        scan=fitter.scan,
        simulation_impact=fitter.simulation_impact,
        digest=digest_of_yields(run),
    )
