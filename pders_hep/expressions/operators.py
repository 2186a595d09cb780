"""What each operator does to columns."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..errors import InputError
from .columns import ABSENT, PLACEHOLDER, UNDEFINED, Column, aligned


class Operation(NamedTuple):
    arguments: int
    apply: Callable[..., Column]
    optional: int = 0  # of the arguments, so many may be left out
    takes_text: bool = False


def elementwise(function: Callable[..., Any], *columns: Column) -> Column:
    """Apply a function to the values of aligned columns. The result is missing wherever an argument is."""
    first, *others = aligned(columns)
    gaps = first.gaps
    for other in others:
        gaps = gaps | other.gaps
    return Column.of(function(first.values, *(other.values for other in others)), gaps, first.counts)


def plain(function: Callable[..., Any], arguments: int = 1, optional: int = 0) -> Operation:
    """Make an elementwise operation that takes its arguments in their own types."""
    return Operation(arguments, partial(elementwise, function), optional)


def real(function: Callable[..., Any], arguments: int = 1, optional: int = 0) -> Operation:
    """Make an elementwise operation whose arguments are converted to float64."""
    return plain(lambda *values: function(*(v.astype(np.float64, copy=False) for v in values)), arguments, optional)


def whole(function: Callable[..., Any], arguments: int = 2) -> Operation:
    """Make an elementwise operation whose arguments are converted to int64."""
    return plain(lambda *values: function(*(v.astype(np.int64, copy=False) for v in values)), arguments)


def exact(function: Callable[..., Any], arguments: int = 2) -> Operation:
    """Make an elementwise operation in which integers stay exact for as long as they fit in 64 bits."""

    def apply(*values: Array) -> Any:
        if function is np.multiply and all(v.dtype == bool for v in values):
            return function(*values)  # a product of cuts is a cut, and can serve as a mask
        rounded = function(*(v.astype(np.float64, copy=False) for v in values))
        if any(v.dtype.kind == "f" for v in values) or np.abs(rounded).max(initial=0) >= 2.0**63:
            return rounded
        return function(*(v.astype(np.int64, copy=False) for v in values))

    return plain(apply, arguments)


def as_number(values: Array) -> Array:
    """Convert booleans to int64; other types pass unchanged."""
    return values.astype(np.int64) if values.dtype == bool else values


def _bitwise(function: Callable[..., Any]) -> Operation:
    """Make a bitwise operation on int64. If all arguments are booleans they stay so, and can serve as a mask."""

    def apply(*values: Array) -> Any:
        if all(v.dtype == bool for v in values):
            return function(*values)
        return function(*(v.astype(np.int64) for v in values))

    return plain(apply, function.nin)  # type: ignore[attr-defined]


def dividing(function: Callable[[Array, Array], Any]) -> Operation:
    """Make an operation that is undefined where the divisor is 0, and goes on with 0 there, as ROOT does."""

    def apply(dividend: Column, divisor: Column) -> Column:
        zero = divisor.values == 0
        if not zero.any():
            return elementwise(function, dividend, divisor)
        divisor = Column(divisor.values, divisor.gaps | zero * UNDEFINED, divisor.counts)
        return elementwise(lambda a, b: np.where(b == 0, 0, function(a, b)), dividend, divisor)

    return Operation(2, apply)


def remainder(dividend: Array, divisor: Array) -> Any:
    """Return C's remainder, which has the dividend's sign. It is exact for uint64 too."""
    if dividend.dtype == np.uint64 and divisor.dtype.kind != "f":
        return dividend % np.abs(divisor).astype(np.uint64)
    return np.fmod(as_number(dividend), as_number(divisor))


def has_fractions(column: Column) -> bool:
    """Tell whether any value that is present is not a whole number."""
    return column.values.dtype.kind == "f" and bool((np.nan_to_num(column.to_floats()) % 1).any())


def _whole_remainder(*columns: Column) -> Column:
    """Work out %, and refuse fractions, on which ROOT and Python disagree."""
    if any(map(has_fractions, columns)):
        raise InputError("% meets a fraction, which ROOT would cut off and Python would keep. Use int(x) or fmod")
    return dividing(remainder).apply(*columns)


def _logical(decisive: bool) -> Operation:
    """Make || or &&. One side that is ``decisive`` settles the outcome, even if the other is undefined."""

    def apply(*columns: Column) -> Column:
        left, right = aligned(columns)
        a, b = left.values.astype(bool, copy=False), right.values.astype(bool, copy=False)
        gaps = left.gaps | right.gaps
        if gaps.any():
            settled = ((a == decisive) & (left.gaps == 0)) | ((b == decisive) & (right.gaps == 0))
            gaps[settled & (gaps & (ABSENT | PLACEHOLDER) == 0)] = 0
        return Column(a | b if decisive else a & b, gaps, left.counts)

    return Operation(2, apply)


def _alike(one: Column, other: Column) -> tuple[Column, Column]:
    """Return both as text or both as numbers, converting text if they differ."""
    return (one, other) if one.is_text == other.is_text else (one.numeric("one side"), other.numeric("one side"))


def _equality(function: Callable[[Array, Array], Any]) -> Operation:
    """Make == or !=, for numbers or for text."""

    def apply(left: Column, right: Column) -> Column:
        for blank, other in ((left, right), (right, left)):
            if other.is_text and blank.gaps.all():  # a column of nulls has no type
                return elementwise(lambda a, _: np.zeros(len(a), bool), blank, other)
        if left.is_text != right.is_text:
            left, right = _with_labels_as_infinity(left), _with_labels_as_infinity(right)
        return elementwise(function, *_alike(left, right))

    return Operation(2, apply, takes_text=True)


def _with_labels_as_infinity(column: Column) -> Column:
    """Make numbers of a column of years such as 2017 and 2016APV, of which the second equals no number."""
    if not column.is_text:
        return column
    texts, rows = np.unique(np.where(column.gaps, "0", column.values), return_inverse=True)
    if not all(re.fullmatch(r"\d+(?![eE]\d)([A-Za-z_]\w*)?", text) for text in texts):
        return column
    numbers = np.array([float(text) if text.isdecimal() else np.inf for text in texts])
    return Column(numbers[rows], column.gaps, column.counts)


def choose(condition: Column, then: Column, otherwise: Column) -> Column:
    """Work out ``condition ? then : otherwise``. A gap on the side that is not chosen does not count."""
    condition, then, otherwise = aligned([condition.numeric("the condition"), *_alike(then, otherwise)])
    holds = condition.values.astype(bool, copy=False)
    gaps = condition.gaps | np.where(holds, then.gaps, otherwise.gaps)
    return Column(np.where(holds, then.values, otherwise.values), gaps, condition.counts)


def _cast(what: str, remedy: str, changes: Callable[[Column], bool], kind: type) -> Operation:
    """Make a C cast, which is refused if it ``changes`` a value, since TTree::Draw ignores it."""

    def apply(column: Column) -> Column:
        if changes(column):
            raise InputError(f"TTree::Draw ignores a cast to {what}, which would change these values in C. {remedy}")
        return column if column.values.dtype == np.uint64 else elementwise(lambda v: v.astype(kind), column)

    return Operation(1, apply)


OPERATORS = {
    "+": exact(np.add),
    "-": exact(np.subtract),
    "*": exact(np.multiply),
    "/": dividing(np.true_divide),
    "%": Operation(2, _whole_remainder),
    "^": real(np.power, 2),
    "<": plain(np.less, 2),
    "<=": plain(np.less_equal, 2),
    ">": plain(np.greater, 2),
    ">=": plain(np.greater_equal, 2),
    "==": _equality(np.equal),
    "!=": _equality(np.not_equal),
    "&&": _logical(decisive=False),
    "||": _logical(decisive=True),
    "!": plain(np.logical_not),
    "&": _bitwise(np.bitwise_and),
    "|": _bitwise(np.bitwise_or),
    "~": _bitwise(np.invert),
    "<<": whole(np.left_shift),
    ">>": whole(np.right_shift),
    "negate": exact(np.negative, 1),
    "?": Operation(3, choose, takes_text=True),
    "(real)": real(np.asarray),
    "(int)": _cast("an integer", "Write int(x)", has_fractions, np.int64),
    "(unsigned)": _cast(
        "unsigned", "Write int(x) or abs(x)", lambda c: has_fractions(c) or bool((c.to_floats() < 0).any()), np.int64
    ),
    "(bool)": _cast("bool", "Write x != 0", lambda c: bool((c.values[c.is_true()] != 1).any()), bool),
}
# An event identifier is only hashed, so it may overflow but must never be rounded.
WRAPPING = {"+": whole(np.add), "-": whole(np.subtract), "*": whole(np.multiply)}
