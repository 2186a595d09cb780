"""A chunk's branches, as expressions see them: straight from the file, or from the events of a user's own Runner."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import awkward as ak
import numpy as np

from ..config.inputs import Input
from ..errors import InputError
from ..expressions.branches import EventBranch, Path
from ..expressions.event_copies import FACTORY, hold_the_same, read_only, referring_to, share_buffers, with_fields
from ..expressions.fields import find_field, follow
from .failures import Unreadable
from .formats import OPEN_TABLES, own_table
from .identifiers import event_numbering
from .nanoevents import events_of, stored_paths, with_nulls, with_signs
from .survey import FileFacts
from .table import Cache, EventTable

_FILE, _COUNTER = "", "#"  # the first part of a path that does not lead through the events


def _title(table: EventTable | None, name: str) -> str:
    return table.title(name) if table and name in table.keys else ""


class FileBranches:
    """No schema is involved until a function or a derived field needs one, so values are as they are stored."""

    def __init__(
        self,
        table: EventTable,
        entries: range,
        schema: Any,
        metadata: Mapping[str, Any],
        candidates: EventBranch | None = None,
    ) -> None:
        self.candidates = candidates
        self._table, self.entries, self._schema, self._metadata = table, entries, schema, metadata
        self.entries_in_file, self._cache = table.entries, Cache()
        self.has_schema = schema.__name__ != "BaseSchema"
        self.find, self.alias, self.names = table.find, table.alias, table.names

    def __len__(self) -> int:
        return len(self.entries)

    def read(self, path: Path) -> Any:
        return self._table.read(path, self.entries.start, self.entries.stop, self._cache)

    def collection(self, path: Path) -> Any:
        return self._table.collection(path, self.entries.start, self.entries.stop, self._cache)

    def title(self, name: str) -> str:
        return _title(self._table, name)

    def events(self, replaced: Mapping[Path, Any]) -> Any:
        return referring_to(with_fields(self._events, replaced), None)

    @cached_property
    def _events(self) -> Any:
        return read_only(events_of(self._table, self.entries, self._schema, self._metadata))

    def field_of(self, path: Path) -> Path | None:
        key, *members = path[2:] if path[0] == "" else path  # a friend's path starts with its label
        field = stored_paths(self._events).get(key) or find_field(self._events, key)
        return field and (*field, *members)


class EventBranches:
    """The user may have cut or changed the events, so they go first. The file has whatever they lack."""

    has_schema = True

    def __init__(
        self, events: Any, open_table: Callable[[], EventTable | None], facts: FileFacts | None = None
    ) -> None:
        if type(events).__module__.startswith("dask_awkward") or ak.backend(events) == "typetracer":
            raise InputError(
                "These events are only a plan for reading, as in coffea's dask-awkward mode or a trace, and the trees "
                'need their values. Use a Runner with a DaskExecutor, or NanoEventsFactory with mode="virtual".'
            )
        self._given, self._open_table, self._cache = events, open_table, Cache()
        self._facts = facts
        self._metadata = getattr(events, "metadata", None) or {}

    def __len__(self) -> int:
        return len(self._given)

    @property
    def entries(self) -> range:
        entries = range(self._metadata.get("entrystart", 0), self._metadata.get("entrystop", 0))
        if len(entries) != len(self._given) or self._is_reordered:
            raise InputError(
                "The entry numbers, which decide the folds and lead to friends, are unknown: these events are not a "
                "whole chunk from coffea's Runner. Pass the events before any cut or sort, or set event_id."
            )
        return entries

    @cached_property
    def _is_reordered(self) -> bool:
        """Whether a column holds the values of the Runner's chunk in another order."""
        layout, factory = self._given.layout, self._given.attrs.get(FACTORY)
        if layout.is_indexed and not np.array_equal(layout.index.data, np.arange(len(self._given))):
            return True
        chunk = None if factory is None else factory.events()
        if chunk is None or chunk is self._given:
            return False
        for field in (field for field in chunk.fields if field in self._given.fields):
            ours, theirs = self._given[field], chunk[field]
            if share_buffers(ours, theirs):
                return False
            differs = theirs.layout.is_numpy and ours.ndim == 1 and not hold_the_same(ours, theirs)
            if differs and hold_the_same(ak.sort(ours), ak.sort(theirs)):
                return True
        return False

    @property
    def entries_in_file(self) -> int:
        return self._table.entries if self._table else len(self)

    @cached_property
    def candidates(self) -> EventBranch | None:
        if self._facts is not None:
            return self._facts.numbering.branch
        return event_numbering(self._table).branch if self._table else None

    def find(self, name: str) -> Path | None:
        events, flat = self._events, name.replace(".", "_")
        if name in events.fields:
            return (name,)
        for spelling in (name, flat):
            path = self._stored_paths.get(spelling)
            if path and find_field(events, ".".join(path)) == path:
                return path
        stored = self._table.find(name) if self._table else None
        if stored and name[0] == "n" and name[1:] in events.fields and events[name[1:]].ndim > 1:
            return (_COUNTER, name[1:])  # a schema folds the counter into its collection
        if stored and stored[0] in events.fields and find_field(events, ".".join(stored)):
            return stored
        return (_FILE, *stored) if stored else find_field(events, name) or find_field(events, flat)

    def read(self, path: Path) -> Any:
        if path[0] == _FILE and self._table:
            return self._table.read(path[1:], self.entries.start, self.entries.stop, self._cache)
        return ak.num(self._events[path[1]]) if path[0] == _COUNTER else follow(self._events, path)

    def collection(self, path: Path) -> Any:
        array = None if path[0] == _FILE else self.read(path)
        stored = path[1:] if array is None else array.ndim == 1 and self._table and self._table.find(path[0])
        if stored and self._table:  # coffea gives a split collection's sizes in its place
            return self._table.collection(stored, self.entries.start, self.entries.stop, self._cache)
        return array

    def alias(self, name: str) -> str | None:
        return self._table.alias(name) if self._table else None

    def title(self, name: str) -> str:
        return _title(self._table, name)

    def field_of(self, path: Path) -> Path | None:
        return None if path[0] in (_FILE, _COUNTER) else path

    def events(self, replaced: Mapping[Path, Any]) -> Any:
        events, factory = with_fields(self._locked, replaced), self._given.attrs.get(FACTORY)
        if factory is None:
            return events
        if (whole := factory.events()) is self._given:
            return referring_to(events, None)

        @cache
        def varied_whole() -> Any:  # cross-references count the objects of the chunk before any cut
            with suppress(ValueError):
                return with_fields(whole, replaced)
            raise InputError("A variation cannot reach cross-references of events that were cut. Pass the whole chunk.")

        return referring_to(events, varied_whole)

    @cached_property
    def _locked(self) -> Any:
        return read_only(self._events)

    def names(self) -> list[str]:
        stored = []
        with suppress(InputError, Unreadable):
            stored = self._table.names() if self._table else []
        return [*self._events.fields, *self._stored_paths, *stored]

    @cached_property
    def _table(self) -> EventTable | None:
        return self._open_table()

    @cached_property
    def _stored_paths(self) -> dict[str, Path]:
        return stored_paths(self._given)

    @cached_property
    def _events(self) -> Any:
        if self._table is None:
            return self._given
        table = own_table(self._table)
        if table.misread_by_coffea():
            return with_signs(self._given, table, self.entries)
        return with_nulls(self._given, table, self.entries) if any(map(table.has_nulls, table.keys)) else self._given


def event_branches(events: Any, facts: FileFacts | None) -> EventBranches:
    """``facts`` are None for events that the user has read from elsewhere."""

    def open_table() -> EventTable | None:
        if facts is not None:
            return OPEN_TABLES.get(facts.file, "", facts.digest)
        metadata = getattr(events, "metadata", None) or {}
        if "filename" not in metadata:
            return None
        with suppress(InputError, Unreadable):
            return OPEN_TABLES.get(Input(metadata["filename"], metadata.get("treename")), "", metadata.get("fileuuid"))
        return None

    return EventBranches(events, open_table, facts)
