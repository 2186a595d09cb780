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
    """A table's columns in memory, with the number of entries and the digest of the whole table."""

    columns: dict[str, Any]  # awkward arrays of the entries from ``start`` on; None where one cannot be converted
    entries: int
    digest: str
    start: int = 0

    def part(self, start: int, stop: int) -> "MemoryTable":
        """Return the table with only these entries in its columns, which is all that a worker needs for them."""
        rows = slice(start - self.start, stop - self.start)
        columns = {name: None if column is None else column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, start=start)

    def __repr__(self) -> str:
        return f"<table {self.digest}>"


def is_table(value: Any) -> bool:
    """Return whether a value holds events itself, as a DataFrame or a mapping of arrays does, and names no files."""
    if isinstance(value, Mapping):
        return bool(value) and all(isinstance(item, ak.Array) or getattr(item, "ndim", 0) for item in value.values())
    if isinstance(value, np.ndarray):
        return bool(value.dtype.names)
    return isinstance(value, ak.Array) or hasattr(type(value), "columns")


def _columns(table: Any) -> dict[str, Any]:
    """Return a table's columns by name, with the named levels of a pandas index among them."""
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
    """Return a column as an awkward array, or None if it cannot be converted."""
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
    """Return an Arrow column as an awkward array, with dictionaries decoded and decimals as floats."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())
    return ak.from_arrow(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)


def memory_table(table: Any) -> MemoryTable:
    """Convert a table that is handed over in Python, and work out the digest of its content."""
    given = _columns(table)
    lengths = {len(column) for column in given.values()}
    if len(lengths) > 1:
        raise InputError("The table's columns differ in length. Give each one value per event.")
    columns = {name: _converted(column) for name, column in given.items()}
    digest = hashlib.sha256()
    for name, column in columns.items():
        digest.update(name.encode())
        if column is None:
            continue
        _, _, buffers = ak.to_buffers(column)
        for buffer in buffers.values():
            digest.update(np.ascontiguousarray(buffer).view(np.uint8).data)
    return MemoryTable(columns, lengths.pop(), digest.hexdigest()[:32])
