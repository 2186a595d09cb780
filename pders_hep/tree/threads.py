"""Share the rows of a task among threads. Kernels release the GIL, so plain threads will do."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

Share = Callable[[Callable[[slice], Any], int], Any]  # calls a function on slices that cover so many rows

_LEAST_ROWS = 256
_PIECES_PER_THREAD = 4  # dense regions take longer than sparse ones


def unshared(work: Callable[[slice], Any], rows: int) -> None:
    """Do all rows in the calling thread."""
    work(slice(rows))


@contextmanager
def sharing(threads: int) -> Iterator[Share]:
    """Yield a ``Share`` that spreads rows over a pool of threads, which lives as long as the block."""
    if threads == 1:
        yield unshared
        return

    def share(work: Callable[[slice], Any], rows: int) -> None:
        pieces = min(_PIECES_PER_THREAD * threads, rows // _LEAST_ROWS + 1)
        list(pool.map(work, (slice(*ends) for ends in pairwise(rows * n // pieces for n in range(pieces + 1)))))

    with ThreadPoolExecutor(threads) as pool:
        yield share
