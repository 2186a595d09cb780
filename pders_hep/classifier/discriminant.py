"""From weight sums to D, its error and a status."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._typing import Array
from ..tree.jit import inline, kernel


class Status(enum.IntEnum):
    """Why an event has a D, or has none."""

    CLASSIFIED = 0
    EMPTY_VOLUME = 1
    NO_POSITIVE_SUM = 2
    MISSING_FEATURE = 3
    ERROR_TOO_LARGE = 4
    BLINDED = 5


@dataclass(frozen=True)
class Evaluation:
    """One value per event in each attribute, structured like the input.

    Attributes
    ----------
    d, error
        D and ΔD. ``d`` is NaN unless ``status`` is 0.
    n_s, n_b, var_s, var_b
        The sums of signed weights, and of squared weights, in the volume.
    status
        A :class:`Status` value.
    replicas
        D in each bootstrap replica of the reference events, along a last axis.
    """

    d: Any
    error: Any
    n_s: Any
    n_b: Any
    var_s: Any
    var_b: Any
    status: Any
    replicas: Any


def empty_evaluation(events: int, replicas: int) -> Evaluation:
    d, error, n_s, n_b, var_s, var_b = np.empty((6, events))
    status, replica_d = np.empty(events, np.uint8), np.empty((events, replicas), np.float32)
    return Evaluation(d, error, n_s, n_b, var_s, var_b, status, replica_d)


def arrays_of(evaluation: Evaluation) -> list[Any]:
    return [getattr(evaluation, field.name) for field in fields(evaluation)]


def map_arrays(evaluation: Evaluation, change: Callable[[Any], Any]) -> Evaluation:
    return Evaluation(*map(change, arrays_of(evaluation)))


def rows_of(evaluation: Evaluation, rows: slice) -> Evaluation:
    return map_arrays(evaluation, lambda array: array[rows])


@inline
def _error(d: float, denominator: float, c: float, delta_s: float, delta_b: float) -> float:
    return min(math.sqrt(((1 - d) * delta_s / denominator) ** 2 + (d * c * delta_b / denominator) ** 2), 1.0)


@kernel
def discriminate(
    sums: Array, units: Array, mean_weights: Array, c: float, max_error: float, out: tuple[Array, ...], status: Array
) -> None:
    """``sums`` are in each class's ``units`` of weight; ``out`` is d, error, n_s, n_b, var_s, var_b."""
    for i in range(len(sums)):
        n_s, n_b = sums[i, 0] * units[0], sums[i, 1] * units[1]
        delta_s = math.sqrt(sums[i, 2]) * units[0] if sums[i, 2] > 0 else mean_weights[0]
        delta_b = math.sqrt(sums[i, 3]) * units[1] if sums[i, 3] > 0 else mean_weights[1]
        denominator = max(n_s, 0.0) + c * max(n_b, 0.0)
        d = error = np.nan
        if denominator > 0:
            d = max(n_s, 0.0) / denominator
            error = _error(d, denominator, c, delta_s, delta_b)
            status[i] = Status.CLASSIFIED.value if error < max_error else Status.ERROR_TOO_LARGE.value
        else:
            status[i] = Status.NO_POSITIVE_SUM.value if sums[i, 2] + sums[i, 3] else Status.EMPTY_VOLUME.value
        out[0][i], out[1][i] = d if error < max_error else np.nan, error
        out[2][i], out[3][i] = n_s, n_b
        out[4][i], out[5][i] = sums[i, 2] * units[0] ** 2, sums[i, 3] * units[1] ** 2


@inline
def _replica_delta(replica: float, nominal: float, variance: float, mean_weight: float) -> float:
    """Replicas carry no Σw²: it is taken to move with Σw, which is exact for equal weights."""
    if replica <= 0 or variance == 0:
        return mean_weight
    return math.sqrt(variance * replica / nominal if nominal > 0 else variance)


@kernel
def discriminate_replicas(
    sums: Array, replica_sums: Array, mean_weights: Array, c: Array, max_error: float, out: Array
) -> None:
    """Everything, ``c`` included, is in the classes' units of weight."""
    for i in range(len(out)):
        for r in range(out.shape[1]):
            n_s, n_b = (max(np.float64(replica_sums[i, 0, r]), 0.0), max(np.float64(replica_sums[i, 1, r]), 0.0))
            out[i, r] = n_s / (n_s + c[r] * n_b)
        if max_error > 1:
            continue
        for r in range(out.shape[1]):
            n_s, n_b = (max(np.float64(replica_sums[i, 0, r]), 0.0), max(np.float64(replica_sums[i, 1, r]), 0.0))
            delta_s = _replica_delta(n_s, sums[i, 0], sums[i, 2], mean_weights[0])
            delta_b = _replica_delta(n_b, sums[i, 1], sums[i, 3], mean_weights[1])
            if not _error(out[i, r], n_s + c[r] * n_b, c[r], delta_s, delta_b) < max_error:
                out[i, r] = np.nan
