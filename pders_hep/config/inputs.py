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
from .mistake import at
from .pairing import natural_order, paired_by_name
from .partitions import Partition, is_bookkeeping, partition_of, parts_of, text_columns
from .tables import MemoryTable, is_table, memory_table
from .values import listed, name

Steps = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Friend:
    """A file, or a tree in one, that holds further columns for the entries of an ntuple."""

    path: str
    tree: str | None
    name: str | None = None  # its branches also answer to name.branch, and to tree.branch
    is_guessed: bool = False  # paired by its place in a list, which its name does not bear out
    is_shared: bool = False  # the analysis's own key gives it to another ntuple too


@dataclass(frozen=True)
class Input:
    """One file of a sample, or one table in memory, with what is needed to read it."""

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
    """Return whether two uses of the same file have entries in common. One without steps overlaps any other."""
    if one.steps is None or other.steps is None:
        return True
    return any(
        max(start, other_start) < min(stop, other_stop)
        for start, stop in one.steps
        for other_start, other_stop in other.steps
    )


def _text(value: Any) -> str:
    """Return a path as text, whether it is given as a Path or as a name."""
    return os.fspath(value) if isinstance(value, os.PathLike) else name(value)


def _steps(given: Any) -> Steps | None:
    """Check a file's ranges of entries, and return them in order, joined where they touch."""
    if given is None:
        return None
    try:
        ranges = sorted((int(start), int(stop)) for start, stop in given)
    except (TypeError, ValueError):
        raise InputError("A file's steps must be pairs of entry numbers, as in [[0, 500], [500, 900]].") from None
    runs_backwards = any(not 0 <= start <= stop for start, stop in ranges)
    if runs_backwards or any(stop > next_start for (_, stop), (next_start, _) in pairwise(ranges)):
        raise InputError("A file's steps run backwards or overlap, so events would count twice. Correct them.")
    joined: list[tuple[int, int]] = []
    for start, stop in ranges:
        if joined and joined[-1][1] == start:
            joined[-1] = (joined[-1][0], stop)
        else:
            joined.append((start, stop))
    return tuple(joined)


def expanded(pattern: str, folder: str, tree: str | None = None) -> Iterator[Input]:
    """Yield the files that a path, a glob or a Parquet folder stands for. ``tree`` is a default."""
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
    """Mark each file's partition columns that hold text, judged by their values in all of ``among``."""
    texts = text_columns(file.partition for file in among)
    return tuple(replace(file, text_columns=tuple(key for key, _ in file.partition if key in texts)) for file in files)


def _items(given: Any) -> list[Any]:
    """Return the items of the key `files`. A table is one item, even if it is an array."""
    return [given] if is_table(given) else listed(given)


def _inputs(sample: str, given: Any, tree: str | None, folder: str) -> Iterator[Input]:
    """Yield an Input for each file or table that the key `files` stands for."""
    for position, item in enumerate(_items(given)):
        if is_table(item):
            yield Input(f"<table {position + 1} of {sample}>", table=memory_table(item))
            continue
        described = item.items() if isinstance(item, Mapping) else [(item, None)]
        for path, details in described:
            details = details if isinstance(details, Mapping) else {"object_path": details}
            own_tree = details.get("object_path")
            steps = _steps(details.get("steps"))
            for file in expanded(_text(path), folder, name(own_tree) if own_tree else tree):
                yield replace(file, steps=steps)


def _filled_in(template: str, file: Input) -> str:
    """Replace {path}, {folder}, {name} and {stem} in a friend's pattern by those of the file."""
    folder, _, base = file.path.rpartition("/")
    parts = {"path": file.path, "folder": folder, "name": base, "stem": PurePosixPath(base).stem}
    for key, value in parts.items():
        template = template.replace(f"{{{key}}}", value)
    return template


def _is_glob(item: Any) -> bool:
    """Return whether an item is a path with a wildcard."""
    return isinstance(item, str | os.PathLike) and bool(re.search(r"[*?[]", os.fspath(item)))


