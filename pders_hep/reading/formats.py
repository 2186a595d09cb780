"""Open an input of any format, and keep it open for the next chunk."""

import re
import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import uproot

from ..config.inputs import Friend, Input
from ..config.paths import identity, is_parquet, is_url, stamp
from ..errors import InputError
from .csv_file import open_csv
from .failures import Unreadable, reading
from .friends import TableWithFriends, stored_friends
from .parquet_file import ParquetTable, opened
from .plain_tables import TableInMemory
from .read_ahead import READ_AHEAD
from .root_file import RootTable, choose_tree, matching_trees, open_directory, open_tree
from .table import EventTable
from .tree_chain import TreeChain

_CSV = re.compile(r"\.[ct]sv(\.(gz|bz2|xz))?$", re.IGNORECASE)
_ROOT = re.compile(r"\.root(\.\d+)?$", re.IGNORECASE)
_OTHER_FORMATS = {
    b"\x89HDF": "HDF5",
    b"ARROW1": "Arrow or Feather",
    b"\x93NUMPY": "a NumPy array",
    b"PK\x03\x04": "a zip archive, as are .npz and .xlsx",
    b"\x1f\x8b": "packed with gzip",
}
# What stays open in each thread, in columns: uproot takes 0.4 ms and 10 kB to describe each.
_MOST_COLUMNS = 16_000
_REMOTE_COLUMNS = 2_000  # the least that a remote file counts for


def is_csv(path: str) -> bool:
    """Return whether a path ends in .csv or .tsv, perhaps with the extension of a packed file after it."""
    return bool(_CSV.search(path.partition("?")[0] if is_url(path) else path))


def _tree_or_chain(path: str, tree: str | None, whole_trees: bool) -> RootTable:
    """Open a ROOT file's tree, or all that a glob matches. Without a name, the file's only tree is taken."""
    directory = open_directory(path, whole_trees)
    try:
        classes = directory.classnames(cycle=False)
        pattern = (tree or "").strip("/")
        if pattern not in classes and (names := matching_trees(pattern, classes)):
            return TreeChain(path, directory, pattern, names)
        return open_tree(path, directory, choose_tree(tree, classes))
    except BaseException:
        directory.close()
        raise


def open_root(path: str, tree: str | None) -> RootTable:
    """Open a TTree, an RNTuple, or a glob of them in a ROOT file."""
    with suppress(uproot.DeserializationError, NotImplementedError):
        return _tree_or_chain(path, tree, whole_trees=True)
    return _tree_or_chain(path, tree, whole_trees=False)  # an object of the user's own class is attached to the tree


def _open_by_content(file: Input) -> EventTable:
    """Open a file as Parquet or ROOT by its first bytes, and refuse any other format."""
    with opened(file.path) as stream:
        head = stream.read(8)
    if head.startswith(b"PAR1"):
        return ParquetTable(file)
    if head.startswith(b"root"):
        return open_root(file.path, file.tree)
    kind = next((name for magic, name in _OTHER_FORMATS.items() if head.startswith(magic)), None)
    if kind is None and (not head or _ROOT.search(file.path) or is_parquet(file.path)):
        raise Unreadable("it does not start as a ROOT or Parquet file does")
    raise InputError(
        f"It is {kind or 'of an unknown format'}, and only ROOT, Parquet and .csv files are read. Convert it, or load "
        "it in Python and give the table as the sample's files."
    )


def _open_alone(file: Input) -> EventTable:
    """Open an input of any format, without its friends."""
    if file.table is not None:
        return TableInMemory(file.path, file.table)
    if is_csv(file.path):
        return open_csv(file.path)
    with reading(file.path):
        if is_url(file.path) and _ROOT.search(file.path.partition("?")[0]):  # spares a request
            return open_root(file.path, file.tree)
        return _open_by_content(file)


def open_table(file: Input, befriended_by: frozenset[tuple[str, str | None]] = frozenset()) -> EventTable:
    """Open an input with its friends, both those that are given and those that the file stores.

    Raise InputError for a mistake or for what is not supported, and Unreadable for a bad file. ``befriended_by`` has
    the files and trees that led here, which are not followed again.
    """
    table = _open_alone(file)
    chain = befriended_by | {(identity(file.path), table.tree)}
    with reading(file.path):
        stored = [friend for friend in stored_friends(table) if (identity(friend.path), friend.tree) not in chain]

    def open_friend(friend: Friend) -> EventTable:
        return open_table(Input(friend.path, friend.tree), chain)

    if not file.friends and not stored:
        return table
    return TableWithFriends(table, [*file.friends, *stored], open_friend, file.identifiers)


def own_table(table: EventTable) -> EventTable:
    """Return a table without its friends."""
    return table.own if isinstance(table, TableWithFriends) else table


class _OpenTables(threading.local):
    """The tables that each thread keeps open, up to a limit on their size."""

    def __init__(self) -> None:
        self._job = ""
        self._tables: OrderedDict[object, tuple[EventTable, int]] = OrderedDict()
        self._columns = 0

    def get(self, file: Input, job: str, version: object = None) -> EventTable:
        """Return an input's table, and open it unless this ``version`` of it is open already.

        Tables are kept for one job only, since a remote file may change unseen.
        """
        if job != self._job:
            self.close()
            self._job = job
        if file.table is not None:
            return open_table(file)
        key = replace(file, steps=None), stamp(file.path), version
        if key not in self._tables:
            table = open_table(file)
            with reading(file.path):
                size = len(table.keys) + 10
            if isinstance(own_table(table), TableInMemory):
                size += table.entries * len(table.keys) // 1000
            if is_url(file.path):
                size = max(size, _REMOTE_COLUMNS)
            self._shrink(_MOST_COLUMNS - size)
            self._tables[key] = table, size
            self._columns += size
        self._tables.move_to_end(key)
        return self._tables[key][0]

    def close(self) -> None:
        """Close all of this thread's tables."""
        READ_AHEAD.forget()
        self._shrink(0)

    def _shrink(self, most: int) -> None:
        """Close tables until those that are left count for at most so many columns."""
        while self._tables and self._columns > most:
            # Each pass starts again with the first files, so those stay, and so do the last two, which may be in use.
            spared = min(2, len(self._tables) - 1)
            key = next(islice(reversed(self._tables), spared, None))
            table, size = self._tables.pop(key)
            self._columns -= size
            table.close()


OPEN_TABLES = _OpenTables()
