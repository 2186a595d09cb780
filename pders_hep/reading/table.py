"""What every format offers: named columns, read by ranges of entries."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property
from typing import IO, Any

import awkward as ak

from ..expressions.branches import Path
from ..expressions.fields import find_field, splits

_PROBE_BYTES = 1 << 18

Cache = dict[Any, Any]  # lives as long as a chunk


class EventTable(ABC):
    """The columns of one input. A column's path starts with one of ``keys``, and goes on through its members."""

    path: str
    entries: int
    tree: str | None = None
    uuid: bytes = bytes(16)
    weight = 1.0  # TTree::SetWeight
    alias_texts: tuple[str, ...] = ()  # of TTree::SetAlias
    is_reshuffled = False  # written by several threads, so not in the order of its own input
    warnings: tuple[str, ...] = ()  # of how it was read

    @cached_property
    def made_from(self) -> str | None:
        """The UUID of the ntuple that annotate wrote this friend for, or None for any other table."""
        return None

    @cached_property
    @abstractmethod
    def keys(self) -> dict[str, Any]:
        """The columns by name, each with whatever its format needs to read it."""

    @property
    def keys_with_friends(self) -> list[str]:
        """The keys, and those of the friends that are open."""
        return list(self.keys)

    @abstractmethod
    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Return a column's values for the entries from ``start`` up to ``stop``."""

    @abstractmethod
    def digest(self, thorough: bool = False) -> str:
        """Return a digest that is equal for copies. Unless ``thorough``, it may cover only a sample of the bytes."""

    def empty(self, key: str) -> Any:
        """Return an awkward array without entries, of the column's type, or None if it has no such type."""
        return ak.Array(self.read((key,), 0, 0, {}))

    def collection(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Return an array with the same lists as a column or a collection. What they hold does not matter."""
        return self.read(path, start, stop, cache)

    def has_nulls(self, key: str) -> bool:
        """Return whether a column may hold nulls."""
        return False

    def misread_by_coffea(self) -> list[str]:
        """Return the columns to which coffea's reader would give other values, nulls apart."""
        return []

    def alias(self, name: str) -> str | None:
        """Return the expression that the file stores under this name, or None."""
        return None

    def title(self, key: str) -> str:
        """Return what the file says about a column, if anything."""
        return ""

    def names(self) -> list[str]:
        """List the names from which to suggest one for a misspelt name."""
        return list(self.keys)

    def close(self) -> None:  # noqa: B027 (most formats hold nothing open)
        """Release whatever the table holds open."""

    def find(self, name: str) -> Path | None:
        """Return the path of the column that a name stands for, or None. Muon.pt and Muon_pt stand for each other."""
        return self._find(name) or (self._find(name.replace(".", "_")) if "." in name else None)

    def _column(self, name: str) -> Path | None:
        """Return the path of the column of this very name, or None."""
        return (name,) if name in self.keys else None

    def _find(self, name: str) -> Path | None:
        """Return the path of a column, or of a member of one if the name splits into the two, or None."""
        if path := self._column(name):
            return path
        for head, rest in reversed(splits(name)):
            if (path := self._column(head)) and (members := find_field(self._empty_at(path), rest)):
                return (*path, *members)
        return None

    def _empty_at(self, path: Path) -> Any:
        """Return an array without entries, of the type at a path, or None if its column has no such type."""
        array = self.empty(path[0])
        return None if array is None else members_of(array, path[1:])


def members_of(array: Any, members: Path) -> Any:
    """Return the field that a path of members leads to in an array."""
    for member in members:
        array = array[member]
    return array


def digest_of_bytes(stream: IO[bytes], thorough: bool) -> str:
    """Return a digest of a file's size and its two ends, or if ``thorough`` of all of it."""
    size = stream.seek(0, 2)
    digest = hashlib.sha256(str(size).encode())
    starts = range(0, size, _PROBE_BYTES) if thorough else (0, max(size - _PROBE_BYTES, 0))
    for start in starts:
        stream.seek(start)
        digest.update(stream.read(_PROBE_BYTES))
    return digest.hexdigest()[:32]