def _friend_files(item: Any, files: list[Input], folder: str) -> list[Friend]:
    """Return the friends that one item of `friends` stands for. A pattern such as {stem}.root gives one per file."""
    found = []
    for part in listed(item):
        pattern, tree = paths.split_tree(_text(part), folder)
        if _filled_in(pattern, files[0]) == pattern:
            found += [Friend(file.path, tree, is_guessed=True) for file in expanded(pattern, folder)]
        else:
            found += [Friend(paths.located(_filled_in(pattern, file), folder), tree) for file in files]
    return found


def _names(files: Sequence[Input | Friend]) -> list[str]:
    """Return the names to pair by: the paths without extensions, with the trees added if some paths are alike."""
    stems = [re.sub(r"\.(root|parquet|parq|pq|[ct]sv)\b[^/]*$", "", file.path) for file in files]
    if len(set(stems)) == len(stems):
        return stems
    return [f"{stem} {file.tree or ''}" for stem, file in zip(stems, files, strict=True)]


def _paired(
    files: list[Input], friends: list[Friend], *, files_are_globbed: bool, friends_are_globbed: bool
) -> list[Friend]:
    """Return the friends in the order of the files, paired by name where the names allow it.

    A side that is globbed is merely sorted, so its order says nothing of what the user meant.
    """
    if not all(friend.is_guessed for friend in friends):  # a pattern has named each
        return friends
    ours, theirs = _names(files), _names(friends)
    by_name = paired_by_name(ours, theirs)
    as_listed = list(range(len(files)))
    has_glob = files_are_globbed or friends_are_globbed
    if by_name is not None and (has_glob or by_name == as_listed):
        return [replace(friends[at], is_guessed=False) for at in by_name]
    if not has_glob and by_name is None:  # two lists say what is meant, unless their names contradict it
        return [replace(friend, is_guessed=False) for friend in friends]
    if files_are_globbed and friends_are_globbed:
        ranks = sorted(as_listed, key=lambda at: natural_order(ours[at]))
        in_order = dict(zip(ranks, sorted(friends, key=lambda friend: natural_order(friend.path)), strict=True))
        return [in_order[at] for at in as_listed]
    return friends


def _befriended(files: list[Input], given: Any, folder: str, files_are_globbed: bool) -> list[Input]:
    """Return the files with their friends. Each item of ``given`` must supply one friend for every file."""
    items = list(given.items()) if isinstance(given, Mapping) else [(None, item) for item in listed(given)]
    columns = [(label, item, _friend_files(item, files, folder)) for label, item in items]
    is_one_per_file = len(columns) == len(files) and all(len(column) == 1 for *_, column in columns)
    if not isinstance(given, Mapping) and is_one_per_file:
        columns = [(None, given, [column[0] for *_, column in columns])]  # a plain list, with a friend for each file
    for label, item, column in columns:
        if len(column) != len(files) or len(set(column)) < len(column):
            raise InputError(
                f"There are {len(set(column))} friend files for {len(files)} files. Give one for each, in their "
                'order, or a pattern such as "friends/{stem}.root".'
            )
        has_glob = any(map(_is_glob, listed(item)))
        friends = _paired(files, column, files_are_globbed=files_are_globbed, friends_are_globbed=has_glob)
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
    marked = []
    for file in files:
        friends = (replace(friend, is_shared=len(owners[friend.path, friend.tree]) > 1) for friend in file.friends)
        marked.append(replace(file, friends=tuple(friends)))
    return tuple(marked)


def complete_inputs(sample: str, given: Any, tree: str | None, friends: Any, folder: str) -> tuple[Input, ...]:
    """Return a sample's files, with globs and folders expanded and with their friends attached."""
    with at("files"):
        files = list(_inputs(sample, given, tree, folder))
        if not files:
            raise InputError("The list is empty. Name at least one file.")
    files = list(with_typed_partitions(files, files))
    if friends is None:
        return tuple(files)
    named = sum(len(item) if isinstance(item, Mapping) and not is_table(item) else 1 for item in _items(given))
    with at("friends"):
        return tuple(_befriended(files, friends, folder, files_are_globbed=len(files) > named))
