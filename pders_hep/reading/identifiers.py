"""The branches by which ntuples usually tell their events apart, and the candidates within an event."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from .._typing import Array
from ..errors import InputError
from ..expressions.branches import EventBranch
from .table import Cache, EventTable

_EVENT = re.compile(r"(event|evt|ev)(number|num|nr|no|nb|id)?|(i|id)(event|evt)|(event|evt)(info|header)event(number)?")
_BLOCK = re.compile(r"(run|lumi|lumi(nosity)?(block|section)|lumisec|ls|lb|experiment)(number|num|nr|no|id)?")
_CANDIDATE = re.compile(r"ncandidate|i?cand(idate)?(index|idx|id|number|num)?|subentry|arrayindex")
_PROBED_ENTRIES = 200_000
_MISSING = -1


def _named(table: EventTable, pattern: re.Pattern[str]) -> list[str]:
    """Return the keys whose last part fits a pattern, whatever its case and underscores.

    They come in the order of their names, which no format changes.
    """
    return sorted(
        key for key in table.keys_with_friends if pattern.fullmatch(re.split(r"[./]", key)[-1].replace("_", "").lower())
    )


def event_numbers(table: EventTable) -> list[str]:
    """Return the names of the columns that are called as an event's number usually is."""
    if named := _named(table, _EVENT):
        return named
    return ["entry"] if {"entry", "subentry"} <= table.keys.keys() else []  # as awkward names it


def identifier_names(table: EventTable) -> list[str]:
    """Return the names of the columns that seem to number events, runs, luminosity blocks or candidates."""
    return [*event_numbers(table), *_named(table, _BLOCK), *_named(table, _CANDIDATE)]


def whole_column(
    table: EventTable, name: str, start: int, stop: int, cache: Cache | None = None, missing: int | None = None
) -> Array | None:
    """Read a column, or return None unless each entry is a whole number. ``missing`` stands in for a null or NaN."""
    with suppress(InputError, ValueError, TypeError):
        if path := table.find(name):
            values: Any = table.read(path, start, stop, {} if cache is None else cache)
            if missing is not None and not (isinstance(values, np.ndarray) and values.dtype.kind != "f"):
                values = ak.fill_none(ak.nan_to_none(values), missing)
            values = np.asarray(values) if isinstance(values, np.ndarray) else ak.to_numpy(values, allow_missing=False)
            is_whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and (np.fmod(values, 1) == 0).all())
            return np.asarray(values) if values.ndim == 1 and is_whole else None
    return None


def _columns(table: EventTable, names: Iterable[str]) -> dict[str, Array]:
    """Return the first entries of those of the named columns that hold whole numbers and are not empty."""
    columns = {
        name: whole_column(table, name, 0, min(table.entries, _PROBED_ENTRIES), missing=_MISSING) for name in names
    }
    return {name: values for name, values in columns.items() if values is not None and len(values)}


def _tells_events_apart(values: Array) -> bool:
    """Return whether a column has enough values for an event number. A placeholder, or a label, has few."""
    return bool(10 * len(np.unique(values)) ** 2 >= len(values) and (values != values[0]).any())


class EventNumbering(NamedTuple):
    """How a table tells which of its entries belong to one event."""

    branch: EventBranch | None = None
    has_candidates: bool = False  # whether some events have several entries
    is_split: bool = False  # whether the candidates of an event would still get different folds


def _distinct_rows(columns: Iterable[Array]) -> int:
    """Return the number of different rows in these columns, taken side by side."""
    return len(np.unique(np.column_stack([values.astype(np.int64) for values in columns]), axis=0))


def _by_number(table: EventTable, name: str, events: Array, identifiers: Sequence[str]) -> EventNumbering:
    """Judge a table whose event number repeats. It has no candidates if only different runs or blocks share one."""
    known = events != _MISSING
    keys = [values[known] for values in (events, *_columns(table, _named(table, _BLOCK)).values())]
    distinct = _distinct_rows(keys)
    given = [values[known] for values in _columns(table, identifiers).values()]
    is_split = bool(given) and _distinct_rows([*keys, *given]) == len(keys[0]) > distinct
    return EventNumbering(EventBranch(name), has_candidates=distinct < len(keys[0]), is_split=is_split)


def event_numbering(table: EventTable, identifiers: Sequence[str] = ()) -> EventNumbering:
    """Judge the table by its first entries. ``identifiers`` are the names that the user's event_id reads."""
    if set(identifiers) & set(event_numbers(table)):
        return EventNumbering()
    for name, events in _columns(table, event_numbers(table)).items():
        if (events[1:] > events[:-1]).all() or len(np.unique(events)) == len(events):
            return EventNumbering(EventBranch(name))
        if _tells_events_apart(events):
            return _by_number(table, name, events, identifiers)
    for name, counts in _columns(table, _named(table, _CANDIDATE)).items():
        counts_on = counts[1:] == counts[:-1] + 1
        _, sizes = np.unique(counts, return_counts=True)
        if counts_on.any() and not counts_on.all() and (counts_on | (counts[1:] == counts.min())).all():
            return EventNumbering(EventBranch(name, is_counter=True), has_candidates=True)
        if counts.min() == 0 and len(sizes) > 1 and (np.diff(sizes) <= 0).all() and not counts_on.all():
            return EventNumbering(is_split=not identifiers)  # a counter whose entries were shuffled
    return EventNumbering()
