"""Which entry of a friend belongs to each entry of its ntuple."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError
from .identifiers import event_numbers, identifier_names, whole_column
from .root_file import TTree
from .table import Cache, EventTable
from .tree_chain import TreeChain, require_same_folders


def _alike(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """Return both columns as int64, with no more digits than the narrower of the two keeps."""
    floats = [values.dtype for values in (ours, theirs) if values.dtype.kind == "f"]
    narrow = min(floats or (ours.dtype, theirs.dtype), key=lambda kind: kind.itemsize)
    with np.errstate(invalid="ignore"):
        return ours.astype(narrow).astype(np.int64), theirs.astype(narrow).astype(np.int64)


def _looked_up(ours: list[Array], theirs: list[Array]) -> tuple[Any, bool]:
    """Return each of our rows' place among theirs, masked where there is none, and whether theirs all differ."""
    wanted, offered = (np.rec.fromarrays(side) for side in zip(*map(_alike, ours, theirs), strict=True))
    known, rows = np.unique(offered, return_index=True)
    if not len(known):
        return np.ma.array(np.zeros(len(wanted), np.int64), mask=True), True
    at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.ma.array(rows[at], mask=known[at] != wanted), len(known) == len(offered)


class Alignment:
    """The match of a friend's entries to its ntuple's.

    They are matched by the friend's index if it has one, as in ROOT. Else they are matched by position, unless their
    event numbers differ.
    """

    def __init__(self, own: EventTable, friend: EventTable, identifiers: Sequence[str]) -> None:
        """Refuse a friend that cannot be matched. ``identifiers`` are further names that identify an event."""
        self._own = own
        self._friend = friend
        self._further = identifiers
        index = friend.index if isinstance(friend, TTree) else None
        self._index = [name for name in index or () if name != "0"]
        if not all(map(friend.find, self._index)):
            names = ", ".join(self._index)
            raise InputError(f"its index is built on {names}. Only an index on plain branches is supported.")
        if not all(map(own.find, self._index)):
            self._index = []
        if friend.entries != own.entries and not self._index:
            raise InputError(f"it has {friend.entries} entries, not {own.entries}. Pair the right files.")
        if isinstance(own, TreeChain) and isinstance(friend, TreeChain) and not self.is_checked:
            require_same_folders(own, friend)
        if not self.is_checked and friend.is_reshuffled:
            raise InputError(
                "several threads wrote it, so its entries are in no fixed order, and it shares no event number with "
                "the ntuple. Write it on one thread, or with the event's number."
            )

    @cached_property
    def _shared(self) -> list[str]:
        """The names that identify an event and that both tables have."""

        def is_integer(name: str) -> bool:
            columns = (whole_column(table, name, 0, 0) for table in (self._own, self._friend))
            return all(column is not None and column.dtype.kind != "f" for column in columns)

        usual = [name for name in identifier_names(self._friend) if self._own.find(name)]
        return list(dict.fromkeys([*usual, *filter(is_integer, self._further)]))

    @cached_property
    def is_checked(self) -> bool:
        """Whether anything but the number of entries would show a wrong pair."""
        is_ours = any(self._own.uuid) and self._friend.made_from == self._own.uuid.hex()
        shares_number = {*event_numbers(self._friend), *self._further} & set(self._shared)
        return bool(self._index or is_ours or shares_number or self._numbers_agree_under_other_names())

    def _numbers_agree_under_other_names(self) -> bool:
        """Return whether event numbers of different names, such as eventNumber and event, agree in every entry.

        One may be a mere counter, so they never put the entries in order. The same values in another order are refused.
        """
        for own_name, name in product(event_numbers(self._own), event_numbers(self._friend)):
            ours = whole_column(self._own, own_name, 0, self._own.entries)
            theirs = whole_column(self._friend, name, 0, self._friend.entries)
            if ours is None or theirs is None or len(np.unique(ours)) < 2:
                continue
            ours, theirs = _alike(ours, theirs)
            if np.array_equal(ours, theirs):
                return True
            if np.array_equal(np.sort(ours), np.sort(theirs)):
                raise InputError(
                    f"its {name} has the values of the ntuple's {own_name} in another order. If both are the event's "
                    "number, give them one name, and the entries are matched by it. If not, rename it."
                )
        return False

    def rows(self, start: int, stop: int, cache: Cache) -> Any:
        """Return the friend's entries for these, masked where its index lacks one, or None if they are the same."""
        if self._index:
            ours = self._index_columns(self._own, start, stop)
            theirs = self._index_columns(self._friend, 0, self._friend.entries)
            rows, is_unique = _looked_up(ours, theirs)
            if not is_unique:
                raise InputError("its index has one value for several entries, so the match is unclear. Build it anew.")
            return rows
        pairs = {}
        for name in self._shared:
            own = whole_column(self._own, name, start, stop, cache)
            friend = whole_column(self._friend, name, start, stop, cache)
            if own is not None and friend is not None and len(own) == len(friend):
                pairs[name] = own, friend
        differing = [name for name, pair in pairs.items() if not np.array_equal(*_alike(*pair))]
        return self._by_identifiers(pairs, differing[0], start) if differing else None

    def _index_columns(self, table: EventTable, start: int, stop: int) -> list[Array]:
        """Read from either table the branches that the friend's index is built on, as int64."""
        paths = (table.find(name) or () for name in self._index)
        return [np.asarray(table.read(path, start, stop, {})).astype(np.int64) for path in paths]

    def _by_identifiers(self, pairs: dict[str, tuple[Array, Array]], differing: str, start: int) -> Array:
        """Find the friend's entries by their identifiers, and refuse it unless they match one to one.

        ``pairs`` has each identifier's values in the ntuple and in the friend, from the entry ``start`` on.
        ``differing`` names one whose values differ, for the message.
        """
        whole = [whole_column(self._friend, name, 0, self._friend.entries) for name in pairs]
        theirs = [column for column in whole if column is not None]
        if len(theirs) == len(pairs):
            rows, is_unique = _looked_up([own for own, _ in pairs.values()], theirs)
            if is_unique and rows.count() == len(rows) == len(np.unique(rows)):
                return np.asarray(rows.data)
        own, friend = pairs[differing]
        at = int(np.argmax(np.not_equal(*_alike(own, friend))))
        raise InputError(
            f"its {differing} is {friend[at]} in entry {start + at}, where the ntuple's is {own[at]}, and "
            f"{', '.join(pairs)} do not match their entries one to one. Pair the right files."
        )
