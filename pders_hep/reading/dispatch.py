"""Hand tasks to one of coffea's executors. Failures come back as values: executors drop causes and retry in vain."""

import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

from coffea.processor import accumulate

from ..config.inputs import Input
from ..config.paths import is_url
from .checkpoints import digest
from .failures import Failure, Kind, diagnose

FIRST_PAUSE = 0.5  # seconds before a remote file is tried again; each pause is thrice the last
_PATIENCE = 30  # seconds after which a second failure is the last

# The passes, or single files in a pass, that have failed in this process. Their other chunks would fail as slowly.
_GIVEN_UP: set[tuple[str, str | None]] = set()

Detail = TypeVar("Detail")


@dataclass(frozen=True)
class Item(Generic[Detail]):
    """One call of a task. The last four attributes are those that coffea's Dask executor asks of an item."""

    sample: str
    file: Input
    detail: Detail
    entrystart: int = 0
    entrystop: int = 0
    treename = ""

    @property
    def place(self) -> str:
        return f"{self.sample}:{self.file.path}"

    @property
    def fileuuid(self) -> str:
        return digest(self.file.path, self.file.tree)


@dataclass
class Outcome:
    output: Any = None
    finished: int = 0
    failures: list[Failure] = field(default_factory=list)

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            accumulate([self.output, other.output]), self.finished + other.finished, self.failures + other.failures
        )

    def __iadd__(self, other: "Outcome") -> "Outcome":
        """Spares a copy of all that has been gathered for each chunk."""
        self.output = accumulate([other.output], self.output)
        self.finished += other.finished
        self.failures += other.failures
        return self


class _Guard:
    def __init__(self, task: Callable[[Any], Any] | None, retries: int, skips_files: bool) -> None:
        self._task, self._retries, self._skips_files = task, retries, skips_files
        self._token = uuid.uuid4().hex  # Dask would take equal tasks of two jobs for one

    def __call__(self, given: Any) -> Outcome:
        item, task = given if self._task is None else (given, self._task)
        if {(self._token, None), (self._token, item.place)} & _GIVEN_UP:
            return Outcome()
        is_remote = any(is_url(file.path) for file in (item.file, *item.file.friends))
        started = time.monotonic()
        for attempt in range(self._retries + 1):
            time.sleep(attempt and is_remote and FIRST_PAUSE * 3 ** min(attempt - 1, 4))
            try:
                return Outcome(task(item), finished=1)
            except Exception as error:
                failure = diagnose(error, item.sample, item.file.path)
            if failure.kind != Kind.UNREADABLE or (attempt and time.monotonic() - started > _PATIENCE):
                break
        is_skipped = failure.kind == Kind.UNREADABLE and self._skips_files
        _GIVEN_UP.add((self._token, item.place if is_skipped else None))
        return Outcome(failures=[failure])


def dispatch(
    executor: Any, task: Callable[[Any], Any], items: Sequence[Item[Any]], title: str, unit: str, skips_files: bool
) -> Outcome:
    """The sum of what the task returns for each item."""
    if not items:
        return Outcome()
    settings = {"desc": title, "unit": unit, "function_name": type(task).__name__}
    is_dask = hasattr(executor, "heavy_input")  # which gets the task once, as a shared future
    guard = _Guard(None if is_dask else task, getattr(executor, "retries", 0), skips_files)
    outcome, error = executor.copy(**settings, **({"heavy_input": task} if is_dask else {}))(list(items), guard, None)
    if error:
        raise error
    if not outcome.failures and outcome.finished != len(items):
        raise RuntimeError("The executor returned without finishing every chunk. No yields were made.")
    return cast(Outcome, outcome)
