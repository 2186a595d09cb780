"""A private temporary folder for what a client and its local workers hand each other."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from loky.backend import resource_tracker

from .._files import lock_folder

_PREFIX = "pders_hep-scratch-"
_YOUNG = 10  # seconds, in which a new folder may not have been locked yet


def _remove_abandoned() -> None:
    """Remove the folders of runs that were killed with all their processes."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(ImportError, OSError), ExitStack() as stack:
            if time.time() - folder.stat().st_mtime > _YOUNG:
                lock_folder(folder, stack, waits=False)
                shutil.rmtree(folder)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new folder, and remove it afterwards. Should this process be killed, loky's tracker does."""
    _remove_abandoned()
    folder = tempfile.mkdtemp(prefix=_PREFIX)
    resource_tracker.register(folder, "folder")
    with ExitStack() as stack:
        stack.callback(resource_tracker.unregister, folder, "folder")
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        with suppress(ImportError, OSError):
            lock_folder(Path(folder), stack, waits=False)
        yield Path(folder)
