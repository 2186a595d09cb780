"""Turn the user's tables into float32 matrices, and results back into the table's structure."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError, suggest


@dataclass(frozen=True)
class FeatureTable:
    """The user's features as a matrix, with what it takes to give results the same structure."""

    values: Array  # float32 (rows, features), NaN where missing
    names: tuple[str, ...] | None
    template: Any = None  # an awkward array with one number per row, if the input was awkward

    def restore(self, flat: Array) -> Any:
        """Give one result per row the structure of the input."""
        return flat if self.template is None else _unflatten_like(self.template, flat)

    def per_row(self, values: Any, what: str) -> Array:
        """Return one value per row, from an array that has one per row or, for jagged input, one per event."""
        if is_awkward(values) or (self.template is not None and self.template.ndim > 1):
            import awkward as ak

            values = ak.Array(values)
            if self.template is not None:
                values = _broadcast([values, self.template], f"{what} does not fit X")[0]
            if values.ndim and ak.any(ak.is_none(values, axis=-1), axis=None):
                raise InputError(f"{what} holds None. Give every event a value, or remove those events.")
            values = ak.to_numpy(ak.flatten(values, axis=None))
        if np.ma.is_masked(values):
            raise InputError(f"{what} has masked values. Give every event a value, or remove those events.")
        flat = np.asarray(values)
        if flat.shape != (len(self.values),):
            raise InputError(f"{what} has shape {flat.shape}, but X has {len(self.values)} rows. Give one per row.")
        return flat


def is_awkward(value: Any) -> bool:
    """Tell whether the value is an awkward array, without importing awkward."""
    return "awkward" in sys.modules and isinstance(value, sys.modules["awkward"].Array)


def as_float32(values: Any) -> Array:
    """Return a fresh C-ordered float32 copy in which all that is not finite is NaN."""
    with np.errstate(over="ignore"):
        single = np.array(values, dtype=np.float32, order="C")
    infinite = np.isinf(single)
    if infinite.any():
        single[infinite] = np.nan
    return single


def read_table(table: Any, wanted: Sequence[str] | None = None) -> FeatureTable:
    """Read ``table``; if its columns have names, take the ``wanted`` ones in that order."""
    table = _as_table(table)
    present = _column_names(table)
    if present is None:
        return _read_matrix(table)
    names = tuple(present if wanted is None else wanted)
    for name in names:
        if name not in present:
            raise InputError(f"X has no column '{name}', which the model needs. {suggest(name, present)}")
        if present.count(name) > 1:
            raise InputError(f"X has more than one column '{name}'. Give each its own name.")
    if not names:
        raise InputError("X has no columns. Give at least one feature.")
    columns = [table[name] for name in names]
    template = None
    if any(map(is_awkward, columns)):
        columns, template = _flatten_awkward(names, columns)
    columns = [_numbers(name, column) for name, column in zip(names, columns, strict=True)]
    if len({len(column) for column in columns}) > 1:
        raise InputError("The columns of X differ in length. Give each one value per event.")
    return FeatureTable(np.stack(columns, axis=1), names, template)


def _column_names(table: Any) -> list[str] | None:
    """Return the names of a table's columns, or None if they are not named by text."""
    if is_awkward(table):
        return list(table.fields) or None
    if isinstance(table, np.ndarray):
        return list(table.dtype.names or ()) or None
    if isinstance(table, Mapping):
        names = list(table)
    elif hasattr(table, "column_names"):  # Arrow's `columns` are the columns themselves
        names = list(table.column_names() if callable(table.column_names) else table.column_names)
    else:
        names = list(getattr(table, "columns", ()))
    texts = [isinstance(name, str) for name in names]
    if any(texts) and not all(texts):
        raise InputError("Some columns of X are named by text and some are not. Name them all by text.")
    return names if any(texts) else None


def _as_table(table: Any) -> Any:
    """Convert a table that offers only an interchange protocol to one of Arrow's; others pass unchanged."""
    protocols = ("__arrow_c_stream__", "__dataframe__")
    if hasattr(table, "__getitem__") or not any(hasattr(table, protocol) for protocol in protocols):
        return table
    import pyarrow as pa
    import pyarrow.interchange

    return pa.table(table) if hasattr(table, protocols[0]) else pyarrow.interchange.from_dataframe(table)


def _read_matrix(table: Any) -> FeatureTable:
    """Read a 2-D array, whose columns have no names."""
    template = None
    if is_awkward(table):
        import awkward as ak

        if table.ndim != 2 or len(np.unique(ak.to_numpy(ak.fill_none(ak.num(table), -1)))) > 1:
            raise InputError("An awkward X needs a named field per feature. Build it with ak.zip({...}).")
        template = ak.Array(np.zeros(len(table)))
        table = ak.to_numpy(table)
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(float), np.nan)
    if not (type(table) is np.ndarray and table.ndim == 2 and table.dtype.kind == "f" and table.shape[1]):
        from sklearn.utils import check_array  # which takes a second to import, and no analysis needs

        table = check_array(table, dtype=np.float64, ensure_all_finite=False, ensure_min_samples=0)
    return FeatureTable(as_float32(table), None, template)


def _numbers(name: str, column: Any) -> Array:
    """Convert a column of any library to float32, with NaN for its nulls."""
    try:
        if isinstance(column, np.ma.MaskedArray):
            column = np.ma.filled(column.astype(float), np.nan)
        elif hasattr(column, "isna"):
            column = column.to_numpy(dtype=float, na_value=np.nan)
        elif hasattr(column, "null_count") and hasattr(column, "type"):  # Arrow
            column = column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        if np.iscomplexobj(column):
            raise TypeError("they are complex")
        values = as_float32(column)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"Column '{name}' does not hold plain numbers ({error}). Convert or drop it.") from None
    if values.ndim != 1:
        raise InputError(f"Column '{name}' has shape {values.shape}. Give one number per event.")
    return values


def _broadcast(arrays: list[Any], problem: str) -> list[Any]:
    """Broadcast awkward arrays against each other. ``problem`` starts the message if they do not fit."""
    import awkward as ak

    try:
        return list(ak.broadcast_arrays(*arrays, right_broadcast=False))
    except ValueError:
        raise InputError(f"{problem}: the arrays' lengths or lists differ.") from None


def _flatten_awkward(names: tuple[str, ...], columns: list[Any]) -> tuple[list[Any], Any]:
    """Return the columns as flat arrays with a row per object, and a template of their common structure."""
    import awkward as ak

    filled = []
    for name, column in zip(names, map(ak.Array, columns), strict=True):
        if column.fields or "string" in str(column.type):
            raise InputError(f"Column '{name}' does not hold plain numbers. Convert or drop it.")
        filled.append(ak.fill_none(ak.values_astype(ak.without_parameters(column), np.float64), np.nan, axis=-1))
    filled = _broadcast(filled, "The columns of X do not fit each other")
    return [ak.to_numpy(ak.flatten(column, axis=None)) for column in filled], filled[0]


def _unflatten_like(template: Any, flat: Array) -> Any:
    """Nest the rows of ``flat`` in the template's lists."""
    import awkward as ak

    if template.ndim == 1:
        return ak.Array(flat)
    nested = ak.unflatten(_unflatten_like(ak.flatten(template, axis=1), flat), ak.num(template, axis=1))
    regular = isinstance(template.type.content, ak.types.RegularType) and len(template)
    return ak.to_regular(nested, axis=1) if regular else nested
