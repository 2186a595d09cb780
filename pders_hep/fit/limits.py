"""Asymptotic significances, limits and intervals, after Cowan, Cranmer, Gross and Vitells, arXiv:1007.1727."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from .likelihood import Data, FitError, Likelihood, Minimum

_ALPHA = 0.05


class LowerMinimum(FitError):
    """The best fit so far was a local one."""

    def __init__(self, found: Minimum) -> None:
        super().__init__("the likelihood has many minima")
        self.found = found


class Profile:
    """The cost at each μ, with all else fitted. Each fit starts from the nearest one so far, and from any rivals."""

    def __init__(self, likelihood: Likelihood, data: Data, best: Minimum, rivals: Sequence[Minimum] = ()) -> None:
        self._likelihood, self._data, self.best, self._rivals = likelihood, data, best, rivals
        self.strength = float(best.values[likelihood.strength])
        self._known = {self.strength: best}

    def at(self, mu: float) -> Minimum:
        if mu not in self._known:
            starts = self._known[min(self._known, key=lambda other: abs(other - mu))], *self._rivals
            fits = (self._likelihood.minimise(self._data, s.values, {self._likelihood.strength: mu}) for s in starts)
            self._known[mu] = min(fits, key=lambda fit: fit.cost)
            if self._known[mu].cost < self.best.cost - 0.05:
                raise LowerMinimum(self._known[mu])
        return self._known[mu]

    def rise(self, mu: float) -> float:
        return max(self.at(mu).cost - self.best.cost, 0.0)

    def q_tilde(self, mu: float) -> float:
        return 0.0 if self.strength > mu else max(self.at(mu).cost - self.at(max(self.strength, 0.0)).cost, 0.0)

    @property
    def significance(self) -> float:
        return self.rise(0.0) ** 0.5 if self.strength > 0 else 0.0


def _crossing(excess: Callable[[float], float], start: float, step: float, end: float) -> float | None:
    """Where a function that is negative at ``start`` first is not, on the way to ``end``."""
    low = start
    while True:
        high = min(start + step, end) if step > 0 else max(start + step, end)
        if excess(high) >= 0:
            return float(brentq(excess, low, high, xtol=2e-4 * abs(high - start)))
        if high == end:
            return None
        low, step = high, 1.6 * step


def _limit(excess: Callable[[float], float], start: float, step: float, bound: float) -> float:
    found = _crossing(excess, start, step, bound)
    if found is None:
        raise FitError(f"no μ up to {bound:g} is excluded: the signal's own uncertainties may allow it to vanish")
    return found


def expected_limits(asimov: Profile, error: float, bound: float) -> list[float]:
    """From −2σ to +2σ. ``asimov`` is of data without signal, and ``error`` a rough one of μ."""
    wanted = [float(ndtri(1 - _ALPHA * ndtr(sigmas)) + sigmas) for sigmas in range(-2, 3)]
    return [_limit(lambda mu, z=z: asimov.q_tilde(mu) ** 0.5 - z, 0.0, 1.1 * z * error, bound) for z in wanted]  # type: ignore[misc]


def observed_limit(observed: Profile, asimov: Profile, error: float, bound: float) -> float:
    def excess(mu: float) -> float:
        root, expected = observed.q_tilde(mu) ** 0.5, asimov.q_tilde(mu) ** 0.5
        if expected < 1e-4:
            return float(np.log(_ALPHA))
        statistic = root if root <= expected else (root**2 + expected**2) / (2 * expected)
        return float(np.log(_ALPHA) - log_ndtr(-statistic) + log_ndtr(expected - statistic))

    return _limit(excess, max(observed.strength, 0.0), 2 * error, bound)


def interval(profile: Profile, error: float, bounds: tuple[float, float]) -> list[float | None]:
    """Where −2 ln L has risen by 1; None for an end that the allowed range cuts off."""
    steps = zip((-1.1 * error, 1.1 * error), bounds, strict=True)
    return [_crossing(lambda mu: profile.rise(mu) ** 0.5 - 1, profile.strength, step, end) for step, end in steps]
