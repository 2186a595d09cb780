"""−2 ln L of a model, with its derivatives, for many sets of data at once."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .._typing import Array
from .barlow_beeston import profiled
from .interpolation import Interpolated, Templates
from .model import Model
from .parameters import MOST_PULL

MU = 0  # its position among the parameters
# The components of a bin. The last is all that is subtracted from backgrounds from data, and is negative. No
# statistical factor scales it, so the error of the data from which it is subtracted does not depend on it.
BACKGROUND, SIGNAL, SUBTRACTED = range(3)
_LEAST_VARIANCE = 1e-6  # of the background, in units of the data's: it lets an empty bin hold ν at zero
_LEAST_BACKGROUND = 1e-12  # of the nominal one


class FitError(Exception):
    """A number cannot be had. The message is the reason."""


@dataclass(frozen=True, eq=False)
class Data:
    """One or more experiments, along the first axis."""

    counts: Array  # (experiments, bins)
    centres: Array  # (experiments, parameters): of the Gaussian constraints
    simulated: Array  # (experiments, components, bins): the simulation's yields over their nominal values
    seen: Array  # (bins): a mask of those that count

    def take(self, rows: Array) -> "Data":
        return replace(self, counts=self.counts[rows], centres=self.centres[rows], simulated=self.simulated[rows])

    def repeated(self, times: int) -> "Data":
        return self.take(np.zeros(times, int))


@dataclass(frozen=True, eq=False)
class Point:
    """Values of all parameters, and the cost of one experiment there."""

    values: Array
    factors: Array  # (components, bins): the simulation's statistical ones
    cost: float  # −2 ln L, less that of a model which fits every bin and constraint exactly

    @property
    def mu(self) -> float:
        return float(self.values[MU])


class Likelihood:
    """The parameters are μ and then ``names``. The simulation's statistical factors are profiled bin by bin."""

    def __init__(self, model: Model) -> None:
        self.templates, self.names = (
            Templates(model),
            [*model.free, *(parameter.name for parameter in model.parameters)],
        )
        constrained = [(-MOST_PULL, MOST_PULL)] * len(model.parameters)
        self.bounds = np.array([(-np.inf, np.inf), *model.free.values(), *constrained], float)
        self.is_constrained = np.arange(len(self.bounds)) >= self.templates.unconstrained
        self.start = np.clip(np.where(self.is_constrained, 0.0, 1.0), *self.bounds.T)
        ends = np.cumsum([0, *(len(channel.starts) for channel in model.channels)])
        self.bins = {channel.name: slice(*ends[at : at + 2]) for at, channel in enumerate(model.channels)}
        self.bin_of_cell = np.concatenate(
            [np.arange(ends[-1])[self.bins[channel.name]] for channel in model.channels for _ in channel.processes]
        )
        components = [
            SUBTRACTED if p.sign < 0 else SIGNAL if p.role == "signal" else BACKGROUND for p in self.templates.processes
        ]
        self.component_of_cell = np.array(components)[self.templates.process_of_cell]
        places, cells = self.component_of_cell * ends[-1] + self.bin_of_cell, np.arange(len(self.bin_of_cell))
        self._summing = csr_array((np.ones(len(cells)), (places, cells)), shape=(3 * ends[-1], len(cells)))
        self.background = np.concatenate([channel.total("background") for channel in model.channels])
        self.variances = np.zeros((3, ends[-1]))  # relative ones
        for component, role in ((BACKGROUND, "background"), (SIGNAL, "signal")):
            self.variances[component] = np.concatenate([channel.relative_variance(role) for channel in model.channels])
        self.variances[BACKGROUND] = np.maximum(self.variances[BACKGROUND], _LEAST_VARIANCE / self.background)
        seen = [np.full(len(channel.starts), channel.observed is not None) for channel in model.channels]
        counts = np.concatenate([channel.data for channel in model.channels])
        self.observed = Data(counts[None], self.start[None], np.ones((1, 3, len(counts))), np.concatenate(seen))

    def by_component(self, cells: Array) -> Array:
        """From (..., cells) to (..., components, bins)."""
        return np.asarray((self._summing @ cells.reshape(-1, cells.shape[-1]).T).T.reshape(*cells.shape[:-1], 3, -1))

    def at(self, values: Array, data: Data) -> "CostAtPoint":
        """``values`` has a row for each experiment."""
        return CostAtPoint(self, values, data)

    def point(self, values: Array, data: Data) -> Point:
        found = self.at(values[None], data)
        return Point(values, found.bins.factors[0], float(found.cost[0]))

    def yields(self, point: Point) -> Array:
        """(components, bins)"""
        return np.asarray(self.at(point.values[None], self.observed).yields[0] * point.factors)

    def frozen_at(self, point: Point, data: Data) -> tuple["Likelihood", Data]:
        """The likelihood and the data with the constrained parameters and the simulation's factors held."""
        frozen = copy(self)
        frozen.bounds = np.where(self.is_constrained[:, None], point.values[:, None], self.bounds)
        frozen.variances = np.zeros(self.variances.shape)
        frozen.variances[BACKGROUND] = _LEAST_VARIANCE / self.background
        return frozen, replace(data, simulated=point.factors[None])

    def asimov(self, point: Point) -> Data:
        """The experiment, with every bin seen, in which all is measured just as it is at the point."""
        counts = np.maximum(self.yields(point).sum(axis=0), 0)
        return Data(counts[None], point.values[None], point.factors[None], np.ones(len(counts), bool))


