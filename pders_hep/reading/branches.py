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
    """Return what the file says about the column of this very name, or "" if there is no such column."""
    return table.title(name) if table and name in table.keys else ""


class FileBranches:
    """A chunk's branches, read straight from its file.

    No schema is involved until a function or a derived field needs one, so values are as they are stored.
    """

    def __init__(
        self,
        table: EventTable,
        entries: range,
        schema: Any,
        metadata: Mapping[str, Any],
        candidates: EventBranch | None = None,
    ) -> None:
        self.candidates = candidates
        self._table = table
        self.entries = entries
        self._schema = schema
        self._metadata = metadata
        self.entries_in_file = table.entries
        self._cache = Cache()
        self.has_schema = schema.__name__ != "BaseSchema"
        self.find = table.find
        self.alias = table.alias
        self.names = table.names

    def __len__(self) -> int:
        return len(self.entries)

    def read(self, path: Path) -> Any:
        """Return a branch's values for the chunk's entries."""
        return self._table.read(path, self.entries.start, self.entries.stop, self._cache)

    def collection(self, path: Path) -> Any:
        """Return an array with the same lists as a branch or a collection, for the chunk's entries."""
        return self._table.collection(path, self.entries.start, self.entries.stop, self._cache)

    def title(self, name: str) -> str:
        """Return what the file says about the branch of this very name, if anything."""
        return _title(self._table, name)

    def events(self, replaced: Mapping[Path, Any]) -> Any:
        """Return the chunk as coffea's events, with the fields at some paths replaced."""
        return referring_to(with_fields(self._events, replaced), None)

    @cached_property
    def _events(self) -> Any:
        """The chunk as coffea's events under the schema, with buffers that cannot be written to."""
        return read_only(events_of(self._table, self.entries, self._schema, self._metadata))

    def field_of(self, path: Path) -> Path | None:
        """Return where the schema has put a branch in the events, or None if they lack it."""
        key, *members = path[2:] if path[0] == "" else path  # a friend's path starts with its label
        field = stored_paths(self._events).get(key) or find_field(self._events, key)
        return field and (*field, *members)


