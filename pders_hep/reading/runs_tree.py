"""The totals of NanoAOD's Runs tree."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Runs:
    """The sums over one file's runs. A total that the file lacks is None."""

    weight: float | None = None
    events: int | None = None
    # By branch, and then by the length of the set: the members' sums, not relative, and last the nominal sum.
    members: dict[str, dict[int, list[float]]] = field(default_factory=dict)
    is_ambiguous: bool = False  # a row has two different sums of weights


def _spellings(tree: Any, name: str) -> list[list[Any]]:
    """Return a branch's values under each of its spellings that the tree has.

    Some versions end the names with an underscore. A file that is merged from both has each filled with zeros.
    """
    present = set(tree.keys())
    return [tree[spelling].array().tolist() for spelling in (name, name + "_") if spelling in present]


def _rows(tree: Any, name: str) -> list[Any] | None:
    """Return a branch's value for each run, from whichever spelling is not zero, or None if the tree lacks it."""
    columns = _spellings(tree, name)
    return [next(filter(np.any, row), row[0]) for row in zip(*columns, strict=True)] if columns else None


def _member_sums(weights: list[float], rows: list[list[float]]) -> dict[int, list[float]]:
    """Return the members' sums over the runs, and last the nominal sum, by the length of the set.

    Each run's are stored relative to its own nominal sum.
    """
    by_length: dict[int, list[Any]] = {}
    for weight, row in zip(weights, rows, strict=True):
        if weight:
            by_length.setdefault(len(row), []).append(weight * np.array([*row, 1]))
    return {length: np.sum(parts, axis=0).tolist() for length, parts in by_length.items()}


def read_runs(tree: Any, sets: tuple[str, ...]) -> Runs:
    """Add up a Runs tree. ``sets`` are the branches of the likes of LHEScaleSumw that are wanted."""
    weights = _rows(tree, "genEventSumw")
    counts = _rows(tree, "genEventCount")
    events = None if counts is None else int(sum(counts))
    if weights is None:
        return Runs(events=events)
    if any(len(set(row) - {0}) > 1 for row in zip(*_spellings(tree, "genEventSumw"), strict=True)):
        return Runs(is_ambiguous=True)
    members = {name: _member_sums(weights, rows) for name in sets if (rows := _rows(tree, name))}
    return Runs(weight=math.fsum(weights), events=events, members=members)
