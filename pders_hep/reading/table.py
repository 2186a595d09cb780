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
    """A column's path starts with one of ``keys``, and goes on through its members."""

    path: str
    entries: int
    tree: str | None = None
    uuid: bytes = bytes(16)
    weight = 1.0  # TTree::SetWeight
    has_aliases = False  # TTree::SetAlias
    is_reshuffled = False  # written by several threads, so not in the order of its own input
    warnings: tuple[str, ...] = ()  # of how it was read

    @cached_property
    def made_from(self) -> str | None:
        """For a friend that annotate wrote, its ntuple's UUID."""
        return None

    @cached_property
    @abstractmethod
    def keys(self) -> dict[str, Any]: ...

    @property
    def keys_with_friends(self) -> list[str]:
        """The keys, and those of the friends that are open."""
        return list(self.keys)

    @abstractmethod
    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any: ...

    @abstractmethod
    def digest(self, thorough: bool = False) -> str:
        """Equal for copies. Unless ``thorough``, only a sample of the bytes is compared."""

    def empty(self, key: str) -> Any:
        """An awkward array without entries, of the column's type; None if it has none."""
        return ak.Array(self.read((key,), 0, 0, {}))

    def collection(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        return self.read(path, start, stop, cache)

    def has_nulls(self, key: str) -> bool:
        return False

    def misread_by_coffea(self) -> list[str]:
        """Columns to which its reader would give other values, nulls apart."""
        return []

    def alias(self, name: str) -> str | None:
        return None

    def title(self, key: str) -> str:
        """What the file says about a column."""
        return ""

    def names(self) -> list[str]:
        return list(self.keys)

    def close(self) -> None:  # noqa: B027 (most formats hold nothing open)
        pass

    def find(self, name: str) -> Path | None:
        """Muon.pt and Muon_pt each stand for the other."""
        return self._find(name) or (self._find(name.replace(".", "_")) if "." in name else None)

    def _column(self, name: str) -> Path | None:
        return (name,) if name in self.keys else None

    def _find(self, name: str) -> Path | None:
        if path := self._column(name):
            return path
        for head, rest in reversed(splits(name)):
            if (path := self._column(head)) and (members := find_field(self._empty_at(path), rest)):
                return (*path, *members)
        return None

    def _empty_at(self, path: Path) -> Any:
        array = self.empty(path[0])
        return None if array is None else members_of(array, path[1:])


def members_of(array: Any, members: Path) -> Any:
    for member in members:
        array = array[member]
    return array


def digest_of_bytes(stream: IO[bytes], thorough: bool) -> str:
    """Of a file's size and its two ends, or of all of it."""
    size = stream.seek(0, 2)
    digest = hashlib.sha256(str(size).encode())
    for start in range(0, size, _PROBE_BYTES) if thorough else (0, max(size - _PROBE_BYTES, 0)):
        stream.seek(start)
        digest.update(stream.read(_PROBE_BYTES))
    return digest.hexdigest()[:32]
