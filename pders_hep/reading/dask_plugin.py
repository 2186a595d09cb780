"""Hold a large task on every Dask worker, also on those that join later. Only a Dask executor imports this.

Scattered data would be lost with its workers, and needs some to be there. Plugins are kept by the scheduler.
"""

import pickle
import threading
import uuid
from contextlib import suppress
from typing import Any

from distributed import WorkerPlugin, get_worker

PIECE_BYTES = 1 << 23  # Dask copies a message several times on its way, so a model goes in many small ones
_PREFIX = "pders_hep-"
_LOCK = threading.Lock()


class _Piece(WorkerPlugin):  # type: ignore[misc]
    """A part of a pickled task. On a worker, the first piece takes the task once that is unpickled."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.task: Any = None


def _abandoned(dask_scheduler: Any) -> list[str]:
    """List the pieces whose client is gone. Dask passes the scheduler to a parameter of this name."""
    ours = (name for name in dask_scheduler.worker_plugins if name.startswith(_PREFIX))
    return [name for name in ours if name.partition(" ")[2] not in dask_scheduler.clients]


class Upload:
    """A file to pickle a task into. It registers each piece as it fills, so the client holds no copy of the whole."""

    def __init__(self, client: Any) -> None:
        self.names: list[str] = []
        self._client = client
        self._unsent = bytearray()

    @property
    def size(self) -> int:
        """The bytes that have been written."""
        return len(self.names) * PIECE_BYTES + len(self._unsent)

    def write(self, content: Any) -> None:
        """Add bytes, or the buffer of an array."""
        rest = content.raw() if isinstance(content, pickle.PickleBuffer) else memoryview(content)
        while rest:
            room = PIECE_BYTES - len(self._unsent)
            self._unsent += rest[:room]
            rest = rest[room:]
            if len(self._unsent) == PIECE_BYTES:
                self.send()

    def send(self) -> None:
        """Register what has been written since the last piece."""
        self.names.append(f"{_PREFIX}{uuid.uuid4().hex} {self._client.id}")
        self._client.register_plugin(_Piece(bytes(self._unsent)), name=self.names[-1])
        self._unsent.clear()

    def close(self) -> None:
        """Take all pieces off the cluster, and any that a killed client has left there."""
        with suppress(Exception):  # the cluster may be what has failed
            for name in self.names:
                self._client.unregister_worker_plugin(name)
            for name in self._client.run_on_scheduler(_abandoned) if self.names else ():
                self._client.unregister_worker_plugin(name)


def call_held(names: list[str], item: Any) -> Any:
    """Call the task whose pieces this worker holds. It is unpickled at the first call, away from the event loop."""
    pieces = [get_worker().plugins[name] for name in names]
    with _LOCK:
        if pieces[0].task is None:
            pieces[0].task = pickle.loads(b"".join(piece.content for piece in pieces))
            for piece in pieces:
                piece.content = b""
    return pieces[0].task(item)
