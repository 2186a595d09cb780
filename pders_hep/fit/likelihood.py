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
from .processes import Process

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
        """Return the experiments at these positions."""
        return replace(self, counts=self.counts[rows], centres=self.centres[rows], simulated=self.simulated[rows])

    def repeated(self, times: int) -> "Data":
        """Return copies of the first experiment, to fit it from several starts at once."""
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


def _component_of(process: Process) -> int:
    """Return the component of a bin that the process adds to."""
    if process.sign < 0:
        return SUBTRACTED
    return SIGNAL if process.role == "signal" else BACKGROUND


class Likelihood:
    """The binned likelihood of a model, whose parameters are μ and then ``names``.

    The simulation's statistical factors are profiled bin by bin.
    """

    def __init__(self, model: Model) -> None:
        self.templates = Templates(model)
        self.names = [*model.free, *(parameter.name for parameter in model.parameters)]
        constrained = [(-MOST_PULL, MOST_PULL)] * len(model.parameters)
        self.bounds = np.array([(-np.inf, np.inf), *model.free.values(), *constrained], float)
        self.is_constrained = np.arange(len(self.bounds)) >= self.templates.unconstrained
        self.start = np.clip(np.where(self.is_constrained, 0.0, 1.0), *self.bounds.T)
        ends = np.cumsum([0, *(len(channel.starts) for channel in model.channels)])
        self.bins = {channel.name: slice(*ends[at : at + 2]) for at, channel in enumerate(model.channels)}
        self.bin_of_cell = np.concatenate(
            [np.arange(ends[-1])[self.bins[channel.name]] for channel in model.channels for _ in channel.processes]
        )
        components = [_component_of(process) for process in self.templates.processes]
        self.component_of_cell = np.array(components)[self.templates.process_of_cell]
        places = self.component_of_cell * ends[-1] + self.bin_of_cell
        cells = np.arange(len(self.bin_of_cell))
        self._summing = csr_array((np.ones(len(cells)), (places, cells)), shape=(3 * ends[-1], len(cells)))
        self.background = np.concatenate([channel.total("background") for channel in model.channels])
        self.variances = np.zeros((3, ends[-1]))  # relative ones
        for component, role in ((BACKGROUND, "background"), (SIGNAL, "signal")):
            self.variances[component] = np.concatenate([channel.relative_variance(role) for channel in model.channels])
        self.variances[BACKGROUND] = np.maximum(self.variances[BACKGROUND], _LEAST_VARIANCE / self.background)
        seen = [np.full(len(channel.starts), channel.observed is not None) for channel in model.channels]
        counts = np.concatenate([channel.data for channel in model.channels])
        self.observed = Data(
            counts=counts[None],
            centres=self.start[None],
            simulated=np.ones((1, 3, len(counts))),
            seen=np.concatenate(seen),
        )

    def by_component(self, cells: Array) -> Array:
        """Sum an array of shape (..., cells) into (..., components, bins)."""
        return np.asarray((self._summing @ cells.reshape(-1, cells.shape[-1]).T).T.reshape(*cells.shape[:-1], 3, -1))

    def at(self, values: Array, data: Data) -> "CostAtPoint":
        """Evaluate the cost of each experiment at its own row of ``values``."""
        return CostAtPoint(self, values, data)

    def point(self, values: Array, data: Data) -> Point:
        """Evaluate a single experiment at one vector of parameters."""
        found = self.at(values[None], data)
        return Point(values, found.bins.factors[0], float(found.cost[0]))

    def yields(self, point: Point) -> Array:
        """Return the yields at a point, with its statistical factors applied, as (components, bins)."""
        return np.asarray(self.at(point.values[None], self.observed).yields[0] * point.factors)

    def frozen_at(self, point: Point, data: Data) -> tuple["Likelihood", Data]:
        """The likelihood and the data with the constrained parameters and the simulation's factors held."""
        frozen = copy(self)
        frozen.bounds = np.where(self.is_constrained[:, None], point.values[:, None], self.bounds)
        frozen.variances = np.zeros(self.variances.shape)
        frozen.variances[BACKGROUND] = _LEAST_VARIANCE / self.background
        return frozen, replace(data, simulated=point.factors[None])

    def asimov(self, point: Point) -> Data:
        """Return the Asimov data of a point: every bin is seen, and all is measured just as it is there."""
        counts = np.maximum(self.yields(point).sum(axis=0), 0)
        return Data(
            counts=counts[None],
            centres=point.values[None],
            simulated=point.factors[None],
            seen=np.ones(len(counts), bool),
        )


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
        """The yields' first derivatives, as (experiments, parameters, components, bins)."""
        return self._likelihood.by_component(self.cells.slopes)

    @cached_property
    def _yield_gradient(self) -> Array:
        """Half the cost's slope in each component's yield."""
        return np.asarray(self.bins.deficit[:, None] * self.bins.factors)

    @property
    def gradient(self) -> Array:
        """The cost's first derivatives, as (experiments, parameters)."""
        return np.asarray(2 * (np.einsum("ekcb,ecb->ek", self.slopes, self._yield_gradient) + self._pulls))

    @property
    def curvature_of_model(self) -> Array:
        """The part of half the Hessian that comes from the constraints, and from the yields' not being linear."""
        likelihood = self._likelihood
        weights = self._yield_gradient[:, likelihood.component_of_cell, likelihood.bin_of_cell]
        return np.asarray(self.cells.curvature(weights) + np.diag(likelihood.is_constrained))

    @property
    def hessian(self) -> Array:
        """The cost's second derivatives with the factors profiled, as (experiments, parameters, parameters)."""
        bins = self.bins
        of_total = np.einsum("ekcb,ecb->ekb", self.slopes, bins.response)
        of_factors = bins.deficit[:, None] ** 2 * self._likelihood.variances * bins.response
        of_bins = _weighted_square(of_total, 1 / bins.softness) - _weighted_square(self.slopes, of_factors)
        return np.asarray(2 * (of_bins + self.curvature_of_model))

    @property
    def rough_curvatures(self) -> Array:
        """The rough size of the Hessian's diagonal, even where the bins are empty, as (experiments, parameters)."""
        sizes = 1 + self._data.counts + np.abs(self.yields).sum(axis=1)
        return np.asarray((self.slopes.sum(axis=2) ** 2 * (self._data.seen / sizes)[:, None]).sum(axis=-1))


def _weighted_square(slopes: Array, weights: Array) -> Array:
    """Σ weights × slopes × slopes, over all axes after (experiments, parameters)."""
    flat = slopes.reshape(*slopes.shape[:2], -1)
    return np.asarray((flat * weights.reshape(len(flat), 1, -1)) @ flat.mT)
