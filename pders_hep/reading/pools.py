"""A pool of local processes that outlives a pass, survives its workers, and is not survived by them."""

import os
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from typing import Any

import loky

from .._helpers import end_with_parent

_LEAK_LIMIT = "LOKY_MAX_MEMORY_LEAK_SIZE"


class ProcessPool(Executor):
    """Wraps loky's pool. A call that is lost with a worker returns ``lost``, since coffea would print any error."""

    def __init__(self, workers: int, lost: Any) -> None:
        self._workers = workers
        self._lost = lost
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

        def pass_on(inner: Future[Any]) -> None:
            try:
                outer.set_result(inner.result())
            except BrokenExecutor:
                outer.set_result(self._lost)
            except BaseException as error:
                outer.set_exception(error)

        with suppress(BrokenExecutor):
            self._pool.submit(function, *arguments, **keywords).add_done_callback(pass_on)
            return outer
        outer.set_result(self._lost)
        return outer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers; with ``cancel_futures`` at once."""
        self._pool.shutdown(wait, kill_workers=cancel_futures)
