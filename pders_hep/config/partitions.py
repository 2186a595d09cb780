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
_TRUTH = {"true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def partition_of(path: str, top: str) -> Partition:
    """From the folders of ``path`` below ``top``, which ends at its first wildcard if it has one."""
    depth = re.split(r"[*?[]", top)[0].count("/")
    named = (part.partition("=") for part in path.partition("?")[0].split("/")[depth:-1] if "=" in part)
    return tuple((key, unquote(value)) for key, _, value in named)


def _is_part(file: str, folder: str) -> bool:
    below = file.partition("?")[0].split("/")[folder.partition("?")[0].rstrip("/").count("/") + 1 :]
    if any(part[0] in "._" and "=" not in part for part in below) or below[-1].endswith(".root"):
        return False  # such as Spark's _SUCCESS
    if paths.is_parquet(file) or re.fullmatch(r"(part)?[-_\d]+", below[-1]):  # even if it is damaged
        return True
    with suppress(OSError), paths.open_bytes(file) as stream:
        return stream.read(4) == b"PAR1"
    return False


def parts_of(folder: str) -> list[str]:
    files = [file for file in paths.files_under(folder) if _is_part(file, folder)]
    if not files:
        example = f"{folder.rstrip('/').rpartition('/')[2]}/*.root"
        raise InputError(f"{folder} is a folder without Parquet files. Name its files, as in {example}.")
    return files


def text_columns(partitions: Iterable[Partition]) -> set[str]:
    """A column has one type in all folders, so with year=2016APV, 2018 is a text too."""
    values: dict[str, set[str]] = {}
    for key, text in (pair for partition in partitions for pair in partition):
        values.setdefault(key, set()).update({text.lower()} - {_NULL})
    return {key for key, own in values.items() if not (own <= _TRUTH.keys() or all(map(_NUMBER.fullmatch, own)))}


def partition_value(text: str, is_text: bool) -> object:
    if text.lower() == _NULL:
        return np.nan
    if is_text or text.lower() in _TRUTH:
        return text if is_text else _TRUTH[text.lower()]
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else float(text)
