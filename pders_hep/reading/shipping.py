"""Get a pass's task to each worker once, and not with every chunk: it may hold a model of gigabytes."""

import ctypes
import os
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import cloudpickle
import loky

from .pools import ProcessPool
from .scratch import scratch_folder

Task = Callable[[Any], Any]
_SMALL_BYTES = 1 << 17  # may travel in Dask's graph
_DASKS_TRIM_THRESHOLD = "65536"
_GLIBC_LIMITS = {-1: 64 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD


@lru_cache(maxsize=1)
def _loaded(path: str) -> Any:
    with Path(path).open("rb") as stream:
        return pickle.load(stream)


def _call_from_file(path: str, item: Any) -> Any:
    return _loaded(path)(item)


@contextmanager
def _in_a_file(task: Task) -> Iterator[Task]:
    """Pickle the task into a temporary file, which each worker reads once."""
    with scratch_folder() as folder:
        with (path := folder / "task").open("wb") as stream:
            cloudpickle.dump(task, stream, protocol=pickle.HIGHEST_PROTOCOL)
        yield partial(_call_from_file, str(path))


@cache
def reuse_freed_memory() -> None:
    """Give a Dask worker glibc's own limits for keeping freed memory, unless the user has set others.

    Dask has it hand back all above 64 kB, so every temporary array is paged in anew, which slows training by a fifth.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == _DASKS_TRIM_THRESHOLD:
        with suppress(AttributeError, OSError, TypeError):  # another C library
            for option, size in _GLIBC_LIMITS.items():
                ctypes.CDLL(None).mallopt(option, size)


class Shipper:
    """Gets one job's tasks to the workers of its executor."""

    def __init__(self, executor: Any) -> None:
        self.executor = executor
        self._ahead = None
        if hasattr(executor, "heavy_input"):
            from .dask_plugin import SentAhead

            self._ahead = SentAhead(executor.client)

    def send_ahead(self, value: Any) -> None:
        """Say that several tasks will hold this large value. Dask's workers then get it once, while they work."""
        if self._ahead:
            self._ahead.send(value)

    def shipped(self, task: Task) -> AbstractContextManager[Task]:
        """Return a context with a small task that does on the workers what ``task`` does."""
        if self._ahead:
            return self._on_dask_workers(task)
        pool = getattr(self.executor, "pool", None)
        if isinstance(pool, ProcessPool | loky.ProcessPoolExecutor | ProcessPoolExecutor):
            return _in_a_file(task)
        return nullcontext(task)

    def close(self) -> None:
        """Free the workers of all that was sent ahead."""
        if self._ahead:
            self._ahead.close()

    @contextmanager
    def _on_dask_workers(self, task: Task) -> Iterator[Task]:
        """Upload a large task to the workers, outside Dask's graph."""
        from .dask_plugin import Upload, call_held, call_pickled

        assert self._ahead
        with closing(Upload(self.executor.client)) as upload:
            self._ahead.dump(task, upload)
            if not upload.names and upload.size < _SMALL_BYTES:
                yield partial(call_pickled, upload.unsent)
            else:
                upload.send()
                yield partial(call_held, upload.names)
