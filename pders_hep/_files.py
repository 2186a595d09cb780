"""Writing files so that an interrupt or a full disk leaves the earlier version whole."""

import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
_HELD = threading.local()  # the folders that this thread has locked


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.part{target.suffix}")
    try:
        yield temporary
        _flush(temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def replacing_in(folder: PathLike) -> Iterator[Path]:
    """Yield an empty folder whose files move into ``folder`` once the block has written them all."""
    staging = Path(folder) / f".{uuid.uuid4().hex}.part"
    with locked(folder):
        staging.mkdir()
        try:
            yield staging
            files = [path for path in sorted(staging.rglob("*")) if path.is_file()]
            targets = [Path(folder) / file.relative_to(staging) for file in files]
            for file, target in zip(files, targets, strict=True):
                _flush(file)
                target.parent.mkdir(parents=True, exist_ok=True)
            for file, target in zip(files, targets, strict=True):
                file.replace(target)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def lock_folder(folder: Path, stack: ExitStack, waits: bool) -> None:
    """Lock a folder until the stack ends. Raise OSError if another process has it, unless this one ``waits``."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    stack.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX if waits else fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(folder: PathLike) -> Iterator[None]:
    """Keep other runs from writing the folder's outputs during the block, as far as its file system can lock.

    Whoever gets the lock removes the staging folders of runs that were killed.
    """
    path = Path(folder).resolve()
    held = vars(_HELD).setdefault("folders", set())
    if path in held:
        yield
        return
    path.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            lock_folder(path, stack, waits=True)
            for stale in path.glob(f".{'[0-9a-f]' * 32}.part"):
                shutil.rmtree(stale, ignore_errors=True)
        held.add(path)
        stack.callback(held.discard, path)
        yield


def _flush(path: Path) -> None:
    """Force a file onto the disk, so that a crash after its renaming cannot leave it empty."""
    with path.open("rb+") as written:
        os.fsync(written.fileno())
