"""pyhf's model as a cost for iminuit, with the gradient that makes a fit of hundreds of parameters quick."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyhf
from iminuit import Minuit
from scipy.special import xlogy

from ..tree.jit import Array

_STEP = 1e-5
_LEAST_RATE = 1e-9  # of a bin; below it the cost goes on as a parabola, so that the minimiser finds its way back


class FitError(Exception):
    """The fit gives no number that could be trusted."""


@dataclass(frozen=True, eq=False)
class Data:
    counts: Array
    centres: Array  # of the Gaussian constraints, one per parameter
    seen: Array  # a mask of the bins that count


@dataclass(frozen=True, eq=False)
class Minimum:
    values: Array
    cost: float  # −2 ln L, less that of a model which fits every bin and constraint exactly


class Likelihood:
    """Every constraint in our workspaces is Gaussian."""

    def __init__(self, workspace: dict[str, Any]) -> None:
        if pyhf.get_backend()[0].name != "numpy":
            raise FitError("pyhf's backend is not numpy. Call pyhf.set_backend('numpy') first")
        self.model = pyhf.Workspace(workspace, validate=False).model(validate=False)
        config = self.config = self.model.config
        self.start, self.bounds = np.array(config.suggested_init(), float), np.array(config.suggested_bounds(), float)
        self.fixed, self.strength = np.array(config.suggested_fixed()), int(config.poi_index)
        self.widths = np.full(len(self.start), np.inf)
        for name in config.auxdata_order:
            self.widths[config.par_slice(name)] = config.param_set(name).width()
        self._appliers = {kind: self.model.main_model.modifiers_appliers[kind] for _, kind in config.modifiers}
        self._owners = {kind: self._owners_of(kind) for kind in self._appliers}

    def _owners_of(self, kind: str) -> Array:
        """(modifiers, bins): the one parameter that each of pyhf's modifiers has in each bin."""
        owners = []
        for name in (name for name, own in self.config.modifiers if own == kind):
            parameters = self.config.par_slice(name)
            owners.append(np.full(self.config.nmaindata, parameters.start))
            if kind == "staterror":
                channel = next(
                    c["name"]
                    for c in self.model.spec["channels"]
                    if name in [m["name"] for s in c["samples"] for m in s["modifiers"]]
                )
                owners[-1][self.config.channel_slices[channel]] = np.arange(parameters.start, parameters.stop)
        return np.array(owners)

    def expected(self, values: Array) -> Array:
        return np.asarray(self.model.main_model.expected_data(values))

    def by_sample(self, values: Array) -> Array:
        return np.asarray(self.model.main_model.expected_data(values, return_by_sample=True))

    def jacobian(self, values: Array) -> tuple[Array, Array]:
        """The expected counts, and their derivatives (bins, parameters).

        A modifier depends on one parameter per bin, so a step in all parameters at once gives every modifier's own.
        """
        now, then = ({k: a.apply(at)[:, :, 0] for k, a in self._appliers.items()} for at in (values, values + _STEP))
        base = self.model.main_model.nominal_rates[0, :, 0] + (now["histosys"].sum(axis=0) if "histosys" in now else 0)
        factors = {kind: np.where(rows == 0, 1e-100, rows) for kind, rows in now.items() if kind != "histosys"}
        scale = np.prod([rows.prod(axis=0) for rows in factors.values()], axis=0)
        jacobian = np.zeros((self.config.nmaindata, len(values)))
        for kind, owners in self._owners.items():
            slopes = (then[kind] - now[kind]) / _STEP
            changes = np.einsum(
                "msb,sb->mb",
                slopes / factors[kind] if kind in factors else slopes,
                scale * base if kind in factors else scale,
            )
            np.add.at(jacobian, (np.arange(len(jacobian)), owners), changes)
        return (base * scale).sum(axis=0), jacobian

    def asimov(self, values: Array) -> Data:
        expected = self.expected(values)
        return Data(np.maximum(expected, 0), values.copy(), np.ones(len(expected), bool))

    def cost(self, values: Array, data: Data) -> float:
        return self._cost(self.expected(values), values, data)[0]

    def _cost(self, expected: Array, values: Array, data: Data) -> tuple[float, Array]:
        """With its slope in each bin's expectation."""
        rates, counts = np.maximum(expected, _LEAST_RATE), data.counts
        below = expected - rates
        terms = (
            2 * (rates - counts + xlogy(counts, counts / rates))
            + below**2 * 1e4
            - 2 * np.minimum(counts / rates, 1e4) * below
        )
        slopes = np.where(below < 0, 2e4 * below - 2 * np.minimum(counts / rates, 1e4), 2 * (1 - counts / rates))
        return float(
            terms[data.seen].sum() + np.square((values - data.centres) / self.widths).sum()
        ), slopes * data.seen

    def cost_and_gradient(self, values: Array, data: Data) -> tuple[float, Array]:
        expected, jacobian = self.jacobian(values)
        cost, slopes = self._cost(expected, values, data)
        return cost, slopes @ jacobian + 2 * (values - data.centres) / self.widths**2

    def information(self, values: Array, data: Data) -> Array:
        """Fisher's: the inverse of the covariance, were the data just as expected."""
        expected, jacobian = self.jacobian(values)
        weighted = jacobian * (data.seen / np.maximum(expected, 1e-3))[:, None]
        return np.asarray(jacobian.T @ weighted + np.diag(self.widths**-2.0))

    def minimise(self, data: Data, start: Array | None = None, held: dict[int, float] | None = None) -> Minimum:
        values, held = (self.start if start is None else start).copy(), held or {}
        values[list(held)] = list(held.values())
        free = np.flatnonzero(~self.fixed & ~np.isin(np.arange(len(values)), list(held)))
        for _ in range(4) if len(free) else ():
            values, is_valid = self._migrad(data, values, free)
            if is_valid:
                break
        else:
            if len(free):
                raise FitError("the minimiser did not converge")
        return Minimum(values, self.cost(values, data))

    def _migrad(self, data: Data, start: Array, free: Array) -> tuple[Array, bool]:
        """MIGRAD needs few steps in coordinates without correlations. Those with a limit keep their own."""
        limited = free[np.isinf(self.widths[free])]
        order = np.concatenate([limited, np.setdiff1d(free, limited)])
        information = self.information(start, data)[np.ix_(order, order)]
        information += np.diag(1e-9 * np.diag(information) + 1e-12)
        count, axes = len(limited), np.eye(len(order))
        if count < len(order):
            root = np.linalg.cholesky(np.linalg.inv(information[count:, count:]))
            axes[count:, count:], axes[count:, :count] = root, -root @ root.T @ information[count:, :count]
        axes[:, :count] /= np.sqrt(
            np.einsum("ia,ij,ja->a", axes[:, :count], information, axes[:, :count], optimize=True)
        )
        latest: dict[bytes, tuple[float, Array]] = {}

        def placed(steps: Array) -> Array:
            values = start.copy()
            values[order] += axes @ steps
            return values

        def both(steps: Array) -> tuple[float, Array]:
            if steps.tobytes() not in latest:
                latest.clear()
                cost, gradient = self.cost_and_gradient(placed(steps), data)
                latest[steps.tobytes()] = cost, gradient[order] @ axes
            return latest[steps.tobytes()]

        curvatures = np.full(len(order), 2.0)
        minuit = Minuit(lambda z: both(z)[0], np.zeros(len(order)), grad=lambda z: both(z)[1], g2=lambda _: curvatures)
        minuit.errors, minuit.strategy, minuit.tol = 1, 0, 0.002
        for at, (low, high) in enumerate((self.bounds[limited] - start[limited, None]) / np.diag(axes)[:count, None]):
            minuit.limits[at] = (min(low, -1e-3) if np.isfinite(low) else None, None if high > 50 else high)
        with np.errstate(all="ignore"):
            minuit.migrad(ncall=2000, iterate=1)
        values = placed(np.array(minuit.values))
        values[limited] = np.clip(values[limited], *self.bounds[limited].T)
        # From afar, the coordinates were those of another place, and the estimate of the distance left is not sure.
        return values, bool(minuit.valid) and self.cost(start, data) - minuit.fval < 25

    def covariance(self, minimum: Minimum, data: Data, held: tuple[int, ...] = ()) -> Array:
        """From differences of the gradient."""
        free = np.flatnonzero(~self.fixed & ~np.isin(np.arange(len(self.fixed)), held))
        steps = 1e-3 / np.sqrt(np.diag(self.information(minimum.values, data)) + 1e-12)
        rows = []
        for at in free:
            step = steps[at] * (np.arange(len(steps)) == at)
            up, down = (self.cost_and_gradient(minimum.values + sign * step, data)[1] for sign in (1, -1))
            rows.append((up - down)[free] / (4 * steps[at]))
        hessian, covariance = np.reshape(rows, (len(free), len(free))), np.zeros((len(steps), len(steps)))
        units = np.sqrt(np.abs(np.outer(np.diag(hessian), np.diag(hessian))))
        if len(free) and (not units.all() or np.linalg.eigvalsh((hessian + hessian.T) / 2 / units)[0] < 1e-7):
            raise FitError(
                "the data cannot tell some parameters apart, as when a free rate has the signal's shape and no "
                "control region"
            )
        covariance[np.ix_(free, free)] = np.linalg.inv((hessian + hessian.T) / 2)
        return covariance
