"""ROOT files, through uproot: TTrees and RNTuples."""

import hashlib
import json
import re
import struct
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path as FilePath
from typing import Any

import awkward as ak
import numpy as np
import uproot

from ..config.inputs import Friend
from ..config.pairing import natural_order
from ..config.paths import is_url, open_bytes
from ..config.xrootd import TIMEOUT, client, is_xrootd
from ..errors import InputError, suggest
from ..expressions.branches import Path
from .failures import Unreadable, reading
from .read_ahead import READ_AHEAD
from .root_names import Spellings, walk
from .runs_tree import Runs, read_runs
from .signed_chars import signed_leaves, with_signs
from .table import Cache, EventTable, digest_of_bytes, members_of

_TTREES = ("TTree", "TNtuple", "TNtupleD")
_RNTUPLES = ("ROOT::RNTuple", "ROOT::Experimental::RNTuple")
TREE_CLASSES = _TTREES + _RNTUPLES
NANOAOD_EXTRAS = {"Runs", "LuminosityBlocks", "MetaData", "ParameterSets"}
_COLLECTIONS = (3, 4)  # the fType of a split TClonesArray and of a split STL container
_RESHUFFLED = 1 << 19  # TTree::kEntriesReshuffled
_SAMPLED_BASKETS = 8
_SAMPLED_BYTES = 4096


class _LocalSource(uproot.source.chunk.Source):  # type: ignore[misc]
    """A local file for uproot, which starts no thread and holds no descriptor between reads.

    That lets hundreds of files stay open.
    """

    closed = False

    def __init__(self, file_path: str, **_: Any) -> None:
        super().__init__()
        self._file_path = file_path
        self._num_bytes = FilePath(file_path).stat().st_size

    def chunk(self, start: int, stop: int) -> Any:
        """Read a range of bytes, or as much of it as the file has."""
        with FilePath(self._file_path).open("rb") as stream:
            stream.seek(start)
            data = stream.read(min(stop, self._num_bytes) - start) if start < self._num_bytes else b""
        return uproot.source.chunk.Chunk(self, start, stop, uproot.source.futures.TrivialFuture(data))

    def chunks(self, ranges: list[tuple[int, int]], notifications: Any) -> list[Any]:
        """Read several ranges of bytes, and put each in the queue ``notifications`` too."""
        chunks = [self.chunk(*ends) for ends in ranges]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    def __enter__(self) -> "_LocalSource":
        return self

    def __exit__(self, *_: Any) -> None:
        pass


class Model_TTreeIndex(uproot.model.Model):  # type: ignore[misc]
    """What TTree::BuildIndex stores. Only the two names are kept. uproot reads the class's name from this one's."""

    def read_members(self, chunk: Any, cursor: Any, context: Any, file: Any) -> None:
        """Read the index's major and minor name, and skip the rest."""
        base = cursor.copy()
        size = base.field(chunk, struct.Struct(">I"), context) & ~uproot.const.kByteCountMask
        cursor.skip(4 + int(size))
        self._members["names"] = cursor.string(chunk, context), cursor.string(chunk, context)
        cursor.skip_after(self)


def open_directory(path: str, whole_trees: bool = True) -> Any:
    """Open a ROOT file and return its top directory. Without ``whole_trees``, a TTree's metadata is read in part."""
    handler = None if is_url(path) else _LocalSource
    if is_xrootd(path) and client():  # fsspec would keep a dead connection for every further try
        handler = uproot.XRootDSource
    classes = {**uproot.classes, "TTreeIndex": Model_TTreeIndex}
    options = {"handler": handler, "minimal_ttree_metadata": not whole_trees, "timeout": TIMEOUT}
    return uproot.ReadOnlyFile(path, array_cache=None, custom_classes=classes, **options).root_directory


