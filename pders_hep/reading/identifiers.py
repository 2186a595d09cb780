"""The branches by which ntuples usually tell their events apart, and the candidates within an event."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import awkward as ak
import numpy as np

from .._typing import Array
from ..errors import InputError
from ..expressions.branches import EventBranch
from .table import Cache, EventTable

_EVENT = re.compile(r"(event|evt|ev)(number|num|nr|no|nb|id)?|(i|id)(event|evt)")
_BLOCK = re.compile(r"(run|lumi|lumi(nosity)?(block|section)|lumisec|ls|lb|experiment)(number|num|nr|no|id)?")
_CANDIDATE = re.compile(r"ncandidate|i?cand(idate)?(index|idx|id|number|num)?|subentry|arrayindex")
_PROBED_ENTRIES = 200_000


def _named(table: EventTable, pattern: re.Pattern[str]) -> list[str]:
    """In the order of their names, which no format changes."""
    return sorted(key for key in table.keys if pattern.fullmatch(re.split(r"[./]", key)[-1].replace("_", "").lower()))


def event_numbers(table: EventTable) -> list[str]:
    return _named(table, _EVENT) or ["entry"] * ({"entry", "subentry"} <= table.keys.keys())  # as awkward names it


def identifier_names(table: EventTable) -> list[str]:
    return [*event_numbers(table), *_named(table, _BLOCK), *_named(table, _CANDIDATE)]


def whole_column(table: EventTable, name: str, start: int, stop: int, cache: Cache | None = None) -> Array | None:
    """None unless it has a whole number for each entry."""
    with suppress(InputError, ValueError, TypeError):
        if path := table.find(name):
            values: Any = table.read(path, start, stop, {} if cache is None else cache)
            values = np.asarray(values) if isinstance(values, np.ndarray) else ak.to_numpy(values, allow_missing=False)
            is_whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and (np.fmod(values, 1) == 0).all())
            return np.asarray(values) if values.ndim == 1 and is_whole else None
    return None


def _columns(table: EventTable, names: Iterable[str]) -> dict[str, Array]:
    columns = {name: whole_column(table, name, 0, min(table.entries, _PROBED_ENTRIES)) for name in names}
    return {name: values for name, values in columns.items() if values is not None and len(values)}


def _tells_events_apart(values: Array) -> bool:
    """A placeholder, or a label that has such a name, has few values."""
    return bool(10 * len(np.unique(values)) ** 2 >= len(values) and (values != values[0]).any())


def candidates_branch(table: EventTable) -> EventBranch | None:
    """What marks the entries of one event, if the table has several for some events."""
    for name, events in _columns(table, event_numbers(table)).items():
        if (events[1:] > events[:-1]).all() or len(np.unique(events)) == len(events):
            return None
        if _tells_events_apart(events):
            blocks = (v for v in _columns(table, _named(table, _BLOCK)).values())
            keys = np.column_stack([values.astype(np.int64) for values in (events, *blocks)])
            return EventBranch(name) if len(np.unique(keys, axis=0)) < len(keys) else None
    for name, counts in _columns(table, _named(table, _CANDIDATE)).items():
        counts_on = counts[1:] == counts[:-1] + 1
        if counts_on.any() and not counts_on.all() and (counts_on | (counts[1:] == counts.min())).all():
            return EventBranch(name, is_counter=True)
    return None
