"""Read a column ahead where one basket or row group spans many chunks, each of which would unpack it again."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import awkward as ak
import numpy as np

from .._typing import Array

_CHUNKS_AHEAD = 20  # bounds the memory


class _ReadAhead(threading.local):
    """Holds the entries that were read ahead of the present chunk, for one file in each thread."""

    def __init__(self) -> None:
        self._file: object = None
        self._held: dict[Hashable, tuple[int, Any]] = {}  # by column: the first entry, and the values

    def read(
        self,
        file: object,
        column: Hashable,
        block_starts: Sequence[int] | Array,
        entries: range,
        read: Callable[[int, int], Any],
    ) -> Any:
        """Return ``read(start, stop)`` for the entries. ``block_starts`` also has the end of the last block."""
        start, stop = entries.start, entries.stop
        if file is self._file and column in self._held:
            first, values = self._held[column]
            if first <= start and stop <= first + len(values):
                return _copy(values[start - first : stop - first])
        block_end = block_starts[min(int(np.searchsorted(block_starts, stop)), len(block_starts) - 1)]
        end = min(int(block_end), start + _CHUNKS_AHEAD * len(entries))
        if not entries or end - stop < len(entries):
            return read(start, stop)
        if file is not self._file:
            self.forget()
        self._file = file
        self._held.pop(column, None)  # before its successor takes memory
        self._held[column] = start, read(start, end)
        return _copy(self._held[column][1][: len(entries)])

    def forget(self) -> None:
        """Let go of all that is held."""
        self._file, self._held = None, {}


def _copy(values: Any) -> Any:
    """Copy a slice, since a user's function may change it in place."""
    return values.copy() if isinstance(values, np.ndarray) else ak.copy(ak.to_packed(values))


READ_AHEAD = _ReadAhead()
