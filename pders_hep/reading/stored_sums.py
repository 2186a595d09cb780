"""A sum of weights that a ROOT file keeps in a tree or a histogram of its own."""

import math
from fnmatch import fnmatchcase
from typing import Any

import awkward as ak

from ..config.values import StoredSum
from ..errors import InputError, suggest
from .root_file import TREE_CLASSES

USUAL_GENERATOR_WEIGHTS = ("genWeight", "Generator_weight", "mcWeight", "weight_mc")


def is_histogram(class_name: str) -> bool:
    """Tell whether a ROOT class is a histogram of one dimension."""
    return class_name.startswith("TH1")


def _only_match(pattern: str, names: list[str], what: str) -> str:
    """Return the one name that a name or a glob stands for."""
    pattern = pattern.strip("/")
    found = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
    if not found:
        raise InputError(f"It has no {what} '{pattern}', which sum_of_weights names. {suggest(pattern, names)}")
    if len(found) > 1:
        raise InputError(f"The {what} '{pattern}' of sum_of_weights fits {', '.join(found[:5])}. Name only one.")
    return found[0]


def _from_tree(tree: Any, branch: str) -> float:
    """Add up a branch that has one number in each entry."""
    if branch not in (names := list(tree.keys())):
        raise InputError(f"The tree of sum_of_weights has no branch '{branch}'. {suggest(branch, names)}")
    values = tree[branch].array()
    if values.ndim > 1 or values.fields:
        raise InputError(f"The branch '{branch}' of sum_of_weights must have one number for each entry. Name another.")
    return math.fsum(ak.to_list(values))


def bin_labels(histogram: Any) -> dict[str, int]:
    """Return the number of each labelled bin, counted from 1. Not every bin need have a label."""
    labels = histogram.member("fXaxis").member("fLabels") or ()
    return {str(label): label.member("@fUniqueID", none_if_missing=True) or at + 1 for at, label in enumerate(labels)}


def _from_histogram(histogram: Any, wanted: int | str) -> tuple[float, str | None]:
    """Return the content and any label of a bin, given by its label or by ROOT's number for it."""
    if len(waiting := histogram.member("fBuffer")) and waiting[0] > 0:
        raise InputError("The histogram of sum_of_weights was written with unfilled bins. Call its BufferEmpty first.")
    values, labels = histogram.values(), bin_labels(histogram)
    if isinstance(wanted, str) and wanted not in labels:
        remedy = suggest(wanted, labels) if labels else "It has no labels: give the bin's number, counted from 1."
        raise InputError(f"The histogram of sum_of_weights has no bin '{wanted}'. {remedy}")
    number = labels[wanted] if isinstance(wanted, str) else wanted
    if number > len(values):
        raise InputError(f"The histogram of sum_of_weights has the bins 1 to {len(values)}, not {number}. Correct it.")
    return float(values[number - 1]), next((label for label, at in labels.items() if at == number), None)


def read_stored_sum(directory: Any, place: StoredSum) -> tuple[float, str | None]:
    """Return the sum that a file's top directory holds at this place, and its bin's label if it has one."""
    classes = directory.classnames(cycle=False)
    kind = classes.get(place.name.strip("/"))
    if kind and not (is_histogram(kind) if place.is_histogram else kind in TREE_CLASSES):
        raise InputError(
            f"'{place.name}', which sum_of_weights names, is a {kind}. Name a TH1 as {{histogram, bin}} or a tree as "
            "{tree, branch}, or give the sum as a number."
        )
    if place.is_histogram:
        names = [name for name, kind in classes.items() if is_histogram(kind)]
        return _from_histogram(directory[_only_match(place.name, names, "histogram (TH1)")], place.part)
    names = [name for name, kind in classes.items() if kind in TREE_CLASSES]
    return _from_tree(directory[_only_match(place.name, names, "tree")], str(place.part)), None
