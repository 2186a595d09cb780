"""What is in each file, found without reading its events."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..config.inputs import Input, Steps
from ..errors import InputError
from .failures import Unreadable, reading
from .file_states import FileState, state_of
from .formats import open_table, own_table
from .friends import TableWithFriends
from .identifiers import EventNumbering, event_numbering
from .root_file import RootTable
from .runs_tree import Runs
from .table import EventTable
from .tree_chain import TreeChain


class Share(NamedTuple):
    """The part of a file that a quick look takes: some of its entries are read, and of those some are kept."""

    steps: Steps
    kept: float
    offset: int | None  # is added to the entry numbers that decide what is kept; None if the event_id does


@dataclass(frozen=True)
class FileFacts:
    """All that the passes need to know of one input before they read it."""

    file: Input
    position: int  # in its sample
    tree: str | None  # None if the format has no trees
    entries_in_file: int
    uuid: bytes
    digest: str
    state: FileState
    weight: float  # of the tree
    runs: Runs
    numbering: EventNumbering = EventNumbering()  # noqa: RUF009 (a named tuple is immutable)
    unchecked_friends: tuple[str, ...] = ()  # that only their number of entries ties to this file
    warnings: tuple[str, ...] = ()
    share: Share | None = None
    stored_sum: float | None = None  # of the weights, where the sample says that its files keep one
    stored_label: str | None = None  # of the histogram's bin that holds it
    chained: tuple[str, ...] = ()  # the trees that a glob matches

    @property
    def path(self) -> str:
        return self.file.path

    @property
    def steps(self) -> Steps:
        """The ranges of entries that belong to the sample."""
        return ((0, self.entries_in_file),) if self.file.steps is None else self.file.steps

    @property
    def entries(self) -> int:
        """The number of entries that belong to the sample."""
        return sum(stop - start for start, stop in self.steps)

    @property
    def steps_read(self) -> Steps:
        """The ranges of entries that a pass reads: fewer than ``steps`` in a quick look."""
        return self.share.steps if self.share else self.steps

    def count_chunks(self, chunksize: int) -> int:
        """Return the number of ranges that ``ranges`` yields."""
        return sum(-((start - stop) // chunksize) for start, stop in self.steps_read)

    def ranges(self, chunksize: int) -> Iterator[range]:
        """Cut each step that is read into chunks of equal size, none above ``chunksize``."""
        for start, stop in self.steps_read:
            size = stop - start
            chunks = -(-size // chunksize)
            for chunk in range(chunks):
                yield range(start + size * chunk // chunks, start + size * (chunk + 1) // chunks)

    def first_entries(self, most: int) -> range:
        """Return the start of the first step that is read, or nothing if there is none."""
        return next(self.ranges(2**62), range(0))[:most]


Files = dict[str, list[FileFacts]]  # by sample


def read_share(files: list[FileFacts]) -> float:
    """Return the share of a sample's entries that a pass reads, which is below 1 only in a quick look."""
    read = sum(stop - start for facts in files for start, stop in facts.steps_read)
    return read / sum(facts.entries for facts in files) if read else 1.0


def _read_runs(file: Input, own: EventTable, needs_runs: bool, sets: tuple[str, ...]) -> Runs:
    """Read a file's Runs tree, if it has one. With ``needs_runs``, refuse a file without a sum of weights there."""
    with reading(file.path):
        runs = own.runs(sets) if isinstance(own, RootTable) else Runs()
    if needs_runs and runs.weight is None:
        problem = "It has no Runs tree with genEventSumw."
        if runs.is_ambiguous:
            problem = "Its Runs tree has genEventSumw and genEventSumw_ with different sums for one run."
        raise InputError(f"{problem} Give sum_of_weights as a number, or as events if no skim has touched the files.")
    return runs


def _guessed_friends(table: TableWithFriends, given: int) -> tuple[str, ...]:
    """Return the friends that nothing but their place in a list ties to the table. Refuse one that others get too."""
    unchecked = table.unchecked(given)
    for friend in unchecked:
        if friend.is_shared:
            raise InputError(
                f"The analysis's friends give it {friend.path}, which another ntuple gets too, and no event number "
                'shows whose it is. Give each sample its own friends, or a pattern such as "{folder}/sf/{name}".'
            )
    return tuple(friend.path for friend in unchecked if friend.is_guessed)


def inspect(
    file: Input, table: EventTable, position: int = 0, needs_runs: bool = False, sets: tuple[str, ...] = ()
) -> FileFacts:
    """Gather the facts of an open file. ``sets`` are the branches of its Runs tree that weight sets need."""
    own = own_table(table)
    runs = _read_runs(file, own, needs_runs, sets)
    if file.steps and file.steps[-1][1] > table.entries:
        raise InputError(f"Its steps reach entry {file.steps[-1][1]}, but it has {table.entries}. Preprocess it again.")
    state = state_of(file, table)  # which opens the given friends
    warnings = (*file.warnings, *own.warnings)
    guessed: tuple[str, ...] = ()
    if isinstance(table, TableWithFriends):
        guessed = _guessed_friends(table, len(file.friends))
        warnings += tuple(table.order_warnings(len(file.friends)))
    return FileFacts(
        file=replace(file, table=None),  # a worker need not send the events back
        position=position,
        tree=own.tree,
        entries_in_file=int(own.entries),
        uuid=own.uuid,
        digest=own.digest(),
        state=state,
        weight=own.weight,
        runs=runs,
        numbering=event_numbering(table, file.identifiers),
        unchecked_friends=guessed,
        warnings=warnings,
        chained=tuple(own.lengths) if isinstance(own, TreeChain) else (),
    )


def inspect_now(sample: str, file: Input) -> FileFacts:
    """Open and inspect a file in this process, without an executor."""
    try:
        table = open_table(file)
        try:
            return inspect(file, table)
        finally:
            table.close()
    except (InputError, Unreadable) as error:
        raise InputError(f"Sample '{sample}', file {file.path}: {error}") from None


def refuse_unchecked_friends(sample: str, files: list[FileFacts]) -> None:
    """Refuse friends that were paired by their order, if they could have been swapped between files of one length."""
    lengths = Counter(facts.entries_in_file for facts in files)
    for facts in files:
        if facts.unchecked_friends and facts.entries_in_file and lengths[facts.entries_in_file] > 1:
            raise InputError(
                f"Sample '{sample}': it is unclear whether {facts.unchecked_friends[0]} is the friend of {facts.path}. "
                "The names do not say so, they share no event number, and another file has as many entries. Give a "
                'pattern such as "friends/{stem}.root", or list both one by one, in an order that fits their names.'
            )


def lookalikes(files: Files) -> list[list[tuple[str, FileFacts]]]:
    """Return the groups of inputs that may hold the same events, each input with its sample."""
    groups = defaultdict(list)
    for sample, listed in files.items():
        for facts in listed:
            if facts.entries or facts.runs.weight:
                groups[facts.digest].append((sample, facts))
    return [group for group in groups.values() if len(group) > 1]
