"""The names by which ROOT knows a TTree's branches and leaves."""

import re
from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from ..expressions.branches import Path

_BASE_CLASS = 1  # a branch's fType
_DIMENSIONS = re.compile(r"\[[^\]]*\]")


def _parts(name: str) -> list[str]:
    """Split a branch's name at its dots, without any dimensions such as [3]."""
    return _DIMENSIONS.sub("", name).rstrip(".").split(".")


def _joined(outer: list[str], own: list[str]) -> list[str]:
    """Return the parts of a member's full name. Its branch's own name repeats some of those above it, or none."""
    lengths = range(min(len(outer) + 1, len(own)))
    repeated = max(length for length in lengths if outer[len(outer) - length :] == own[:length])
    return outer + own[repeated:]


def walk(parent: Any, key: str = "", outer: tuple[str, ...] = ()) -> Iterator[tuple[str, Any, list[str]]]:
    """Yield every branch at any depth: its key, the branch, and the parts of its full dotted name."""
    for branch in parent.branches:
        own_key = f"{key}{branch.name}"
        full = _joined(list(outer), _parts(branch.name))
        yield own_key, branch, full
        if branch.branches:
            is_base = branch.member("fType", none_if_missing=True) == _BASE_CLASS
            yield from walk(branch, f"{own_key}/", outer if is_base else tuple(full))


class Spellings:
    """The names of a tree's branches and leaves, in three ranks.

    A full name goes before a branch's or a leaf's own, and that before a name's tail.
    """

    def __init__(self, tree: Any) -> None:
        self.full: dict[str, list[Path]] = {}
        own: dict[str, list[Path]] = {}
        tails: dict[str, list[Path]] = {}
        self._ranks = (self.full, own, tails)
        self._shown: dict[Path, str] = {}
        for key, branch, parts in walk(tree):
            self._add((key,), parts, key, key.replace("/", "."), branch.name, ".".join(_parts(branch.name)))
            leaves = [leaf.member("fName") for leaf in branch.member("fLeaves")]
            if len(leaves) > 1:
                for leaf in leaves:
                    self._add((key, leaf), [*parts, leaf], leaf)
            elif leaves:
                self._add((key,), parts, leaves[0], f"{'.'.join(parts)}.{leaves[0]}")

    def _add(self, path: Path, parts: list[str], *others: str) -> None:
        """Enter a path under its full name, under the ``others``, and under each tail of its full name."""
        tails = [".".join(parts[start:]) for start in range(1, len(parts))]
        self._shown[path] = ".".join(parts)
        for rank, names in zip(self._ranks, ([self._shown[path]], others, tails), strict=True):
            for name in names:
                if path not in rank.setdefault(name, []):
                    rank[name].append(path)

    def find(self, name: str) -> Path | None:
        """Return the path that a name stands for in the first rank that has it, or None. Refuse an ambiguous name."""
        found = next((rank[name] for rank in self._ranks if name in rank), [])
        if len(found) > 1:
            choices = ", ".join(self._shown[path] for path in found[:6])
            raise InputError(f"The name '{name}' fits several branches: {choices}. Write one of them in full.")
        return found[0] if found else None
