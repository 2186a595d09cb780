"""The files of a job: their facts, found once or taken from the store, and those that had to be skipped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..config.complete import Config
from ..config.inputs import Input
from ..config.paths import identity, is_url, stamp
from ..config.samples import Sample, refuse_repeat
from ..config.values import StoredSum
from ..errors import InputError, SkippedFile
from ..store.account import Stage
from ..store.stages import OTHER_SETTINGS, Key, Store
from .dispatch import Item
from .failures import Failure, Kind, reading
from .file_states import local_mark
from .formats import OPEN_TABLES, own_table
from .identifiers import event_numbering
from .outcome import Outcome
from .plain_tables import TableInMemory
from .root_file import RootTable
from .stored_sums import read_stored_sum
from .survey import FileFacts, Files, inspect, lookalikes, refuse_unchecked_friends

Dispatch = Callable[[Callable[[Any], Any], Iterable[Item[Any]], int, str, str], Outcome]


class FileLost(Exception):
    """A file failed after others were normalised with it, so the work starts again without it."""


class _Question(NamedTuple):
    """What is to be found out about one file."""

    position: int
    needs_runs: bool = False
    sets: tuple[str, ...] = ()
    stored_sum: StoredSum | None = None
    varied_tree: str | None = None  # to be inspected in place of the file's nominal one


@dataclass(frozen=True)
class _Inspecting:
    job: str

    def __call__(self, item: Item[_Question]) -> dict[tuple[str, int], FileFacts]:
        file, question = item.file, item.detail
        if question.varied_tree is not None:
            nominal = own_table(OPEN_TABLES.get(file, self.job))
            if not isinstance(nominal, RootTable):
                raise InputError(f"Only a ROOT file can have the tree '{question.varied_tree}'.")
            file = replace(file, tree=nominal.sibling(question.varied_tree))
        facts = inspect(file, OPEN_TABLES.get(file, self.job), question.position, question.needs_runs, question.sets)
        if question.stored_sum:
            if not isinstance(table := own_table(OPEN_TABLES.get(file, self.job)), RootTable):
                raise InputError("Only a ROOT file can hold the tree or histogram of sum_of_weights. Give a number.")
            with reading(file.path):
                total, label = read_stored_sum(table.directory, question.stored_sum)
            facts = replace(facts, stored_sum=total, stored_label=label)
        return {(item.sample, facts.position): facts}


@dataclass(frozen=True)
class _Comparing:
    job: str

    def __call__(self, item: Item[int]) -> dict[tuple[str, int], str]:
        return {(item.sample, item.detail): OPEN_TABLES.get(item.file, self.job).digest(thorough=True)}


def _part(file: Input, entries: range) -> Input:
    """Cut a table in memory down to the entries that a worker needs. A file stays as it is."""
    return file if file.table is None else replace(file, table=file.table.part(entries.start, entries.stop))


def _with_candidates(facts: FileFacts, file: Input) -> FileFacts:
    """Add the numbering of a table in memory, whose events are not sent to the worker that inspects it."""
    if file.table is None:
        return facts
    return replace(facts, numbering=event_numbering(TableInMemory(file.path, file.table), file.identifiers))


class Catalogue:
    """Knows each sample's files, and drops those that fail if the job may skip them."""

    def __init__(self, config: Config, store: Store, dispatch: Dispatch, job: str, skips_files: bool) -> None:
        self.skipped: list[SkippedFile] = []
        self._config = config
        self._store = store
        self._dispatch = dispatch
        self._job = job
        self._skips_files = skips_files
        self._files: Files = {}
        self._stamps: dict[str, object] = {}  # by path, from before anything was read

    def survey(self, names: Iterable[str]) -> Files:
        """Return the samples' files, without those that have been skipped."""
        names = list(names)
        samples = [self._config.samples[name] for name in names if name not in self._files]
        items = {
            sample.name: [
                Item(sample.name, _part(file, range(0)), self._question(sample, position))
                for position, file in enumerate(sample.files)
            ]
            for sample in samples
        }
        found, failures = self._inspected(items, "", "Opening files")
        for sample in samples:
            self._files[sample.name] = [_with_candidates(f, sample.files[f.position]) for f in found[sample.name]]
            refuse_unchecked_friends(sample.name, self._files[sample.name])
        self._skip(failures)
        if samples:
            self._refuse_copies()
            self._refuse_overlapping_globs()
        return {name: list(self._files[name]) for name in names}

    def survey_tree(self, files: Files, tree: str) -> Files:
        """For each nominal tree, return the one of this name in its file."""
        items = {
            name: [Item(name, self.input_of(name, f, range(0)), _Question(f.position, varied_tree=tree)) for f in own]
            for name, own in files.items()
        }
        found, failures = self._inspected(items, f" in {tree}", f"Opening {tree}")
        self.require_none(failures)
        stands_for: dict[tuple[str, str | None], str | None] = {}
        for name, own in files.items():
            for facts, varied in zip(own, found[name], strict=True):
                if (other := stands_for.setdefault((identity(facts.path), varied.tree), facts.tree)) != facts.tree:
                    raise InputError(
                        f"Sample '{name}', file {facts.path}: the tree '{varied.tree}' would stand in for both "
                        f"'{other}' and '{facts.tree}'. Each needs a varied tree of one name in its own directory; "
                        "give that name alone."
                    )
        return found

    def input_of(self, sample: str, facts: FileFacts, entries: range) -> Input:
        """Return what a worker needs to read these entries."""
        return _part(replace(facts.file, table=self._config.samples[sample].files[facts.position].table), entries)

    def are_unchanged(self, files: Iterable[FileFacts]) -> bool:
        """Tell whether the files and their friends are still as they were when the job first looked at them."""
        return all(stamp(path) == self._stamps[path] for facts in files for path, _ in facts.state.marks)

    def require_none(self, failures: list[Failure]) -> None:
        """Raise the first failure's error, or FileLost if the failed files may be skipped."""
        if failures:
            self._skip(failures)
            raise FileLost

    def _question(self, sample: Sample, position: int) -> _Question:
        """Return what the analysis needs to know of a sample's nominal file."""
        sets = (source.weight_set for source in self._config.systematics.values() if sample.name in source.samples)
        branches = tuple(weights.runs_branch for weights in sets if weights and weights.sum_of_weights)
        return _Question(position, sample.sum_of_weights == "runs", branches, sample.stored_sum)

    def _key(self, name: str, items: list[Item[_Question]]) -> Key:
        """Make the key of a sample's facts, from the marks that this process can take without opening a file."""
        paths = [path for item in items for path in (item.file.path, *(friend.path for friend in item.file.friends))]
        for path in paths:
            self._stamps.setdefault(path, stamp(path))
        marks = [local_mark(path) for path in paths] if self._store.folder else [None]
        inputs = [replace(item.file, table=None) for item in items]
        parts: dict[str, Any] = {"files": (paths, marks), "event_id": {file.identifiers for file in inputs}}
        parts[OTHER_SETTINGS] = inputs, [item.detail for item in items]
        return self._store.key(
            Stage.FILES, name, parts, "" if all(marks) else "not all inputs are files on this machine"
        )

    def _inspected(
        self, items: dict[str, list[Item[_Question]]], suffix: str, title: str
    ) -> tuple[Files, list[Failure]]:
        """Return the facts of each sample's readable files, and the others' failures. ``suffix`` names a tree."""
        keys = {name: self._key(name + suffix, own) for name, own in items.items()}
        files: Files = {name: self._store.load(key) for name, key in keys.items()}
        unknown = [name for name in items if files[name] is None]
        due = [item for name in unknown for item in items[name]]
        done = self._dispatch(_Inspecting(self._job), due, len(due), title, "file")
        found = done.output or {}
        for name in unknown:
            files[name] = own = [found[at] for item in items[name] if (at := (name, item.detail.position)) in found]
            for path in (path for facts in own for path, _ in facts.state.marks):
                self._stamps.setdefault(path, stamp(path))
            if any(facts.state.has_stored_friends for facts in own):  # whose changes the key would not show
                self._store.account.add_due(Stage.FILES, name + suffix, "the files name friends of their own")
            elif len(own) < len(items[name]):
                self._store.account.add_due(Stage.FILES, name + suffix, "a file cannot be read")
            elif self.are_unchanged(own):
                self._store.save(keys[name], own)
        return files, done.failures

    def _refuse_copies(self) -> None:
        """Refuse files that hold the same events. They are called so only after all their bytes have been compared."""
        groups = lookalikes(self._files)
        items = [
            Item(name, self.input_of(name, facts, range(0)), facts.position)
            for group in groups
            if len({facts.path for _, facts in group}) > 1
            for name, facts in group
        ]
        done = self._dispatch(_Comparing(self._job), items, len(items), "Comparing files", "file")
        self.require_none(done.failures)
        seen: dict[str, list[tuple[Sample, Input]]] = {}
        for name, facts in (member for group in groups for member in group):
            same = seen.setdefault((done.output or {}).get((name, facts.position), facts.digest), [])
            refuse_repeat(same, self._config.samples[name], facts.file)

    def _refuse_overlapping_globs(self) -> None:
        """Refuse a tree that a glob matches, if another entry has it too."""
        listed = [(name, facts) for name, own in self._files.items() for facts in own]
        globbed = {identity(facts.path) for _, facts in listed if facts.chained}
        seen: dict[tuple[str, str], list[tuple[Sample, Input]]] = {}
        for name, facts in listed if globbed else ():
            if (path := identity(facts.path)) in globbed:
                for tree in facts.chained or [str(facts.tree).strip("/")]:
                    refuse_repeat(seen.setdefault((path, tree), []), self._config.samples[name], facts.file)

    def _skip(self, failures: list[Failure]) -> None:
        """Drop the failed files from their samples, or raise an error where that is not allowed or would be wrong."""
        for failure in failures:
            if failure.kind != Kind.UNREADABLE or not self._skips_files:
                again = " If its server was only away, continue with --resume." if is_url(failure.path) else ""
                raise failure.error(f"Mend or remove it, or leave it out with --skip-bad-files.{again}")
        for failure in {(f.sample, f.path): f for f in sorted(failures)}.values():
            sample = self._config.samples[failure.sample]
            self._files[sample.name] = [facts for facts in self._files[sample.name] if facts.path != failure.path]
            if not self._files[sample.name]:
                raise failure.error("It cannot be skipped, because the sample would have no file left.")
            if sample.role != "data" and not isinstance(sample.sum_of_weights, str):
                raise failure.error(
                    "It cannot be skipped: the sample's normalisation includes its events, so the yield would be "
                    "too low. Use sum_of_weights: runs or events, or correct the sample by hand."
                )
            self.skipped.append(SkippedFile(sample.name, failure.path, failure.message))
