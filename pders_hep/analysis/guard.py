"""Bring a task's failure back as a value: executors drop causes, print tracebacks and retry in vain."""

import traceback
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from ..errors import InputError

_READERS = {"uproot", "pyarrow", "fsspec", "fsspec_xrootd"}
MISTAKE, UNREADABLE, FAULT = "mistake", "unreadable", "fault"


@dataclass(frozen=True, order=True)
class Failure:
    sample: str
    path: str
    kind: str
    message: str

    def error(self, if_unreadable: str) -> Exception:
        place = f"Sample '{self.sample}', file {self.path}" if self.sample else self.path
        if self.kind == UNREADABLE:
            return InputError(f"{place} cannot be read ({self.message}). {if_unreadable}")
        if self.kind == FAULT:
            return RuntimeError(f"{place}: processing failed.\n{self.message}")
        return InputError(self.message if self.message.startswith(place) else f"{place}: {self.message}")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _while_reading(causes: list[BaseException]) -> bool:
    frames = [frame for cause in causes for frame, _ in traceback.walk_tb(cause.__traceback__)]
    files = [PurePath(frame.f_code.co_filename).parts for frame in frames]
    if any(parts[-3:-1] == ("nanoevents", "mapping") or parts[-2:] == ("analysis", "survey.py") for parts in files):
        return True
    # Within the processor, a reader may be at work on another file, such as the user's scale factors.
    return not str(causes[0]).startswith("Failed processing file") and any(map(_READERS.intersection, files))


def diagnose(error: Exception) -> tuple[str, str]:
    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, InputError):
            return MISTAKE, str(cause)
    root = causes[-1]
    summary = " ".join((getattr(root, "strerror", None) or str(root) or type(root).__name__).split())[:300]
    if _while_reading(causes) and not isinstance(root, MemoryError):
        return UNREADABLE, summary
    if str(error).startswith("Failed creating nanoevents"):
        return MISTAKE, f"The schema does not fit it ({summary}). Choose another, or leave schema out."
    return FAULT, "".join(traceback.format_exception(root))


class Guard:
    """Wraps the function that an executor calls for each item."""

    def __init__(self, function: Callable[[Any], Any], retries: int, skips_files: bool) -> None:
        self._function, self._retries, self._skips_files = function, retries, skips_files
        self._token = uuid.uuid4().hex  # Dask would take equal tasks of two jobs for one
        self._gave_up = False

    def __call__(self, task: Any) -> dict[str, Any]:
        if self._gave_up:
            return {"out": {}, "failures": []}
        item = task[0] if isinstance(task, tuple) else task  # Dask pairs it with the processor
        for _ in range(self._retries + 1):
            try:
                return dict(self._function(task))
            except Exception as error:
                kind, message = diagnose(error)
            if kind != UNREADABLE:
                break
        self._gave_up = not (kind == UNREADABLE and self._skips_files)
        sample, path = (item.dataset, item.filename) if hasattr(item, "dataset") else (item.sample, item.path)
        return {"out": {}, "failures": [Failure(sample, path, kind, message)]}


def guarded(executor: Any, description: str, skips_files: bool) -> Any:
    """An executor of the same kind, whose tasks never raise."""
    kind, retries = type(executor), getattr(executor, "retries", 0)

    def call(self: Any, items: Any, function: Any, accumulator: Any) -> Any:
        return kind.__call__(self, items, Guard(function, retries, skips_files), accumulator)

    settings = vars(executor) | {"desc": description} | ({"retries": 0} if retries else {})
    if "heavy_input" in settings:
        settings |= {"heavy_input": None, "retries": retries}  # Dask's own retries cover the loss of a worker
    return type(kind.__name__, (kind,), {"__call__": call})(**settings)
