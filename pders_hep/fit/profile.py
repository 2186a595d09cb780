"""The likelihood of one experiment as a function of μ, with all else fitted."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .likelihood import MU, Data, FitError, Likelihood, Point
from .minimiser import minimise, minimise_all
from .outcome import LikelihoodScan

_CLEARLY_LOWER = 0.05  # in −2 ln L
_MOST_FLIPS = 8
_SCAN_POINTS = 41


class LowerMinimum(FitError):
    """The best fit so far was a local one."""

    def __init__(self, found: Point) -> None:
        super().__init__("the likelihood has a lower minimum than the one that was found first")
        self.found = found


class Profile:
    """The profile likelihood in μ. Each fit is kept, and starts from the nearest one so far and any other minima."""

    def __init__(self, likelihood: Likelihood, data: Data, best: Point, other_minima: Sequence[Point] = ()) -> None:
        self.likelihood = likelihood
        self.data = data
        self.best = best
        self._other_minima = other_minima
        self._known = {best.mu: best}

    @classmethod
    def of_asimov(cls, likelihood: Likelihood, truth: Point) -> "Profile":
        """Return the profile of the Asimov data at ``truth``, which is its best fit without any minimising."""
        data = likelihood.asimov(truth)
        return cls(likelihood, data, likelihood.point(truth.values, data))

    def _nearest(self, mu: float) -> Point:
        """Return the fit so far whose μ is closest."""
        return self._known[min(self._known, key=lambda other: abs(other - mu))]

    def add(self, point: Point) -> None:
        """Take in a fit with μ held that was made elsewhere, if it is better than ours."""
        if point.cost < self.at(point.mu).cost:
            self._keep(point)

    def _keep(self, point: Point) -> None:
        """Remember a fit, or raise LowerMinimum if it is clearly better than the best."""
        if point.cost < self.best.cost - _CLEARLY_LOWER:
            raise LowerMinimum(point)
        self._known[point.mu] = point

    def at(self, mu: float) -> Point:
        """Return the fit with μ held at this value."""
        if mu not in self._known:
            starts = [start.values for start in (self._nearest(mu), *self._other_minima)]
            self._keep(minimise(self.likelihood, self.data, starts, mu))
        return self._known[mu]

    def rise(self, mu: float) -> float:
        """Return −2 Δ ln L between this μ and the best fit, never below zero."""
        return max(self.at(mu).cost - self.best.cost, 0.0)

    def q_tilde(self, mu: float) -> float:
        """Return the test statistic q̃ for an upper limit: 0 below the best μ, and measured from a μ of at least 0."""
        return 0.0 if self.best.mu > mu else max(self.at(mu).cost - self.at(max(self.best.mu, 0.0)).cost, 0.0)

    @property
    def significance(self) -> float:
        """The asymptotic significance √q₀, which is 0 for a deficit."""
        return self.rise(0.0) ** 0.5 if self.best.mu > 0 else 0.0

    def scan(self, low: float, high: float) -> LikelihoodScan:
        """Return −2 Δ ln L at the best μ and on an even grid from ``low`` to ``high``."""
        mus = np.sort([self.best.mu, *np.linspace(low, high, _SCAN_POINTS - 1)])
        starts = np.array([self._nearest(mu).values for mu in mus])
        starts[:, MU] = mus
        data = self.data.repeated(len(mus))
        held = np.full(len(mus), MU)
        costs = minimise_all(self.likelihood, data, starts, held).costs
        return LikelihoodScan(mus, costs - self.best.cost, self._statistical_rise(mus))

    def _statistical_rise(self, mus: Array) -> Array:
        """Return −2 Δ ln L at each μ, with only the free rates fitted."""
        frozen, data = self.likelihood.frozen_at(self.best, self.data)
        starts = np.tile(self.best.values, (len(mus), 1))
        starts[:, MU] = mus
        costs = minimise_all(frozen, data.repeated(len(mus)), starts, np.full(len(mus), MU)).costs
        return np.asarray(costs - frozen.point(self.best.values, data).cost)


def lowest_minimum(likelihood: Likelihood, data: Data, first: Point, holds_mu: bool) -> Point:
    """Refit with the signs of some pulls flipped, and return ``first`` unless that finds a clearly lower minimum.

    Where both sides of a source lead the same way, the other sign of its pull may hold one.
    """
    evenness = np.square(likelihood.templates.even_at_one_sigma) @ (1 / likelihood.background[likelihood.bin_of_cell])
    starts = []
    for at in np.argsort(-evenness)[: min(np.count_nonzero(evenness > 0.01), _MOST_FLIPS)]:
        starts.append(first.values.copy())
        starts[-1][at] = -np.copysign(max(abs(first.values[at]), 1), first.values[at])
    if not starts:
        return first
    try:
        other = minimise(likelihood, data, starts, first.mu if holds_mu else None)
    except FitError:
        return first
    return other if other.cost < first.cost - _CLEARLY_LOWER else first
