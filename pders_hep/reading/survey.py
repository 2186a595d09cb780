"""What is in each file, found without reading its events."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..config.inputs import Input
from ..config.paths import stamp
from ..errors import InputError
from .failures import Unreadable, reading
from .formats import open_table, own_table
from .friends import TableWithFriends
from .identifiers import EventNumbering, event_numbering
from .root_file import RootTable
from .runs_tree import Runs
from .table import EventTable


@dataclass(frozen=True)
class FileFacts:
    file: Input
    position: int  # in its sample
    tree: str | None  # None if the format has no trees
    entries_in_file: int
    uuid: bytes
    digest: str
    state: tuple[object, ...]  # changes when the file or a friend does
    weight: float  # of the tree
    runs: Runs
    numbering: EventNumbering = EventNumbering()  # noqa: RUF009 (a named tuple is immutable)
    unchecked_friends: tuple[str, ...] = ()  # that only their number of entries ties to this file
    warnings: tuple[str, ...] = ()

    @property
    def path(self) -> str:
        return self.file.path

    @property
    def steps(self) -> tuple[tuple[int, int], ...]:
        return ((0, self.entries_in_file),) if self.file.steps is None else self.file.steps

    @property
    def entries(self) -> int:
        """Those that are read."""
        return sum(stop - start for start, stop in self.steps)

    def ranges(self, chunksize: int) -> Iterator[range]:
        """Chunks of equal size, none above ``chunksize``."""
        for start, stop in self.steps:
            size, chunks = stop - start, -((start - stop) // chunksize)
            for chunk in range(chunks):
                yield range(start + size * chunk // chunks, start + size * (chunk + 1) // chunks)


Files = dict[str, list[FileFacts]]  # by sample


def inspect(
    file: Input, table: EventTable, position: int = 0, needs_runs: bool = False, sets: tuple[str, ...] = ()
) -> FileFacts:
    own = own_table(table)
    with reading(file.path):
        runs = own.runs(sets) if isinstance(own, RootTable) else Runs()
    if needs_runs and runs.weight is None:
        problem = "It has no Runs tree with genEventSumw."
        if runs.is_ambiguous:
            problem = "Its Runs tree has genEventSumw and genEventSumw_ with different sums for one run."
        raise InputError(f"{problem} Give sum_of_weights as a number, or as events if no skim has touched the files.")
    if file.steps and file.steps[-1][1] > table.entries:
        raise InputError(f"Its steps reach entry {file.steps[-1][1]}, but it has {table.entries}. Preprocess it again.")
    state: list[object] = [stamp(file.path)]
    for at, (label, friend) in enumerate(table.friends.items()) if isinstance(table, TableWithFriends) else ():
        is_given = at < len(file.friends)  # a stored friend may be long gone, and never needed
        state += [friend, stamp(friend.path), table.friend(label).digest() if is_given else None]  # type: ignore[attr-defined]
    bare = replace(file, table=None)  # a worker need not send the events back
    facts = FileFacts(bare, position, own.tree, own.entries, own.uuid, own.digest(), tuple(state), own.weight, runs)
    facts = replace(facts, warnings=(*file.warnings, *own.warnings))
    if isinstance(table, TableWithFriends):
        for friend in table.unchecked(len(file.friends)):
            if friend.is_shared:
                raise InputError(
                    f"The analysis's friends give it {friend.path}, which another ntuple gets too, and no event number "
                    'shows whose it is. Give each sample its own friends, or a pattern such as "{folder}/sf/{name}".'
                )
        unchecked = tuple(friend.path for friend in table.unchecked(len(file.friends)) if friend.is_guessed)
        facts = replace(
            facts, unchecked_friends=unchecked, warnings=(*facts.warnings, *table.order_warnings(len(file.friends)))
        )
    return replace(facts, numbering=event_numbering(table, file.identifiers))


def inspect_now(sample: str, file: Input) -> FileFacts:
    """In this process."""
    try:
        table = open_table(file)
        try:
            return inspect(file, table)
        finally:
            table.close()
    except (InputError, Unreadable) as error:
        raise InputError(f"Sample '{sample}', file {file.path}: {error}") from None


def refuse_unchecked_friends(sample: str, files: list[FileFacts]) -> None:
    """Friends that were paired by their order could have been swapped between files of one length."""
    lengths = Counter(facts.entries_in_file for facts in files)
    for facts in files:
        if facts.unchecked_friends and facts.entries_in_file and lengths[facts.entries_in_file] > 1:
            raise InputError(
                f"Sample '{sample}': it is unclear whether {facts.unchecked_friends[0]} is the friend of {facts.path}. "
                "The names do not say so, they share no event number, and another file has as many entries. Give a "
                'pattern such as "friends/{stem}.root", or list both one by one, in an order that fits their names.'
            )


def lookalikes(files: Files) -> list[list[tuple[str, FileFacts]]]:
    """Groups of inputs that may hold the same events."""
    groups = defaultdict(list)
    for sample, listed in files.items():
        for facts in listed:
            if facts.entries or facts.runs.weight:
                groups[facts.digest].append((sample, facts))
    return [group for group in groups.values() if len(group) > 1]
