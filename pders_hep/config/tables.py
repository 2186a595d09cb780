"""Events that are handed over in Python, as a DataFrame, an awkward array or the like."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np

from ..errors import InputError


@dataclass(frozen=True, eq=False)
class MemoryTable:
    columns: dict[str, Any]  # awkward arrays of the entries from ``start`` on; None where one cannot be converted
    entries: int
    digest: str
    start: int = 0

    def part(self, start: int, stop: int) -> "MemoryTable":
        """What a worker needs for these entries."""
        rows = slice(start - self.start, stop - self.start)
        return replace(self, columns={n: c if c is None else c[rows] for n, c in self.columns.items()}, start=start)

    def __repr__(self) -> str:
        return f"<table {self.digest}>"


def is_table(value: Any) -> bool:
    if isinstance(value, Mapping):
        return bool(value) and all(isinstance(item, ak.Array) or getattr(item, "ndim", 0) for item in value.values())
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names)
    return isinstance(value, ak.Array) or hasattr(type(value), "columns")


def _columns(table: Any) -> dict[str, Any]:
    if isinstance(table, ak.Array):
        names = table.fields
    elif isinstance(table, np.ndarray):
        names = table.dtype.names
    else:
        names = list(table if isinstance(table, Mapping) else getattr(table, "column_names", None) or table.columns)
    if not names:
        raise InputError("The table has no named columns. Give a DataFrame, or an awkward array from ak.zip({...}).")
    if len(set(map(str, names))) < len(names):
        raise InputError("The table has two columns of one name. Rename one.")
    columns = {str(name): table[name] for name in names}
    for level in filter(None, getattr(getattr(table, "index", None), "names", ())):  # pandas's index, if it is named
        columns.setdefault(str(level), table.index.get_level_values(level))
    return columns


def _converted(column: Any) -> Any:
    import pyarrow as pa

    try:
        if isinstance(column, ak.Array):
            return ak.to_packed(ak.without_parameters(column) if column.fields else column)
        if isinstance(column, np.ndarray) and column.dtype != object:
            return ak.Array(column.astype(column.dtype.newbyteorder("=")))
        if isinstance(getattr(column, "dtype", None), np.dtype) and column.dtype.kind in "biuf":
            return _converted(column.to_numpy())
        if not isinstance(column, pa.ChunkedArray):
            column = column.to_arrow() if hasattr(column, "to_arrow") else pa.array(column, from_pandas=True)
        return from_arrow(column)
    except (pa.ArrowException, TypeError, ValueError):
        return None  # an error only if something reads it


def from_arrow(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())
    return ak.from_arrow(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)


def memory_table(table: Any) -> MemoryTable:
    given = _columns(table)
    lengths = {len(column) for column in given.values()}
    if len(lengths) > 1:
        raise InputError("The table's columns differ in length. Give each one value per event.")
    columns, digest = {name: _converted(column) for name, column in given.items()}, hashlib.sha256()
    for name, column in columns.items():
        digest.update(name.encode())
        for buffer in () if column is None else ak.to_buffers(column)[2].values():
            digest.update(np.ascontiguousarray(buffer).view(np.uint8).data)
    return MemoryTable(columns, lengths.pop(), digest.hexdigest()[:32])
