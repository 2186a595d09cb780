"""Labelled events as ``fit`` is given them."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._typing import Array
from ..errors import InputError
from .inputs import is_awkward, read_table
from .reference import Reference


def read_reference(X: Any, y: Any, sample_weight: Any) -> tuple[Reference, Array, bool]:
    """Check the arguments of ``fit``. Return the reference events, the two labels, and whether features have names."""
    if y is None:
        raise InputError("PDERS requires y to be passed, but the target y is None. Give 1 for signal, else 0.")
    table = read_table(X)
    if not len(table.values):
        raise InputError("X has no events (0 samples). PDE-RS needs signal and background events to count.")
    plain_labels = table.template is None and not is_awkward(y) and not np.ma.is_masked(y)
    labels = table.per_row(column_or_1d(y, warn=True) if plain_labels else y, "y")
    classes = _two_classes(labels)
    weights = np.ones(len(labels)) if sample_weight is None else table.per_row(sample_weight, "sample_weight")
    names = table.names or tuple(f"x{column}" for column in range(table.values.shape[1]))
    reference = Reference(names, table.values, weights.astype(np.float64), labels == classes[signal_index(classes)])
    return reference, classes, table.names is not None


def _two_classes(labels: Array) -> Array:
    """Return the two distinct labels in rising order, and refuse any other number of them."""
    if labels.dtype.kind in "biu" and ((labels == labels.min()) | (labels == labels.max())).all():
        classes = np.unique([labels.min(), labels.max()])  # spares sorting millions of labels
    else:
        check_classification_targets(labels)
        classes = np.unique(labels)
    if len(classes) > 2:
        raise InputError(
            f"Only binary classification is supported, and y has {len(classes)} classes. "
            "Give 1 for signal and 0 for every background."
        )
    if len(classes) < 2:
        raise InputError(f"y has only one class ({classes[0]}). PDE-RS needs signal and background events.")
    return classes


def signal_index(classes: Array) -> int:
    """Return the signal's position among the two sorted labels: that of 1, or else of the greater."""
    return 0 if classes.dtype.kind in "iuf" and classes[0] == 1 else 1
