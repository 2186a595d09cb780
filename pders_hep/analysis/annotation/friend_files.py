"""Name and write the files of scores that lie beside ntuples."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np

from ..._files import replacing
from ..._typing import Array
from ...classifier.discriminant import Evaluation
from ...config import paths
from ...config.inputs import Input
from ...errors import InputError
from ...reading.survey import FileFacts
from ...results.names import file_names

TREE = "pders"
_BRANCHES = {"D": ("d", np.float64), "delta_D": ("error", np.float64), "status": ("status", np.int32)}
_PROVENANCE = "provenance"


def _open_writer(path: Path, provenance: str, branches: dict[str, type], stack: ExitStack) -> Any:
    """Open a Parquet or ROOT file, which ``stack`` will close, and return a function that appends columns to it."""
    if path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        schema = pa.schema([(n, pa.from_numpy_dtype(t)) for n, t in branches.items()], {_PROVENANCE: provenance})
        writer = stack.enter_context(pq.ParquetWriter(path, schema))
        return lambda columns: writer.write_table(pa.table(columns, schema))
    import uproot

    file = stack.enter_context(uproot.recreate(stack.enter_context(path.open("w+b"))))
    file[_PROVENANCE] = provenance
    return file.mktree(TREE, branches).extend


def _writing(target: Path, action: Any) -> Any:
    """Call ``action``, and report an OSError as a fault of the output, so that it is not taken for the input's."""
    try:
        return action()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Check the disk and the folder.") from None


def score_columns(scores: Evaluation, suffix: str) -> dict[str, Array]:
    """Return the branches of one model's scores."""
    return {name + suffix: getattr(scores, field).astype(kind) for name, (field, kind) in _BRANCHES.items()}


@contextmanager
def appending(
    target: Path, provenance: dict[str, Any], suffixes: list[str], categories: list[str]
) -> Iterator[Callable[[dict[str, Array]], None]]:
    """Yield a function that appends columns: those of each model's suffix, and the branches ``categories``.

    The file appears only if the block succeeds.
    """
    branches: dict[str, type] = {name + suffix: kind for suffix in suffixes for name, (_, kind) in _BRANCHES.items()}
    branches |= dict.fromkeys(categories, np.int32)
    with ExitStack() as stack:
        described = json.dumps(provenance)
        append = _writing(
            target, lambda: _open_writer(stack.enter_context(replacing(target)), described, branches, stack)
        )
        yield lambda columns: _writing(target, partial(append, columns))
        _writing(target, stack.close)


def _owner_of(friend: Path) -> tuple[str, str | None] | None:
    """Return the file and the tree whose scores a friend holds, or None if it is no friend of ours."""
    import pyarrow.parquet as pq
    import uproot

    try:
        if friend.suffix == ".parquet":
            provenance = json.loads(pq.read_schema(friend).metadata[_PROVENANCE.encode()])
        else:
            with uproot.open({friend: None}) as file:
                provenance = json.loads(file[_PROVENANCE])
        return provenance["source"], provenance["tree"]
    except Exception:  # whatever it is, it is not ours
        return None


def _as_path(source: str) -> PurePosixPath:
    """Turn a path or a URL into a normalised path, in which a URL's host is the first folder."""
    if not paths.is_url(source):
        return PurePosixPath(os.path.normpath(source))
    url = urlsplit(source)
    return PurePosixPath("/", url.netloc.replace(":", "_"), *(p for p in unquote(url.path).split("/") if p != ".."))


def targets_of(sources: Sequence[Input], folder: Path, suffix: str) -> list[Path]:
    """Return each source's plain friend path in ``folder``, keeping the subfolders that tell the sources apart."""
    locations = [_as_path(source.path) for source in sources]
    common = os.path.commonpath([location.parent for location in locations])
    stems = [location.relative_to(common).with_suffix("") for location in locations]
    if len(set(stems)) < len(set(locations)):  # x.root beside x.parquet
        stems = [location.relative_to(common) for location in locations]
    owners = {(paths.identity(source.path), source.tree) for source in sources}
    friends = {(stem, source.tree) for stem, source in zip(stems, sources, strict=True)}
    if len(friends) < len(sources) or len(owners) < len(sources):
        raise InputError("A file is listed twice. Name each once.")
    return [folder / f"{stem}.pders{suffix}" for stem in stems]


def target_of(plain: Path, facts: FileFacts, names_tree: bool) -> Path:
    """Return the path to write, and refuse to overwrite a file that is not this source's friend.

    The name includes the tree if ``names_tree`` asks for it, or if the plain name is that of another tree's friend.
    """
    target = plain
    if facts.tree is not None:
        stem = plain.name.removesuffix(f".pders{plain.suffix}")
        own = plain.with_name(f"{stem}.{file_names().new(facts.tree)}.pders{plain.suffix}")
        source, tree = _owner_of(plain) or (None, None)
        if names_tree or own.exists() or (source == paths.identity(facts.path) and tree != facts.tree):
            target = own
    owner = _owner_of(target) if target.exists() else (paths.identity(facts.path), facts.tree)
    if owner is None or owner[0] != paths.identity(facts.path) or facts.tree not in (None, owner[1]):
        raise InputError(f"{target} exists and is the friend of something else. Remove it, or choose another folder.")
    return target
