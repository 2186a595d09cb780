"""How far the parameters must be free to go in another program's fit, from the model's Gaussian approximation."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .model import Channel, Model

_LEAST_BOUND = 10.0
_SIGMAS = 12  # the +2σ limit lies near 4σ; the rest is room for all that the approximation misses
_SKEW = 0.003  # the change of a 3σ significance from which a Gaussian constraint will not do for a Poisson one


class Reach(NamedTuple):
    needed: float  # the highest μ that a limit may have to try

    @property
    def bound(self) -> float:
        """The upper bound to give μ. It is at least 10, since users also test μ = 1."""
        return float(np.ceil(max(self.needed, _LEAST_BOUND)))


def _shifts(model: Model, role: str) -> Array:
    """Return a class's shifts up and down, as (parameters, 2, bins of all channels)."""
    blocks = []
    for channel in model.channels:
        block = np.zeros((len(model.parameters), 2, len(channel.starts)))
        for process in (process for process in channel.processes if process.role == role):
            for row, parameter in enumerate(model.parameters):
                block[row] += process.sign * process.shifts.get(parameter.name, 0)
        blocks.append(block)
    return np.concatenate(blocks, axis=-1)


def _summed(channel: Channel, role: str | None = None, free: str | None = None) -> Array:
    """Sum the yields of the processes of a role, or of the backgrounds that a free rate scales."""
    chosen = (p for p in channel.processes if p.role == role or (free in p.free and p.role == "background"))
    return sum((p.sign * p.values for p in chosen), np.zeros(len(channel.starts)))


def reach_of(model: Model) -> Reach:
    """Estimate, generously, the highest μ that a search for a limit may have to try."""
    channels = model.channels
    if not any(_summed(channel, "signal").any() for channel in channels):
        return Reach(_LEAST_BOUND)
    signal, background = (np.concatenate([_summed(c, role) for c in channels]) for role in ("signal", "background"))
    signal_variances = np.concatenate([channel.variances["signal"] for channel in channels])
    background_variances = np.concatenate([channel.variances["background"] for channel in channels])
    excess = np.concatenate([channel.data for channel in channels]) - background
    # Both sides of a parameter count as free directions, and every bin as holding one event more.
    rates = [np.concatenate([_summed(c, free=name) for c in channels]) for name in model.free]
    directions = np.vstack([_shifts(model, "background").reshape(-1, len(signal)), *rates])
    variances = 1 + background + np.abs(excess) + background_variances
    weights = np.linalg.solve(np.diag(variances) + directions.T @ directions, signal)
    error = float(weights @ signal) ** -0.5
    strength = float(weights @ excess) * error**2
    counting = (np.maximum(excess, 0).sum() + 10 + 10 * variances.sum() ** 0.5) / np.abs(signal).sum()
    # The fit may also scale the signal down.
    losses = np.maximum(-_shifts(model, "signal") @ signal, 0).max(axis=1, initial=0) / (signal @ signal)
    loss = np.linalg.norm([*-np.log1p(-np.minimum(losses, 0.9)), signal_variances.sum() ** 0.5 / np.abs(signal).sum()])
    return Reach(float(max(abs(strength) + _SIGMAS * error, counting) * np.exp(min(4 * loss, 7))))


def highest_factors(channel: Channel, role: str) -> Array:
    """Return the statistical factors' upper bounds: pyhf's 10, or more where a bin has next to no simulated events."""
    return np.asarray(np.ceil(10 * np.maximum(1, 3 * channel.relative_variance(role))))


def needs_poisson(channel: Channel, role: str) -> Array:
    """A mask of the bins whose simulation is too small for a Gaussian constraint, which takes far fewer parameters."""
    relative = channel.relative_variance(role)
    if role == "signal":  # whose error counts only in so far as μ is large
        return np.asarray(relative > 0.1)
    of_simulation = channel.variances[role] / (channel.variances[role] + channel.total(role))
    return np.asarray(of_simulation**1.5 * np.sqrt(relative) > _SKEW)