class EventBranches:
    """A chunk's branches, taken from the events that the user hands in.

    The user may have cut or changed the events, so they go first. The file has whatever they lack.
    """

    has_schema = True

    def __init__(
        self, events: Any, open_table: Callable[[], EventTable | None], facts: FileFacts | None = None
    ) -> None:
        if type(events).__module__.startswith("dask_awkward") or ak.backend(events) == "typetracer":
            raise InputError(
                "These events are only a plan for reading, as in coffea's dask-awkward mode or a trace, and the trees "
                'need their values. Use a Runner with a DaskExecutor, or NanoEventsFactory with mode="virtual".'
            )
        self._given = events
        self.followed_chunk: Any = None  # the events before their cut, once a cross-reference has led there
        self._open_table = open_table
        self._cache = Cache()
        self._facts = facts
        self._metadata = getattr(events, "metadata", None) or {}

    def __len__(self) -> int:
        return len(self._given)

    @property
    def entries(self) -> range:
        """The events' entry numbers in their file. Asking fails unless they are a whole chunk, in its order."""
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
        layout = self._given.layout
        factory = self._given.attrs.get(FACTORY)
        if layout.is_indexed and not np.array_equal(layout.index.data, np.arange(len(self._given))):
            return True
        chunk = None if factory is None else factory.events()
        if chunk is None or chunk is self._given:
            return False
        for field in chunk.fields:
            if field not in self._given.fields:
                continue
            ours, theirs = self._given[field], chunk[field]
            if share_buffers(ours, theirs):
                return False
            differs = theirs.layout.is_numpy and ours.ndim == 1 and not hold_the_same(ours, theirs)
            if differs and hold_the_same(ak.sort(ours), ak.sort(theirs)):
                return True
        return False

    @property
    def entries_in_file(self) -> int:
        """The number of entries in the whole file, or of these events if there is no file."""
        return self._table.entries if self._table else len(self)

    @cached_property
    def candidates(self) -> EventBranch | None:
        """The branch that groups entries into events, or None if none is known."""
        if self._facts is not None:
            return self._facts.numbering.branch
        return event_numbering(self._table).branch if self._table else None

    def find(self, name: str) -> Path | None:
        """Return the path of a name in the events, or else in the file, or None if neither has it."""
        events = self._events
        flat = name.replace(".", "_")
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
        """Return the values at a path that ``find`` gave: a field, a collection's sizes, or a branch of the file."""
        if path[0] == _FILE and self._table:
            return self._table.read(path[1:], self.entries.start, self.entries.stop, self._cache)
        return ak.num(self._events[path[1]]) if path[0] == _COUNTER else follow(self._events, path)

    def collection(self, path: Path) -> Any:
        """Return an array with the same lists as a branch or a collection, from the file if the events lack them."""
        array = None if path[0] == _FILE else self.read(path)
        stored: Path | None = None
        if array is None:
            stored = path[1:]
        elif array.ndim == 1 and self._table:  # coffea gives a split collection's sizes in its place
            stored = self._table.find(path[0])
        if stored and self._table:
            return self._table.collection(stored, self.entries.start, self.entries.stop, self._cache)
        return array

    def alias(self, name: str) -> str | None:
        """Return the expression that the file stores under this name, or None."""
        return self._table.alias(name) if self._table else None

    def title(self, name: str) -> str:
        """Return what the file says about the branch of this very name, if anything."""
        return _title(self._table, name)

    def field_of(self, path: Path) -> Path | None:
        """Return the path itself if it leads to a field of the events, and else None."""
        return None if path[0] in (_FILE, _COUNTER) else path

    def events(self, replaced: Mapping[Path, Any]) -> Any:
        """Return the events with the fields at some paths replaced, also as their cross-references see them."""
        events = with_fields(self._locked, replaced)
        factory = self._given.attrs.get(FACTORY)
        if factory is None:
            return events
        if (whole := factory.events()) is self._given:
            return referring_to(events, None)

        @cache
        def varied_whole() -> Any:
            """Return the chunk before any cut, whose objects cross-references count, with the fields replaced."""
            self.followed_chunk = whole
            with suppress(ValueError):
                return with_fields(whole, replaced)
            raise InputError("A variation cannot reach cross-references of events that were cut. Pass the whole chunk.")

        return referring_to(events, varied_whole)

    @cached_property
    def _locked(self) -> Any:
        """The events, with buffers that cannot be written to."""
        return read_only(self._events)

    def names(self) -> list[str]:
        """List the names in the events, and those in the file if it can be read."""
        stored = []
        with suppress(InputError, Unreadable):
            stored = self._table.names() if self._table else []
        return [*self._events.fields, *self._stored_paths, *stored]

    @cached_property
    def _table(self) -> EventTable | None:
        """The events' file, which is opened on first use, or None if there is none to open."""
        return self._open_table()

    @cached_property
    def _stored_paths(self) -> dict[str, Path]:
        """Where the schema has put each branch in the events, by its stored name."""
        return stored_paths(self._given)

    @cached_property
    def _events(self) -> Any:
        """The given events, with the signs or the nulls that coffea's reader gets wrong put right."""
        if self._table is None:
            return self._given
        table = own_table(self._table)
        if table.misread_by_coffea():
            return with_signs(self._given, table, self.entries)
        return with_nulls(self._given, table, self.entries) if any(map(table.has_nulls, table.keys)) else self._given


def event_branches(events: Any, facts: FileFacts | None) -> EventBranches:
    """Return the branches of the user's events. ``facts`` are None for events that were read from elsewhere."""

    def open_table() -> EventTable | None:
        """Open the events' file, as ``facts`` or else their metadata name it. Return None if there is none."""
        if facts is not None:
            return OPEN_TABLES.get(facts.file, "", facts.digest)
        metadata = getattr(events, "metadata", None) or {}
        if "filename" not in metadata:
            return None
        with suppress(InputError, Unreadable):
            return OPEN_TABLES.get(Input(metadata["filename"], metadata.get("treename")), "", metadata.get("fileuuid"))
        return None

    return EventBranches(events, open_table, facts)
