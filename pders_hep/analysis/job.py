"""Passes over the files of an analysis, on coffea's Runner, with nothing lost unnoticed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from coffea.processor import Runner, accumulate
from coffea.processor.executor import WorkItem

from .._files import PathLike
from .._version import __version__
from ..classifier.settings import whole_number
from ..errors import InputError
from .checkpoints import Checkpointer, digest
from .config.complete import Config
from .config.samples import Sample, refuse_repeat
from .executors import started
from .guard import UNREADABLE, Failure, guarded
from .survey import FileFacts, Request, inspect

DEFAULT_CHUNKSIZE = 100_000
_REHEARSAL_ENTRIES = 50

Outcome = TypeVar("Outcome")


class _FileLost(Exception):
    """A file failed after others were normalised with it, so the work starts again without it."""


def _surveyed(request: Request) -> dict[str, Any]:
    return {"out": {(request.sample, request.path): inspect(request)}}


class Job:
    def __init__(
        self, config: Config, executor: Any, chunksize: int, skip_bad_files: bool, checkpoints: PathLike | None
    ) -> None:
        if checkpoints is not None and config.has_functions:
            raise InputError("Checkpoints cannot tell when a Python function has changed. Run without them.")
        self.config, self.executor, self._skips_files = config, executor, skip_bad_files
        self._chunksize, self._checkpoints = whole_number(chunksize, "chunksize", 1), checkpoints
        self.files: dict[str, dict[str, FileFacts]] = {}  # by sample and path, once surveyed
        self.skipped: list[dict[str, str]] = []

    def finish(self, work: Callable[[], Outcome]) -> Outcome:
        while True:
            try:
                return work()
            except _FileLost:
                continue

    def survey(self, names: Iterable[str]) -> None:
        samples = [self.config.samples[name] for name in names if name not in self.files]
        requests = [Request(s.name, *file, s.sum_of_weights == "runs") for s in samples for file in s.files.items()]
        if not requests:
            return
        executor = guarded(self.executor, "Opening files", self._skips_files).copy(unit="file")
        done = executor(requests, _surveyed, None)[0]
        for sample in samples:
            found = {path: done["out"].get((sample.name, path)) for path in sample.files}
            self.files[sample.name] = {path: facts for path, facts in found.items() if facts}
        self._handle(done.get("failures", []))
        seen: dict[Any, tuple[Sample, str]] = {}
        for name, files in self.files.items():
            for facts in files.values():
                if facts.entries or facts.runs_weight:
                    refuse_repeat(seen, (facts.uuid, facts.tree, facts.entries), self.config.samples[name], facts.path)

    def entries(self, name: str) -> int:
        return sum(facts.entries for facts in self.files[name].values())

    def rehearse(self, processor: Any, names: Iterable[str]) -> None:
        """Try a few events of each sample, so that a misspelt branch stops the job before it costs anything."""
        firsts = {name: next((f for f in self.files[name].values() if f.entries), None) for name in names}
        plan = [(name, f, 0, min(f.entries, _REHEARSAL_ENTRIES)) for name, f in firsts.items() if f]
        self._run(processor, plan, "Checking branches", None)

    def process(self, processor: Any, names: Iterable[str], description: str, key: Any = None) -> dict[str, Any]:
        """``key`` is whatever decides the processor's output besides the configuration and the files."""
        files = [(name, facts) for name in names for facts in self.files[name].values()]
        plan = [(name, facts, *entries) for name, facts in files for entries in facts.ranges(self._chunksize)]
        checkpointer = None
        if self._checkpoints is not None:
            folder = digest(__version__, description, key, self.config.record, files)[:32]
            checkpointer = Checkpointer(str(Path(self._checkpoints).absolute() / folder))
        return self._run(processor, plan, description, checkpointer)

    def _run(
        self, processor: Any, plan: list[tuple[str, FileFacts, int, int]], description: str, checkpointer: Any
    ) -> dict[str, Any]:
        outputs = []
        for file_format in sorted({facts.format for _, facts, _, _ in plan}):
            chunks = [
                WorkItem(name, facts.path, facts.tree, start, stop, facts.uuid, self.config.samples[name].metadata)
                for name, facts, start, stop in plan
                if facts.format == file_format
            ]
            runner = Runner(
                guarded(self.executor, description, self._skips_files),
                schema=self.config.schema,
                format=file_format,
                checkpointer=checkpointer,
                metadata_cache={},
                processor_compression=None,  # or every chunk unpacks the model anew
            )
            done = runner.run(chunks, processor)
            if done.get("failures"):
                self._handle(done["failures"])
                raise _FileLost
            if done.get("processed") != set(chunks):
                raise RuntimeError("The executor returned without finishing every chunk. No yields were made.")
            outputs.append(done["out"])
        return accumulate(outputs) or {}

    def _handle(self, failures: list[Failure]) -> None:
        for failure in sorted(failures):
            if failure.kind != UNREADABLE or not self._skips_files:
                raise failure.error("Mend or remove it, or leave it out with --skip-bad-files.")
        for failure in {(f.sample, f.path): f for f in sorted(failures)}.values():
            sample = self.config.samples[failure.sample]
            self.files[sample.name].pop(failure.path, None)
            if not self.files[sample.name]:
                raise failure.error("It cannot be skipped, because the sample would have no file left.")
            if sample.role != "data" and sample.sum_of_weights not in ("runs", "events"):
                raise failure.error(
                    "It cannot be skipped: the sample's normalisation includes its events, so the yield would be "
                    "too low. Use sum_of_weights: runs or events, or correct the sample by hand."
                )
            self.skipped.append({"sample": sample.name, "file": failure.path, "reason": failure.message})


@contextmanager
def open_job(
    config: Config,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
    skip_bad_files: bool = False,
    checkpoints: PathLike | None = None,
) -> Iterator[Job]:
    with started(executor) as running:
        yield Job(config, running, chunksize, skip_bad_files, checkpoints)
