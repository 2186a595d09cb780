"""The values that expressions work on: flat arrays with a mask, and list lengths where they are jagged."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from ...errors import InputError
from ...tree.jit import Array


@dataclass(frozen=True)
class Column:
    values: Array  # bool, int64, uint64 or float64
    missing: Array
    counts: tuple[Array, ...] = ()  # the lengths of the lists on each level, outermost first

    @classmethod
    def of(cls, values: Array, missing: Array | None = None, counts: tuple[Array, ...] = ()) -> "Column":
        """Widens the type, and takes NaN as missing."""
        missing = np.zeros(len(values), bool) if missing is None else missing
        if values.dtype.kind == "f":
            return cls(values.astype(np.float64, copy=False), missing | np.isnan(values), counts)
        if values.dtype not in (np.dtype(bool), np.dtype(np.uint64)):
            values = values.astype(np.int64, copy=False)
        return cls(values, missing, counts)

    @classmethod
    def constant(cls, value: float, events: int) -> "Column":
        return cls.of(np.full(events, value))

    @classmethod
    def from_array(cls, array: Any, events: int, what: str) -> "Column":
        if isinstance(array, bool | int | float | np.number | np.bool_):
            return cls.constant(array, events)  # type: ignore[arg-type]
        try:
            array = ak.Array(array if isinstance(array, ak.Array | list) else np.asanyarray(array))
        except (TypeError, ValueError):
            raise InputError(f"{what} is a {type(array).__name__}. Give an array with a value per event.") from None
        if array.fields:
            raise InputError(f"{what} is a record. Name one of its fields: {', '.join(array.fields[:12])}.")
        if len(array) != events:
            raise InputError(f"{what} has {len(array)} values for {events} events. Give one per event, before cuts.")
        counts = []
        while array.ndim > 1:
            counts.append(ak.to_numpy(ak.fill_none(ak.num(array), 0)))
            array = ak.flatten(array)
        flat = ak.to_numpy(array)
        if flat.dtype.kind not in "biuf":
            raise InputError(f"{what} does not hold numbers. Use a numeric branch, or a Python function.")
        return cls.of(np.ma.getdata(flat), np.ma.getmaskarray(flat), tuple(counts))

    def to_awkward(self) -> Any:
        array = ak.Array(np.ma.array(self.values, mask=self.missing) if self.missing.any() else self.values)
        for counts in reversed(self.counts):
            array = ak.unflatten(array, counts)
        return array

    def to_floats(self) -> Array:
        """NaN where missing."""
        floats = self.values.astype(np.float64, copy=False)
        return np.where(self.missing, np.nan, floats) if self.missing.any() else floats

    def is_true(self) -> Array:
        return np.asarray(self.values.astype(bool, copy=False) & ~self.missing)

    def equals_any(self, placeholders: Sequence[float]) -> Array:
        # A float32 branch holds -999.9 only roughly.
        with np.errstate(over="ignore"):
            return np.isin(self.values, np.append(placeholders, np.array(placeholders, np.float32)))

    def without(self, placeholders: Sequence[float]) -> "Column":
        if not placeholders:
            return self
        return Column(self.values, self.missing | self.equals_any(placeholders), self.counts)

    def event_of_each(self) -> Array:
        if not self.counts:
            return np.arange(len(self.values))
        return _repeated(np.arange(len(self.counts[0])), self.counts)


def _repeated(values: Array, levels: Sequence[Array]) -> Array:
    for counts in levels:
        values = np.repeat(values, counts)
    return values


def aligned(columns: Sequence[Column]) -> list[Column]:
    """Repeat each event's values for the elements of its lists."""
    deepest = max((column.counts for column in columns), key=len)
    for column in columns:
        if not all(map(np.array_equal, column.counts, deepest)):
            raise InputError("it combines lists of different lengths. Index them, or reduce them with Sum$ or Max$")

    def spread(column: Column) -> Column:
        levels = deepest[len(column.counts) :]
        return Column(_repeated(column.values, levels), _repeated(column.missing, levels), deepest)

    return list(map(spread, columns))


def _starts(counts: Array) -> Array:
    return np.asarray(np.cumsum(counts) - counts)


def element(column: Column, index: Column) -> Column:
    """Index the outermost list of each event. A jagged index picks one element for each of its own."""
    if not column.counts:
        raise InputError("it indexes something that has one value per event. Remove the index")
    events, wanted = index.event_of_each(), index.to_floats()
    found = (wanted >= 0) & (wanted < column.counts[0][events])
    positions = _starts(column.counts[0])[events[found]] + wanted[found].astype(np.int64)
    if len(column.counts) == 1:
        values, missing = np.zeros(len(found), column.values.dtype), np.ones(len(found), bool)
        values[found], missing[found] = column.values[positions], column.missing[positions]
        return Column(values, missing, index.counts)
    if index.counts:
        raise InputError("it indexes a list of lists with a list. Use one number as the first index")
    levels = []
    for counts in column.counts[1:]:
        taken = counts[positions]
        positions = np.repeat(_starts(counts)[positions] - _starts(taken), taken) + np.arange(taken.sum())
        levels.append(taken)
    outermost = np.zeros(len(found), np.int64)
    outermost[found] = levels[0]
    return Column(column.values[positions], column.missing[positions], (outermost, *levels[1:]))
