"""Limits and significances from pseudo-experiments, for bins with too few events for the asymptotic formulae.

Each test draws toys under both of its hypotheses, with the nuisance parameters fitted to the data under each. Every
toy then serves both, weighted by its likelihood under them, so that small p-values need no more toys than large ones.
A deficit is rare under both, so toys are then drawn around the data as well.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from loky import cpu_count
from scipy.special import logsumexp, ndtr, ndtri_exp, xlogy
from threadpoolctl import threadpool_limits

from .._progress import tracked
from .._typing import Array
from .covariance import Covariance
from .likelihood import MU, Data, FitError, Likelihood, Point
from .limits import ALPHA, SIGMAS
from .minimiser import batch_size, minimise_all
from .profile import Profile

LEAST_TOYS = 100
_BATCH = 500
_TIE = 1e-3  # in the test statistic, which is far above the fits' precision
_STEP = 1.2  # the factor between the values of μ that a limit tries
_MOST_STEPS = 25
_USUAL_TESTS = 15  # for the progress bar
_MOST_FAILED = 0.01
# Constraints that add less than this to the variance of μ are not drawn. Their noise would only break the ties between
# equal counts, and a count without uncertainties would not get the exact Poisson limit.
_NEGLIGIBLE = 0.05


class _Ensemble(NamedTuple):
    """The toys of one test."""

    statistic: Array
    log_weights: Array  # (2, toys): without and with the signal; each row's weights add up to 1

    def log_tails(self, threshold: float) -> Array:
        """Return the logarithms of the chances, without and with the signal, of a statistic at least as large."""
        reached = self.statistic >= threshold - _TIE
        if not reached.any():
            raise FitError("the data is more extreme than every toy. Give more toys, and check the model")
        return np.asarray(logsumexp(self.log_weights[:, reached], axis=1))

    def threshold(self, chance: float, has_signal: bool) -> float:
        """The largest value that the statistic reaches with at least this chance."""
        order = np.argsort(-self.statistic)
        without, with_signal = self.log_weights
        log_weights = with_signal if has_signal else without
        above = np.cumsum(np.exp(log_weights[order]))
        return float(self.statistic[order[min(int(np.searchsorted(above, chance)), len(order) - 1)]])

    def log_cls(self, threshold: float) -> float:
        """Return ln CLs for this value of the statistic."""
        without, with_signal = self.log_tails(threshold)
        return float(with_signal - without)

    def significance(self, threshold: float) -> float:
        """Return the background-only p-value of this statistic in standard deviations, and at least 0."""
        return max(0.0, -float(ndtri_exp(min(self.log_tails(threshold)[0], 0))))


def _best_costs(likelihood: Likelihood, toys: Data, truth: Array) -> Array:
    """Return each toy's lowest cost with μ ≥ 0, fitted from the parameters ``truth``."""
    return minimise_all(likelihood, toys, np.tile(truth, (len(toys.counts), 1)), least_mu=0).costs


def _test_statistics(likelihood: Likelihood, toys: Data, truth: Array, tested: Point) -> Array:
    """Return each toy's q̃ for a limit, or its q₀ if the tested μ is 0."""
    count = len(toys.counts)
    best = minimise_all(likelihood, toys, np.tile(truth, (count, 1)), least_mu=0)
    held = minimise_all(likelihood, toys, np.tile(tested.values, (count, 1)), np.full(count, MU))
    return np.where(best.values[:, MU] > (tested.mu or np.inf), 0, np.maximum(held.costs - best.costs, 0))


