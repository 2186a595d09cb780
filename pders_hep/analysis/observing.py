"""A classifier's input from one chunk: the features and the identifiers."""

import numpy as np

from ..classifier.folds import as_event_ids
from ..classifier.inputs import as_float32
from ..config.complete import Observables
from ..errors import InputError
from ..expressions.scope import Scope, per_event
from ..tree.jit import Array


def features_of(scope: Scope, names: list[str], rows: Array | slice) -> Array:
    """A float32 matrix, NaN where missing."""
    columns = [per_event(scope.late(name), f"The feature '{name}'").to_floats()[rows] for name in names]
    matrix = np.empty((len(columns[0]), len(columns)), np.float32)
    for position, column in enumerate(columns):
        matrix[:, position] = as_float32(column)
    return matrix


def event_ids_of(scope: Scope, observables: Observables, rows: Array | slice) -> Array:
    if observables.event_id is None:
        return np.arange(scope.branches.entries.start, scope.branches.entries.stop, dtype=np.uint64)[rows]
    what = f"The event_id {observables.event_id}"
    column = per_event(scope.column(observables.event_id, wrap=True), what)
    if column.missing[rows].any():
        raise InputError(f"{what} is missing for some events. Use one that every event has.")
    return as_event_ids(column.values[rows])
