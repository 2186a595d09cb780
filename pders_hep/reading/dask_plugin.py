"""Hold a large task on every Dask worker, also on those that join later. Only a Dask executor imports this."""

import pickle
import threading
from typing import Any

from distributed import WorkerPlugin, get_worker

_LOCK = threading.Lock()


class HeldTask(WorkerPlugin):  # type: ignore[misc]
    """A pickled task, which a worker unpickles at its first chunk, away from its event loop."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._task: Any = None

    def task(self) -> Any:
        """Return the task, and let go of its bytes."""
        with _LOCK:
            if self._task is None:
                self._task, self._pickled = pickle.loads(self._pickled), b""
        return self._task


def call_held(name: str, item: Any) -> Any:
    """Call the task that this worker holds under the name."""
    return get_worker().plugins[name].task()(item)
