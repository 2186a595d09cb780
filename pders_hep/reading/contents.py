"""What a file holds, for a user who has not seen it before: trees, branches, types and likely sums of weights."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import awkward as ak

from ..config.inputs import Input
from ..config.paths import open_bytes
from ..config.values import StoredSum
from ..errors import InputError
from .failures import Unreadable, reading
from .formats import open_table
from .root_file import NANOAOD_EXTRAS, TREE_CLASSES, open_directory
from .runs_tree import read_runs
from .stored_sums import USUAL_GENERATOR_WEIGHTS, bin_labels, is_histogram, read_stored_sum
from .table import EventTable

_OF_SUMS = re.compile(
    r"sum_?(of)?_?(event)?_?w|total_?events|cut_?flow|bookkeeper|meta_?data|n_?events|counter", re.IGNORECASE
)
_NUMBERED_FOLDER = re.compile(r"^([^/]*?)\d+/")
_MOST_BINS = 12


class Tree(NamedTuple):
    name: str | None  # a glob for the same tree in numbered folders; None if the format has no trees
    entries: int
    types: dict[str, str]  # by branch
    is_bookkeeping: bool  # by its name


class Sum(NamedTuple):
    """A number that may be the sum of weights, with the keys that would take it."""

    keys: dict[str, Any]
    value: float


@dataclass(frozen=True)
class Contents:
    path: str
    trees: list[Tree]
    sums: list[Sum]  # the likeliest first
    others: dict[str, str]  # the class of every other object


def _type_of(table: EventTable, key: str) -> str:
    """Name a column's type, as in float32, or list of float32."""
    with suppress(InputError, Unreadable):
        if (empty := table.empty(key)) is not None:
            return re.sub(r"\[?parameters=\{.*?\}\}?\]?", "", str(empty.type.content)).replace("var * ", "list of ")
    return "no plain type"


def _tree_names(classes: dict[str, str]) -> list[str]:
    """List a file's trees. Those of one name in folders that differ by a number become one glob."""
    by_glob = defaultdict(list)
    for name in (name for name, kind in classes.items() if kind in TREE_CLASSES):
        by_glob[_NUMBERED_FOLDER.sub(r"\1*/", name)].append(name)
    return [glob if len(names) > 1 or glob.startswith("DF_") else names[0] for glob, names in by_glob.items()]


def _stored_sums(directory: Any, classes: dict[str, str]) -> Iterator[Sum]:
    """Yield the Runs tree's sum, and those in trees and histograms that are named as bookkeeping usually is."""
    if classes.get("Runs") in TREE_CLASSES and (weight := read_runs(directory["Runs"], ()).weight) is not None:
        yield Sum({"sum_of_weights": "runs"}, weight)
    for name, kind in classes.items():
        places = []
        if kind in TREE_CLASSES and _OF_SUMS.search(name):
            branches = sorted(filter(_OF_SUMS.search, directory[name].keys()), key=lambda own: "eight" not in own)
            places = [StoredSum(False, name, branch) for branch in branches]
        elif is_histogram(kind) and _OF_SUMS.search(name):
            bins: list[int | str] = [*bin_labels(directory[name])] or [*range(1, len(directory[name].values()) + 1)]
            places = [StoredSum(True, name, part) for part in bins[:_MOST_BINS]]
        for place in places:
            words = ("histogram", "bin") if place.is_histogram else ("tree", "branch")
            with suppress(InputError, TypeError):
                value, _ = read_stored_sum(directory, place)
                yield Sum({"sum_of_weights": dict(zip(words, (place.name, place.part), strict=True))}, value)


def _generator_sums(table: EventTable) -> Iterator[Sum]:
    """Yield the sum of the branch that is named as a generator's weight usually is, if there is one."""
    for name in (name for name in USUAL_GENERATOR_WEIGHTS if name in table.keys):
        values = ak.Array(table.read((name,), 0, table.entries, {}))
        if values.ndim == 1:
            total = math.fsum(ak.to_numpy(ak.fill_none(values, 0)))
            yield Sum({"sum_of_weights": "events", "generator_weight": name}, total)
            return


def _contents(file: Input) -> Contents:
    names: list[str | None] = [file.tree]
    sums: list[Sum] = []
    classes: dict[str, str] = {}
    if _is_root(file):
        with reading(file.path), open_directory(file.path, whole_trees=False) as directory:
            classes = directory.classnames(cycle=False)
            sums = list(_stored_sums(directory, classes))
        names = [file.tree] if file.tree else [*_tree_names(classes)]
    trees = []
    for name in names:
        with closing(open_table(replace(file, tree=name))) as table, reading(file.path):
            types = {key: _type_of(table, key) for key in sorted(table.keys, key=str.lower)}
            is_bookkeeping = bool(name and (name in NANOAOD_EXTRAS or _OF_SUMS.search(name)))
            trees.append(Tree(name, table.entries, types, is_bookkeeping))
            sums += _generator_sums(table)
    others = {name: kind for name, kind in classes.items() if kind not in TREE_CLASSES and "TDirectory" not in kind}
    return Contents(file.path, trees, sums, others)


def _is_root(file: Input) -> bool:
    with suppress(Exception), open_bytes(file.path) as stream:  # opening it as a table gives the right message
        return bool(stream.read(4) == b"root")
    return False


def contents_of(file: Input) -> Contents:
    """Look into a file of any format, or raise an InputError that names it."""
    try:
        return _contents(file)
    except (InputError, Unreadable) as error:
        raise InputError(f"{file.path}: {error}") from None
