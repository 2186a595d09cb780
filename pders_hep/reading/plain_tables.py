"""Tables that are held whole: those handed over in Python, and CSV files."""

import csv
import io
import re
from functools import cached_property, reduce
from typing import Any

import awkward as ak
import fsspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..config.tables import MemoryTable, from_arrow
from ..config.yaml_file import encoding_of
from ..errors import InputError
from ..expressions.branches import Path
from .failures import Unreadable, summary
from .parquet_file import opened
from .table import Cache, Table, digest_of_bytes, members_of

_DELIMITERS = (",", ";", "\t", "|")
_NULLS = ["", " ", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "None", "<NA>"]


class HeldTable(Table):
    def __init__(self, path: str, table: MemoryTable) -> None:
        self.path, self._table, self.entries, self.uuid = path, table, table.entries, bytes.fromhex(table.digest)

    @cached_property
    def keys(self) -> dict[str, Any]:
        return self._table.columns

    def digest(self, thorough: bool = False) -> str:
        return self._table.digest

    def empty(self, key: str) -> Any:
        return None if self.keys[key] is None else self.keys[key][:0]

    def has_nulls(self, key: str) -> bool:
        found = []
        ak.transform(
            lambda layout, **_: found.append(layout.is_option and layout.project().length < layout.length),
            self.keys[key],
            return_value="none",
        )
        return any(found)

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        if self.keys[path[0]] is None:
            raise InputError(f"The column '{path[0]}' holds neither numbers nor text. Convert it.")
        return members_of(self.keys[path[0]], path[1:])[start - self._table.start : stop - self._table.start]


def _parsed(content: bytes) -> Any:
    text = content.decode(encoding_of(content), "replace").lstrip("\ufeff \r\n")
    text = re.sub(r"\n +(?=\r?\n|$)", "", text)  # a line of spaces
    if not text:
        raise Unreadable("it is empty")
    header = next(io.StringIO(text, newline=None))
    if header.strip().lower().startswith("sep="):  # Excel's hint
        text = text[len(header.rstrip()) :].lstrip()
        header = next(io.StringIO(text, newline=None), "")
    delimiter = max(_DELIMITERS, key=lambda mark: len(next(csv.reader([header], delimiter=mark), [])))
    try:
        return pyarrow.csv.read_csv(
            io.BytesIO(text.encode()),
            read_options=pyarrow.csv.ReadOptions(use_threads=False),
            parse_options=pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(null_values=_NULLS, strings_can_be_null=True),
        )
    except pa.ArrowInvalid as error:
        remedy = "The first line must name the columns, and every other line fill them."
        raise InputError(f"It is not a plain table ({summary(error)}). {remedy}") from None


def open_csv(path: str) -> HeldTable:
    with opened(path) as stream:
        digest = digest_of_bytes(stream, thorough=True)
        stream.seek(0)
        content = fsspec.compression.compr[fsspec.utils.infer_compression(path)](stream, mode="rb").read()
    table = _parsed(content)
    # A spreadsheet writes its empty rows as commas.
    table = table.filter(reduce(pc.or_, (column.is_valid() for column in table.columns)))
    names = [name.strip() for name in table.column_names]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"It has two columns called '{name}'. Rename one.")
        if "\ufffd" in name:
            raise InputError(f"The name of its column '{name}' is not UTF-8 text. Save the file as UTF-8.")
    columns = {name: _checked(from_arrow(column), column) for name, column in zip(names, table.columns, strict=True)}
    return HeldTable(path, MemoryTable(columns, len(table), digest))


def _checked(array: Any, column: Any) -> Any:
    """Text in a legacy code page would silently equal nothing, so such a column counts as unconverted."""
    undecoded = pa.types.is_string(column.type) and pc.any(pc.match_substring(column, "\ufffd")).as_py()
    return None if undecoded else array