def matching_trees(pattern: str, classes: dict[str, str]) -> list[str]:
    """Return the trees that a glob matches, with DF_2 before DF_10. No wildcard stands for a slash."""
    depth = pattern.count("/")
    trees = (name for name, kind in classes.items() if kind in TREE_CLASSES and name.count("/") == depth)
    return sorted((name for name in trees if fnmatchcase(name, pattern)), key=natural_order)


def choose_tree(wanted: str | None, classes: dict[str, str]) -> str:
    """Return the name of the tree to read: the ``wanted`` one, or else the only one besides NanoAOD's extras.

    ``classes`` has the class of each object in the file, by its name.
    """
    trees = [name for name, kind in classes.items() if kind in TREE_CLASSES]
    plain = None if wanted is None else wanted.strip("/").partition(";")[0]
    if classes.get(plain or "") == "TChain" or (not trees and "TChain" in classes.values()):
        raise InputError("It holds a TChain, which only points to other files. List those files instead.")
    if not classes or set(classes.values()) <= {"TDirectory", "TDirectoryFile", "TProcessID"}:
        raise Unreadable("it holds no tree, as when the job that wrote it died")
    if not trees:
        raise InputError(f"It holds no tree, only {', '.join(sorted(set(classes.values()))[:5])}. Give an ntuple.")
    if wanted is not None:
        if plain not in trees:
            raise InputError(f"It has no tree '{wanted}'. {suggest(wanted, trees)}")
        return wanted.strip("/")
    candidates = [tree for tree in trees if tree not in NANOAOD_EXTRAS]
    if len(candidates) != 1:
        raise InputError(f"It has several trees: {', '.join(trees)}. Name one as the tree, or several with a glob.")
    return candidates[0]


def open_tree(path: str, directory: Any, name: str) -> "RootTable":
    """Open a TTree or an RNTuple in a file's top directory."""
    is_rntuple = directory.classname_of(name) in _RNTUPLES
    return RNTuple(path, directory, name) if is_rntuple else TTree(path, directory, name)


class RootTable(EventTable):
    """What a TTree and an RNTuple have in common: a tree in an open ROOT file."""

    def __init__(self, path: str, directory: Any, tree: str) -> None:
        self.path = path
        self.directory = directory
        self.tree = tree
        self._tree = directory[tree]
        self.entries = int(self._tree.num_entries)
        self.uuid = bytes(directory.file.fUUID)

    def close(self) -> None:
        self.directory.close()

    def sibling(self, tree: str) -> str:
        """Return the path of another tree, which is looked for in this one's directory first."""
        folder, _, own_name = str(self.tree).rpartition("/")
        beside = f"{folder}/{tree}".strip("/")
        with reading(self.path):
            if tree.startswith("/") or ("/" in tree and beside not in self.directory):
                return tree
            top_has_own_nominal = bool(folder) and own_name in self.directory
            return beside if beside in self.directory or top_has_own_nominal else tree

    @cached_property
    def made_from(self) -> str | None:
        with suppress(Exception):  # whatever else has that name
            return str(json.loads(self.directory["provenance"])["source_uuid"])
        return None

    def runs(self, sets: tuple[str, ...] = ()) -> Runs:
        """Return the totals of the file's Runs tree, with the members' sums of ``sets``. They are empty without one."""
        if self.directory.classnames(recursive=False, cycle=False).get("Runs") not in TREE_CLASSES:
            return Runs()
        return read_runs(self.directory["Runs"], sets)


