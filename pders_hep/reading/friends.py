"""A table with its friends, whose columns lie beside its own."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from ..config.inputs import Friend
from ..config.paths import is_url
from ..errors import InputError
from ..expressions.branches import Path
from .alignment import Alignment
from .failures import Unreadable
from .root_file import TTree
from .table import Cache, EventTable

_MARK = ""  # a friend's column has the path (_MARK, the friend's label, ...)


def stored_friends(table: EventTable) -> list[Friend]:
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


class TableWithFriends(EventTable):
    """A name is the table's own if it has one, as in ROOT. A friend is opened only when a name needs it."""

    def __init__(
        self,
        own: EventTable,
        friends: list[Friend],
        open_friend: Callable[[Friend], EventTable],
        identifiers: Sequence[str],
    ) -> None:
        self.own, self._open_friend, self._opened = own, open_friend, dict[str, EventTable]()
        self._identifiers, self._alignments = identifiers, dict[str, Alignment]()
        self.friends = {f"{friend.name or friend.tree or 'friend'}#{n}": friend for n, friend in enumerate(friends)}
        self.path, self.entries, self.tree = own.path, own.entries, own.tree
        self.uuid, self.weight = own.uuid, own.weight

    @cached_property
    def keys(self) -> dict[str, Any]:
        return self.own.keys

    @property
    def keys_with_friends(self) -> list[str]:
        return list(dict.fromkeys(key for table in (self.own, *self._opened.values()) for key in table.keys))

    def friend(self, label: str) -> EventTable:
        if label not in self._opened:
            with _blamed(self.friends[label]):
                friend = self._open_friend(self.friends[label])
                bare = friend.own if isinstance(friend, TableWithFriends) else friend
                self._alignments[label] = Alignment(self.own, bare, self._identifiers)
            self._opened[label] = friend
        return self._opened[label]

    def unchecked(self, count: int) -> list[Friend]:
        """Of the first so many, which are open: those that only their number of entries ties to the table."""
        labels = list(self.friends)[:count]
        return [self.friends[label] for label in labels if not self._alignments[label].is_checked]

    def order_warnings(self, count: int) -> list[str]:
        if not self.own.is_reshuffled or not self.unchecked(count):
            return []
        return [
            "several threads wrote its ntuples, and their friends share no event number with them. Unless the friends "
            "were made from these very files, their entries do not match."
        ]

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
            if (friend, "rows") not in cache:
                cache[friend, "rows"] = self._alignments[path[1]].rows(start, stop, cache)
            if (rows := cache[friend, "rows"]) is None:
                return getattr(friend, method)(path[2:], start, stop, cache)
            low, high = (int(rows.min()), int(rows.max()) + 1) if np.ma.count(rows) else (0, 0)
            return ak.Array(getattr(friend, method)(path[2:], low, high, {}))[ak.Array(rows - low)]


def _spellings(name: str, *prefixes: str | None) -> list[str]:
    heads = [f"{prefix.rpartition('/')[2]}." for prefix in prefixes if prefix]
    return [*(name.removeprefix(head) for head in heads if name.startswith(head)), name]
