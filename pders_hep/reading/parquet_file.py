"""Parquet files: only the columns in use, with their nulls, a row group at a time."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import IO, Any

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..config.inputs import Input
from ..config.partitions import partition_value
from ..config.paths import open_bytes
from ..config.tables import from_arrow
from ..expressions.branches import Path
from .failures import reading
from .read_ahead import READ_AHEAD
from .table import Cache, EventTable, digest_of_bytes, members_of

_BATCH = 1 << 16  # rows decoded at once, which bounds the memory that a huge row group takes


@contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    """Open a file for reading bytes, and judge any error from the block as a reader's."""
    with reading(path), open_bytes(path) as stream:
        yield stream


def _leaves(kind: Any, path: Path) -> Iterator[Path]:
    """Yield the path of each stored column under an Arrow type, in the file's order."""
    kind = getattr(kind, "storage_type", kind)
    if not kind.num_fields:
        yield path
    for position in range(kind.num_fields):
        field = kind.field(position)
        yield from _leaves(field.type, (*path, field.name) if pa.types.is_struct(kind) else path)


class ParquetTable(EventTable):
    """One Parquet file, with the columns that its folders' names add. It is open only while it is read."""

    def __init__(self, file: Input) -> None:
        self.path = file.path
        self._partition = {key: partition_value(text, key in file.text_columns) for key, text in file.partition}
        with opened(self.path) as stream:
            reader = pq.ParquetFile(stream)
            self._metadata = reader.metadata
            self._schema = reader.schema_arrow
            self.uuid = bytes.fromhex(digest_of_bytes(stream, thorough=False))
        self.entries = self._metadata.num_rows
        sizes = [self._metadata.row_group(group).num_rows for group in range(self._metadata.num_row_groups)]
        self._group_starts = np.cumsum([0, *sizes])

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The columns by name, each with the paths and positions of its stored columns. A partition's has none."""
        keys: dict[str, list[tuple[Path, int]]] = {key: [] for key in self._partition}
        paths = (path for field in self._schema for path in _leaves(field.type, (field.name,)))
        for position, path in enumerate(paths):
            keys.setdefault(path[0], []).append((path, position))
        return keys

    @cached_property
    def made_from(self) -> str | None:
        with suppress(LookupError, TypeError, ValueError):
            return str(json.loads(self._schema.metadata[b"provenance"])["source_uuid"])
        return None

    def digest(self, thorough: bool = False) -> str:
        """Return a digest of the file's size and ends, or if ``thorough`` of all its bytes and its partition."""
        if not thorough:
            return self.uuid.hex()
        with opened(self.path) as stream:  # two partitions may hold equal rows
            return digest_of_bytes(stream, thorough) + repr(self._partition)

    def empty(self, key: str) -> Any:
        if not self.keys[key]:
            return ak.Array(self.read((key,), 0, 0, {}))
        with suppress(pa.ArrowException, NotImplementedError, TypeError, ValueError, KeyError):
            return from_arrow(pa.nulls(1, self._schema.field(key).type)[:0])
        return None

    def has_nulls(self, key: str) -> bool:
        """Return whether a column has nulls, or the file does not say. Parquet counts an empty list as a null."""
        for _, position in self.keys[key]:
            described = self._metadata.schema.column(position)
            if described.max_definition_level > described.max_repetition_level:
                groups = (self._metadata.row_group(group) for group in range(self._metadata.num_row_groups))
                statistics = (group.column(position).statistics for group in groups)
                if any(stated is None or not stated.has_null_count or stated.null_count for stated in statistics):
                    return True
        return False

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Read some entries of a column. One that comes from a folder's name has the same value in all."""
        if not self.keys[path[0]]:
            return np.full(stop - start, self._partition[path[0]])
        return self._read(path, self._stored_under(path), start, stop)

    def collection(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Read only the first stored column under a path, which is enough for the lengths of its lists."""
        stored = self._stored_under(path)
        return self._read(path, stored[:1], start, stop) if stored else self.read(path, start, stop, cache)

    def _stored_under(self, path: Path) -> list[int]:
        """Return the positions of the stored columns under a path, or of all under its key if there are none."""
        columns = self.keys[path[0]]
        under = [position for leaf, position in columns if leaf[: len(path)] == path]
        return under or [position for _, position in columns]

    def _read(self, path: Path, positions: list[int], start: int, stop: int) -> Any:
        """Read some entries of the stored columns at ``positions``, and ahead of them if their row group is large."""
        decode = partial(self._decode, path, positions)
        return READ_AHEAD.read(self, (path, *positions), self._group_starts, range(start, stop), decode)

    def _decode(self, path: Path, positions: list[int], start: int, stop: int) -> Any:
        """Decode the row groups that hold these entries, as far as needed, and return the entries."""
        first, last = np.searchsorted(self._group_starts, [start, stop - 1], "right") - 1
        parts = []
        at = int(self._group_starts[first])
        names = [self._metadata.schema.column(position).path for position in positions]
        with opened(self.path) as stream:
            reader = pq.ParquetFile(stream, metadata=self._metadata, buffer_size=1 << 20)
            groups = list(range(first, last + 1))
            if stop > start:
                for batch in reader.iter_batches(_BATCH, groups, names, use_threads=False):
                    if at + len(batch) > start:
                        parts.append(batch.column(path[0])[max(start - at, 0) : stop - at])
                    at += len(batch)
                    if at >= stop:
                        break
            column = pa.chunked_array(parts, None if parts else self._schema.field(path[0]).type)
            return members_of(from_arrow(column), path[1:])