class RNTuple(RootTable):
    """An RNTuple, whose top-level fields are its columns."""

    @cached_property
    def keys(self) -> dict[str, Any]:
        return {member.name: member for member in self._tree.fields}

    def title(self, key: str) -> str:
        """Return the field's description."""
        return str(self.keys[key].description or "")

    def empty(self, key: str) -> Any:
        with reading(self.path):
            array = ak.Array(self.keys[key].to_akform()[0].contents[0].length_zero_array())
            return with_signs(array, self._signed.get(key, []))

    @cached_property
    def _signed(self) -> dict[str, list[bool]]:
        """The fields that hold chars, each with which of its columns of bytes are signed."""
        if all(record.type_name != "char" for record in self._tree.field_records):
            return {}
        with reading(self.path):
            return {key: signed for key, field in self.keys.items() if any(signed := signed_leaves(field))}

    def has_nulls(self, key: str) -> bool:
        """Return whether the field's type allows nulls."""
        return bool(re.search(r"\?|option", str(self.empty(key).type)))

    def misread_by_coffea(self) -> list[str]:
        """Return the fields that hold chars, which uproot takes as unsigned."""
        return list(self._signed)

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Read some entries of a top-level field, once per chunk, and return the member that the path names."""
        if (self, path[0]) not in cache:
            with reading(self.path):
                array = self._entries(path[0], start, stop) if stop > start else None
            signed = self._signed.get(path[0], [])
            cache[self, path[0]] = self.empty(path[0]) if array is None else with_signs(array, signed)
        return members_of(cache[self, path[0]], path[1:])

    @cached_property
    def _cluster_starts(self) -> list[int]:
        """The first entry of each cluster, and last the number of entries."""
        return [*(int(cluster.num_first_entry) for cluster in self._tree.cluster_summaries), self.entries]

    def _entries(self, key: str, start: int, stop: int) -> Any:
        """Read some entries of a field, and ahead of them if their cluster is large."""

        def read(first: int, end: int) -> Any:
            return self.keys[key].array(entry_start=first, entry_stop=end)

        return READ_AHEAD.read(self, key, self._cluster_starts, range(start, stop), read)

    def digest(self, thorough: bool = False) -> str:
        """Return a digest of the file's bytes, or a sample of them, and of the RNTuple's name."""
        with reading(self.path), open_bytes(self.path) as stream:
            return hashlib.sha256(f"{digest_of_bytes(stream, thorough)}{self.tree}".encode()).hexdigest()[:32]


class TTree(RootTable):
    """A TTree, whose branches at any depth are its columns."""

    def __init__(self, path: str, directory: Any, tree: str) -> None:
        super().__init__(path, directory, tree)
        weight = self._tree.member("fWeight", none_if_missing=True)
        self.weight = 1.0 if weight is None else float(weight)
        self.alias_texts = tuple(map(str, self._tree.aliases.values()))
        self.is_reshuffled = bool((self._tree.member("@fBits", none_if_missing=True) or 0) & _RESHUFFLED)

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The branches by key, which is a path with slashes. Of two with the same key, the first is kept."""
        return {key: branch for key, branch, _ in reversed(list(walk(self._tree)))}

    @cached_property
    def _spellings(self) -> Spellings:
        """The names by which ROOT knows the branches and leaves."""
        return Spellings(self._tree)

    @property
    def stored_friends(self) -> list[Friend]:
        """The friends that the tree stores. A path is empty for a tree of the same file."""
        elements = self._tree.member("fFriends", none_if_missing=True) or ()
        return [
            Friend(str(element.member("fTitle")), str(element.member("fTreeName")), str(element.member("fName")))
            for element in elements
        ]

    @property
    def index(self) -> tuple[str, str] | None:
        """The major and minor name by which this tree's entries are matched when it is a friend."""
        index = self._tree.member("fTreeIndex", none_if_missing=True)
        if index is None:
            return None
        return index.member("names", none_if_missing=True) or (index.classname, "0")

    def alias(self, name: str) -> str | None:
        return self._tree.aliases.get(name)  # type: ignore[no-any-return]

    def title(self, key: str) -> str:
        return str(self.keys[key].title)

    def names(self) -> list[str]:
        """List the full names of the branches and leaves, and the aliases."""
        return [*self._spellings.full, *self._tree.aliases]

    def _column(self, name: str) -> Path | None:
        """Return the path of the branch or leaf that has this key, or that ROOT knows by this name, or None."""
        return (name,) if name in self.keys else self._spellings.find(name)

    def _find(self, name: str) -> Path | None:
        """Return the path of a branch, a leaf or a member of one, or None."""
        if "." in name:
            return super()._find(name)
        return self._column(name) or self._underscored(name)

    def _underscored(self, name: str) -> Path | None:
        """Return the path of a member that a name such as Muon_pt stands for, or None, also if that is ambiguous."""
        with suppress(InputError):  # a part of the name may fit several branches by chance
            return super()._find(name)
        return None

    def empty(self, key: str) -> Any:
        branch = self.keys[key]
        with suppress(Exception):  # uproot has many ways to say that it knows no form
            if not branch.branches:
                return ak.Array(branch.interpretation.awkward_form(branch.file).length_zero_array())
        return None

    def read(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Read some entries of a branch, as a NumPy array if they are plain numbers. Refuse one with sub-branches."""
        branch = self.keys[path[0]]
        with reading(self.path):
            is_plain = type(branch.interpretation) is uproot.AsDtype and not branch.interpretation.to_dtype.names
            if is_plain:
                return self._entries(path[0], start, stop, "np")
            if branch.branches:
                members = ", ".join(member.name for member in branch.branches[:12])
                raise InputError(f"The branch '{branch.name}' is a record. Name one of its fields: {members}.")
            if (self, path[0]) not in cache:
                cache[self, path[0]] = self._entries(path[0], start, stop, "ak")
        return members_of(cache[self, path[0]], path[1:])

    def _entries(self, key: str, start: int, stop: int, library: str) -> Any:
        """Read some entries of a branch, and ahead of them if their basket is large."""
        branch = self.keys[key]

        def read(first: int, end: int) -> Any:
            if isinstance(branch.interpretation, uproot.AsStridedObjects) and end in branch.entry_offsets[1:-1]:
                # uproot fails on such objects if a read ends where their basket does.
                return read(first, end + 1)[: end - first]
            return branch.array(entry_start=first, entry_stop=end, library=library)

        return READ_AHEAD.read(self, key, branch.entry_offsets, range(start, stop), read)

    def collection(self, path: Path, start: int, stop: int, cache: Cache) -> Any:
        """Return lists of the right lengths. For a split collection, only its sizes are read."""
        branch = self.keys[path[0]]
        if branch.member("fType", none_if_missing=True) not in _COLLECTIONS:
            return self.read(path, start, stop, cache)
        with reading(self.path):  # the branch itself holds the sizes
            counts = branch.array(uproot.AsDtype(">i4"), entry_start=start, entry_stop=stop, library="np")
        return ak.unflatten(np.zeros(counts.sum(), bool), counts)

    def digest(self, thorough: bool = False) -> str:
        """Return a digest of the file's UUID, the tree's layout, and its baskets or the ends of a sample of them."""
        digest = hashlib.sha256(self.uuid + str(self.entries).encode())
        ranges = []
        with reading(self.path):
            for key, branch in self.keys.items():
                written = branch.member("fWriteBasket")
                seeks = branch.member("fBasketSeek")[:written]
                sizes = branch.member("fBasketBytes")[:written]
                ranges += [(int(seek), int(seek + size)) for seek, size in zip(seeks, sizes, strict=True)]
                digest.update(key.encode() + seeks.tobytes())
                if branch.member("fEntries") > branch.member("fBasketEntry")[: written + 1].max(initial=0):
                    digest.update(b"".join(basket.data.tobytes() for basket in branch.embedded_baskets))
            if not thorough:
                sampled = ranges[:: max(len(ranges) // _SAMPLED_BASKETS, 1)]
                ranges = [(max(start, stop - _SAMPLED_BYTES), stop) for start, stop in sampled]
            for start, stop in ranges:
                digest.update(self.directory.file.source.chunk(start, stop).raw_data.tobytes())
        return digest.hexdigest()[:32]
