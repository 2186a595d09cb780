"""A table's entries as coffea's events, for Python functions, and the way back from events to stored names."""

import re
import warnings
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
from .root_file import RNTuple, TTree
from .table import EventTable

_AS_STORED = re.compile(r"([^,]+),!load(,!content)*")

Readers = dict[str, tuple[Any, Callable[[], Any]]]  # by name: an empty array of the type, and what reads the column


class _LazyColumns(PreloadedSourceMapping):  # type: ignore[misc]
    """A source for coffea whose columns are functions, each called when its values are needed."""

    def __init__(self, entries: int) -> None:
        BaseSourceMapping.__init__(self, None, 0, entries, virtual=True)

    def extract_column(self, read: Callable[[], Any], *_: Any, **__: Any) -> Any:
        """Read a column, and return it without nulls."""
        return _without_options(read())


def _without_options(array: Any) -> Any:
    """Return an array without nulls, since coffea's schemas know no None.

    A null float becomes NaN, an integer −1, and a list an empty one.
    """

    def plain(layout: Any, continuation: Callable[[], Any], **_: Any) -> Any:
        """Return one node of the layout without options or an index, and with its lists as offsets."""
        layout = continuation()
        if layout.is_option:
            filler = _filler(layout)
            whole = layout.project()
            layout = whole if whole.length == layout.length else _filled(layout, filler, whole)
        if layout.is_indexed:
            layout = layout.project()
        return layout.to_ListOffsetArray64(True) if layout.is_list else layout

    array = ak.to_packed(ak.from_regular(ak.Array(array), axis=None))
    return ak.transform(plain, array, return_value="original")


def _filler(layout: Any) -> Any:
    """Return what stands in for a null in a layout of an option type."""
    if layout.content.is_list:
        return []
    return np.nan if "float" in str(layout.form.type) else -1


def _filled(layout: Any, filler: Any, present: Any) -> Any:
    """Return a layout with ``filler`` for its nulls, in the type of the values that are ``present``."""
    return ak.enforce_type(ak.fill_none(layout, filler, axis=0), present.form.type, highlevel=False)


def _loses_nulls(table: EventTable, key: str, empty: Any) -> bool:
    """Return whether a column has nulls that NaN cannot stand for, since it holds records or no floats."""
    return bool(empty.fields or "float" not in str(empty.type)) and table.has_nulls(key)


def _lazy_events(readers: Readers, entries: int, schema: Any, metadata: Mapping[str, Any]) -> Any:
    """Return coffea's events under a schema, whose columns are read when they are first used."""
    mapping = _LazyColumns(entries)
    key = ("table", "table", f"0-{entries}")
    mapping.preload_column_source(*key[:2], {name: read for name, (_, read) in readers.items()})
    form = mapping._extract_base_form({name: _without_options(empty) for name, (empty, _) in readers.items()})
    form["parameters"]["metadata"] = dict(metadata)
    return NanoEventsFactory(schema(form), mapping, tuple_to_key(key), mode="virtual").events()


def _readers(table: EventTable, entries: range, through: EventTable | None = None) -> tuple[Readers, Readers]:
    """Return the readers of the columns that coffea is given, and of those whose nulls it would lose.

    A friend is read ``through`` its owner.
    """
    for_coffea: Readers = {}
    nullable: Readers = {}
    for key in table.keys:
        empty = table.empty(key)
        path = through.find(key) if through else (key,)
        if (
            empty is not None
            and path
            and not re.search(r"[,!]|^$", key)
            and not re.search(r"datetime|timedelta|union|unknown", str(empty.type))
        ):
            read = partial((through or table).read, path, entries.start, entries.stop, {})
            is_indexed = through is not None and getattr(table, "index", None) is not None
            if is_indexed or _loses_nulls(table, key, empty):
                nullable[key] = empty, read
            else:
                for_coffea[key] = empty, read
            if through is None and empty.ndim > 1 and not empty.fields and "string" not in str(empty.type):
                for_coffea[key] = empty, read  # a schema builds its collections and cross-references from these
    return for_coffea, nullable


def with_signs(events: Any, table: EventTable, entries: range) -> Any:
    """Return the events with the columns of chars, which coffea takes as unsigned, read again from the table."""
    for name in table.misread_by_coffea():
        if field := stored_paths(events).get(name) or find_field(events, name):
            events = ak.with_field(events, table.read((name,), entries.start, entries.stop, {}), field)
    return events


def with_nulls(events: Any, table: EventTable, entries: range) -> Any:
    """Put right the columns whose nulls coffea's reader does not survive."""
    _, nullable = _readers(table, entries)
    for name, (_, read) in nullable.items():
        events = ak.with_field(events, read(), stored_paths(events).get(name, name))
    return events


def _own_events(table: EventTable, entries: range, schema: Any, metadata: Mapping[str, Any]) -> Any:
    """Return some entries of a table without friends as events, through coffea's own reader for ROOT if it can."""
    if isinstance(table, TTree | RNTuple):
        ends = {"entry_start": entries.start, "entry_stop": entries.stop}
        options = {"treepath": table.tree, "schemaclass": schema, "metadata": dict(metadata), "mode": "virtual"}
        try:
            return with_signs(NanoEventsFactory.from_root(table.directory, **ends, **options).events(), table, entries)
        except Exception:  # one field of a type that coffea does not know, such as std::optional, fails them all
            if not isinstance(table, RNTuple):
                raise
    readers, _ = _readers(table, entries)
    if issubclass(schema, NanoAODSchema):
        readers = _counters(readers) | readers
    return with_nulls(_lazy_events(readers, len(entries), schema, metadata), table, entries)


def _counters(readers: Readers) -> Readers:
    """Return readers for the likes of nJet, which the schema needs for a collection and a table need not store."""

    def count(read: Callable[[], Any]) -> Any:
        return ak.num(_without_options(read()), axis=1)

    return {
        f"n{name.partition('_')[0]}": (ak.Array(np.zeros(0, np.int64)), partial(count, read))
        for name, (empty, read) in readers.items()
        if "_" in name and empty.ndim > 1 and not empty.fields
    }


def events_of(table: EventTable, entries: range, schema: Any, metadata: Mapping[str, Any]) -> Any:
    """Return some entries of a table as coffea's events. Friends' branches keep their plain names under any schema."""
    try:
        with warnings.catch_warnings():  # of each cross-reference that a skim lacks, in every chunk
            warnings.filterwarnings("ignore", category=RuntimeWarning, module=r"coffea\.nanoevents\.schemas")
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
    """Yield the friends that can be opened. One that is long gone must not stop a function that never needed it."""
    if not isinstance(table, TableWithFriends):
        return
    for label in table.friends:
        try:
            yield table.friend(label)
        except (InputError, Unreadable):
            continue


def _stored_in(form: dict[str, Any], path: Path) -> Iterator[tuple[str, Path]]:
    """Yield each branch that a form loads unchanged: its stored name, and its path in the events."""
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
    """Return where the schema has put each branch that it has left as it is, perhaps under another name."""
    paths: dict[str, Path] = {}
    for name, path in _stored_in(events.attrs.get("@form", {}), ()):
        if name not in paths or "_".join(path) == name:
            paths[name] = path
    return paths
