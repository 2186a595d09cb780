"""The command line. Nothing heavy is imported until a command runs."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import InputError, PDERSWarning, WorkersDied
from .arguments import parser
from .commands import say

_UNWINDING_SECONDS = 20
_GC_THRESHOLD = 20_000  # new objects between collections


class _Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends it. It unwinds the run as Ctrl-C does."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Within the block, let SIGTERM end workers and remove temporary files, where it would only end this process."""

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a second one ends it at once
        # The exception may strike while a library holds a lock. Workers and their files then go without our help.
        last_resort = threading.Timer(_UNWINDING_SECONDS, os._exit, [128 + signal.SIGTERM])
        last_resort.daemon = True
        last_resort.start()
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of ``sys.argv``, and return its exit status."""
    options = parser().parse_args(arguments)
    if arguments is None:  # the process is ours
        # Imports make a million objects that all stay, and the collector would take a quarter of their time.
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)
    to_continue = " Add --resume to continue." if hasattr(options, "resume") else ""
    try:
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.simplefilter("default", PDERSWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return options.action(options) or 0
    except InputError as error:
        say(f"error: {error}")
        return 2
    except BrokenPipeError:  # as from `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        say(f"error: Cannot write {options.output}: {error.strerror or error}. Earlier outputs are unchanged.")
        return 2
    except WorkersDied as error:
        say(f"error: {error}{to_continue}")
        return 1
    except KeyboardInterrupt as interrupt:
        say(f"Interrupted.{to_continue}")
        return 128 + (signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT)
