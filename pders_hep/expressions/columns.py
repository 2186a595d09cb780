"""The values that expressions work on: flat arrays with their gaps, and list lengths where they are jagged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from .._typing import Array
from ..errors import InputError

# Why a value is missing. A guard such as `d == 0 ||` mends the first kind only. Kinds combine bit by bit.
UNDEFINED = np.uint8(1)  # None, NaN, x/0, or a computed index past the end
ABSENT = np.uint8(2)  # a fixed index past the end, for which ROOT drops the entry
PLACEHOLDER = np.uint8(4)
OUT_OF_RANGE = np.uint8(8)  # of a correction; no sum skips such a value, and no fallback hides it


@dataclass(frozen=True)
class Column:
    values: Array  # bool, int64, uint64, float64 or text; in a gap, what ROOT goes on with
    gaps: Array  # uint8: 0 where there is a value
    counts: tuple[Array, ...] = ()  # the lengths of the lists on each level, outermost first
    voids: Array | None = None  # just after a list has been picked from a list of lists: the gap where there was none

    @classmethod
    def of(cls, values: Array, gaps: Array | None = None, counts: tuple[Array, ...] = ()) -> "Column":
        """Make a column from a flat array: numbers are widened to 64 bits, and NaN is undefined."""
        gaps = np.zeros(len(values), np.uint8) if gaps is None else gaps.view(np.uint8)
        if values.dtype.kind == "f":
            return cls(values.astype(np.float64, copy=False), gaps | np.isnan(values), counts)
        if values.dtype.kind in "iu" and values.dtype != np.uint64:
            values = values.astype(np.int64, copy=False)
        return cls(values, gaps, counts)

    @classmethod
    def constant(cls, value: float | str, events: int) -> "Column":
        """Make a column with the same value for each event."""
        return cls.of(np.full(events, value))

    @classmethod
    def from_array(cls, array: Any, events: int, what: str) -> "Column":
        """Convert a number, or a NumPy or awkward array with an item per event. ``what`` names it in errors."""
        if isinstance(array, bool | int | float | np.number | np.bool_):
            return cls.constant(array, events)  # type: ignore[arg-type]
        if type(array) is np.ndarray and array.shape == (events,) and array.dtype.kind in "biuf":
            return cls.of(array)
        array = _as_awkward(array, events, what)
        if array.fields:
            raise InputError(f"{what} is a record. Name one of its fields: {', '.join(array.fields[:12])}.")
        array, counts = _flattened(array)
        flat = _to_numpy(array)
        if flat is None:
            raise InputError(f"{what} holds neither numbers nor text. Use another branch, or a Python function.")
        gaps = np.ma.getmaskarray(flat)
        values = np.ma.filled(flat, np.nan if flat.dtype.kind == "f" else flat.dtype.type())
        return cls.of(values.astype(str) if values.dtype.kind == "S" else values, gaps, counts)

    @classmethod
    def outline(cls, array: Any, events: int, what: str) -> "Column":
        """Like ``from_array``, but records are allowed: only their lists are kept, which is enough to count them."""
        if isinstance(array, ak.Array) and array.fields:
            array, counts = _flattened(array)
            return cls.of(np.zeros(len(array), bool), counts=counts)
        return cls.from_array(array, events, what)

    @property
    def missing(self) -> Array:
        """A mask of the values that have a gap of any kind."""
        return np.asarray(self.gaps != 0)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"

    @property
    def events(self) -> int:
        """The number of events, which for a jagged column is not that of its values."""
        return len(self.counts[0] if self.counts else self.values)

    def to_awkward(self) -> Any:
        """Return the values in their lists, with None in the gaps."""
        array = ak.Array(self.values)
        array = ak.mask(array, ~self.missing) if self.gaps.any() else array
        for counts in reversed(self.counts):
            array = ak.unflatten(array, counts)
        return array

    def numeric(self, what: str) -> "Column":
        """Return the column as numbers. Text is converted if it is all digits, and else refused."""
        if not self.is_text:
            return self
        if np.strings.isdecimal(texts := np.where(self.gaps, "0", self.values)).all():  # as a partition's year may be
            return Column.of(texts.astype(np.float64), self.gaps, self.counts)
        sample = next((str(text) for text in self.values[self.gaps == 0][:10_000] if not _is_number(text)), None)
        example = "" if sample is None else f", such as {sample!r:.40}"
        raise InputError(
            f"{what} is text{example}, where a number is needed. "
            "Compare it with ==, or store it as plain numbers with a decimal point"
        )

    def to_floats(self) -> Array:
        """Return the flat values as float64, with NaN where they are missing."""
        floats = self.values.astype(np.float64, copy=False)
        return np.where(self.gaps, np.nan, floats) if self.gaps.any() else floats

    def is_true(self) -> Array:
        """Return a mask of the values that are present and not 0."""
        return np.asarray(self.values.astype(bool, copy=False) & (self.gaps == 0))

    def equals_any(self, placeholders: Sequence[float]) -> Array:
        """Return a mask of the values that equal a placeholder, or its float32 rounding."""
        if self.is_text or not placeholders:
            return np.zeros(len(self.values), bool)
        # A float32 branch holds -999.9 only roughly.
        with np.errstate(over="ignore"):
            return np.isin(self.values, np.append(placeholders, np.array(placeholders, np.float32)))

    def without(self, placeholders: Sequence[float]) -> "Column":
        """Return the column with its placeholders marked as missing."""
        if not placeholders:
            return self
        return Column(self.values, self.gaps | self.equals_any(placeholders) * PLACEHOLDER, self.counts)

    def event_of_each(self) -> Array:
        """Return the index of the event that each flat value belongs to."""
        return repeated(np.arange(self.events), self.counts)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _as_awkward(array: Any, events: int, what: str) -> Any:
    """Convert to an awkward array, and refuse one that does not have an item per event."""
    try:
        if not isinstance(array, ak.Array):
            array = ak.Array(array if type(array) is list else np.asanyarray(array))
    except (TypeError, ValueError):
        raise InputError(f"{what} is a {type(array).__name__}. Give an array with a value per event.") from None
    if len(array) != events:
        raise InputError(f"{what} has {len(array)} values for {events} events. Give one per event, before cuts.")
    return array


def _flattened(array: Any) -> tuple[Any, tuple[Array, ...]]:
    """Return the innermost items, and the lengths of the lists on each level. A missing list is empty."""
    counts = []
    while array.ndim > 1:
        counts.append(np.ma.filled(ak.to_numpy(ak.num(array)), 0).astype(np.int64, copy=False))
        array = ak.flatten(array)
    return array, tuple(counts)


def _to_numpy(array: Any) -> Any:
    """Convert a flat array to NumPy, masked where it has None. Return None unless it holds numbers or text."""
    try:
        flat = ak.to_numpy(array)
    except (TypeError, ValueError):
        return None
    return flat if flat.dtype.kind in "biufUS" else None


def repeated(values: Array, levels: Sequence[Array]) -> Array:
    """Repeat each value for all the elements below it, given the lengths of the lists on each level."""
    for counts in levels:
        values = np.repeat(values, counts)
    return values


def aligned(columns: Sequence[Column]) -> list[Column]:
    """Give all columns the lists of the deepest, by repeating values. Lists of different lengths are refused."""
    deepest = max((column.counts for column in columns), key=len)
    for column in columns:
        if not all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in zip(column.counts, deepest)):  # noqa: B905
            raise InputError("it combines lists of different lengths. Index them, or reduce them with Sum$ or Max$")

    def spread(column: Column) -> Column:
        levels = deepest[len(column.counts) :]
        return Column(repeated(column.values, levels), repeated(column.gaps, levels), deepest)

    return list(map(spread, columns))
