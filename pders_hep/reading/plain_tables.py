"""Tables that are held whole: those handed over in Python, and those from CSV files."""

from functools import cached_property
from typing import Any

import awkward as ak

from ..config.tables import MemoryTable
from ..errors import InputError
from ..expressions.branches import Path
from .table import Cache, EventTable, members_of


class TableInMemory(EventTable):
    """A table whose columns are awkward arrays in memory."""

    def __init__(self, path: str, table: MemoryTable) -> None:
        self.path = path
        self._table = table
        self.entries = table.entries
        self.uuid = bytes.fromhex(table.digest)

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The columns by name, with None for one that could not be converted."""
        return self._table.columns

    def digest(self, thorough: bool = False) -> str:
        """Return the digest of the whole table, which is always thorough."""
        return self._table.digest

    def empty(self, key: str) -> Any:
        return None if self.keys[key] is None else self.keys[key][:0]

    def has_nulls(self, key: str) -> bool:
        """Return whether a column holds a null, at any depth."""
        found = []
        ak.transform(
            lambda layout, **_: found.append(layout.is_option and layout.project().length < layout.length),
            self.keys[key],
            return_value="none",
        )
        return any(found)

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Return some entries of a column, and refuse one that could not be converted."""
        if self.keys[path[0]] is None:
            raise InputError(f"The column '{path[0]}' holds neither numbers nor text in UTF-8. Convert it.")
        return members_of(self.keys[path[0]], path[1:])[start - self._table.start : stop - self._table.start]
