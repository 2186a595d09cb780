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
    """Return the friends that a TTree stores, with their paths resolved.

    ROOT takes a relative path from the working directory. Files move together, so the ntuple's folder goes first.
    """
    if not isinstance(table, TTree):
        return []
    found = []
    for friend in table.stored_friends:
        path = friend.path or table.path
        if not is_url(path) and not path.startswith("/"):
            beside = f"{table.path.rpartition('/')[0]}/{path}"
            is_only_here = os.path.exists(path) and not os.path.exists(beside)  # noqa: PTH110
            path = os.path.abspath(path) if is_only_here else beside  # noqa: PTH100
        found.append(Friend(path, friend.tree, friend.name))
    return found


@contextmanager
def _blamed(friend: Friend) -> Iterator[None]:
    """Add the friend's path to the message of any InputError or Unreadable from the block."""
    try:
        yield
    except (InputError, Unreadable) as error:
        raise type(error)(f"its friend {friend.path}: {error}") from None


class TableWithFriends(EventTable):
    """A table that also offers its friends' columns.

    A name is the table's own if it has one, as in ROOT. A friend is opened only when a name needs it.
    """

    def __init__(
        self,
        own: EventTable,
        friends: list[Friend],
        open_friend: Callable[[Friend], EventTable],
        identifiers: Sequence[str],
    ) -> None:
        self.own = own
        self._open_friend = open_friend
        self._opened: dict[str, EventTable] = {}
        self._identifiers = identifiers
        self._alignments: dict[str, Alignment] = {}
        self.friends = {f"{friend.name or friend.tree or 'friend'}#{at}": friend for at, friend in enumerate(friends)}
        self.path = own.path
        self.entries = own.entries
        self.tree = own.tree
        self.uuid = own.uuid
        self.weight = own.weight

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The table's own columns, without its friends'."""
        return self.own.keys

    @property
    def keys_with_friends(self) -> list[str]:
        return list(dict.fromkeys(key for table in (self.own, *self._opened.values()) for key in table.keys))

    def friend(self, label: str) -> EventTable:
        """Return the friend of this label. On first use, open it and check that its entries can be matched."""
        if label not in self._opened:
            with _blamed(self.friends[label]):
                friend = self._open_friend(self.friends[label])
                bare = friend.own if isinstance(friend, TableWithFriends) else friend
                self._alignments[label] = Alignment(self.own, bare, self._identifiers)
            self._opened[label] = friend
        return self._opened[label]

    def unchecked(self, count: int) -> list[Friend]:
        """Return the friends that only their number of entries ties to the table.

        Only the first ``count`` are looked at, and they must be open.
        """
        labels = list(self.friends)[:count]
        return [self.friends[label] for label in labels if not self._alignments[label].is_checked]

    def order_warnings(self, count: int) -> list[str]:
        """Return a warning if several threads wrote the table, and one of its first ``count`` friends is unchecked."""
        if not self.own.is_reshuffled or not self.unchecked(count):
            return []
        return [
            "several threads wrote its ntuples, and their friends share no event number with them. Unless the friends "
            "were made from these very files, their entries do not match."
        ]

    def find(self, name: str) -> Path | None:
        """Return the path of a name in the table itself, or else in the first friend that has it, or None."""
        if (path := self.own.find(name)) or self.own.alias(name) is not None:
            return path
        for label, given in self.friends.items():
            friend = self.friend(label)
            for spelling in _spellings(name, given.name, friend.tree):
                if path := friend.find(spelling):
                    return (_MARK, label, *path)
        return None

    def alias(self, name: str) -> str | None:
        """Return the table's own alias of this name, or else that of the first friend that has one, or None."""
        if (text := self.own.alias(name)) is not None:
            return text
        return next(filter(None, (self.friend(label).alias(name) for label in self.friends)), None)

    def title(self, key: str) -> str:
        return self.own.title(key)

    def names(self) -> list[str]:
        """List the names in the table and in the friends that are open."""
        return [name for table in (self.own, *self._opened.values()) for name in table.names()]

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        return self._through("read", path, start, stop, cache)

    def collection(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        return self._through("collection", path, start, stop, cache)

    def digest(self, thorough: bool = False) -> str:
        """Return the digest of the table itself, without its friends."""
        return self.own.digest(thorough)

    def close(self) -> None:
        """Close the table and the friends that are open."""
        for table in (self.own, *self._opened.values()):
            table.close()

    def _through(self, method: str, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Call ``method`` of the table that a path leads to, and put a friend's values in the order of our entries."""
        if path[0] != _MARK or len(path) < 3:
            return getattr(self.own, method)(path, start, stop, cache)
        label = path[1]
        friend = self.friend(label)
        with _blamed(self.friends[label]):
            if (friend, "rows") not in cache:
                cache[friend, "rows"] = self._alignments[label].rows(start, stop, cache)
            if (rows := cache[friend, "rows"]) is None:
                return getattr(friend, method)(path[2:], start, stop, cache)
            low, high = (int(rows.min()), int(rows.max()) + 1) if np.ma.count(rows) else (0, 0)
            spanned = ak.Array(getattr(friend, method)(path[2:], low, high, {}))
            return spanned[ak.Array(rows - low)]


def _spellings(name: str, *prefixes: str | None) -> list[str]:
    """Return the names to try in a friend: without the friend's or its tree's name in front, and then as given."""
    heads = [f"{prefix.rpartition('/')[2]}." for prefix in prefixes if prefix]
    return [*(name.removeprefix(head) for head in heads if name.startswith(head)), name]
