"""Parquet tables that are folders of files, and keep some columns in their paths, as year=2018."""

import re
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import unquote

import numpy as np

from ..errors import InputError
from . import paths

Partition = tuple[tuple[str, str], ...]

_NULL = "__hive_default_partition__"
_MARKER = re.compile(r"_SUCCESS|_(common_)?metadata|_(committed|started)_\w+")
_TRUTH = {"true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def partition_of(path: str, top: str) -> Partition:
    """Return the keys and values in the folders of ``path`` below ``top``, which ends at its first wildcard."""
    depth = re.split(r"[*?[]", top)[0].count("/")
    named = (part.partition("=") for part in path.partition("?")[0].split("/")[depth:-1] if "=" in part)
    return tuple((key, unquote(value)) for key, _, value in named)


def _is_hidden(name: str) -> bool:
    """Return whether a name starts with a dot or an underscore, and is not a partition's."""
    return name[0] in "._" and "=" not in name


def is_bookkeeping(path: str, pattern: str) -> bool:
    """Return whether a wildcard has met what Spark or Dask keep beside a table, such as _SUCCESS or _temporary/."""
    if not (wildcard := re.search(r"[*?[]", pattern)):
        return False
    *folders, base = path.partition("?")[0].split("/")[pattern[: wildcard.start()].count("/") :]
    unnamed = [name for name in folders if name and _is_hidden(name) and name not in pattern.split("/")]
    return bool(_MARKER.fullmatch(base) or (unnamed and paths.is_parquet(path)))


def _is_parquet_file(file: str) -> bool:
    """Return whether a file in a table's folder is Parquet, by its name or else by its first bytes."""
    if file.endswith(".root"):
        return False
    if paths.is_parquet(file) or re.fullmatch(r"(part)?[-_\d]+", file.partition("?")[0].rpartition("/")[2]):
        return True  # even if it is damaged
    with suppress(OSError), paths.open_bytes(file) as stream:
        return stream.read(4) == b"PAR1"
    return False


def parts_of(folder: str) -> tuple[list[str], tuple[str, ...]]:
    """Return the files of a Parquet table, and warnings of those that are left out although they may hold events."""
    parts, warnings = [], []
    depth = folder.partition("?")[0].rstrip("/").count("/") + 1
    for file in paths.files_under(folder):
        *folders, base = file.partition("?")[0].split("/")[depth:]
        if any(map(_is_hidden, folders)):
            continue
        if not _is_hidden(base) and _is_parquet_file(file):
            parts.append(file)
        elif base.startswith("_") and paths.is_parquet(file):
            warnings.append(f"{file} is left out, as its name starts with _. Rename it if it holds events.")
    if not parts:
        example = f"{folder.rstrip('/').rpartition('/')[2]}/*.root"
        raise InputError(f"{folder} is a folder without Parquet files. Name its files, as in {example}.")
    return parts, tuple(warnings)


def text_columns(partitions: Iterable[Partition]) -> set[str]:
    """Return the partition columns that hold text.

    A column has one type in all folders, so with year=2016APV, 2018 is a text too.
    """
    values: dict[str, set[str]] = {}
    for partition in partitions:
        for key, text in partition:
            values.setdefault(key, set()).update({text.lower()} - {_NULL})
    return {key for key, own in values.items() if not (own <= _TRUTH.keys() or all(map(_NUMBER.fullmatch, own)))}


def partition_value(text: str, is_text: bool) -> object:
    """Return the value that a folder's name gives a column: NaN for a null, or a text, a boolean or a number."""
    if text.lower() == _NULL:
        return np.nan
    if is_text:
        return text
    if text.lower() in _TRUTH:
        return _TRUTH[text.lower()]
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else float(text)
