"""A pool of local processes that outlives a pass, survives its workers, and is not survived by them."""

import os
import pickle
import uuid
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import loky

from .._helpers import end_with_parent, undisturbed
from .scratch import scratch_folder

_LEAK_LIMIT = "LOKY_MAX_MEMORY_LEAK_SIZE"


def _call_into_file(path: Path, function: Any, arguments: Any, keywords: Any) -> None:
    """Pickle a call's result into a file. If a worker died halfway through a long message, loky would wait for ever."""
    result = function(*arguments, **keywords)
    with path.open("wb") as stream:
        pickle.dump(result, stream, protocol=pickle.HIGHEST_PROTOCOL)


def _taken_from(path: Path) -> Any:
    """Return the result that a worker has left in a file, and remove that."""
    with path.open("rb") as stream:
        result = pickle.load(stream)
    path.unlink()
    return result


class ProcessPool(Executor):
    """Wraps loky's pool. A call that is lost with a worker returns ``lost``, since coffea would print any error."""

    def __init__(self, workers: int, lost: Any) -> None:
        self._workers = workers
        self._lost = lost
        self._stack = ExitStack()
        self._folder = self._stack.enter_context(scratch_folder())
        self._pool = self._started()

    def _started(self) -> Any:
        # loky takes a worker that grows by 300 MB for leaking, and restarts it. Ours have built a model.
        environment = {_LEAK_LIMIT: os.environ.get(_LEAK_LIMIT, "1e15")}
        return loky.ProcessPoolExecutor(
            self._workers, initializer=end_with_parent, initargs=(os.getpid(),), env=environment
        )

    def restart(self) -> None:
        """Replace all workers: one that dies leaves the others' queues unusable."""
        self._pool.shutdown(kill_workers=True)
        self._pool = self._started()

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        """Schedule a call, as any ``concurrent.futures.Executor`` does."""
        outer: Future[Any] = Future()
        outer.set_running_or_notify_cancel()
        path = self._folder / uuid.uuid4().hex

        def pass_on(inner: Future[Any]) -> None:
            try:
                inner.result()
                outer.set_result(_taken_from(path))
            except BrokenExecutor:
                outer.set_result(self._lost)
            except BaseException as error:
                outer.set_exception(error)

        with suppress(BrokenExecutor), undisturbed():
            self._pool.submit(_call_into_file, path, function, arguments, keywords).add_done_callback(pass_on)
            return outer
        outer.set_result(self._lost)
        return outer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers; with ``cancel_futures`` at once."""
        with self._stack:
            self._pool.shutdown(wait, kill_workers=cancel_futures)
