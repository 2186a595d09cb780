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
    """Why an event has a D, or has none.

    Attributes
    ----------
    CLASSIFIED
        0: the event has a D.
    EMPTY_VOLUME
        1: no reference event with any weight is in the volume.
    NO_POSITIVE_SUM
        2: negative weights leave neither class with a positive sum.
    MISSING_FEATURE
        3: the event lacks a feature whose absence is not a category.
    ERROR_TOO_LARGE
        4: ΔD is at or above ``max_error``.
    BLINDED
        5: an analysis withholds this data event's score.
    """

    CLASSIFIED = 0
    EMPTY_VOLUME = 1
    NO_POSITIVE_SUM = 2
    MISSING_FEATURE = 3
    ERROR_TOO_LARGE = 4
    BLINDED = 5


@dataclass(frozen=True)
class Evaluation:
    """The scores that ``evaluate`` returns: one value per event in each attribute, structured like the input.

    Attributes
    ----------
    d, error : array of float
        D and ΔD. ``d`` is NaN unless ``status`` is 0.
    n_s, n_b, var_s, var_b : array of float
        The sums of signed weights, and of squared weights, of the signal and the background in the volume.
    status : array of int
        A :class:`Status` value.
    replicas : array of float
        D in each bootstrap replica of the reference events, along a last axis, which is empty without ``bootstrap``.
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
    """Allocate an Evaluation whose values are not yet set."""
    d, error, n_s, n_b, var_s, var_b = np.empty((6, events))
    return Evaluation(
        d=d,
        error=error,
        n_s=n_s,
        n_b=n_b,
        var_s=var_s,
        var_b=var_b,
        status=np.empty(events, np.uint8),
        replicas=np.empty((events, replicas), np.float32),
    )


def arrays_of(evaluation: Evaluation) -> list[Any]:
    """List the arrays in the order of the fields, without copying them."""
    return [getattr(evaluation, field.name) for field in fields(evaluation)]


def map_arrays(evaluation: Evaluation, change: Callable[[Any], Any]) -> Evaluation:
    """Return an Evaluation with ``change`` applied to each array."""
    return Evaluation(*map(change, arrays_of(evaluation)))


def rows_of(evaluation: Evaluation, rows: slice) -> Evaluation:
    """Return a view of some rows: what is written to it lands in the original."""
    return map_arrays(evaluation, lambda array: array[rows])


@inline
def _error(d: float, denominator: float, c: float, delta_s: float, delta_b: float) -> float:
    """Propagate the errors of n_s and n_b to ΔD, which is capped at 1."""
    return min(math.sqrt(((1 - d) * delta_s / denominator) ** 2 + (d * c * delta_b / denominator) ** 2), 1.0)


@kernel
def discriminate(
    sums: Array, units: Array, mean_weights: Array, c: float, max_error: float, out: tuple[Array, ...], status: Array
) -> None:
    """Fill ``status`` and ``out``, which is d, error, n_s, n_b, var_s, var_b, from ``sums`` (events, 4).

    ``sums`` are in each class's ``units`` of weight. A class with no event in the volume has its mean weight as error.
    """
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
    """Estimate the error of a replica's Σw. Its Σw² is taken to move with Σw, which is exact for equal weights."""
    if replica <= 0 or variance == 0:
        return mean_weight
    return math.sqrt(variance * replica / nominal if nominal > 0 else variance)


@kernel
def discriminate_replicas(
    sums: Array, replica_sums: Array, mean_weights: Array, c: Array, max_error: float, out: Array
) -> None:
    """Fill ``out`` (events, replicas) with D, or NaN where the event is unclassified in that replica.

    Everything, ``c`` included, is in the classes' units of weight.
    """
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
