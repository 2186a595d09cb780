"""What is in a file, found without reading its events."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from ..errors import InputError, suggest
from .config.paths import stamp

PARQUET_TREE = "Events"  # coffea wants a name, and ignores it
_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_NANOAOD_EXTRAS = {"Runs", "LuminosityBlocks", "MetaData", "ParameterSets"}
_PROBE_BYTES = 1 << 18


@dataclass(frozen=True)
class Request:
    sample: str
    path: str
    tree: str | None
    needs_runs: bool = False


@dataclass(frozen=True)
class FileFacts:
    path: str
    format: str  # "root" or "parquet", as coffea's Runner names them
    tree: str
    entries: int
    uuid: bytes
    stamp: tuple[int, int] | None
    runs_weight: float | None = None
    runs_events: int | None = None

    def ranges(self, chunksize: int) -> Iterator[tuple[int, int]]:
        """Chunks of equal size, none above ``chunksize``."""
        chunks = -(-self.entries // chunksize)
        for chunk in range(chunks):
            yield self.entries * chunk // chunks, self.entries * (chunk + 1) // chunks


def is_parquet(path: str) -> bool:
    return PurePosixPath(path.partition("?")[0]).suffix.lower() in (".parquet", ".parq", ".pq")


def inspect(request: Request) -> FileFacts:
    """Raises InputError for a user's mistake, and anything else for a file that cannot be read."""
    if is_parquet(request.path):
        if request.needs_runs:
            raise InputError("Parquet has no Runs tree. Give sum_of_weights as a number, or as events.")
        return _inspect_parquet(request.path)
    import uproot

    with uproot.open({request.path: None}) as file:
        trees = [name for name, kind in file.classnames(cycle=False).items() if kind in _TREE_CLASSES]
        if not trees:
            raise OSError("it holds no tree, as when the job that wrote it died")
        tree = _choose_tree(request.tree, trees)
        runs = _sum_runs(file["Runs"]) if "Runs" in trees else (None, None)
        if request.needs_runs and runs[0] is None:
            raise InputError("It has no Runs tree with genEventSumw. Give sum_of_weights as a number, or as events.")
        return FileFacts(
            request.path, "root", tree, int(file[tree].num_entries), file.file.fUUID, stamp(request.path), *runs
        )


def tree_of(sample: str, path: str) -> str:
    try:
        return inspect(Request(sample, path, None)).tree
    except Exception as error:
        raise InputError(f"Sample '{sample}', file {path}: {error}") from None


def _choose_tree(wanted: str | None, trees: list[str]) -> str:
    if wanted is not None:
        if wanted.strip("/").partition(";")[0] not in trees:
            raise InputError(f"It has no tree '{wanted}'. {suggest(wanted, trees)}")
        return wanted.strip("/")
    candidates = [tree for tree in trees if tree not in _NANOAOD_EXTRAS]
    if len(candidates) != 1:
        raise InputError(f"It has several trees: {', '.join(trees)}. Name one as the tree.")
    return candidates[0]


def _sum_runs(runs: Any) -> tuple[float | None, int | None]:
    present = set(runs.keys())

    def values(name: str) -> list[Any] | None:
        # Some NanoAOD versions end the names with an underscore.
        return next((runs[n].array().tolist() for n in (name, name + "_") if n in present), None)

    weights, counts = values("genEventSumw"), values("genEventCount")
    return None if weights is None else math.fsum(weights), None if counts is None else sum(counts)


def _inspect_parquet(path: str) -> FileFacts:
    import fsspec
    import pyarrow.parquet as pq

    filesystem, inner = fsspec.url_to_fs(path)
    with filesystem.open(inner, "rb") as stream:
        entries = pq.ParquetFile(stream).metadata.num_rows
        # Parquet has no UUID, but its two ends tell a copy from another file.
        size = stream.seek(0, 2)
        digest = hashlib.sha256(str(size).encode())
        for start in (0, max(size - _PROBE_BYTES, 0)):
            stream.seek(start)
            digest.update(stream.read(_PROBE_BYTES))
    return FileFacts(path, "parquet", PARQUET_TREE, entries, digest.digest()[:16], stamp(path))
