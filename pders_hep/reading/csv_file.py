"""CSV files, as programs, spreadsheets and people write them."""

import io
import re
from collections import Counter
from contextlib import suppress
from typing import Any

import fsspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..config.tables import MemoryTable, from_arrow
from ..config.yaml_file import encoding_of
from ..errors import InputError
from .failures import Unreadable, summary
from .parquet_file import opened
from .plain_tables import TableInMemory
from .table import digest_of_bytes

_DELIMITERS = (",", ";", "\t", "|")
_NULLS = ["", " ", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "-nan", "null", "NULL", "None", "<NA>"]
_QUOTED = r'"(?:[^"]++|"")*+"'
_LARGEST_BLOCK = 1 << 30  # no line may be longer


def _delimiter(text: str) -> str:
    """Return the delimiter that the header has most often outside quotes."""
    header = re.match(rf"(?:{_QUOTED}|[^\r\n])*+", text)
    unquoted = re.sub(_QUOTED, "", header[0] if header else "")
    return max(_DELIMITERS, key=unquoted.count)


def _trimmed(text: str, delimiter: str) -> str:
    """Return the text without the spaces around each value. Those inside quotes stay."""
    blanks = " \t\xa0".replace(delimiter, "")
    if not any(blank in text for blank in blanks):
        return text
    blank = f"[{blanks}]"
    start = rf"(?<![^{delimiter}\r\n])"
    trailing = rf"(?<!{blank}){blank}++(?![^{delimiter}\r\n])"
    return re.sub(rf"{start}{blank}*+({_QUOTED})|{start}{blank}++|{trailing}", r"\1", text)


def _without_blank_rows(text: str, delimiter: str) -> tuple[str, int]:
    """Return the text without the rows that hold only delimiters, and the number of those.

    A spreadsheet writes an empty row like that, and pandas a row of missing values.
    """
    if '"' in text:  # a line break inside quotes starts no row
        rows = rf"(?<![^{delimiter}\r\n])({_QUOTED})|[\r\n][{delimiter}]++(?![^\r\n])"
        return re.sub(rows, r"\1", text), re.findall(rows, text).count("")
    return re.subn(rf"[\r\n][{delimiter}]++(?![^\r\n])", "", text)


def _read(text: str, delimiter: str, **conversion: Any) -> Any:
    """Parse the text into an Arrow table. ``conversion`` are further options for Arrow's ConvertOptions."""
    content = text.encode() + b"\n"
    try:
        return pyarrow.csv.read_csv(
            io.BytesIO(content),
            read_options=pyarrow.csv.ReadOptions(use_threads=False, block_size=min(len(content) + 1, _LARGEST_BLOCK)),
            parse_options=pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            convert_options=pyarrow.csv.ConvertOptions(null_values=_NULLS, strings_can_be_null=True, **conversion),
        )
    except pa.ArrowInvalid as error:
        remedy = "The first line must name the columns, and every other line fill them."
        raise InputError(f"It is not a plain table ({summary(error)}). {remedy}") from None


def _with_large_integers(table: Any, text: str, delimiter: str) -> Any:
    """Read again, as uint64, each column that Arrow rounded to floats for an integer from 2⁶³ upwards."""
    for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_floating(column.type) and 2**63 <= (pc.max(column).as_py() or 0) <= 2**64:
            with suppress(InputError):
                exact = _read(text, delimiter, column_types={name: pa.uint64()}, include_columns=[name])
                table = table.set_column(at, name, exact.column(0))
    return table


def _refuse_swallowed_rows(table: Any, text: str, delimiter: str) -> None:
    """Refuse a table in which a stray quote has made one value of all the lines up to the next quote."""
    whole_row = rf"[\r\n](?:[^{delimiter}\r\n]*[{delimiter}]){{{table.num_columns - 1}}}[^{delimiter}\r\n]*"
    is_unclosed = any(re.findall(rf'(?<![^{delimiter}\r\n])(?:{_QUOTED}|("))', text))
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not pa.types.is_string(column.type):
            continue
        multiline = column.filter(pc.match_substring_regex(column, r"[\r\n]"))
        for value in map(str, multiline):
            if is_unclosed or (table.num_columns > 1 and re.search(rf"(?:{whole_row}){{2}}", value)):
                raise InputError(
                    f"In its column '{name}', the quote before {value[:30]!r} runs over the rows that follow, which "
                    "would be lost. Close it, or remove it."
                )


def _with_quoted_texts(table: Any, text: str, delimiter: str) -> Any:
    """Read again each column of texts that has nulls, so that the likes of "" and "None" in quotes stay texts."""
    for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_string(column.type) and column.null_count:
            options = {"column_types": {name: pa.string()}, "include_columns": [name]}
            texts = _read(text, delimiter, quoted_strings_can_be_null=False, **options).column(0)
            table = table.set_column(at, name, texts)
    return table


def _with_lists(column: Any) -> Any:
    """Turn a column of texts into lists of numbers if all read as pandas writes them: [1.0, 2.0] or [1. 2.]."""
    if not pa.types.is_string(column.type) or not pc.all(pc.match_substring_regex(column, r"^\[[^][]*\]$")).as_py():
        return column
    with suppress(ValueError):
        items = (text and re.findall(r"[^][,\s]+", text) for text in column.to_pylist())
        return pa.array([row and list(map(float, row)) for row in items], pa.list_(pa.float64()))
    return column


def _checked(column: Any) -> Any:
    """Return a column as an awkward array, or None if it has text that could not be decoded.

    Text in a legacy code page would silently equal nothing, so such a column counts as unconverted.
    """
    undecoded = pa.types.is_string(column.type) and pc.any(pc.match_substring(column, "\ufffd")).as_py()
    return None if undecoded else from_arrow(_with_lists(column))


def _parsed(content: bytes) -> tuple[Any, int]:
    """Return the Arrow table in a file's bytes, and the number of blank rows that were left out."""
    text = content.decode(encoding_of(content), "replace").lstrip("\ufeff \r\n")
    text = re.sub(r"\Asep=.\s*|\A# *", "", text, flags=re.IGNORECASE)  # Excel's hint, and NumPy's mark on a header
    if not text:
        raise Unreadable("it is empty")
    delimiter = _delimiter(text)
    text, blank = _without_blank_rows(_trimmed(text, delimiter), delimiter)
    table = _read(text, delimiter)
    if '"' in text:
        _refuse_swallowed_rows(table, text, delimiter)
        table = _with_quoted_texts(table, text, delimiter)
    if table.num_columns == 1:  # whose missing values are empty lines
        blank += len(re.findall(r"\n(?=\r?\n)", text.rstrip()))
    return _with_large_integers(table, text, delimiter), blank


def open_csv(path: str) -> TableInMemory:
    """Read a whole CSV file, which may be packed, into a table in memory."""
    with opened(path) as stream:
        digest = digest_of_bytes(stream, thorough=True)
        stream.seek(0)
        unpack = fsspec.compression.compr[fsspec.utils.infer_compression(path)]
        content = unpack(stream, mode="rb").read()
    table, blank = _parsed(content)
    names = [name.strip() for name in table.column_names]
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(f"It has two columns called '{name}'. Rename one.")
        if "\ufffd" in name:
            raise InputError(f"The name of its column '{name}' is not UTF-8 text. Save the file as UTF-8.")
    columns = dict(zip(names, map(_checked, table.columns), strict=True))
    held = TableInMemory(path, MemoryTable(columns, len(table), digest))
    if blank:
        held.warnings = (
            f"{path} has {blank} empty rows, which are left out. Remove them, or write nan if they are events.",
        )
    return held
