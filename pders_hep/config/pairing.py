"""Pair files with their friends by what tells their names apart."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

_Words = tuple[str, ...]


def _words(path: str) -> _Words:
    """Split a path into its runs of letters and of digits. Numbers lose their leading zeros."""
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", path))


def natural_order(path: str) -> list[tuple[int, str]]:
    """Return a key that sorts part_2 before part_10."""
    return [(len(word) if word.isdigit() else 0, word) for word in _words(path)]


def _shared_start(names: Sequence[Sequence[str]]) -> int:
    """Return the number of words, or letters, that all names start with."""
    columns = list(zip(*names, strict=False))
    return next((at for at, column in enumerate(columns) if len(set(column)) > 1), len(columns))


def _middles(names: Sequence[Any]) -> Sequence[Any]:
    """Return the names without the words, or letters, that all start with or all end with."""
    start = _shared_start(names)
    tail = _shared_start([name[start:][::-1] for name in names])
    return [name[start : len(name) - tail] for name in names]


def _own_words(names: list[_Words]) -> Sequence[_Words]:
    """Return each name's words, sorted, without those that all names have, wherever they stand."""
    shared = Counter(names[0])
    for name in names:
        shared &= Counter(name)
    return [tuple(sorted((Counter(name) - shared).elements())) for name in names]


def _letters(names: list[_Words]) -> Sequence[str]:
    """Return the letters that tell the names apart, for words that run together, as in ttbarFriend."""
    return _middles(["".join(name) for name in _middles(names)])


def _in_base_names(mark: Callable[[list[_Words]], Sequence[Hashable]]) -> Callable[[Sequence[str]], Sequence[Hashable]]:
    """Return a function that applies ``mark`` to the words of the paths' base names."""
    return lambda paths: mark([_words(path.rpartition("/")[2]) for path in paths])


def _in_paths(mark: Callable[[list[_Words]], Sequence[Hashable]]) -> Callable[[Sequence[str]], Sequence[Hashable]]:
    """Return a function that applies ``mark`` to the words of the whole paths."""
    return lambda paths: mark(list(map(_words, paths)))


_MARKS = [scope(mark) for mark in (_middles, _own_words, _letters) for scope in (_in_paths, _in_base_names)]


def paired_by_name(files: Sequence[str], friends: Sequence[str]) -> list[int] | None:
    """Return each file's friend, as a position among as many ``friends``, or None if the names do not decide it."""
    for marks_of in _MARKS:
        ours = marks_of(files)
        theirs = {mark: at for at, mark in enumerate(marks_of(friends))}
        if len(theirs) == len(files) and theirs.keys() == set(ours):
            return [theirs[mark] for mark in ours]
    return None
