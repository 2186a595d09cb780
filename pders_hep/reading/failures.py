"""Tell a damaged file, which may be skipped, from a mistake or a fault, which never may."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import PurePath

from ..config.paths import library_advice
from ..errors import InputError
from ..expressions.file_functions import users_error

_OUR_OWN_LIMITS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_UNSUPPORTED = ("UnknownInterpretation", "CannotBeAwkward", "ArrowNotImplementedError", "NotImplementedError")
# The bytes arrived and unpacked well, and the reader cannot make sense of them.
_MISREAD = ("has the wrong number of bytes", "Protocol not known")


class Unreadable(Exception):
    """A file is absent, out of reach or damaged."""


class Kind(IntEnum):
    """What a failure is due to: a fault in a program, a mistake in the input, or a file that cannot be read."""

    FAULT = 0
    MISTAKE = 1
    UNREADABLE = 2


@dataclass(frozen=True, order=True)
class Failure:
    """An error in the work on one file, as plain values that can be sorted."""

    sample: str
    path: str
    kind: Kind
    message: str
    number: int = field(default=0, compare=False)  # of the item that failed

    def error(self, if_unreadable: str) -> Exception:
        """Return the exception to raise for it. ``if_unreadable`` is the advice for a file that cannot be read."""
        place = f"Sample '{self.sample}', file {self.path}" if self.sample else self.path
        if self.kind == Kind.UNREADABLE:
            return InputError(f"{place} cannot be read ({self.message}). {if_unreadable}")
        if self.kind == Kind.FAULT:
            return RuntimeError(f"{place}: processing failed.\n{self.message}")
        return InputError(self.message if self.message.startswith(place) else f"{place}: {self.message}")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and the chain of its causes, down to the root."""
    while error is not None:
        yield error
        error = error.__cause__


def summary(error: BaseException) -> str:
    """Return the message of an error's root cause, on one line of at most 300 characters."""
    *_, root = _causes(error)
    return " ".join((getattr(root, "strerror", None) or str(root) or type(root).__name__).split())[:300]


def _judged(error: Exception, path: str) -> Exception:
    """Return what a reader's error means: an InputError, an Unreadable, or a RuntimeError if resources ran out."""
    for cause in _causes(error):
        if isinstance(cause, InputError | Unreadable):
            return cause
        if isinstance(cause, ImportError):
            return InputError(library_advice(path, cause))
        if "is a directory" in str(cause).lower():
            return InputError("It is a folder. Name its files, or end it with a slash if it is a Parquet table.")
        if isinstance(cause, MemoryError) or getattr(cause, "errno", None) in _OUR_OWN_LIMITS:
            return RuntimeError(summary(cause))
        if type(cause).__name__ in _UNSUPPORTED or any(words in str(cause) for words in _MISREAD):
            return InputError(f"It holds something that is not supported ({summary(cause)}). Convert it, or avoid it.")
    return Unreadable(summary(error))


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Judge any error from the block, and raise what it means for the file. Put this around every call of a reader."""
    try:
        yield
    except (InputError, Unreadable):
        raise
    except Exception as error:
        raise _judged(error, path) from error


def _in_coffeas_reader(error: Exception) -> bool:
    """Return whether an error arose while coffea read branches, as a user's function makes it do.

    Errors of other readers do not count, since those may be at work on the user's own files.
    """
    frames = [frame for cause in _causes(error) for frame, _ in traceback.walk_tb(cause.__traceback__)]
    return any(PurePath(frame.f_code.co_filename).parts[-3:-1] == ("nanoevents", "mapping") for frame in frames)


def diagnose(error: Exception, sample: str, path: str) -> Failure:
    """Return the Failure that an error in the work on a file amounts to. A fault keeps its traceback."""
    judged = _judged(error, path) if _in_coffeas_reader(error) else error
    for cause in _causes(judged):
        if isinstance(cause, InputError | Unreadable):
            return Failure(sample, path, Kind.MISTAKE if isinstance(cause, InputError) else Kind.UNREADABLE, str(cause))
    if in_users_file := users_error(error):
        return Failure(sample, path, Kind.MISTAKE, in_users_file)
    return Failure(sample, path, Kind.FAULT, "".join(traceback.format_exception(error)))
