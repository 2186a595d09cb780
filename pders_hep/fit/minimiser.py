"""Newton's method within bounds, for many experiments at once.

Limits from toys take some 100,000 fits, and a minimiser that calls Python for each point of each would take hours.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .likelihood import MU, CostAtPoint, Data, FitError, Likelihood, Point

_CONVERGED = 1e-7  # the fall in −2 ln L that a further step promises
_GOOD_ENOUGH = 2e-3  # the same, where no step helps any more
_MOST_STEPS = 300
_MOST_CUTS = 40  # of one step
_CELLS_AT_ONCE = 300_000  # times parameters; more would leave the processor's cache


class Minima(NamedTuple):
    values: Array  # (experiments, parameters)
    costs: Array  # NaN where the fit did not converge


def batch_size(likelihood: Likelihood) -> int:
    """Return how many experiments to fit at once, so that their derivatives fit in the processor's cache."""
    cells = len(likelihood.bin_of_cell) + likelihood.variances.size
    return max(_CELLS_AT_ONCE // (cells * len(likelihood.start)), 1)


def _newton_step(found: CostAtPoint, values: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return each step and the fall that it promises. A parameter that presses on a near bound goes onto it."""
    gradient, hessian = found.gradient, found.hessian
    diagonal = np.abs(np.einsum("eii->ei", hessian)) + 1e-6 * found.rough_curvatures + 1e-200
    room = np.where(gradient > 0, low, high) - values
    is_stopped = np.abs(room) * diagonal <= np.abs(gradient)
    units = ~is_stopped / np.sqrt(diagonal)
    curvatures, axes = np.linalg.eigh(
        np.nan_to_num(hessian * units[:, :, None] * units[:, None, :], posinf=0, neginf=0)
    )
    # Taking the size of a negative curvature leads away from a saddle.
    along = np.einsum("eia,ei->ea", axes, gradient * units) / np.maximum(np.abs(curvatures), 1e-10)
    step = np.where(is_stopped, room, -units * np.einsum("eia,ea->ei", axes, along))
    return step, -(gradient * step).sum(axis=1) / 2


def _descend(likelihood: Likelihood, data: Data, values: Array, low: Array, high: Array) -> Array:
    """Move ``values`` to the minima in place, and return their costs: NaN where the fit did not converge."""
    costs = np.full(len(values), np.nan)
    active = np.arange(len(values))
    found = likelihood.at(values, data)
    for _ in range(_MOST_STEPS):
        step, promise = _newton_step(found, values[active], low[active], high[active])
        before = found.cost
        rounding = 1e-11 * found.cost
        moved = np.zeros(len(active), bool)
        pending = np.flatnonzero(promise > _CONVERGED + rounding)
        for cut in range(_MOST_CUTS):
            if not len(pending):
                break
            rows = active[pending]
            trial = np.clip(values[rows] + step[pending] / 3**cut, low[rows], high[rows])
            found = likelihood.at(trial, data.take(rows))
            fell = found.cost < before[pending] - 1e-4 * np.minimum(promise[pending], 1) / 3**cut
            values[rows[fell]] = trial[fell]
            moved[pending[fell]] = True
            pending = pending[~fell]
        is_done = ~moved & (promise <= _GOOD_ENOUGH + 1000 * rounding)
        costs[active[is_done]] = before[is_done]
        active = active[moved]
        if not len(active):
            break
        if len(pending) or len(found.cost) != len(active):  # else the last trial is of just these points
            found = likelihood.at(values[active], data.take(active))
    return costs


def minimise_all(
    likelihood: Likelihood, data: Data, starts: Array, held: Array | None = None, least_mu: float = -np.inf
) -> Minima:
    """Fit each experiment from its row of ``starts``. ``held`` is, for each, a parameter that stays as it starts."""
    low, high = (np.tile(side, (len(starts), 1)) for side in likelihood.bounds.T)
    low[:, MU] = least_mu
    values = np.clip(starts, low, high)
    if held is not None:
        places = np.arange(len(values)), held
        low[places] = high[places] = values[places]
    costs = np.empty(len(values))
    size = batch_size(likelihood)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then cut
        for first in range(0, len(values), size):
            rows = slice(first, first + size)
            part = data.take(np.arange(len(values))[rows])
            costs[rows] = _descend(likelihood, part, values[rows], low[rows], high[rows])
    return Minima(values, costs)


def minimise(likelihood: Likelihood, data: Data, starts: list[Array], mu: float | None = None) -> Point:
    """The lowest minimum that one experiment reaches from any of the starts, with μ held if it is given."""
    rows = np.array(starts)
    if mu is not None:
        rows[:, MU] = mu
    found = minimise_all(likelihood, data.repeated(len(rows)), rows, None if mu is None else np.full(len(rows), MU))
    if np.isnan(found.costs).all():
        raise FitError("the minimiser did not converge" + ("" if mu is None else f" at μ = {mu:.3g}"))
    return likelihood.point(found.values[np.nanargmin(found.costs)], data)
