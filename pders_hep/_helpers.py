"""Local processes that load the plotting libraries while a command is still at work, and then help it to draw."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, Self

import loky

_MOST_HELPERS = 3
_WATCH_SECONDS = 0.5


def end_with_parent(parent: int) -> None:
    """Start a thread that ends this process once its parent is gone, as after SIGKILL."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def undisturbed() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block ends, since an exception inside loky can leave its queues locked.

    Processes that start in the block never get Ctrl-C, for which each would print a traceback. We end them.
    """
    with ExitStack() as stack:
        caught: list[int] = []
        stack.callback(lambda: signal.raise_signal(caught[0]) if caught else None)
        for kind in (signal.SIGINT, signal.SIGTERM):
            if threading.current_thread() is threading.main_thread() and callable(signal.getsignal(kind)):
                stack.callback(signal.signal, kind, signal.signal(kind, lambda number, _: caught.append(number)))
        if hasattr(signal, "pthread_sigmask"):
            earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, earlier)
        yield


def _load_report() -> None:
    """Load what drawing needs, without the garbage collector, which would take a quarter of the time."""
    gc.disable()
    import_module(f"{__package__}.report.gallery").warm_up()
    gc.freeze()
    gc.enable()


class Helpers:
    """A context with a process for each further core, up to three. On one core there are none."""

    def __init__(self) -> None:
        self.count = min(loky.cpu_count() - 1, _MOST_HELPERS)
        self._pool: Any = None

    def __enter__(self) -> Self:
        try:
            if self.count:
                self._pool = loky.ProcessPoolExecutor(self.count, initializer=end_with_parent, initargs=(os.getpid(),))
            with undisturbed():
                for _ in range(self.count):
                    self._pool.submit(_load_report)
        except OSError:  # the system allows no further process
            self.count = 0
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Call a function in a helper. The future has an exception if that fails, or if the helpers are gone."""
        future: Future[Any] = Future()
        try:
            with undisturbed():
                future = self._pool.submit(function, *arguments)
        except RuntimeError as error:
            future.set_exception(error)
        return future
