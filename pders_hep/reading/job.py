"""Passes over the files of an analysis, on one of coffea's executors, with nothing lost and nothing done twice."""

import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

from .._files import PathLike
from ..config.complete import Config
from ..errors import whole_number
from ..store.stages import FRACTION, OTHER_SETTINGS, Key, Store
from .catalogue import Catalogue, FileLost
from .dispatch import NO_FILE, Item, dispatch
from .executors import has_workers, started
from .formats import OPEN_TABLES
from .outcome import Outcome, merged
from .shipping import Shipper
from .work import Call, Work, Working

DEFAULT_CHUNKSIZE = 100_000

Output = TypeVar("Output")


@dataclass(frozen=True)
class Options:
    """How a job runs. None of it changes a result, but for skipped files and a ``fraction``."""

    executor: Any = None
    chunksize: int = DEFAULT_CHUNKSIZE
    skip_bad_files: bool = False
    checkpoints: PathLike | None = None  # the folder for finished chunks, which the workers write
    store: Store = field(default_factory=Store)  # for finished products, which the client writes
    fraction: float | None = None  # of each sample, for a quick look


@dataclass(frozen=True)
class _Applying:
    function: Callable[[Any], Any]

    def __call__(self, item: Item[Any]) -> dict[int, Any]:
        return {item.entrystart: self.function(item.detail)}


class Job:
    """Does works on an executor, unless the store has their products."""

    def __init__(self, config: Config, options: Options) -> None:
        self.config = config
        self.fraction = options.fraction
        self.has_workers = has_workers(options.executor)
        self.branches_seen: set[str] = set()  # names that some file is known to have
        self.shipper = Shipper(options.executor)
        self._options = options
        self.store = options.store
        self._chunksize = whole_number(options.chunksize, "chunksize", 1)
        self._token = uuid.uuid4().hex
        self.catalogue = Catalogue(config, self.store, self._dispatch, self._token, options.skip_bad_files)

    def finish(self, passes: Callable[[], Output]) -> Output:
        """Call ``passes``, and again each time that a file is lost on the way."""
        while True:
            try:
                return passes()
            except FileLost:
                continue

    def products(self, works: Sequence[Work], title: str, if_due: Callable[[], None] | None = None) -> list[Any]:
        """Return each work's product, or None if it has no chunks. ``if_due`` is called if events have to be read."""
        keys = {at: self._key(work) for at, work in enumerate(works) if work.count_calls(self._chunksize)}
        products = {at: self.store.load(key) for at, key in keys.items()}
        due = {at: works[at] for at, product in products.items() if product is None}
        if if_due and any(work.files for work in due.values()):
            if_due()
        made, outcome = self._make(due, keys, title)
        for at, product in made.items():  # also if other works have failed, so that their mending costs less
            self._save(works[at], keys[at], product)
        self.catalogue.require_none(outcome.failures)
        products |= made
        return [products.get(at) for at in range(len(works))]

    def total(self, works: Sequence[Work], title: str) -> Any:
        """Return the sum of the works' products, or None if there are none."""
        return reduce(merged, self.products(works, title), None)

    def output(self, work: Work, title: str) -> Any:
        """Do a work whose output is too large to be worth storing, and return that."""
        made, outcome = self._make({0: work}, {0: self._key(work)}, title)
        self.catalogue.require_none(outcome.failures)
        return made.get(0)

    def derived(self, work: Work, title: str, derive: Callable[[Any], Output], needs: dict[str, Any]) -> Output:
        """Return and store what ``derive`` makes of a work's output. It may use nothing else but the ``needs``.

        The product must not depend on how the files are cut into chunks.
        """
        key = self._key(replace(work, named_parts=work.named_parts | needs), with_chunksize=False)
        product: Output | None = self.store.load(key)
        if product is None:
            product = derive(self.output(work, title))
            self._save(work, key, product)
        return product

    def map(self, function: Callable[[Any], Output], arguments: Sequence[Any], title: str) -> list[Output]:
        """Call a function on the workers, once for each argument, and return the results in order."""
        items = [Item("", NO_FILE, argument, at, at) for at, argument in enumerate(arguments)]
        outcome = self._dispatch(_Applying(function), items, len(items), title, "task")
        self.catalogue.require_none(outcome.failures)
        return [outcome.output[at] for at in range(len(items))]

    def _dispatch(self, task: Any, items: Iterable[Item[Any]], count: int, title: str, unit: str) -> Outcome:
        return dispatch(self.shipper, task, items, count, title, unit, self._options.skip_bad_files)

    def _key(self, work: Work, with_chunksize: bool = True) -> Key:
        """Make a work's key from its whole task, its files, and what the job adds to a chunk."""
        if self.store.folder is None and self._options.checkpoints is None:
            return Key(work.stage, work.name)
        parts = {OTHER_SETTINGS: (work.task, work.files), **work.named_parts}
        if work.files is not None:
            metadata = [self.config.samples[sample].metadata for sample in work.files]
            parts |= {"schema": self.config.schema, "metadata": metadata}
            parts["files"] = [(facts.tree, facts.steps, facts.digest, facts.state) for facts in work.listed_files]
            parts[FRACTION] = self.fraction if any(facts.share for facts in work.listed_files) else None
            parts["chunk size"] = work.first_entries or (self._chunksize if with_chunksize else None)
        is_certain = all(facts.state.is_certain for facts in work.listed_files)
        return self.store.key(work.stage, work.name, parts, "" if is_certain else "a remote file may have changed")

    def _save(self, work: Work, key: Key, product: Any) -> None:
        """Store a product, unless a file was replaced while it was made."""
        if self.store.folder and self.catalogue.are_unchanged(work.listed_files):
            self.store.save(key, product)

    def _items(self, works: dict[int, Work]) -> Iterator[Item[Call]]:
        """Yield an item for each call of the works' tasks."""
        for at, work in works.items():
            if work.files is None:
                yield Item("", NO_FILE, Call(at))
            for sample, facts, entries in work.chunks(self._chunksize):
                file = self.catalogue.input_of(sample, facts, entries)
                yield Item(sample, file, Call(at, facts), entries.start, entries.stop)

    def _make(self, works: dict[int, Work], keys: dict[int, Key], title: str) -> tuple[dict[int, Any], Outcome]:
        """Do the works side by side. Return the products of those that have finished, and the outcome."""
        calls = {at: work.count_calls(self._chunksize) for at, work in works.items()}
        checkpoints = {
            at: Path(self._options.checkpoints).absolute() / keys[at].stem
            for at, work in works.items()
            if self._options.checkpoints is not None and keys[at].parts and work.first_entries is None
        }
        working = Working(
            tasks={at: work.task for at, work in works.items()},
            checkpoints=checkpoints,
            job=self._token,
            schema=self.config.schema,
            metadata={name: sample.metadata | {"dataset": name} for name, sample in self.config.samples.items()},
        )
        outcome = self._dispatch(working, self._items(works), sum(calls.values()), title, "chunk")
        done = outcome.output or {}
        return {at: done[at]["output"] for at in works if at in done and done[at]["calls"] == calls[at]}, outcome


@contextmanager
def open_job(config: Config, options: Options) -> Iterator[Job]:
    """Yield a job with running workers. Afterwards the store is pruned, and checkpoints go if it has their sums."""
    with started(options.executor) as running:
        try:
            job = Job(config, replace(options, executor=running))
            with closing(job.shipper):
                yield job
        finally:
            OPEN_TABLES.close()
            options.store.prune()
    if options.store.folder and options.checkpoints is not None:
        shutil.rmtree(options.checkpoints, ignore_errors=True)
