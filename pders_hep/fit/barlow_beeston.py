"""Profile the simulation's statistical factors out of each bin, after Barlow and Beeston (1993).

A bin expects ν = Σ γ y over its components. Each γ is measured as a count of 1/ρ simulated events would measure it,
where ρ is the component's relative variance, and ``a`` is that measurement. With t = 1 − n/ν, the best factors are
γ = a / (1 + ρ y t), so the bin has one unknown however many components it has.
"""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..tree.jit import inline, kernel

_LEAST_COUNT = 1e-8  # stands for none: its logarithm keeps ν and every γ above zero


class Profiled(NamedTuple):
    """The bins at their best statistical factors. Arrays are (points, bins), or (points, components, bins)."""

    cost: Array  # −2 ln L of the data and the factors, less that of a perfect fit
    deficit: Array  # t
    factors: Array  # γ
    response: Array  # ∂ν/∂y at fixed t
    softness: Array  # ∂t/∂y is response over this


@inline
def _deficit(count: float, yields: Array, variances: Array, measured: Array) -> float:
    """Solve one bin for t by Newton's method, kept between the values at which ν or a factor would be infinite."""
    low, high, t = -math.inf, 1.0, 0.0
    for part in range(len(yields)):
        product = variances[part] * yields[part]
        if product > 0:
            low = max(low, -1 / product)
        elif product < 0:
            high = min(high, -1 / product)
    for _ in range(200):
        expected = fall = 0.0
        for part in range(len(yields)):
            scaled = yields[part] / (1 + variances[part] * yields[part] * t)
            expected += measured[part] * scaled
            fall += measured[part] * variances[part] * scaled * scaled
        miss = expected * (1 - t) - count
        if miss > 0:
            low = t
        else:
            high = t
        following = t + miss / (expected + fall * (1 - t))
        if abs(following - t) <= 1e-15 * abs(t):
            break
        if not low < following < high:
            following = (low + high) / 2
        if not low < following < high:
            break
        t = following
    return t


@kernel
def _deficits(counts: Array, yields: Array, variances: Array, measured: Array, out: Array) -> None:
    """Fill ``out``, of shape (points, bins), with each bin's t."""
    for point in range(counts.shape[0]):
        for at in range(counts.shape[1]):
            out[point, at] = _deficit(counts[point, at], yields[point, :, at], variances[:, at], measured[point, :, at])


def profiled(counts: Array, seen: Array, yields: Array, variances: Array, measured: Array) -> Profiled:
    """Find the best statistical factors of every bin, and the cost there.

    Some component must have a positive yield and variance in every bin. Bins that are not ``seen`` cost nothing.
    """
    counts = np.maximum(counts, _LEAST_COUNT)
    measured = np.maximum(measured, _LEAST_COUNT * variances)
    deficit = np.empty(counts.shape)
    _deficits(counts, np.ascontiguousarray(yields), variances, measured, deficit)
    deficit *= seen
    linear = yields * deficit[:, None]
    stretch = np.maximum(variances * linear, 1e-16 - 1)
    of_factors = measured * np.divide(np.log1p(stretch), variances, out=linear, where=variances > 0)
    factors = measured / (1 + stretch)
    response = factors / (1 + stretch)
    softness = counts / (1 - deficit) ** 2 + (response * variances * yields**2).sum(axis=1)
    cost = 2 * (counts * np.log1p(-deficit) + of_factors.sum(axis=1))
    softness = np.where(seen, softness, np.inf)
    return Profiled(cost=cost, deficit=deficit, factors=factors, response=response, softness=softness)
