"""A table's entries as coffea's events, for Python functions, and the way back from events to stored names."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any
from urllib.parse import unquote

import awkward as ak
import numpy as np
from coffea.nanoevents import BaseSchema, NanoAODSchema, NanoEventsFactory
from coffea.nanoevents.mapping import PreloadedSourceMapping
from coffea.nanoevents.mapping.base import BaseSourceMapping
from coffea.nanoevents.util import tuple_to_key

from ..errors import InputError
from ..expressions.branches import Path
from ..expressions.fields import find_field
from .failures import Unreadable, summary
from .formats import own_table
from .friends import TableWithFriends
from .root_file import RNTuple, RootTable
from .table import EventTable

_AS_STORED = re.compile(r"([^,]+),!load(,!content)*")

Readers = dict[str, tuple[Any, Callable[[], Any]]]  # by name: an empty array of the type, and what reads the column


class _LazyColumns(PreloadedSourceMapping):  # type: ignore[misc]
    def __init__(self, entries: int) -> None:
        BaseSourceMapping.__init__(self, None, 0, entries, virtual=True)

    def extract_column(self, read: Callable[[], Any], *_: Any, **__: Any) -> Any:
        return _without_options(read())


def _without_options(array: Any) -> Any:
    """coffea's schemas know no None: a null float becomes NaN, an integer −1, and a list an empty one."""

    def plain(layout: Any, continuation: Callable[[], Any], **_: Any) -> Any:
        layout = continuation()
        if layout.is_option:
            filler: Any = [] if layout.content.is_list else np.nan if "float" in str(layout.form.type) else -1
            whole = layout.project()
            layout = whole if whole.length == layout.length else _filled(layout, filler, whole)
        if layout.is_indexed:
            layout = layout.project()
        return layout.to_ListOffsetArray64(True) if layout.is_list else layout

    array = ak.to_packed(ak.from_regular(ak.Array(array), axis=None))
    return ak.transform(plain, array, return_value="original")


def _filled(layout: Any, filler: Any, present: Any) -> Any:
    return ak.enforce_type(ak.fill_none(layout, filler, axis=0), present.form.type, highlevel=False)


def _loses_nulls(table: EventTable, key: str, empty: Any) -> bool:
    return bool(empty.fields or "float" not in str(empty.type)) and table.has_nulls(key)


def _lazy_events(readers: Readers, entries: int, schema: Any, metadata: Mapping[str, Any]) -> Any:
    mapping, key = _LazyColumns(entries), ("table", "table", f"0-{entries}")
    mapping.preload_column_source(*key[:2], {name: read for name, (_, read) in readers.items()})
    form = mapping._extract_base_form({name: _without_options(empty) for name, (empty, _) in readers.items()})
    form["parameters"]["metadata"] = dict(metadata)
    return NanoEventsFactory(schema(form), mapping, tuple_to_key(key), mode="virtual").events()


def _readers(table: EventTable, entries: range, through: EventTable | None = None) -> tuple[Readers, Readers]:
    """Those that coffea is given, and those whose nulls it would lose. A friend is read ``through`` its owner."""
    readers: tuple[Readers, Readers] = {}, {}
    for key in table.keys:
        empty, path = table.empty(key), through.find(key) if through else (key,)
        if (
            empty is not None
            and path
            and not re.search(r"[,!]|^$", key)
            and not re.search(r"datetime|timedelta|union|unknown", str(empty.type))
        ):
            read = partial((through or table).read, path, entries.start, entries.stop, {})
            is_indexed = through is not None and getattr(table, "index", None) is not None
            loses_nulls = is_indexed or _loses_nulls(table, key, empty)
            readers[loses_nulls][key] = empty, read
            if through is None and empty.ndim > 1 and not empty.fields and "string" not in str(empty.type):
                readers[False][key] = empty, read  # a schema builds its collections and cross-references from these
    return readers


