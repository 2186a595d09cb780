"""The trees of one ROOT file that a glob matches, as one table. ALICE, for one, writes a folder for each time frame."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import Any

import awkward as ak
import numpy as np

from ..errors import InputError
from ..expressions.branches import Path
from .root_file import RootTable, TTree, matching_trees, open_tree
from .table import Cache


class TreeChain(RootTable):
    """The entries of several trees, one tree after the other."""

    def __init__(self, path: str, directory: Any, pattern: str, names: list[str]) -> None:
        self.path, self.directory, self.tree = path, directory, pattern
        self.uuid = bytes(directory.file.fUUID)
        self._parts = [open_tree(path, directory, name) for name in names]
        self._first = next((part for part in self._parts if part.entries), self._parts[0])
        self._starts = [0, *accumulate(part.entries for part in self._parts)]
        self.entries, self.weight, self.alias_texts = self._starts[-1], self._first.weight, self._first.alias_texts
        self.is_reshuffled = any(part.is_reshuffled for part in self._parts)
        for part in (part for part in self._parts if part.entries):
            has_friends = isinstance(part, TTree) and part.stored_friends
            if has_friends or (part.weight, part.alias_texts) != (self.weight, self.alias_texts):
                raise InputError(
                    f"The tree '{part.tree}' has a weight, aliases or friends of its own, which a glob cannot follow. "
                    "List the trees one by one, as file.root:tree."
                )

    def sibling(self, tree: str) -> str:
        """Return the glob of the trees of another name in the same folders."""
        folder = str(self.tree).rpartition("/")[0]
        pattern = tree.strip("/") if "/" in tree else f"{folder}/{tree}".strip("/")
        if len(matching_trees(pattern, self.directory.classnames(cycle=False))) != len(self._parts):
            raise InputError(f"'{pattern}' does not match one tree for each of '{self.tree}'. Correct the source.")
        return pattern

    @cached_property
    def keys(self) -> dict[str, Any]:
        return self._first.keys

    @property
    def lengths(self) -> dict[str, int]:
        """The number of entries of each tree that has any, in their order."""
        return {str(part.tree): part.entries for part in self._parts if part.entries}

    @cached_property
    def _unlike(self) -> list[RootTable]:
        """The trees with branches that the first lacks. Reading one of those is an error, and no case for Alt$."""
        return [part for part in self._parts if part.entries and part.keys.keys() - self.keys.keys()]

    def find(self, name: str) -> Path | None:
        return self._first.find(name) or next(filter(None, (part.find(name) for part in self._unlike)), None)

    def names(self) -> list[str]:
        return self._first.names()

    def alias(self, name: str) -> str | None:
        return self._first.alias(name)

    def title(self, key: str) -> str:
        return self._first.title(key)

    def empty(self, key: str) -> Any:
        return self._first.empty(key)

    def has_nulls(self, key: str) -> bool:
        return self._first.has_nulls(key)

    def _pieces(self, path: Path, start: int, stop: int) -> Iterator[tuple[RootTable, int, int]]:
        """Yield each tree that holds some of the entries, with their range in it."""
        for part, first in zip(self._parts, self._starts, strict=False):
            if (low := max(start - first, 0)) < (high := min(stop - first, part.entries)):
                if path[0] not in part.keys:
                    raise InputError(f"The tree '{part.tree}' lacks the branch '{path[0]}'. Narrow the glob.")
                yield part, low, high

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        pieces = [part.read(path, low, high, cache) for part, low, high in self._pieces(path, start, stop)]
        return _joined(pieces) if pieces else self._first.read(path, 0, 0, cache)

    def collection(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        pieces = [part.collection(path, low, high, cache) for part, low, high in self._pieces(path, start, stop)]
        return _joined(pieces) if pieces else self._first.collection(path, 0, 0, cache)

    def digest(self, thorough: bool = False) -> str:
        """Return a digest of the trees' own, so that of a lone tree it is that tree's."""
        parts = self._parts if thorough else {self._parts[0]: 0, self._parts[-1]: 0}
        digests = [part.digest(thorough) for part in parts]
        return (
            digests[0] if len(digests) == 1 else hashlib.sha256(repr((digests, self._starts)).encode()).hexdigest()[:32]
        )


def require_same_folders(own: TreeChain, friend: TreeChain) -> None:
    """Refuse a friend whose trees do not go with the ntuple's one by one."""
    ours, theirs = ([name.rpartition("/")[0] for name in chain.lengths] for chain in (own, friend))
    if list(own.lengths.values()) != list(friend.lengths.values()) or (ours != theirs and set(ours) & set(theirs)):
        raise InputError(
            f"its trees '{friend.tree}' lie in other folders than those of '{own.tree}', or have other lengths, and "
            "no event number pairs their entries. Narrow the globs to trees that belong together."
        )


def _joined(pieces: list[Any]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(pieces) if all(isinstance(piece, np.ndarray) for piece in pieces) else ak.concatenate(pieces)
