"""The keys `files` and `friends`: where a sample's events are."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from ..errors import InputError
from . import paths
from .keys import listed, name
from .mistake import at
from .pairing import natural_order, paired_by_name
from .tables import MemoryTable, is_table, memory_table

Steps = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Friend:
    path: str
    tree: str | None
    name: str | None = None  # its branches also answer to name.branch, and to tree.branch
    is_guessed: bool = False  # paired by its place in a list, which its name does not bear out


@dataclass(frozen=True)
class Input:
    path: str  # for a table in memory, a label
    tree: str | None = None  # None is the file's only one
    steps: Steps | None = None  # the ranges of entries to read; None is all
    friends: tuple[Friend, ...] = ()
    partition: tuple[tuple[str, str], ...] = ()  # columns that a Parquet folder keeps in its paths, as year=2018
    table: MemoryTable | None = None
    identifiers: tuple[str, ...] = ()  # what event_id reads, which a friend must have alike if it has it


def overlap(one: Input, other: Input) -> bool:
    if one.steps is None or other.steps is None:
        return True
    return any(max(a, c) < min(b, d) for a, b in one.steps for c, d in other.steps)


def _text(value: Any) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else name(value)


def _steps(given: Any) -> Steps | None:
    """In order, and joined where they touch."""
    if given is None:
        return None
    try:
        ranges = sorted((int(start), int(stop)) for start, stop in given)
    except (TypeError, ValueError):
        raise InputError("A file's steps must be pairs of entry numbers, as in [[0, 500], [500, 900]].") from None
    if any(not 0 <= start <= stop for start, stop in ranges) or any(a[1] > b[0] for a, b in pairwise(ranges)):
        raise InputError("A file's steps run backwards or overlap, so events would count twice. Correct them.")
    joined: list[tuple[int, int]] = []
    for start, stop in ranges:
        joined.append((joined.pop()[0] if joined and joined[-1][1] == start else start, stop))
    return tuple(joined)


def _is_part(file: Path, folder: Path) -> bool:
    if not file.is_file() or any(part[0] in "._" for part in file.relative_to(folder).parts):
        return False  # such as Spark's _SUCCESS
    with file.open("rb") as stream:
        return paths.is_parquet(file.name) or stream.read(4) == b"PAR1"


def _parquet_parts(folder: Path) -> Iterator[Input]:
    files = [file for file in sorted(folder.rglob("*")) if _is_part(file, folder)]
    if not files:
        raise InputError(f"{folder} is a folder without Parquet files. Name its files, as in {folder.name}/*.root.")
    for file in files:
        named = (part.partition("=") for part in file.relative_to(folder).parts[:-1] if "=" in part)
        yield Input(str(file), partition=tuple((key, unquote(value)) for key, _, value in named))


def expanded(pattern: str, folder: str, tree: str | None = None) -> Iterator[Input]:
    """The files that a path, a glob or a Parquet folder stands for. ``tree`` is a default."""
    pattern, own_tree = paths.split_tree(pattern, folder)
    if paths.is_url(paths.located(pattern, folder)) and pattern.endswith("/"):
        pattern += "*.parquet"
    for path in paths.matching(pattern, folder):
        yield from _parquet_parts(Path(path)) if os.path.isdir(path) else [Input(path, own_tree or tree)]  # noqa: PTH112 (never raises)


def _inputs(sample: str, given: Any, tree: str | None, folder: str) -> Iterator[Input]:
    for position, item in enumerate([given] if is_table(given) else listed(given)):
        if is_table(item):
            yield Input(f"<table {position + 1} of {sample}>", table=memory_table(item))
            continue
        for path, details in item.items() if isinstance(item, Mapping) else [(item, None)]:
            details = details if isinstance(details, Mapping) else {"object_path": details}
            own_tree, steps = details.get("object_path"), _steps(details.get("steps"))
            for file in expanded(_text(path), folder, name(own_tree) if own_tree else tree):
                yield replace(file, steps=steps)


def _filled_in(template: str, file: Input) -> str:
    folder, _, base = file.path.rpartition("/")
    parts = {"path": file.path, "folder": folder, "name": base, "stem": PurePosixPath(base).stem}
    for key, value in parts.items():
        template = template.replace(f"{{{key}}}", value)
    return template


def _is_glob(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) and bool(re.search(r"[*?[]", os.fspath(item)))


def _friend_files(item: Any, files: list[Input], folder: str) -> list[Friend]:
    found = []
    for pattern, tree in (paths.split_tree(_text(part), folder) for part in listed(item)):
        if _filled_in(pattern, files[0]) == pattern:
            found += [Friend(path, tree, is_guessed=True) for path in paths.matching(pattern, folder)]
        else:
            found += [Friend(paths.located(_filled_in(pattern, file), folder), tree) for file in files]
    return found


def _paired(files: list[Input], friends: list[Friend], globs: tuple[bool, bool]) -> list[Friend]:
    """In the order of the files. ``globs`` tells whether that of the files, and of the friends, is just the sorted one."""
    if not all(friend.is_guessed for friend in friends):  # a pattern has named each
        return friends
    ours, theirs = ([f"{one.path}:{one.tree or ''}" for one in side] for side in (files, friends))
    by_name, as_listed = paired_by_name(ours, theirs), list(range(len(files)))
    if by_name is not None and (any(globs) or by_name == as_listed):
        return [replace(friends[at], is_guessed=False) for at in by_name]
    if not any(globs):  # two lists say what is meant
        return [replace(friend, is_guessed=False) for friend in friends]
    if all(globs):
        ranks = sorted(as_listed, key=lambda at: natural_order(ours[at]))
        in_order = dict(zip(ranks, sorted(friends, key=lambda friend: natural_order(friend.path)), strict=True))
        return [in_order[at] for at in as_listed]
    return friends


def _befriended(files: list[Input], given: Any, folder: str, files_are_globbed: bool) -> list[Input]:
    items = list(given.items()) if isinstance(given, Mapping) else [(None, item) for item in listed(given)]
    columns = [(label, item, _friend_files(item, files, folder)) for label, item in items]
    if not isinstance(given, Mapping) and len(columns) == len(files) and all(len(c) == 1 for *_, c in columns):
        columns = [(None, given, [column[0] for *_, column in columns])]  # a plain list, with a friend for each file
    for label, item, column in columns:
        if len(column) != len(files) or len(set(column)) < len(column):
            raise InputError(
                f"There are {len(set(column))} friend files for {len(files)} files. Give one for each, in their "
                'order, or a pattern such as "friends/{stem}.root".'
            )
        friends = _paired(files, column, (files_are_globbed, any(map(_is_glob, listed(item)))))
        files = [
            replace(file, friends=(*file.friends, replace(friend, name=label and name(label))))
            for file, friend in zip(files, friends, strict=True)
        ]
    return files


def complete_inputs(sample: str, given: Any, tree: str | None, friends: Any, folder: str) -> tuple[Input, ...]:
    with at("files"):
        files = list(_inputs(sample, given, tree, folder))
        if not files:
            raise InputError("The list is empty. Name at least one file.")
    if friends is None:
        return tuple(files)
    items = [given] if is_table(given) else listed(given)
    named = sum(len(item) if isinstance(item, Mapping) and not is_table(item) else 1 for item in items)
    with at("friends"):
        return tuple(_befriended(files, friends, folder, files_are_globbed=len(files) > named))
