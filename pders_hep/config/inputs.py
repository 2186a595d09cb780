"""The keys `files` and `friends`: where a sample's events are."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any

from ..errors import InputError
from . import paths
from .keys import listed, name
from .mistake import at
from .pairing import natural_order, paired_by_name
from .partitions import Partition, is_bookkeeping, partition_of, parts_of, text_columns
from .tables import MemoryTable, is_table, memory_table

Steps = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Friend:
    path: str
    tree: str | None
    name: str | None = None  # its branches also answer to name.branch, and to tree.branch
    is_guessed: bool = False  # paired by its place in a list, which its name does not bear out
    is_shared: bool = False  # the analysis's own key gives it to another ntuple too


@dataclass(frozen=True)
class Input:
    path: str  # for a table in memory, a label
    tree: str | None = None  # None is the file's only one
    steps: Steps | None = None  # the ranges of entries to read; None is all
    friends: tuple[Friend, ...] = ()
    partition: Partition = ()  # columns that a Parquet folder keeps in its paths, as year=2018
    text_columns: tuple[str, ...] = ()  # of those
    table: MemoryTable | None = None
    identifiers: tuple[str, ...] = ()  # what event_id reads, which a friend must have alike if it has it
    warnings: tuple[str, ...] = ()  # of how it was found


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


def expanded(pattern: str, folder: str, tree: str | None = None) -> Iterator[Input]:
    """The files that a path, a glob or a Parquet folder stands for. ``tree`` is a default."""
    pattern, own_tree = paths.split_tree(pattern, folder)
    whole = paths.located(pattern, folder)
    for path in paths.matching(pattern, folder):
        if paths.is_folder(path):
            top = whole if _is_glob(pattern) else whole.partition("?")[0].rstrip("/") + "/"
            parts, warnings = parts_of(path)
            yield from (Input(part, partition=partition_of(part, top), warnings=warnings) for part in parts)
        elif not is_bookkeeping(path, whole):
            yield Input(path, own_tree or tree, partition=partition_of(path, whole) if paths.is_parquet(path) else ())


def with_typed_partitions(files: Iterable[Input], among: Iterable[Input]) -> tuple[Input, ...]:
    texts = text_columns(file.partition for file in among)
    return tuple(replace(file, text_columns=tuple(k for k, _ in file.partition if k in texts)) for file in files)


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
            found += [Friend(file.path, tree, is_guessed=True) for file in expanded(pattern, folder)]
        else:
            found += [Friend(paths.located(_filled_in(pattern, file), folder), tree) for file in files]
    return found


def _names(files: Sequence[Input | Friend]) -> list[str]:
    """Without the extensions; with the trees, if only those tell some apart."""
    stems = [re.sub(r"\.(root|parquet|parq|pq|[ct]sv)\b[^/]*$", "", file.path) for file in files]
    return (
        stems if len(set(stems)) == len(stems) else [f"{s} {f.tree or ''}" for s, f in zip(stems, files, strict=True)]
    )


def _paired(files: list[Input], friends: list[Friend], globs: tuple[bool, bool]) -> list[Friend]:
    """In the order of the files. ``globs`` tells whether the files, and the friends, are merely sorted."""
    if not all(friend.is_guessed for friend in friends):  # a pattern has named each
        return friends
    ours, theirs = _names(files), _names(friends)
    by_name, as_listed = paired_by_name(ours, theirs), list(range(len(files)))
    if by_name is not None and (any(globs) or by_name == as_listed):
        return [replace(friends[at], is_guessed=False) for at in by_name]
    if not any(globs) and by_name is None:  # two lists say what is meant, unless their names contradict it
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


def with_shared_friends(files: Sequence[Input], among: Iterable[Input]) -> tuple[Input, ...]:
    """Mark the friends that several ntuples have."""
    owners: dict[tuple[str, str | None], set[str]] = {}
    for file in among:
        for friend in file.friends:
            owners.setdefault((friend.path, friend.tree), set()).add(file.path)
    return tuple(
        replace(file, friends=tuple(replace(f, is_shared=len(owners[f.path, f.tree]) > 1) for f in file.friends))
        for file in files
    )


def complete_inputs(sample: str, given: Any, tree: str | None, friends: Any, folder: str) -> tuple[Input, ...]:
    with at("files"):
        files = list(_inputs(sample, given, tree, folder))
        if not files:
            raise InputError("The list is empty. Name at least one file.")
    files = list(with_typed_partitions(files, files))
    if friends is None:
        return tuple(files)
    items = [given] if is_table(given) else listed(given)
    named = sum(len(item) if isinstance(item, Mapping) and not is_table(item) else 1 for item in items)
    with at("friends"):
        return tuple(_befriended(files, friends, folder, files_are_globbed=len(files) > named))
