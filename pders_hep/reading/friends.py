"""A table with its friends, whose columns lie beside its own."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from ..config.inputs import Friend
from ..config.paths import is_url
from ..errors import InputError
from ..expressions.branches import Path
from ..tree.jit import Array
from .failures import Unreadable
from .root_file import TTree
from .table import Cache, Table

_MARK = ""  # a friend's column has the path (_MARK, the friend's label, ...)


def stored_friends(table: Table) -> list[Friend]:
    """ROOT takes a relative path from the working directory. Files move together, so the ntuple's folder goes first."""
    found = []
    for friend in table.stored_friends if isinstance(table, TTree) else ():
        path = friend.path or table.path
        if not is_url(path) and not path.startswith("/"):
            beside = f"{table.path.rpartition('/')[0]}/{path}"
            path = os.path.abspath(path) if os.path.exists(path) and not os.path.exists(beside) else beside  # noqa: PTH100, PTH110
        found.append(Friend(path, friend.tree, friend.name))
    return found


@contextmanager
def _blamed(friend: Friend) -> Iterator[None]:
    try:
        yield
    except (InputError, Unreadable) as error:
        raise type(error)(f"its friend {friend.path}: {error}") from None


class Befriended(Table):
    """A name is the table's own if it has one, as in ROOT. A friend is opened only when a name needs it."""

    def __init__(self, own: Table, friends: list[Friend], open_friend: Callable[[Friend], Table]) -> None:
        self.own, self._open_friend, self._opened = own, open_friend, dict[str, Table]()
        self.friends = {f"{friend.name or friend.tree or 'friend'}#{n}": friend for n, friend in enumerate(friends)}
        self.path, self.entries, self.tree = own.path, own.entries, own.tree
        self.uuid, self.weight = own.uuid, own.weight

    @cached_property
    def keys(self) -> dict[str, Any]:
        return self.own.keys

    def friend(self, label: str) -> Table:
        if label not in self._opened:
            with _blamed(self.friends[label]):
                friend = self._open_friend(self.friends[label])
                if friend.entries != self.entries and not self._index(friend):
                    raise InputError(f"it has {friend.entries} entries, not {self.entries}. Pair the right files.")
            self._opened[label] = friend
        return self._opened[label]

    def find(self, name: str) -> Path | None:
        if (path := self.own.find(name)) or self.own.alias(name) is not None:
            return path
        for label, given in self.friends.items():
            friend = self.friend(label)
            for spelling in _spellings(name, given.name, friend.tree):
                if path := friend.find(spelling):
                    return (_MARK, label, *path)
        return None

    def alias(self, name: str) -> str | None:
        if (text := self.own.alias(name)) is not None:
            return text
        return next(filter(None, (self.friend(label).alias(name) for label in self.friends)), None)

    def title(self, key: str) -> str:
        return self.own.title(key)

    def names(self) -> list[str]:
        return [name for table in (self.own, *self._opened.values()) for name in table.names()]

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        return self._through("read", path, start, stop, cache)

    def collection(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        return self._through("collection", path, start, stop, cache)

    def digest(self, thorough: bool = False) -> str:
        return self.own.digest(thorough)

    def close(self) -> None:
        for table in (self.own, *self._opened.values()):
            table.close()

    def _through(self, method: str, path: Path, start: int, stop: int, cache: Cache) -> Any:
        if path[0] != _MARK or len(path) < 3:
            return getattr(self.own, method)(path, start, stop, cache)
        friend = self.friend(path[1])
        with _blamed(self.friends[path[1]]):
            if not self._index(friend):
                return getattr(friend, method)(path[2:], start, stop, cache)
            if (friend, "rows") not in cache:
                cache[friend, "rows"] = self._matching_rows(friend, start, stop)
            rows = cache[friend, "rows"]
            low, high = (int(rows.min()), int(rows.max()) + 1) if rows.count() else (0, 0)
            return ak.Array(getattr(friend, method)(path[2:], low, high, cache))[ak.Array(rows - low)]

    def _index(self, friend: Table) -> list[str]:
        """The names by which entries are matched. As in ROOT, they go by position if the table lacks those."""
        indexed = friend.own if isinstance(friend, Befriended) else friend
        names = [name for name in (indexed.index or () if isinstance(indexed, TTree) else ()) if name != "0"]
        if not all(map(friend.find, names)):
            raise InputError(f"its index is built on {', '.join(names)}. Only an index on plain branches is supported.")
        return names if all(map(self.own.find, names)) else []

    def _matching_rows(self, friend: Table, start: int, stop: int) -> Any:
        """Masked where the friend lacks the event."""

        def identifiers(table: Table, start: int, stop: int) -> Array:
            columns = [table.read(table.find(name) or (), start, stop, {}) for name in self._index(friend)]
            return np.rec.fromarrays([np.asarray(column).astype(np.int64) for column in columns])

        theirs, ours = identifiers(friend, 0, friend.entries), identifiers(self.own, start, stop)
        known, rows = np.unique(theirs, return_index=True)
        if len(known) < len(theirs):
            raise InputError("its index has one value for several entries, so the match is unclear. Build it anew.")
        if not len(known):
            return np.ma.array(np.zeros(len(ours), np.int64), mask=True)
        at = np.minimum(np.searchsorted(known, ours), len(known) - 1)
        return np.ma.array(rows[at], mask=known[at] != ours)


def _spellings(name: str, *prefixes: str | None) -> list[str]:
    heads = [f"{prefix.rpartition('/')[2]}." for prefix in prefixes if prefix]
    return [*(name.removeprefix(head) for head in heads if name.startswith(head)), name]
