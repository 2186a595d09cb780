"""A weight times a ratio such as sf_up / sf, where sf is 0.

The product is taken as a limit: each 0 among the numbers that the ratio reads becomes tiny, in the weight too, so that
it cancels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..tree.jit import Array
from .columns import Column
from .expression import Expression
from .operators import OPERATORS, real
from .scope import Scope, per_event

_TINY = 2.0**-200  # a power of two cancels without rounding
_NEGLIGIBLE = 2.0**-100


def _quotient(dividend: Array, divisor: Array) -> Any:
    """A pole that is left is infinite, so that no product skips it."""
    return np.where((divisor == 0) & (np.abs(dividend) < _NEGLIGIBLE), 0, dividend / divisor)


class _Nudged(Scope):
    operators = {**OPERATORS, "/": real(_quotient, 2)}  # noqa: RUF012 (never changed)

    def __init__(self, nominal: Scope) -> None:
        super().__init__(nominal.branches, nominal.vocabulary, nominal)
        self.code, self.is_in_ratio, self.is_shared = nominal.code, True, False
        self._nudged: set[object] = set()

    def _nudge(self, key: object, column: Column) -> Column:
        if column.values.dtype.kind != "f" or not (self.is_in_ratio or key in self._nudged):
            return column
        if (np.abs(column.values) < _NEGLIGIBLE).any():
            self._nudged.add(key)
            self.is_shared |= not self.is_in_ratio
        return Column(np.where(column.values == 0, _TINY, column.values), column.gaps, column.counts)

    def _value(self, place: tuple[str, Any], masked: bool = False, wrap: bool = False) -> Column:
        return self._nudge(place, super()._value(place, masked, wrap))

    def _call(self, name: str, arguments: list[Column]) -> list[Column]:
        return [self._nudge(name, column) for column in super()._call(name, arguments)]


def product_at_zero(nominal: Scope, weights: Sequence[Expression], ratio: Expression, rows: Array) -> Array:
    """For ``rows`` in which the product of the ``weights`` is 0. It is infinite where the expressions leave it open."""
    scope = _Nudged(nominal)
    factor = per_event(scope.column(ratio), "").to_floats()[rows]
    scope.is_in_ratio = False
    weight = np.prod([per_event(scope.column(part), "").to_floats()[rows] for part in weights], axis=0)
    is_pole = np.abs(factor) > 1 / _NEGLIGIBLE
    with np.errstate(all="ignore"):
        product = weight * factor
    # A weight that is still 0 has another factor of 0, unless it never read the one that the ratio divides by.
    cancels = (np.abs(weight) < _NEGLIGIBLE) & (np.abs(product) < 1 / _NEGLIGIBLE) & scope.is_shared
    return np.where(is_pole, np.where(cancels, product * (np.abs(product) > _NEGLIGIBLE), np.inf), 0)
