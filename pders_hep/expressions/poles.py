"""A weight times a ratio such as sf_up / sf, where sf is 0.

The product is taken as a limit: each 0 among the numbers that the ratio reads becomes tiny, in the weight too, so that
it cancels. Guards, and all else that jumps at 0, see the true 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from .columns import UNDEFINED, Column
from .expression import Expression
from .operators import Operation, real
from .places import Place
from .scope import Scope, per_event

_TINY = 2.0**-180, 2.0**-240  # powers of two cancel without rounding; a limit is the same for both
_NEGLIGIBLE = 2.0**-56
_CONTINUOUS = {"+", "-", "*", "^", "negate", "(real)", "float", "double", "abs", "fabs", "sq", "sqrt", "cbrt", "pow"}
_CONTINUOUS |= {"power", "hypot", "min", "max", "range", "sum$", "prod$", "min$", "max$", "fixed index", "index"}


def _quotient(dividend: Array, divisor: Array) -> Any:
    """Divide, with 0 for a negligible value over 0. A pole that is left is infinite, so that no product skips it."""
    return np.where((divisor == 0) & (np.abs(dividend) < _NEGLIGIBLE), 0, dividend / divisor)


def _without_poles(column: Column) -> Column:
    """Mark as undefined the huge values that come from dividing by a tiny one."""
    if column.values.dtype.kind != "f":
        return column
    return Column(column.values, column.gaps | (np.abs(column.values) > 1 / _NEGLIGIBLE) * UNDEFINED, column.counts)


def _with_true_zeros(column: Column) -> Column:
    """Undo the nudge: tiny values become 0 again, and poles undefined."""
    if column.values.dtype.kind != "f":
        return column
    values = np.where(np.abs(column.values) < _NEGLIGIBLE, 0, column.values)
    return _without_poles(Column(values, column.gaps, column.counts))


class _Nudged(Scope):
    """A scope in which each 0 that the ratio reads is ``tiny``, first in the ratio and then in the weight."""

    def __init__(self, nominal: Scope, tiny: float) -> None:
        super().__init__(nominal.branches, nominal.vocabulary, nominal)
        self.code, self.places = nominal.code, nominal.places
        self._tiny = tiny
        self.is_in_ratio = True
        self.is_shared = np.zeros(len(self.branches), bool)  # whether an event's weight reads a 0 of the ratio
        self._nudged: set[object] = set()

    def _adapted(self, name: str, operation: Operation) -> Operation:
        """Let continuous operations see the tiny values, and all others the true zeros."""

        def apply(*columns: Column) -> Column:
            # In these two, only the first argument chooses.
            if name == "?":
                return operation.apply(_with_true_zeros(columns[0]), *columns[1:])
            if name == "alt$":
                return operation.apply(_without_poles(columns[0]), *columns[1:])
            return operation.apply(*map(_with_true_zeros, columns))

        if name == "/":
            return real(_quotient, 2)
        return operation if name in _CONTINUOUS else operation._replace(apply=apply)

    def _nudge(self, key: object, column: Column) -> Column:
        """Replace a float column's zeros by the tiny value, if the ratio reads the column under this ``key``."""
        if column.values.dtype.kind != "f" or not (self.is_in_ratio or key in self._nudged):
            return column
        self._nudged.add(key)
        if not self.is_in_ratio:
            self.is_shared[column.event_of_each()[np.abs(column.values) < _NEGLIGIBLE]] = True
        return Column(np.where(column.values == 0, self._tiny, column.values), column.gaps, column.counts)

    def value(self, place: Place, masked: bool = False, wrap: bool = False) -> Column:
        return self._nudge(place, super().value(place, masked, wrap))

    def _call(self, name: str, arguments: list[Column]) -> list[Column]:
        return [self._nudge(name, column) for column in super()._call(name, list(map(_with_true_zeros, arguments)))]


def product_at_zero(nominal: Scope, weights: Sequence[Expression], ratio: Expression, rows: Array) -> Array:
    """Return the limit of weight × ratio, for ``rows`` in which the product of the ``weights`` is 0.

    It is infinite where the expressions leave it open.
    """
    factors, products = [], []
    with np.errstate(all="ignore"):
        for tiny in _TINY:
            scope = _Nudged(nominal, tiny)
            factors.append(per_event(scope.column(ratio), "").to_floats()[rows])
            scope.is_in_ratio = False
            parts = [per_event(scope.column(part), "").to_floats()[rows] for part in weights]
            products.append(np.prod(parts, axis=0) * factors[-1])
        is_pole = np.isinf(factors[1]) | (np.abs(factors[1]) > 2 * np.abs(factors[0]))
        vanishes = np.abs(products[1]) <= np.abs(products[0]) / 2
        limits = np.where(vanishes, 0, products[1])
        converges = (vanishes | np.isclose(products[0], products[1], atol=0)) & np.isfinite(products[1])
        # A weight that is still 0 has another factor of 0, unless it never read the one that the ratio divides by.
        cancels = converges & scope.is_shared[rows]
    return np.where(is_pole, np.where(cancels, limits, np.inf), 0)
