"""One number for each of a chunk's events: the features, the identifiers, and any weight or factor."""

import numpy as np

from ..._typing import Array
from ...classifier.folds import as_event_ids
from ...classifier.inputs import as_float32
from ...config.complete import Observables
from ...errors import InputError
from ...expressions.branches import EventBranch
from ...expressions.expression import Expression
from ...expressions.scope import Scope, per_event


def features_of(scope: Scope, names: list[str], rows: Array | slice | None) -> Array:
    """Return the features of ``rows`` as a float32 matrix (events, features), NaN where missing.

    ``rows=None`` is every event, selected or not, so values outside a correction's range are then let through.
    """
    columns = []
    for name in names:
        column = per_event(scope.late(name), f"The feature '{name}'")
        if rows is not None:
            scope.require_in_range(column, rows, f"The feature '{name}'")
        columns.append(column.to_floats() if rows is None else column.to_floats()[rows])
    matrix = np.empty((len(columns[0]), len(columns)), np.float32)
    for position, values in enumerate(columns):
        matrix[:, position] = as_float32(values)
    return matrix


def _default_ids(scope: Scope, candidates: EventBranch | None) -> Array:
    """Return each entry's number, or one that an event's candidates share. Stored models rely on these values."""
    entries = np.arange(scope.branches.entries.start, scope.branches.entries.stop, dtype=np.uint64)
    if candidates is None or (path := scope.branches.find(candidates.name)) is None:
        return entries
    column = scope.stored(path)
    with np.errstate(invalid="ignore"):
        numbers = column.values.astype(np.int64).astype(np.uint64)
    return np.where(column.missing, entries, entries - numbers if candidates.is_counter else numbers)


def event_ids_of(scope: Scope, observables: Observables, rows: Array | slice) -> Array:
    """Return the identifiers that decide the folds of ``rows``: the event_id if there is one, else the default."""
    if observables.event_id is None:
        return _default_ids(scope, scope.branches.candidates if observables.groups_candidates else None)[rows]
    what = f"The event_id {observables.event_id}"
    column = per_event(scope.column(observables.event_id, wrap=True), what)
    if column.missing[rows].any():
        raise InputError(f"{what} is missing for some events. Use one that every event has.")
    return as_event_ids(column.values[rows])


def whole_numbers(scope: Scope, expression: Expression, key: str, rows: Array | slice) -> Array:
    """Return an integer expression as int64, which keeps the bits of any identifier. ``key`` is for errors."""
    what = f"{expression}, which {key} needs,"
    column = per_event(scope.column(expression, wrap=True), what)
    if column.values.dtype.kind == "f" or column.missing[rows].any():
        raise InputError(f"{what} is not an integer in every event. A float loses the digits that tell events apart.")
    return column.values[rows].astype(np.int64)


def numbers(scope: Scope, expression: Expression, what: str, rows: Array | slice) -> Array:
    """Return an expression's value for each of ``rows``, NaN where missing. ``what`` names it in errors."""
    column = per_event(scope.column(expression), what)
    scope.require_in_range(column, rows, what)
    return column.to_floats()[rows]


def finite_numbers(scope: Scope, expression: Expression, kind: str, rows: Array | slice) -> Array:
    """Return an expression's value for each of ``rows``, and refuse any that is missing or not finite."""
    what = f"The {kind} {expression}"
    return require_finite(numbers(scope, expression, what, rows), what)


def require_finite(weights: Array, what: str) -> Array:
    """Return the weights unchanged, or raise an InputError if any is not finite."""
    bad = ~np.isfinite(weights)
    if bad.any():
        raise InputError(
            f"{what} is not finite, or is missing, for {np.count_nonzero(bad)} events. Mend it, cut those events "
            "in the selection, or give a fallback with Alt$."
        )
    return weights
