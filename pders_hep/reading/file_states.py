"""What proves that a file, and every friend that it can reach, is still the one that was read before."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from ..config.inputs import Friend, Input
from ..config.paths import identity, is_url, stamp
from ..errors import InputError
from .failures import Unreadable
from .formats import open_table, own_table
from .friends import TableWithFriends
from .root_file import RootTable
from .table import EventTable

_END_BYTES = 1 << 15
# How far apart two changes must be to get different times, in seconds, where times are whole seconds and elsewhere.
_COARSE_TICK, _FINE_TICK = 2.0, 0.02


def local_mark(path: str) -> tuple[object, ...] | None:
    """Return what changes whenever a local file does, or None if there is no such file.

    The time of the last change cannot be set, as that of the last modification can. A digest of the file's ends covers
    file systems that report one for the other.
    """
    if is_url(path) or (status := stamp(path)) is None:
        return None
    tick = _FINE_TICK if status.changed_ns % 10**9 else _COARSE_TICK
    age = time.time() - status.changed_ns / 1e9
    if abs(age) < tick:  # a further change could still get the same time
        time.sleep(tick - age)
    try:
        with Path(path).open("rb") as stream:
            head = stream.read(_END_BYTES)
            stream.seek(max(status.size - _END_BYTES, 0))
            return *status, hashlib.sha256(head + stream.read(_END_BYTES)).hexdigest()[:32]
    except OSError:
        return None


@dataclass(frozen=True)
class FileState:
    """The marks of a file and its friends, by path."""

    marks: tuple[tuple[str, object], ...] = ()
    is_certain: bool = True  # whether equal marks prove that nothing has changed
    has_stored_friends: bool = False  # which only the file itself names
    alias_texts: tuple[str, ...] = ()  # which may name the user's definitions


def _friends(table: EventTable, given: int, seen: set[object]) -> Iterator[tuple[Friend, EventTable | None]]:
    """Yield each friend at any depth, with its table if it can be opened. The first ``given`` are the user's."""
    for at, (label, friend) in enumerate(table.friends.items()) if isinstance(table, TableWithFriends) else ():
        if at < given:
            opened = table.friend(label)  # type: ignore[attr-defined]
            yield friend, opened
            yield from _friends(opened, 0, seen)
        elif (place := (identity(friend.path), friend.tree)) not in seen:
            seen.add(place)
            yield friend, None
            if is_url(friend.path):  # a stored friend may be long gone, and never needed
                continue
            # Opened apart, since a table offers the event numbers of the friends that it has opened itself.
            with suppress(InputError, Unreadable), closing(open_table(Input(friend.path, friend.tree))) as opened:
                yield friend, opened
                yield from _friends(opened, 0, seen)


def _is_certain(path: str, table: EventTable | None) -> bool:
    """Tell whether a change of the file would show. On a server, only the UUID that ROOT draws makes sure of it."""
    return not is_url(path) or (table is not None and isinstance(own_table(table), RootTable) and any(table.uuid))


def state_of(file: Input, table: EventTable) -> FileState:
    """Find the state of an open file and of its friends."""
    marks: list[tuple[str, object]] = [(file.path, local_mark(file.path))]
    is_certain = _is_certain(file.path, table)
    aliases = own_table(table).alias_texts
    for friend, opened in _friends(table, len(file.friends), set()):
        marks.append((friend.path, (local_mark(friend.path), opened and (opened.uuid, opened.digest()))))
        is_certain &= _is_certain(friend.path, opened)
        aliases += own_table(opened).alias_texts if opened else ()
    return FileState(tuple(marks), is_certain, len(marks) > 1 + len(file.friends), aliases)
