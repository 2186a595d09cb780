"""Hand tasks to one of coffea's executors. Failures come back as values: executors drop causes and retry in vain."""

import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Generic, TypeVar, cast

from ..config.inputs import Input
from ..config.paths import is_url
from ..errors import WorkersDied
from ..store.digests import digest_of_text
from .failures import Kind, diagnose
from .outcome import Outcome
from .pools import ProcessPool
from .shipping import Shipper, reuse_freed_memory

FIRST_PAUSE = 0.5  # seconds before a remote file is tried again; each pause is thrice the last
_PATIENCE = 30  # seconds after which a second failure is the last
# Items that the executor gets at a time, since it keeps books on each. Many workers get more, to stay busy.
WAVE, _WAVE_PER_WORKER = 1000, 40
NO_FILE = Input("")
_DIED = (
    "Worker processes keep dying, as they do when memory runs out. Use fewer workers, a smaller chunk size, or "
    "max_reference_events."
)

# By pass, or by file in a pass: the number from which this process leaves items undone, since one has failed.
_GIVEN_UP: dict[tuple[str, str | None], int] = {}

Detail = TypeVar("Detail")


@dataclass(frozen=True)
class Item(Generic[Detail]):
    """One call of a task. coffea's Dask executor asks for the entries, ``treename`` and ``fileuuid``."""

    sample: str
    file: Input
    detail: Detail
    entrystart: int = 0
    entrystop: int = 0
    number: int = 0  # in its wave
    treename = ""

    @property
    def place(self) -> str:
        return f"{self.sample}:{self.file.path}"

    @property
    def fileuuid(self) -> str:
        return digest_of_text(self.file.path, self.file.tree)


class _Guard:
    """Calls a task on a worker, tries an unreadable file again, and turns any error into a Failure."""

    def __init__(self, task: Callable[[Any], Any] | None, retries: int, skips_files: bool) -> None:
        """Without a ``task``, it comes with each item, as Dask's heavy input does."""
        self._task = task
        self._retries = retries
        self._skips_files = skips_files
        self._token = uuid.uuid4().hex  # Dask would take equal tasks of two jobs for one

    def __call__(self, given: Any) -> Outcome:
        if self._task is not None:
            return self._attempt(given, self._task)
        from .dask_plugin import UncopiedOutcome

        reuse_freed_memory()
        return UncopiedOutcome() + self._attempt(*given)

    def _attempt(self, item: Item[Any], task: Callable[[Any], Any]) -> Outcome:
        if any(item.number >= _GIVEN_UP.get((self._token, part), item.number + 1) for part in (None, item.place)):
            return Outcome()
        is_remote = is_url(item.file.path) or any(is_url(friend.path) for friend in item.file.friends)
        started = time.monotonic()
        for attempt in range(self._retries + 1):
            if attempt and is_remote:
                time.sleep(FIRST_PAUSE * 3 ** min(attempt - 1, 4))
            try:
                return Outcome(task(item), finished=1 << item.number)
            except Exception as error:
                failure = diagnose(error, item.sample, item.file.path)
            if failure.kind != Kind.UNREADABLE or (attempt and time.monotonic() - started > _PATIENCE):
                break
        if failure.kind == Kind.UNREADABLE:  # the other chunks would fail as slowly
            _GIVEN_UP[self._token, item.place if self._skips_files else None] = 0
        else:  # earlier items still run, so that every executor reports the same mistake
            _GIVEN_UP[self._token, None] = item.number
        return Outcome(failures=[replace(failure, number=item.number)])


def _wave_size(executor: Any) -> int:
    """Return how many items the executor gets at a time."""
    client = getattr(executor, "client", None)
    workers = sum(client.nthreads().values()) if client else getattr(executor, "workers", 1)
    return max(WAVE, _WAVE_PER_WORKER * workers)


def _run_wave(executor: Any, guard: _Guard, wave: list[Item[Any]], earlier: Any) -> Outcome:
    """Add the items' outputs to the ``earlier`` ones. Those lost with a local worker are run again."""
    outcome = Outcome(earlier)
    pool = getattr(executor, "pool", None)
    for restarts in range(getattr(executor, "retries", 0) + 1):
        if restarts and isinstance(pool, ProcessPool):
            pool.restart()
        try:
            outcome, error = cast(tuple[Outcome, Any], executor(wave, guard, outcome))
        except RuntimeError as raised:
            if isinstance(raised, BrokenExecutor) or "KilledWorker" in str(raised):
                raise WorkersDied(_DIED) from None
            raise
        if error:
            raise error
        wave = [item for item in wave if not outcome.finished >> item.number & 1]
        if outcome.failures or not wave:
            return outcome
        if not isinstance(pool, ProcessPool):
            raise RuntimeError("The executor returned without finishing every chunk. No yields were made.")
    raise WorkersDied(_DIED)


def dispatch(
    shipper: Shipper,
    task: Callable[[Any], Any],
    items: Iterable[Item[Any]],
    count: int,
    title: str,
    unit: str,
    skips_files: bool = False,
) -> Outcome:
    """Return the sum of what the task gives for each of the ``count`` items, which are made only as they are due."""
    if not count:
        return Outcome()
    executor = shipper.executor
    size = _wave_size(executor)
    waves = -(-count // size)
    due = iter(items)
    output, failures = None, []
    with shipper.shipped(task) as small_task:
        is_dask = hasattr(executor, "heavy_input")
        guard = _Guard(None if is_dask else small_task, getattr(executor, "retries", 0), skips_files)
        # With compression, coffea unpacks and packs the whole sum for every chunk that comes in.
        settings: dict[str, Any] = {"unit": unit, "function_name": type(task).__name__, "compression": None}
        settings |= {"heavy_input": small_task, "use_dataframes": False} if is_dask else {}
        for at in range(waves):
            wave = [replace(item, number=number) for number, item in enumerate(islice(due, size))]
            shown = title if waves == 1 else f"{title} ({at + 1} of {waves})"
            outcome = _run_wave(executor.copy(desc=shown, **settings), guard, wave, output)
            output = outcome.output
            failures += sorted(outcome.failures, key=lambda failure: failure.number)
            if any(not skips_files or failure.kind != Kind.UNREADABLE for failure in failures):
                break
    return Outcome(output, failures=failures)
