"""The user's names, made fit for ROOT keys, file names and the formats of other programs."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)


class SafeNames:
    """Hands out names that no path or key syntax can misread, and never the same one twice."""

    def __init__(self, forbidden: str, *reserved: str, longest: int | None = None) -> None:
        self._longest = longest
        self._forbidden = re.compile(forbidden)
        self._taken = {name.casefold() for name in reserved}

    def new(self, wanted: str) -> str:
        """Return the name with "_" for forbidden characters, cut to length, and numbered if it is already taken."""
        name = stem = self._forbidden.sub("_", wanted)[: self._longest]
        copies = 1
        while name.casefold() in self._taken:  # some file systems ignore case
            copies += 1
            name = f"{stem}_{copies}"
        self._taken.add(name.casefold())
        return name


def file_names() -> SafeNames:
    """Return a source of file stems that any file system accepts."""
    return SafeNames(r"[^A-Za-z0-9_+-]", longest=120)


def root_keys(*reserved: str) -> SafeNames:
    """Return a source of keys for one directory of a ROOT file, which avoids the reserved ones."""
    return SafeNames(r"[/;:\x00-\x1f]", *reserved)


def unique_names(wanted: Mapping[Key, str], reserved: Iterable[str] = ()) -> dict[Key, str]:
    """Give each key a name of its own.

    The first to want a name gets it. Others get it with a number, and never a name that someone else wants.
    """
    taken = set(reserved)
    found = {}
    for key, stem in wanted.items():
        name, copies = stem, 1
        while name in taken or (copies > 1 and name in wanted.values()):
            copies += 1
            name = f"{stem}_{copies}"
        taken.add(name)
        found[key] = name
    return found