@dataclass(frozen=True)
class Toys:
    """Draws and fits the pseudo-experiments of one likelihood. ``drawing`` makes it."""

    likelihood: Likelihood
    number: int  # for each hypothesis of each test
    seed: int
    pool: Executor
    ticks: Iterator[int]  # of the progress bar, one for each batch

    def _constraints_matter(self, profile: Profile, mu: float) -> bool:
        """Whether the constraints add enough to the variance of μ to be drawn in a test of this μ."""
        point = profile.at(mu)
        errors = Covariance(self.likelihood, point, self.likelihood.asimov(point))
        return errors.mu_error**2 > (1 + _NEGLIGIBLE) * errors.statistical_mu_error**2

    def _draw(self, truth: Point, size: int, rng: np.random.Generator, fixed: Data | None) -> Data:
        """Draw toys at ``truth``. The constraints' measurements are those of ``fixed``, or else drawn as well."""
        expected = self.likelihood.asimov(truth).repeated(size)
        variances = self.likelihood.variances
        counts = rng.poisson(expected.counts).astype(float)
        if fixed is not None:
            return replace(fixed.repeated(size), counts=counts)
        events = rng.poisson(expected.simulated / np.where(variances > 0, variances, 1))
        centres = expected.centres + rng.normal(size=expected.centres.shape)
        simulated = np.where(variances > 0, events * variances, 1)
        return Data(counts=counts, centres=centres, simulated=simulated, seen=expected.seen)

    def _log_ratios(self, toys: Data, without: Point, other: Point, are_drawn: bool) -> Array:
        """Return the log ratio of each toy's likelihood at the other point to that without the signal."""
        before, after = (np.maximum(self.likelihood.asimov(p).counts[0], 1e-100) for p in (without, other))
        ratios = xlogy(toys.counts, after / before).sum(axis=1) - (after - before).sum()
        if not are_drawn:
            return np.asarray(ratios)
        variances = np.where(self.likelihood.variances > 0, self.likelihood.variances, np.inf)
        factors = toys.simulated * np.log(other.factors / without.factors) - other.factors + without.factors
        pulls = (toys.centres - without.values) ** 2 - (toys.centres - other.values) ** 2
        return np.asarray(ratios + (factors / variances).sum(axis=(1, 2)) + pulls @ self.likelihood.is_constrained / 2)

    def _in_batches(self, truths: list[Point], fixed: Data | None, work: Callable[[Data, Point], Array]) -> Array:
        """Draw toys at each truth, apply ``work`` to them on the pool, and drop those whose fits failed.

        ``work`` gives rows of numbers with a column for each toy, the first of which is NaN if a fit failed.
        """
        size = _toys_per_batch(self.likelihood)

        def batch(job: tuple[int, int]) -> Array:
            which, first = job
            rng = np.random.default_rng([self.seed, which, first])
            return work(self._draw(truths[which], min(size, self.number - first), rng, fixed), truths[which])

        jobs = [(which, at) for which in range(len(truths)) for at in range(0, self.number, size)]
        parts = []
        for part in self.pool.map(batch, jobs):
            parts.append(part)
            next(self.ticks, None)
        found = np.concatenate(parts, axis=1)
        if (failed := np.isnan(found[0])).mean() > _MOST_FAILED:
            raise FitError(f"{failed.mean():.0%} of the toys' fits did not converge")
        return found[:, ~failed]

    def _test(self, profile: Profile, mu: float, tested: float, are_drawn: bool) -> _Ensemble:
        """Draw toys without signal and with ``mu``, and work out their statistic for the μ that is ``tested``."""
        truths = [profile.at(0.0), profile.at(mu)]
        held = profile.at(tested)
        if profile.best.mu < 0:
            truths.append(profile.best)

        def work(toys: Data, truth: Point) -> Array:
            rises = _test_statistics(self.likelihood, toys, truth.values, held)
            return np.array([rises, *(self._log_ratios(toys, truths[0], other, are_drawn) for other in truths)])

        found = self._in_batches(truths, None if are_drawn else profile.data, work)
        weights = found[1:3] - logsumexp(found[1:], axis=0)
        return _Ensemble(found[0], weights - logsumexp(weights, axis=1, keepdims=True))

    def observed_significance(self, observed: Profile) -> float:
        """Return the significance of the data's q₀, which is 0 for a deficit."""
        if observed.best.mu <= 0:
            return 0.0
        sample = self._test(observed, observed.best.mu, 0.0, self._constraints_matter(observed, 0.0))
        return sample.significance(observed.rise(0.0))

    def expected_significance(self, with_signal: Profile) -> float:
        """Return the significance of the median q₀ among the toys with signal."""
        sample = self._test(with_signal, with_signal.best.mu, 0.0, self._constraints_matter(with_signal, 0.0))
        return sample.significance(sample.threshold(0.5, has_signal=True))

    def expected_limits(self, without_signal: Profile, asymptotic: list[float]) -> list[float]:
        """Return the five expected limits from −2σ to +2σ, searching from the asymptotic ones."""
        median = asymptotic[len(asymptotic) // 2]
        are_drawn = self._constraints_matter(without_signal, median)
        sample_at = cache(lambda mu: self._test(without_signal, mu, mu, are_drawn))

        def log_cls(mu: float, chance: float) -> float:
            return sample_at(mu).log_cls(sample_at(mu).threshold(chance, has_signal=False))

        steps = np.round(np.log(np.divide(asymptotic, median)) / np.log(_STEP)).astype(int).tolist()
        limits = [
            _limit(partial(log_cls, chance=ndtr(sigmas)), 0.0, median, step)
            for sigmas, step in zip(SIGMAS, steps, strict=True)
        ]
        return sorted(limits)  # where they are equal, as with no events, noise may swap them

    def observed_limit(self, observed: Profile, asymptotic: float) -> float:
        """Return the data's 95% CLs limit, searching from the asymptotic one."""
        origin = max(observed.best.mu, 0.0)
        are_drawn = self._constraints_matter(observed, asymptotic)

        def log_cls(mu: float) -> float:
            return self._test(observed, mu, mu, are_drawn).log_cls(observed.q_tilde(mu))

        return _limit(log_cls, origin, asymptotic - origin, 0)

    def goodness_of_fit(self, observed: Profile) -> float:
        """Return the share of toys, drawn at the best fit with μ ≥ 0, that fit no better than the data."""
        best = observed.at(max(observed.best.mu, 0.0))
        (costs,) = self._in_batches([best], None, lambda toys, _: _best_costs(self.likelihood, toys, best.values)[None])
        return float((1 + np.count_nonzero(costs >= best.cost - _TIE)) / (1 + len(costs)))


def _limit(log_cls: Callable[[float], float], origin: float, unit: float, step: int) -> float:
    """Walk along μ = origin + unit × _STEP^step until CLs crosses its level, and interpolate."""
    mu = origin + unit * _STEP**step
    excess = log_cls(mu) - np.log(ALPHA)
    direction = 1 if excess > 0 else -1
    for following in range(step + direction, step + direction * _MOST_STEPS, direction):
        next_mu = origin + unit * _STEP**following
        next_excess = log_cls(next_mu) - np.log(ALPHA)
        if (next_excess > 0) != (excess > 0):
            return float(mu + (next_mu - mu) * excess / (excess - next_excess))
        mu, excess = next_mu, next_excess
    raise FitError(f"the toys' CLs does not cross {ALPHA} up to μ = {mu:.3g}")


def _toys_per_batch(likelihood: Likelihood) -> int:
    """Return the size of a batch. It does not depend on the machine, and so neither do the results."""
    return min(batch_size(likelihood), _BATCH)


@contextmanager
def drawing(likelihood: Likelihood, number: int, seed: int) -> Iterator[Toys]:
    """Provide Toys that run on all cores, with a progress bar. Threads serve, since the time is spent in NumPy."""
    batches = 2 * _USUAL_TESTS * -(-number // _toys_per_batch(likelihood))
    ticks = tracked(range(batches), batches, "Fitting toys")
    with threadpool_limits(1), ThreadPoolExecutor(cpu_count()) as pool, closing(ticks):
        next(ticks)
        yield Toys(likelihood, number, seed, pool, ticks)
