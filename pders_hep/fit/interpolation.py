"""Every process's yields at any values of the parameters, interpolated as pyhf does by default, with derivatives.

Arrays start with an axis of points, so that many pseudo-experiments are worked out at once. A cell is one bin of one
process.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .model import Model

_POWERS = np.arange(1, 7)
# The values, slopes and curvatures of θ, θ², ... at +1 and −1, to which a rate's polynomial is matched.
_AT_ENDS = np.array(
    [
        factor * float(end) ** (_POWERS - order)
        for order, factor in enumerate((np.ones(6), _POWERS, _POWERS * (_POWERS - 1)))
        for end in (1, -1)
    ]
)
_BEND = 0.05  # of a cell's nominal yield: below it, a template that is heading for negative values bends to zero
_TINY = 1e-30  # stands for a factor of zero, so that logarithmic slopes exist


class WithDerivatives(NamedTuple):
    value: Array
    slope: Array
    curvature: Array


def non_negative(values: Array, bend: Array) -> WithDerivatives:
    """max(values, 0), with the corner rounded between 0 and ``bend`` for the minimiser."""
    part = np.clip(values / bend, 0, 1)
    inside = (part > 0) & (part < 1)
    return WithDerivatives(values * part * (2 - part), part * (4 - 3 * part), inside * (4 - 6 * part) / bend)


def _even_part(pulls: Array) -> WithDerivatives:
    """|θ| beyond ±1, and a polynomial that joins it smoothly within."""
    near = np.clip(pulls, -1, 1)
    square = near * near
    value = square * (15 + square * (3 * square - 10)) / 8 + np.abs(pulls - near)
    return WithDerivatives(
        value, near * (30 + square * (18 * square - 40)) / 8, (30 + square * (90 * square - 120)) / 8
    )


class Templates:
    """The model as arrays. The parameters are μ, the free rates and then the constrained ones."""

    def __init__(self, model: Model) -> None:
        self.processes = [process for channel in model.channels for process in channel.processes]
        self.unconstrained = 1 + len(model.free)
        self.process_of_cell = np.repeat(np.arange(len(self.processes)), [len(p.values) for p in self.processes])
        self.nominal = np.concatenate([process.values for process in self.processes])
        self.signs = np.array([process.sign for process in self.processes])
        self.is_scaled = np.array(
            [[p.role == "signal" for p in self.processes], *([n in p.free for p in self.processes] for n in model.free)]
        )
        rates = np.ones((2, len(model.parameters), len(self.processes)))
        shapes = np.zeros((2, self.unconstrained + len(model.parameters), len(self.nominal)))
        for row, parameter in enumerate(model.parameters):
            for column, process in enumerate(self.processes):
                if parameter.name in process.shifts:
                    rates[:, row, column], templates = process.rate_and_shape(parameter.name)
                    shapes[:, self.unconstrained + row, self.process_of_cell == column] = templates - process.values
        self.odd, self.even = (shapes[0] - shapes[1]) / 2, (shapes[0] + shapes[1]) / 2
        whole = (self.nominal + shapes[:, self.unconstrained :]) * rates[..., self.process_of_cell]
        # Half the sum of the shifts up and down, the rates included.
        self.even_at_one_sigma = np.vstack([self.even[: self.unconstrained], whole.mean(axis=0) - self.nominal])
        self.bend = _BEND * np.where(self.nominal > 0, self.nominal, np.abs(shapes).max(axis=(0, 1)) + _TINY)
        self.log_rates = up, down = np.log(rates)
        ends = [*(rates - 1), rates[0] * up, -rates[1] * down, *(rates * self.log_rates**2)]
        self._coefficients = np.tensordot(np.linalg.inv(_AT_ENDS), ends, 1).transpose(1, 0, 2)

    def rates(self, pulls: Array) -> WithDerivatives:
        """Return each rate factor and its derivatives divided by it, as (points, constrained parameters, processes)."""
        pulls = pulls[:, :, None]
        powers = np.clip(pulls, -1, 1) ** np.arange(7)
        terms = powers[..., 1:], _POWERS * powers[..., :-1], _POWERS * (_POWERS - 1) * powers[..., [0, 0, 1, 2, 3, 4]]
        rise, slope, curvature = ((term.swapaxes(0, 1) @ self._coefficients).swapaxes(0, 1) for term in terms)
        is_near = np.abs(pulls) < 1
        exponent = np.where(pulls > 0, self.log_rates[0], -self.log_rates[1])
        return WithDerivatives(
            np.where(is_near, 1 + rise, np.exp(exponent * pulls)),
            np.where(is_near, slope / (1 + rise), exponent),
            np.where(is_near, curvature / (1 + rise), exponent**2),
        )


class Interpolated:
    """The yields at some points. ``yields`` is (points, cells), before the simulation's statistical factors."""

    def __init__(self, templates: Templates, points: Array) -> None:
        self._templates = templates
        free = points[:, : templates.unconstrained, None]
        self._free = np.where(templates.is_scaled, np.where(np.abs(free) < _TINY, _TINY, free), 1.0)
        self._rates = templates.rates(points[:, templates.unconstrained :])
        self._even = _even_part(points)
        scales = templates.signs * self._free.prod(axis=1) * self._rates.value.prod(axis=1)
        self._scales = scales[:, templates.process_of_cell]
        morphed = templates.nominal + points @ templates.odd + self._even.value @ templates.even
        self._shapes = non_negative(morphed, templates.bend)
        self.yields = self._scales * self._shapes.value

    @cached_property
    def _log_slopes(self) -> Array:
        """The slopes of the logarithm of each cell's rate factor, as (points, parameters, cells)."""
        slopes = np.concatenate([self._templates.is_scaled / self._free, self._rates.slope], axis=1)
        return np.asarray(slopes[..., self._templates.process_of_cell])

    @cached_property
    def _morph_slopes(self) -> Array:
        """The slopes of the interpolated templates, before they are kept from going negative or scaled."""
        return np.asarray(self._templates.odd + self._even.slope[..., None] * self._templates.even)

    @cached_property
    def _shape_slopes(self) -> Array:
        """The part of the yields' slopes that comes from the change of shape."""
        return np.asarray(self._morph_slopes * (self._scales * self._shapes.slope)[:, None])

    @cached_property
    def slopes(self) -> Array:
        """The yields' first derivatives, as (points, parameters, cells)."""
        return np.asarray(self._log_slopes * self.yields[:, None] + self._shape_slopes)

    def curvature(self, weights: Array) -> Array:
        """Return the second derivatives of Σ weights × yields, as (points, parameters, parameters)."""
        templates = self._templates
        by_rate = self._log_slopes * weights[:, None]
        mixed = by_rate @ self._shape_slopes.mT
        found = (by_rate * self.yields[:, None]) @ self._log_slopes.mT
        # A factor's own second derivative is not the square of its slope.
        own = np.zeros(found.shape[:2])
        rates = self._rates.curvature[..., templates.process_of_cell]
        own[:, templates.unconstrained :] = (rates * (weights * self.yields)[:, None]).sum(axis=-1)
        own += self._even.curvature * ((weights * self._scales * self._shapes.slope) @ templates.even.T)
        np.einsum("pii->pi", found)[...] = own
        if self._shapes.curvature.any():
            bent = weights * self._scales * self._shapes.curvature
            found += (self._morph_slopes * bent[:, None]) @ self._morph_slopes.mT
        return np.asarray(found + mixed + mixed.mT)