class CostAtPoint:
    """The cost of each experiment at its own point. Derivatives are worked out when they are asked for."""

    def __init__(self, likelihood: Likelihood, values: Array, data: Data) -> None:
        self._likelihood, self._data = likelihood, data
        self.cells = Interpolated(likelihood.templates, values)
        self.yields = likelihood.by_component(self.cells.yields)
        self.yields[:, BACKGROUND] += _LEAST_BACKGROUND * likelihood.background  # a floor would leave no slope
        self.bins = profiled(data.counts, data.seen, self.yields, likelihood.variances, data.simulated)
        self._pulls = (values - data.centres) * likelihood.is_constrained
        self.cost = self.bins.cost.sum(axis=1) + np.square(self._pulls).sum(axis=1)

    @cached_property
    def slopes(self) -> Array:
        """(experiments, parameters, components, bins): of the yields."""
        return self._likelihood.by_component(self.cells.slopes)

    @cached_property
    def _pressure(self) -> Array:
        """Half the cost's slope in each component's yield."""
        return np.asarray(self.bins.deficit[:, None] * self.bins.factors)

    @property
    def gradient(self) -> Array:
        return np.asarray(2 * (np.einsum("ekcb,ecb->ek", self.slopes, self._pressure) + self._pulls))

    @property
    def curvature_of_model(self) -> Array:
        """The part of half the Hessian that comes from the constraints, and from the yields' not being linear."""
        likelihood = self._likelihood
        weights = self._pressure[:, likelihood.component_of_cell, likelihood.bin_of_cell]
        return np.asarray(self.cells.curvature(weights) + np.diag(likelihood.is_constrained))

    @property
    def hessian(self) -> Array:
        bins = self.bins
        of_total = np.einsum("ekcb,ecb->ekb", self.slopes, bins.response)
        yielding = bins.deficit[:, None] ** 2 * self._likelihood.variances * bins.response
        of_bins = _weighted_square(of_total, 1 / bins.softness) - _weighted_square(self.slopes, yielding)
        return np.asarray(2 * (of_bins + self.curvature_of_model))

    @property
    def rough_curvatures(self) -> Array:
        """(experiments, parameters): what the Hessian's diagonal would be like, even where the bins are empty."""
        sizes = 1 + self._data.counts + np.abs(self.yields).sum(axis=1)
        return np.asarray((self.slopes.sum(axis=2) ** 2 * (self._data.seen / sizes)[:, None]).sum(axis=-1))


def _weighted_square(slopes: Array, weights: Array) -> Array:
    """Σ weights × slopes × slopes, over all axes after (experiments, parameters)."""
    flat = slopes.reshape(*slopes.shape[:2], -1)
    return np.asarray((flat * weights.reshape(len(flat), 1, -1)) @ flat.mT)
