"""Passes over the files of an analysis, on one of coffea's executors, with nothing lost unnoticed."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, cast

from .._files import PathLike
from .._version import __version__
from ..config.complete import Config
from ..config.inputs import Input
from ..config.paths import identity
from ..config.samples import Sample, refuse_repeat
from ..errors import InputError, SkippedFile, whole_number
from ..expressions.branches import Branches
from .branches import FileBranches
from .checkpoints import Checkpointer, digest
from .dispatch import Item, dispatch
from .executors import started
from .failures import Failure, Kind, Unreadable
from .formats import OPEN_TABLES, own_table
from .identifiers import event_numbering
from .plain_tables import TableInMemory
from .root_file import RootTable
from .survey import FileFacts, Files, inspect, lookalikes, refuse_unchecked_friends

DEFAULT_CHUNKSIZE = 100_000

Output = TypeVar("Output")


@dataclass(frozen=True)
class ChunkInput:
    """The events that a task is given."""

    sample: str
    branches: Branches
    facts: FileFacts | None  # None for events of a file that the analysis does not list


@dataclass(frozen=True)
class Options:
    executor: Any = None
    chunksize: int = DEFAULT_CHUNKSIZE
    skip_bad_files: bool = False
    checkpoints: PathLike | None = None


class _FileLost(Exception):
    """A file failed after others were normalised with it, so the work starts again without it."""


@dataclass(frozen=True)
class _Inspecting:
    job: str

    def __call__(self, item: Item[tuple[int, bool, tuple[str, ...]]]) -> dict[tuple[str, int], FileFacts]:
        facts = inspect(item.file, OPEN_TABLES.get(item.file, self.job), *item.detail)
        return {(item.sample, facts.position): facts}


@dataclass(frozen=True)
class _InspectingTree:
    job: str
    tree: str

    def __call__(self, item: Item[int]) -> dict[tuple[str, int], FileFacts]:
        nominal = own_table(OPEN_TABLES.get(item.file, self.job))
        if not isinstance(nominal, RootTable):
            raise InputError(f"Only a ROOT file can have the tree '{self.tree}'.")
        file = replace(item.file, tree=nominal.sibling(self.tree))
        return {(item.sample, item.detail): inspect(file, OPEN_TABLES.get(file, self.job), item.detail)}


@dataclass(frozen=True)
class _Comparing:
    job: str

    def __call__(self, item: Item[int]) -> dict[tuple[str, int], str]:
        return {(item.sample, item.detail): OPEN_TABLES.get(item.file, self.job).digest(thorough=True)}


def file_branches(
    file: Input, facts: FileFacts, entries: range, job: str, schema: Any, metadata: dict[str, Any]
) -> Branches:
    described = {
        "filename": facts.path,
        "treename": facts.tree or "Events",
        "fileuuid": str(uuid.UUID(bytes=facts.uuid)),
    }
    metadata = metadata | described | {"entrystart": entries.start, "entrystop": entries.stop}
    table = OPEN_TABLES.get(file, job)
    if table.entries != facts.entries_in_file:
        raise Unreadable("it changed during the run")
    return FileBranches(table, entries, schema, metadata, facts.numbering.branch)


@dataclass(frozen=True)
class _Reading:
    task: Callable[[ChunkInput], Any]
    job: str
    schema: Any
    metadata: dict[str, dict[str, Any]]
    checkpointer: Checkpointer | None

    def __call__(self, item: Item[FileFacts]) -> Any:
        entries, facts = range(item.entrystart, item.entrystop), item.detail
        place = item.sample, facts.position, facts.tree, entries
        output = self.checkpointer and self.checkpointer.load(place, None)
        if output is None:
            branches = file_branches(item.file, facts, entries, self.job, self.schema, self.metadata[item.sample])
            try:
                output = self.task(ChunkInput(item.sample, branches, facts))
            except BaseException:
                OPEN_TABLES.close()  # the next try needs a fresh connection
                raise
            if self.checkpointer:
                self.checkpointer.save(output, place, None)
        return output


def _part(file: Input, entries: range) -> Input:
    return file if file.table is None else replace(file, table=file.table.part(entries.start, entries.stop))


def _with_candidates(facts: FileFacts, file: Input) -> FileFacts:
    """A table in memory is not sent to the worker that inspects it."""
    if file.table is None:
        return facts
    return replace(facts, numbering=event_numbering(TableInMemory(file.path, file.table), file.identifiers))


class Job:
    def __init__(self, config: Config, options: Options) -> None:
        if options.checkpoints is not None and config.has_functions:
            raise InputError("Checkpoints cannot tell when a Python function has changed. Run without them.")
        self.config, self.executor, self._options = config, options.executor, options
        self._chunksize, self._token = whole_number(options.chunksize, "chunksize", 1), uuid.uuid4().hex
        self._files: Files = {}
        sets = (source.weight_set for source in config.systematics.values())
        self._sets = tuple(weights.runs_branch for weights in sets if weights and weights.sum_of_weights)
        self.skipped: list[SkippedFile] = []
        self.branches_seen: set[str] = set()  # names that some file is known to have

    def finish(self, work: Callable[[], Output]) -> Output:
        while True:
            try:
                return work()
            except _FileLost:
                continue

    def survey(self, names: Iterable[str]) -> Files:
        """The samples' files, without those that have been skipped."""
        names = list(names)
        samples = [self.config.samples[name] for name in names if name not in self._files]
        items = [
            Item(sample.name, _part(file, range(0)), (position, sample.sum_of_weights == "runs", self._sets))
            for sample in samples
            for position, file in enumerate(sample.files)
        ]
        done = self._dispatch(_Inspecting(self._token), items, "Opening files", "file")
        found = done.output or {}
        for sample in samples:
            self._files[sample.name] = [
                _with_candidates(found[key], file)
                for n, file in enumerate(sample.files)
                if (key := (sample.name, n)) in found
            ]
            refuse_unchecked_friends(sample.name, self._files[sample.name])
        self._handle(done.failures)
        if samples:
            self._refuse_copies()
        return {name: list(self._files[name]) for name in names}

    def survey_tree(self, files: Files, tree: str) -> Files:
        """For each nominal tree, the one of this name in its file."""
        listed = [(name, facts) for name, own in files.items() for facts in own]
        items = [Item(name, _part(self._input(name, facts), range(0)), facts.position) for name, facts in listed]
        found = self._complete(self._dispatch(_InspectingTree(self._token, tree), items, f"Opening {tree}", "file"))
        stands_for: dict[tuple[str, str | None], str | None] = {}
        for name, facts in listed:
            varied = found[name, facts.position].tree
            if (other := stands_for.setdefault((identity(facts.path), varied), facts.tree)) != facts.tree:
                raise InputError(
                    f"Sample '{name}', file {facts.path}: the tree '{varied}' would stand in for both '{other}' and "
                    f"'{facts.tree}'. Each needs a varied tree of one name in its own directory; give that name alone."
                )
        return {name: [found[name, facts.position] for facts in own] for name, own in files.items()}

    def process(self, task: Callable[[ChunkInput], Output], files: Files, title: str, key: Any = None) -> Output | None:
        """The sum of the task's outputs. ``key`` is whatever decides them besides the configuration and the files."""
        plan = [(n, f, entries) for n, listed in files.items() for f in listed for entries in f.ranges(self._chunksize)]
        checkpointer = None
        if self._options.checkpoints is not None:
            folder = digest(__version__, title, key, self.config.record, self.config.external_files, files)[:32]
            checkpointer = Checkpointer(str(Path(self._options.checkpoints).absolute() / folder))
        return self._run(task, plan, title, checkpointer)

    def sample(self, task: Callable[[ChunkInput], Output], files: Files, title: str, entries: int) -> Output | None:
        """Like ``process``, on the first few entries of each file."""
        firsts = ((name, f, next(f.ranges(2**62), None)) for name, listed in files.items() for f in listed)
        return self._run(task, [(name, f, first[:entries]) for name, f, first in firsts if first], title, None)

    def _dispatch(self, task: Any, items: list[Item[Any]], title: str, unit: str) -> Any:
        return dispatch(self.executor, task, items, title, unit, self._options.skip_bad_files)

    def _input(self, name: str, facts: FileFacts) -> Input:
        return replace(facts.file, table=self.config.samples[name].files[facts.position].table)

    def _run(
        self,
        task: Callable[[ChunkInput], Output],
        plan: list[tuple[str, FileFacts, range]],
        title: str,
        checkpointer: Any,
    ) -> Output | None:
        items = [Item(n, _part(self._input(n, f), rows), f, rows.start, rows.stop) for n, f, rows in plan]
        metadata = {name: sample.metadata | {"dataset": name} for name, sample in self.config.samples.items()}
        reading = _Reading(task, self._token, self.config.schema, metadata, checkpointer)
        return cast(Output | None, self._complete(self._dispatch(reading, items, title, "chunk")))

    def _complete(self, done: Any) -> Any:
        if done.failures:
            self._handle(done.failures)
            raise _FileLost
        return done.output

    def _refuse_copies(self) -> None:
        """Files are called the same only after all their bytes have been compared."""
        groups = [g for g in lookalikes(self._files) if len({facts.path for _, facts in g}) > 1]
        items = [Item(n, _part(self._input(n, f), range(0)), f.position) for group in groups for n, f in group]
        digests = self._complete(self._dispatch(_Comparing(self._token), items, "Comparing files", "file")) or {}
        seen: dict[str, list[tuple[Sample, Input]]] = {}
        for name, facts in (member for group in lookalikes(self._files) for member in group):
            same = seen.setdefault(digests.get((name, facts.position), facts.digest), [])
            refuse_repeat(same, self.config.samples[name], facts.file)

    def _handle(self, failures: list[Failure]) -> None:
        for failure in sorted(failures):
            if failure.kind != Kind.UNREADABLE or not self._options.skip_bad_files:
                raise failure.error("Mend or remove it, or leave it out with --skip-bad-files.")
        for failure in {(f.sample, f.path): f for f in sorted(failures)}.values():
            sample = self.config.samples[failure.sample]
            self._files[sample.name] = [facts for facts in self._files[sample.name] if facts.path != failure.path]
            if not self._files[sample.name]:
                raise failure.error("It cannot be skipped, because the sample would have no file left.")
            if sample.role != "data" and sample.sum_of_weights not in ("runs", "events"):
                raise failure.error(
                    "It cannot be skipped: the sample's normalisation includes its events, so the yield would be "
                    "too low. Use sum_of_weights: runs or events, or correct the sample by hand."
                )
            self.skipped.append(SkippedFile(sample.name, failure.path, failure.message))


@contextmanager
def open_job(config: Config, options: Options) -> Iterator[Job]:
    with started(options.executor) as running:
        try:
            yield Job(config, replace(options, executor=running))
        finally:
            OPEN_TABLES.close()
