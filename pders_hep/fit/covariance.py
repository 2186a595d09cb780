"""The errors at a minimum: of the parameters, and of the yields that follow from them."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space

from .._typing import Array
from .likelihood import MU, Data, FitError, Likelihood, Point

_ALIKE = 1e-7  # the angle below which two ways to change the yields are the same


def _inverse(information: Array) -> Array:
    """Invert a positive definite matrix, scaled to a unit diagonal first because the parameters' units differ."""
    units = np.abs(np.diag(information)) ** -0.5
    scaling = np.outer(units, units)
    return np.asarray(cho_solve(cho_factor(information * scaling), np.eye(len(units))) * scaling)


class Covariance:
    """The covariance at a minimum, from the Hessian.

    The rows of ``matrix`` are the parameters and then the simulation's factors, component by component.

    Attributes
    ----------
    undetermined : list of int
        The free rates that the data cannot tell from each other, or does not see. Their errors mean nothing.
    """

    def __init__(self, likelihood: Likelihood, point: Point, data: Data, holds_mu: bool = False) -> None:
        self._likelihood, self._point = likelihood, point
        self._count = len(point.values)
        self._floats = np.concatenate([np.ones(self._count, bool), likelihood.variances.ravel() > 0])
        self._floats[MU] = not holds_mu
        self.undetermined = self._hold_undetermined(data)
        # At a bound the Hessian need not be that of a minimum. The expected one always is.
        asimov = likelihood.asimov(point)
        for experiment in (data, Data(asimov.counts, asimov.centres, asimov.simulated, data.seen)):
            self._information = self._hessian(experiment)
            try:
                self.matrix = self._covariance(self._floats)
                return
            except (np.linalg.LinAlgError, ValueError):
                continue
        raise FitError("the likelihood has no curvature at its minimum")

    def _hold_undetermined(self, data: Data) -> list[int]:
        """Hold free rates until the data determines the rest, and return the positions of all that were degenerate."""
        found = self._likelihood.at(self._point.values[None], data)
        changes = found.slopes[0].sum(axis=1)[:, data.seen] / np.sqrt(self._likelihood.background[data.seen])
        changes /= np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-300)
        undetermined: set[int] = set()
        while len(free := np.flatnonzero(self._floats[: self._count] & ~self._likelihood.is_constrained)):
            involved = free[(np.abs(null_space(changes[free].T, _ALIKE)) > 1e-4).any(axis=1)]
            if MU in involved:
                others = " and ".join(repr(self._likelihood.names[at - 1]) for at in involved[1:])
                raise FitError(
                    f"no bin tells the signal from the free rate {others}. Add bins or a control region"
                    if others
                    else "the signal changes no bin's yield"
                )
            if not len(involved):
                break
            undetermined |= set(involved.tolist())
            self._floats[involved[-1]] = False
        return sorted(undetermined)

    @property
    def measured(self) -> int:
        """The number of parameters without a constraint that the data determines."""
        return int(np.count_nonzero(self._floats[: self._likelihood.templates.unconstrained]))

    def _hessian(self, data: Data) -> Array:
        """Return the Hessian of −ln L in the parameters and the simulation's factors."""
        found = self._likelihood.at(self._point.values[None], data)
        yields, slopes, factors = found.yields[0], found.slopes[0], found.bins.factors[0]
        by_factor = (yields[:, :, None] * np.eye(yields.shape[1])).reshape(yields.size, -1)
        changes = np.concatenate([(slopes * factors).sum(axis=1), by_factor])
        expected = np.maximum((yields * factors).sum(axis=0), 1e-12)
        hessian = (changes * data.seen * data.counts[0] / expected**2) @ changes.T
        count = self._count
        mixed = (slopes * found.bins.deficit[0]).reshape(self._count, -1)
        hessian[:count, :count] += found.curvature_of_model[0]
        hessian[:count, count:] += mixed
        hessian[count:, :count] += mixed.T
        variances = np.where(self._likelihood.variances > 0, self._likelihood.variances, 1)
        hessian[count:, count:] += np.diag((data.simulated[0] / (variances * factors**2)).ravel())
        return np.asarray(hessian)

    def _covariance(self, floats: Array) -> Array:
        """Return the covariance with only the masked parameters floating. The held ones have rows of zeros."""
        matrix = np.zeros((len(floats), len(floats)))
        block = np.ix_(floats, floats)
        with np.errstate(all="ignore"):
            matrix[block] = _inverse(self._information[block])
        return matrix

    @property
    def of_parameters(self) -> Array:
        """The block of ``matrix`` without the simulation's factors."""
        return self.matrix[: self._count, : self._count]

    @property
    def mu_error(self) -> float:
        """The error on μ, with all sources of uncertainty."""
        return float(self.matrix[MU, MU] ** 0.5)

    def _mu_error_with(self, parameters: Iterable[int]) -> float:
        """Return the error on μ when only the parameters at these positions float."""
        floats = self._floats & np.isin(np.arange(len(self._floats)), list(parameters))
        return float(self._covariance(floats)[MU, MU] ** 0.5)

    @property
    def statistical_mu_error(self) -> float:
        """The error on μ from the data's statistics alone. The free rates float, since the data measures them."""
        return self._mu_error_with(range(self._likelihood.templates.unconstrained))

    @property
    def simulation_impact(self) -> float:
        """What the simulation's statistics add to the error on μ, in quadrature."""
        return float(max(self.mu_error**2 - self._mu_error_with(range(self._count)) ** 2, 0) ** 0.5)


def prior_covariance(likelihood: Likelihood) -> Array:
    """Return the pre-fit covariance, laid out as ``Covariance.matrix``. μ and the free rates have no error in it."""
    return np.diag(np.concatenate([likelihood.is_constrained, likelihood.variances.ravel()]))
