"""A piece of work, and how a worker does one chunk of it."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..config.inputs import Input
from ..expressions.branches import Branches
from ..store import records
from ..store.account import Stage
from ..store.digests import digest_of_text
from .branches import FileBranches
from .dispatch import Item
from .failures import Unreadable
from .formats import OPEN_TABLES
from .survey import FileFacts, Files


@dataclass(frozen=True)
class ChunkInput:
    """The events that a task is given."""

    sample: str
    branches: Branches
    facts: FileFacts | None  # None for events of a file that the analysis does not list


@dataclass(frozen=True)
class Work:
    """A task and the files that it runs over. Its product, the sum of its outputs, depends on nothing else.

    A task without files is called once, without an argument.
    """

    stage: Stage
    name: str  # among the stage's products
    task: Callable[..., Any]
    files: Files | None = None
    first_entries: int | None = None  # if only so many of each file are read
    named_parts: dict[str, Any] = field(default_factory=dict)  # of the task, to say which has changed

    @property
    def listed_files(self) -> list[FileFacts]:
        """The files of all its samples."""
        return [facts for listed in (self.files or {}).values() for facts in listed]

    def chunks(self, chunksize: int) -> Iterator[tuple[str, FileFacts, range]]:
        """Yield the sample, the file and the entries of each chunk."""
        for sample, listed in (self.files or {}).items():
            for facts in listed:
                if self.first_entries is None:
                    yield from ((sample, facts, entries) for entries in facts.ranges(chunksize))
                elif first := facts.first_entries(self.first_entries):
                    yield sample, facts, first

    def count_calls(self, chunksize: int) -> int:
        """Return how often the task is called."""
        if self.files is None:
            return 1
        if self.first_entries is None:
            return sum(facts.count_chunks(chunksize) for facts in self.listed_files)
        return sum(1 for _ in self.chunks(chunksize))


class Call(NamedTuple):
    """The detail of an item: which work it belongs to, and its file's facts if it reads one."""

    work: int
    facts: FileFacts | None = None


def file_branches(
    file: Input, facts: FileFacts, entries: range, job: str, schema: Any, metadata: dict[str, Any]
) -> Branches:
    """Return the branches of some entries of a file, with the metadata that coffea's Runner would give them."""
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
class Working:
    """What a worker runs for an item of any of a pass's works. It returns the output and a count of 1, by work."""

    tasks: dict[int, Callable[..., Any]]
    checkpoints: dict[int, Path]  # the folder for each work's finished chunks, if they are kept
    job: str
    schema: Any
    metadata: dict[str, dict[str, Any]]  # by sample

    def __call__(self, item: Item[Call]) -> dict[int, dict[str, Any]]:
        work, facts = item.detail
        output = self.tasks[work]() if facts is None else self._checkpointed(item, facts)
        return {work: {"output": output, "calls": 1}}

    def _checkpointed(self, item: Item[Call], facts: FileFacts) -> Any:
        """Return a chunk's output from its checkpoint, or else work it out and leave one."""
        folder = self.checkpoints.get(item.detail.work)
        if folder is None:
            return self._read(item, facts)
        chunk = [item.sample, facts.position, item.entrystart, item.entrystop]
        label = {"work": folder.name, "chunk": chunk}
        path = folder / f"{digest_of_text(chunk)[:32]}.zip"
        with suppress(records.Damaged):
            return records.read(path, label)
        output = self._read(item, facts)
        with suppress(OSError):  # a checkpoint is not worth a job
            records.write(path, label, output)
        return output

    def _read(self, item: Item[Call], facts: FileFacts) -> Any:
        """Open a chunk, and call its work's task on it."""
        entries = range(item.entrystart, item.entrystop)
        branches = file_branches(item.file, facts, entries, self.job, self.schema, self.metadata[item.sample])
        try:
            return self.tasks[item.detail.work](ChunkInput(item.sample, branches, facts))
        except BaseException:
            OPEN_TABLES.close()  # the next try needs a fresh connection
            raise