def with_signs(events: Any, table: EventTable, entries: range) -> Any:
    for name in table.misread_by_coffea():
        if field := stored_paths(events).get(name) or find_field(events, name):
            events = ak.with_field(events, table.read((name,), entries.start, entries.stop, {}), field)
    return events


def with_nulls(events: Any, table: EventTable, entries: range) -> Any:
    """Put right the columns whose nulls coffea's reader does not survive."""
    for name, (_, read) in _readers(table, entries)[1].items():
        events = ak.with_field(events, read(), stored_paths(events).get(name, name))
    return events


def _own_events(table: EventTable, entries: range, schema: Any, metadata: Mapping[str, Any]) -> Any:
    if isinstance(table, RootTable):
        ends = {"entry_start": entries.start, "entry_stop": entries.stop}
        options = {"treepath": table.tree, "schemaclass": schema, "metadata": dict(metadata), "mode": "virtual"}
        try:
            return with_signs(NanoEventsFactory.from_root(table.directory, **ends, **options).events(), table, entries)
        except Exception:  # one field of a type that coffea does not know, such as std::optional, fails them all
            if not isinstance(table, RNTuple):
                raise
    readers = _readers(table, entries)[0]
    if issubclass(schema, NanoAODSchema):
        readers = _counters(readers) | readers
    return with_nulls(_lazy_events(readers, len(entries), schema, metadata), table, entries)


def _counters(readers: Readers) -> Readers:
    """The likes of nJet, which the schema needs for a collection and a table need not store."""

    def count(read: Callable[[], Any]) -> Any:
        return ak.num(_without_options(read()), axis=1)

    return {
        f"n{name.partition('_')[0]}": (ak.Array(np.zeros(0, np.int64)), partial(count, read))
        for name, (empty, read) in readers.items()
        if "_" in name and empty.ndim > 1 and not empty.fields
    }


def events_of(table: EventTable, entries: range, schema: Any, metadata: Mapping[str, Any]) -> Any:
    """Friends' branches keep their plain names under any schema."""
    try:
        events = _own_events(own_table(table), entries, schema, metadata)
    except (InputError, Unreadable):
        raise
    except Exception as error:
        raise InputError(
            f"The schema does not fit it ({summary(error)}). Choose another, or leave schema out."
        ) from None
    for friend in _reachable_friends(table):
        lazy, eager = _readers(own_table(friend), entries, table)
        columns = _lazy_events(lazy, len(entries), BaseSchema, {})
        for name in [name for name in (*columns.fields, *eager) if name not in table.keys]:
            events = ak.with_field(events, eager[name][1]() if name in eager else columns[name], name)
    return events


def _reachable_friends(table: EventTable) -> Iterator[EventTable]:
    """A stored friend that is long gone must not stop a function that never needed it."""
    for label in table.friends if isinstance(table, TableWithFriends) else ():
        try:
            yield table.friend(label)  # type: ignore[attr-defined]
        except (InputError, Unreadable):
            continue


def _stored_in(form: dict[str, Any], path: Path) -> Iterator[tuple[str, Path]]:
    if "contents" in form and form.get("fields"):
        for field, content in zip(form["fields"], form["contents"], strict=True):
            yield from _stored_in(content, (*path, field))
    elif "content" in form:
        yield from _stored_in(form["content"], path)
    elif isinstance(form.get("contents"), dict):
        for field, content in form["contents"].items():
            yield from _stored_in(content, (*path, field))
    elif found := _AS_STORED.fullmatch(unquote(form.get("form_key") or "")):
        yield found[1], path


def stored_paths(events: Any) -> dict[str, Path]:
    """Where the schema has put each branch that it has left as it is, perhaps under another name."""
    paths: dict[str, Path] = {}
    for name, path in _stored_in(events.attrs.get("@form", {}), ()):
        if name not in paths or "_".join(path) == name:
            paths[name] = path
    return paths
