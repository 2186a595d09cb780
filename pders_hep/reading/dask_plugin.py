"""Hold a large task on every Dask worker, also on those that join later. Only a Dask executor imports this.

Scattered data would be lost with its workers, and needs some to be there. Plugins are kept by the scheduler.
"""

import io
import pickle
import threading
import uuid
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, get_worker
from distributed.protocol import dask_deserialize, dask_serialize

from ..errors import InputError
from .outcome import Outcome

PIECE_BYTES = 1 << 23  # Dask copies a message several times on its way, so a model goes in many small ones
_PREFIX = "pders_hep-"
_LOCK = threading.RLock()


class UncopiedOutcome(Outcome):
    """Sends its arrays as they lie in memory. Dask's scheduler would ask for an old pickle, which copies them twice."""


def _as_frames(outcome: UncopiedOutcome) -> tuple[dict[str, Any], list[Any]]:
    buffers: list[pickle.PickleBuffer] = []
    pickled = cloudpickle.dumps(outcome, protocol=5, buffer_callback=buffers.append)
    return {}, [pickled, *(buffer.raw() for buffer in buffers)]


def _from_frames(_: dict[str, Any], frames: list[Any]) -> Any:
    writable = (bytearray(frame) if memoryview(frame).readonly else frame for frame in frames[1:])
    return pickle.loads(frames[0], buffers=writable)


dask_serialize.register(UncopiedOutcome, _as_frames)
dask_deserialize.register(UncopiedOutcome, _from_frames)


class _Piece(WorkerPlugin):  # type: ignore[misc]
    """A part of a pickle. On a worker, the first piece takes the value once that is unpickled."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.value: Any = None


def _abandoned(dask_scheduler: Any) -> list[str]:
    """List the pieces whose client is gone. Dask passes the scheduler to a parameter of this name."""
    ours = (name for name in dask_scheduler.worker_plugins if name.startswith(_PREFIX))
    return [name for name in ours if name.partition(" ")[2] not in dask_scheduler.clients]


class Upload:
    """A file to pickle into. It registers each piece as it fills, so the client holds no copy of the whole."""

    def __init__(self, client: Any) -> None:
        self.names: list[str] = []
        self._client = client
        self._unsent = bytearray()
        self.is_cancelled = False

    @property
    def size(self) -> int:
        """The bytes that have been written."""
        return len(self.names) * PIECE_BYTES + len(self._unsent)

    @property
    def unsent(self) -> bytes:
        """What has been written since the last piece."""
        return bytes(self._unsent)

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
        if self.is_cancelled:
            raise CancelledError
        self.names.append(f"{_PREFIX}{uuid.uuid4().hex} {self._client.id}")
        self._client.register_plugin(_Piece(self.unsent), name=self.names[-1])
        self._unsent.clear()

    def close(self) -> None:
        """Take all pieces off the cluster, and any that a killed client has left there."""
        with suppress(Exception):  # the cluster may be what has failed
            for name in self.names:
                self._client.unregister_worker_plugin(name)
            for name in self._client.run_on_scheduler(_abandoned) if self.names else ():
                self._client.unregister_worker_plugin(name)


class SentAhead:
    """Values that go to the workers in the background, and stay there for all later tasks that hold them."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._thread = ThreadPoolExecutor(1)
        self._by_id: dict[int, tuple[Any, Upload, Future[None]]] = {}  # holding a value keeps its id its own

    def send(self, value: Any) -> None:
        """Start to upload a value, which must not change any more."""
        upload = Upload(self._client)

        def send_all() -> None:
            cloudpickle.dump(value, upload, protocol=pickle.HIGHEST_PROTOCOL)
            upload.send()

        self._by_id[id(value)] = value, upload, self._thread.submit(send_all)

    def dump(self, task: Any, upload: Upload) -> None:
        """Pickle a task, with the names of its pieces in place of each value that was sent."""
        by_id = self._by_id

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, value: Any) -> str | None:
                if id(value) not in by_id:
                    return None
                _, sent, finished = by_id[id(value)]
                finished.result()
                return "\n".join(sent.names)

        Pickler(upload, protocol=pickle.HIGHEST_PROTOCOL).dump(task)

    def close(self) -> None:
        """Stop what is on its way, and take all values off the cluster."""
        for _, upload, _ in self._by_id.values():
            upload.is_cancelled = True
        self._thread.shutdown()
        for _, upload, _ in self._by_id.values():
            upload.close()


class _Emptying(io.RawIOBase):
    """Reads the pieces in turn and frees each, so that a worker never holds a value twice."""

    def __init__(self, pieces: list[_Piece]) -> None:
        self._pieces = iter(pieces)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest and (piece := next(self._pieces, None)):
            self._rest, piece.content = memoryview(piece.content), b""
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, names: str) -> Any:
        return _held(names.split("\n"))


def _unpickled(stream: Any) -> Any:
    """Unpickle a value, and say what to do if the worker lacks a module for it."""
    try:
        return _Unpickler(stream).load()
    except ModuleNotFoundError as error:
        raise InputError(
            f"A worker cannot import the module '{error.name}', which a function of the analysis comes from. Install "
            "it on the workers, or send it with client.upload_file."
        ) from None


def call_pickled(pickled: bytes, item: Any) -> Any:
    """Call a small task. Were Dask to unpickle it, a missing module would end the worker or the scheduler's graph."""
    return _unpickled(io.BytesIO(pickled))(item)


def _held(names: list[str]) -> Any:
    """Return the value whose pieces this worker holds. It is unpickled at the first call, away from the event loop."""
    pieces = [get_worker().plugins[name] for name in names]
    with _LOCK:
        if pieces[0].value is None:
            try:
                pieces[0].value = _unpickled(io.BufferedReader(_Emptying(pieces)))
            except Exception as error:  # such as a module that the worker lacks; the pieces cannot be read again
                pieces[0].value = error
    if isinstance(pieces[0].value, Exception):
        raise pieces[0].value
    return pieces[0].value


def call_held(names: list[str], item: Any) -> Any:
    """Call the task whose pieces this worker holds."""
    return _held(names)(item)
