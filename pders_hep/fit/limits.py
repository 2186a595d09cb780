"""Asymptotic limits and intervals, after Cowan, Cranmer, Gross and Vitells, arXiv:1007.1727."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri

from .likelihood import FitError, Likelihood, Point
from .profile import Profile

ALPHA = 0.05
SIGMAS = range(-2, 3)  # of the expected limits
_MOST_WIDENINGS = 30  # of a search, each by a factor of 1.6


def _crossing(excess: Callable[[float], float], start: float, step: float) -> float | None:
    """Return where a function that is negative at ``start`` first is not, in the direction of ``step``, or None."""
    near = 0.0
    for far in step * 1.6 ** np.arange(_MOST_WIDENINGS):
        if excess(start + far) >= 0:
            return start + float(brentq(lambda distance: excess(start + distance), near, far, xtol=1e-300, rtol=2e-4))
        near = far
    return None


def _limit(excess: Callable[[float], float], start: float, step: float) -> float:
    """Return the μ at which ``excess`` crosses zero, and raise FitError if it never does."""
    found = _crossing(excess, start, step)
    if found is None:
        raise FitError("no μ is excluded, since the signal's own uncertainties or a free rate allow it to vanish")
    return found


def expected_limits(asimov: Profile, error: float) -> list[float]:
    """Return the five expected CLs limits on μ, from −2σ to +2σ.

    ``asimov`` is the profile of data without signal, and ``error`` that of μ there.
    """

    def excess(mu: float, wanted: float) -> float:
        return float(asimov.q_tilde(mu) ** 0.5 - wanted)

    wanted = [float(ndtri(1 - ALPHA * ndtr(sigmas)) + sigmas) for sigmas in SIGMAS]
    return [_limit(partial(excess, wanted=z), 0.0, 1.2 * z * error) for z in wanted]


def observed_limit(observed: Profile, asimov: Profile, error: float) -> float:
    """Return the 95% CLs limit on μ. ``asimov`` is of data without signal, and ``error`` sets the search's step."""

    def excess(mu: float) -> float:
        """Return ln(α / CLs), which is positive where μ is excluded."""
        root, expected = observed.q_tilde(mu) ** 0.5, asimov.q_tilde(mu) ** 0.5
        if expected < 1e-4:
            return float(np.log(ALPHA))
        statistic = root if root <= expected else (root**2 + expected**2) / (2 * expected)
        return float(np.log(ALPHA) - log_ndtr(-statistic) + log_ndtr(expected - statistic))

    return _limit(excess, max(observed.best.mu, 0.0), 2 * error)


def interval(profile: Profile, error: float) -> list[float | None]:
    """Return the two values of μ at which −2 ln L has risen by 1, with None for an end at which it never does."""
    return [_crossing(lambda mu: profile.rise(mu) ** 0.5 - 1, profile.best.mu, side * error) for side in (-1.1, 1.1)]


def deciding_events(likelihood: Likelihood, null: Point, mu: float) -> float:
    """How many background events decide a test of μ, on which the asymptotic formulae depend.

    It is the count of a single bin whose log-likelihood ratio would be as skewed as this one is.
    """
    background = np.maximum(likelihood.yields(null).sum(axis=0), 1e-12)
    at_mu = likelihood.yields(Point(np.append(mu, null.values[1:]), null.factors, np.nan)).sum(axis=0)
    weights = np.abs(np.log(np.maximum(at_mu / background, 1e-3)))
    return float((background @ weights**2) ** 3 / max((background @ weights**3) ** 2, 1e-300))
