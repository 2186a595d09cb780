"""How far the signal strength must be free to go, from the model's Gaussian approximation."""

from dataclasses import dataclass

import numpy as np

from ..tree.jit import Array
from .model import Model

FREE_BOUNDS = 0, 10
_LEAST_BOUND = 10.0
_SIGMAS = 12  # the +2σ limit lies near 4σ; the rest is room for all that the approximation misses


@dataclass(frozen=True)
class Reach:
    strength: float  # a rough μ from the data
    error: float
    bound: float


def _shifts(model: Model, role: str) -> Array:
    """(parameters, 2, bins of all channels)"""
    blocks = []
    for channel in model.channels:
        block = np.zeros((len(model.parameters), 2, len(channel.edges) - 1))
        for process in (process for process in channel.processes if process.role == role):
            for row, parameter in enumerate(model.parameters):
                block[row] += process.shifts.get(parameter.name, 0)
        blocks.append(block)
    return np.concatenate(blocks, axis=-1)


def _variances(model: Model, role: str) -> Array:
    zeros = [np.zeros(len(channel.edges) - 1) for channel in model.channels]
    return np.concatenate(
        [
            sum((p.variances for p in c.processes if p.role == role), z)
            for c, z in zip(model.channels, zeros, strict=True)
        ]
    )


def reach_of(model: Model) -> Reach:
    if not any(channel.total("signal").any() for channel in model.channels):
        return Reach(0, np.inf, _LEAST_BOUND)
    signal, background = (np.concatenate([c.total(role) for c in model.channels]) for role in ("signal", "background"))
    excess = np.concatenate([channel.data for channel in model.channels]) - background
    # Both sides of a parameter count as free directions, and every bin as holding one event more.
    directions = _shifts(model, "background").reshape(-1, len(signal))
    rates = [
        np.concatenate(
            [sum((p.values for p in c.processes if name in p.free), np.zeros(len(c.data))) for c in model.channels]
        )
        for name in model.free
    ]
    directions = np.vstack([directions, *rates])
    variances = 1 + background + np.abs(excess) + _variances(model, "background")
    weights = np.linalg.solve(np.diag(variances) + directions.T @ directions, signal)
    error = float(weights @ signal) ** -0.5
    strength = float(weights @ excess) * error**2
    counting = (np.maximum(excess, 0).sum() + 10 + 10 * variances.sum() ** 0.5) / signal.sum()
    # The fit may also scale the signal down.
    losses = np.maximum(-_shifts(model, "signal"), 0).max(axis=1, initial=0) @ signal / (signal @ signal)
    loss = np.linalg.norm(
        [*-np.log1p(-np.minimum(losses, 0.9)), _variances(model, "signal").sum() ** 0.5 / signal.sum()]
    )
    bound = max(abs(strength) + _SIGMAS * error, counting) * np.exp(min(4 * loss, 7))
    return Reach(strength, error, float(np.ceil(max(bound, _LEAST_BOUND))))
