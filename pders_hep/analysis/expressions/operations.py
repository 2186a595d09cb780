"""What each operator and function does to columns."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...tree.jit import Array
from .columns import Column, aligned, element


class Operation(NamedTuple):
    arguments: int
    apply: Callable[..., Column]


def _elementwise(function: Callable[..., Any], *columns: Column) -> Column:
    """Missing wherever an argument is."""
    first, *others = aligned(columns)
    missing = first.missing
    for other in others:
        missing = missing | other.missing
    return Column.of(function(first.values, *(other.values for other in others)), missing, first.counts)


def _plain(function: Callable[..., Any], arguments: int = 1) -> Operation:
    return Operation(arguments, partial(_elementwise, function))


def _real(function: Callable[..., Any], arguments: int = 1) -> Operation:
    return _plain(lambda *values: function(*(v.astype(np.float64, copy=False) for v in values)), arguments)


def _whole(function: Callable[..., Any], arguments: int = 2) -> Operation:
    return _plain(lambda *values: function(*(v.astype(np.int64, copy=False) for v in values)), arguments)


def _exact(function: Callable[..., Any], arguments: int = 2) -> Operation:
    """Integers stay exact for as long as they fit in 64 bits."""

    def apply(*values: Array) -> Any:
        real = function(*(v.astype(np.float64, copy=False) for v in values))
        if any(v.dtype.kind == "f" for v in values) or np.abs(real).max(initial=0) >= 2.0**63:
            return real
        return function(*(v.astype(np.int64, copy=False) for v in values))

    return _plain(apply, arguments)


def _extreme(function: Callable[..., Any]) -> Operation:
    return _plain(lambda a, b: function(_as_number(a), _as_number(b)), 2)


def _as_number(values: Array) -> Array:
    return values.astype(np.int64) if values.dtype == bool else values


def _bitwise(function: Callable[..., Any]) -> Operation:
    def apply(*values: Array) -> Any:
        return function(*(values if all(v.dtype == bool for v in values) else [v.astype(np.int64) for v in values]))

    return _plain(apply, function.nin)  # type: ignore[attr-defined]


def _dividing(function: Callable[[Array, Array], Any]) -> Operation:
    def apply(dividend: Column, divisor: Column) -> Column:
        return _elementwise(function, dividend, Column(divisor.values, ~divisor.is_true(), divisor.counts))

    return Operation(2, apply)


def _remainder(dividend: Array, divisor: Array) -> Any:
    if dividend.dtype == np.uint64 and divisor.dtype.kind != "f":
        return dividend % np.abs(divisor).astype(np.uint64)
    return np.fmod(_as_number(dividend), _as_number(divisor))


def _whole_remainder(*columns: Column) -> Column:
    if any(c.values.dtype.kind == "f" and (np.nan_to_num(c.to_floats()) % 1).any() for c in columns):
        raise InputError("% meets a fraction, which ROOT would cut off and Python would keep. Use int(x) or fmod")
    return _dividing(_remainder).apply(*columns)


def _choose(condition: Column, then: Column, otherwise: Column) -> Column:
    condition, then, otherwise = aligned([condition, then, otherwise])
    holds = condition.is_true()
    missing = condition.missing | np.where(holds, then.missing, otherwise.missing)
    return Column(np.where(holds, then.values, otherwise.values), missing, condition.counts)


def _is_missing(column: Column) -> Column:
    return Column.of(column.missing, counts=column.counts)


def _events(column: Column) -> int:
    return len(column.counts[0] if column.counts else column.values)


def _sum(column: Column) -> Column:
    terms = np.where(column.missing, 0, column.values)
    return Column.of(np.bincount(column.event_of_each(), terms, _events(column)).astype(np.float64))


def _length(column: Column) -> Column:
    if not column.counts:
        return Column.of((~column.missing).astype(np.int64))
    return Column.of(np.bincount(column.event_of_each(), minlength=_events(column)))


def _most(ufunc: np.ufunc, column: Column, condition: Column | None = None) -> Column:
    """0 for an empty list, as in ROOT."""
    if condition is not None:
        column, condition = aligned([column, condition])
    values = column.to_floats() if condition is None else np.where(condition.is_true(), column.to_floats(), np.nan)
    most = np.full(_events(column), np.nan)
    ufunc.at(most, column.event_of_each(), values)
    return Column.of(np.where(np.isnan(most), 0, most))


def _wrapped_angle(angle: Array) -> Any:
    return (angle + math.pi) % math.tau - math.pi


OPERATORS = {
    "+": _exact(np.add),
    "-": _exact(np.subtract),
    "*": _exact(np.multiply),
    "/": _dividing(np.true_divide),
    "%": Operation(2, _whole_remainder),
    "^": _real(np.power, 2),
    "<": _plain(np.less, 2),
    "<=": _plain(np.less_equal, 2),
    ">": _plain(np.greater, 2),
    ">=": _plain(np.greater_equal, 2),
    "==": _plain(np.equal, 2),
    "!=": _plain(np.not_equal, 2),
    "&&": _plain(np.logical_and, 2),
    "||": _plain(np.logical_or, 2),
    "!": _plain(np.logical_not),
    "&": _bitwise(np.bitwise_and),
    "|": _bitwise(np.bitwise_or),
    "~": _bitwise(np.invert),
    "<<": _whole(np.left_shift),
    ">>": _whole(np.right_shift),
    "negate": _exact(np.negative, 1),
    "?": Operation(3, _choose),
    "[": Operation(2, element),
}
# An event identifier is only hashed, so it may overflow but must never be rounded.
WRAPPING = {"+": _whole(np.add), "-": _whole(np.subtract), "*": _whole(np.multiply)}

_REAL_FUNCTIONS = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"
FUNCTIONS = {
    **{name: _real(getattr(np, name)) for name in _REAL_FUNCTIONS.split()},
    "abs": _exact(np.abs, 1),
    "fabs": _real(np.abs),
    "sq": _real(np.square),
    "int": _whole(np.asarray, 1),
    "atan2": _real(np.atan2, 2),
    "hypot": _real(np.hypot, 2),
    "sign": _real(np.copysign, 2),
    "pow": OPERATORS["^"],
    "power": OPERATORS["^"],
    "fmod": _dividing(_remainder),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "isnan": Operation(1, _is_missing),
    "phi_mpi_pi": _real(_wrapped_angle),
    "sum$": Operation(1, _sum),
    "length$": Operation(1, _length),
    "max$": Operation(1, partial(_most, np.fmax)),
    "min$": Operation(1, partial(_most, np.fmin)),
    "maxif$": Operation(2, partial(_most, np.fmax)),
    "minif$": Operation(2, partial(_most, np.fmin)),
    "alt$": Operation(2, lambda first, second: _choose(_is_missing(first), second, first)),
}
