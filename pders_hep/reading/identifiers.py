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
    """In the order of their names, which no format changes."""
    return sorted(
        key for key in table.keys_with_friends if pattern.fullmatch(re.split(r"[./]", key)[-1].replace("_", "").lower())
    )


def event_numbers(table: EventTable) -> list[str]:
    return _named(table, _EVENT) or ["entry"] * ({"entry", "subentry"} <= table.keys.keys())  # as awkward names it


def identifier_names(table: EventTable) -> list[str]:
    return [*event_numbers(table), *_named(table, _BLOCK), *_named(table, _CANDIDATE)]


def whole_column(
    table: EventTable, name: str, start: int, stop: int, cache: Cache | None = None, missing: int | None = None
) -> Array | None:
    """The column, or None unless it has a whole number for each entry. ``missing`` stands in for a null or NaN."""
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
    columns = {
        name: whole_column(table, name, 0, min(table.entries, _PROBED_ENTRIES), missing=_MISSING) for name in names
    }
    return {name: values for name, values in columns.items() if values is not None and len(values)}


def _tells_events_apart(values: Array) -> bool:
    """A placeholder, or a label that has such a name, has few values."""
    return bool(10 * len(np.unique(values)) ** 2 >= len(values) and (values != values[0]).any())


class EventNumbering(NamedTuple):
    """How a table tells which of its entries belong to one event."""

    branch: EventBranch | None = None
    has_candidates: bool = False  # whether some events have several entries
    is_split: bool = False  # whether the candidates of an event would still get different folds


def _distinct_rows(columns: Iterable[Array]) -> int:
    return len(np.unique(np.column_stack([values.astype(np.int64) for values in columns]), axis=0))


def _by_number(table: EventTable, name: str, events: Array, identifiers: Sequence[str]) -> EventNumbering:
    """For an event number that repeats. It may do so only between runs or luminosity blocks."""
    known = events != _MISSING
    keys = [values[known] for values in (events, *_columns(table, _named(table, _BLOCK)).values())]
    distinct = _distinct_rows(keys)
    given = [values[known] for values in _columns(table, identifiers).values()]
    is_split = bool(given) and _distinct_rows([*keys, *given]) == len(keys[0]) > distinct
    return EventNumbering(EventBranch(name), distinct < len(keys[0]), is_split)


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
        counts_on, sizes = counts[1:] == counts[:-1] + 1, np.unique(counts, return_counts=True)[1]
        if counts_on.any() and not counts_on.all() and (counts_on | (counts[1:] == counts.min())).all():
            return EventNumbering(EventBranch(name, is_counter=True), has_candidates=True)
        if counts.min() == 0 and len(sizes) > 1 and (np.diff(sizes) <= 0).all() and not counts_on.all():
            return EventNumbering(is_split=not identifiers)  # a counter whose entries were shuffled
    return EventNumbering()
