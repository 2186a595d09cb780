"""Friend files: a score for every entry of an ntuple."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np

from .._files import PathLike, replacing
from .._version import __version__
from ..classifier import model_file
from ..classifier.discriminant import Status
from ..classifier.estimator import PDERS
from ..classifier.folds import FoldedModel
from ..errors import InputError
from ..tree.jit import Array
from .config import paths
from .config.complete import find_schema
from .executors import sent_by_file, started
from .expressions.expression import Expression
from .expressions.scope import Observables, Scope
from .filling import withhold
from .guard import guarded
from .job import DEFAULT_CHUNKSIZE
from .model_record import stored_observables
from .survey import FileFacts, Request, inspect

TREE = "pders"
_BRANCHES = {"D": np.float64, "delta_D": np.float64, "status": np.int32}
_PROVENANCE = "provenance"


@dataclass(frozen=True)
class Friend:
    source: str
    path: Path
    entries: int
    blinded: int


@dataclass(frozen=True)
class _Task:
    path: str
    target: Path
    sample: str = ""


@dataclass(frozen=True)
class _Scoring:
    model: PDERS | FoldedModel
    observables: Observables
    record: dict[str, Any]
    tree: str | None
    unblind: bool
    chunksize: int

    def facts(self, path: str) -> FileFacts:
        try:
            return inspect(Request("", path, self.tree or self.record.get("tree")))
        except InputError:
            if self.tree:
                raise
            return inspect(Request("", path, None))  # the analysis's tree is only a default

    def columns(self, facts: FileFacts) -> Iterator[dict[str, Array]]:
        blinded_from = self.record.get("blinded_from")
        may_be_data = not self.unblind and facts.uuid.hex() not in self.record.get("simulated_files", ())
        for events in _chunks(facts, find_schema(self.record.get("schema", "base")), self.chunksize):
            scope, everything = Scope(events, self.observables), slice(None)
            features = scope.features(everything)
            folding = {"event_id": scope.event_ids(everything)} if isinstance(self.model, FoldedModel) else {}
            scores = self.model.evaluate(features, **folding)  # type: ignore[arg-type]
            if blinded_from is not None and may_be_data:
                withhold(scores, blinded_from)
            yield {"D": scores.d, "delta_D": scores.error, "status": scores.status.astype(np.int32)}


def _chunks(facts: FileFacts, schema: Any, chunksize: int) -> Iterator[Any]:
    import uproot
    from coffea.nanoevents import NanoEventsFactory

    with ExitStack() as stack:
        read = partial(NanoEventsFactory.from_parquet, facts.path)
        if facts.format == "root":
            file = stack.enter_context(uproot.open({facts.path: None}))
            read = partial(NanoEventsFactory.from_root, file, treepath=facts.tree)
        for start, stop in facts.ranges(chunksize):
            metadata = {"entrystart": start, "entrystop": stop}
            yield read(
                entry_start=start, entry_stop=stop, schemaclass=schema, metadata=metadata, mode="virtual"
            ).events()


def _open_writer(path: Path, provenance: str, stack: ExitStack) -> Any:
    """A function that appends columns to the file."""
    if path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        schema = pa.schema([(n, pa.from_numpy_dtype(t)) for n, t in _BRANCHES.items()], {_PROVENANCE: provenance})
        writer = stack.enter_context(pq.ParquetWriter(path, schema))
        return lambda columns: writer.write_table(pa.table(columns, schema))
    import uproot

    file = stack.enter_context(uproot.recreate(stack.enter_context(path.open("w+b"))))
    file[_PROVENANCE] = provenance
    return file.mktree(TREE, _BRANCHES).extend


def _write_friend(scoring: _Scoring, provenance: dict[str, Any], task: _Task) -> dict[str, Any]:
    facts, blinded = scoring.facts(task.path), 0
    described = json.dumps(
        provenance | {"source": paths.identity(task.path), "source_uuid": facts.uuid.hex(), "tree": facts.tree}
    )
    with ExitStack() as stack:
        append = _writing(
            task.target, lambda: _open_writer(stack.enter_context(replacing(task.target)), described, stack)
        )
        for columns in scoring.columns(facts):
            _writing(task.target, partial(append, columns))
            blinded += int(np.count_nonzero(columns["status"] == Status.BLINDED))
        _writing(task.target, stack.close)
    return {"out": {task.path: Friend(task.path, task.target, facts.entries, blinded)}}


def _writing(target: Path, action: Any) -> Any:
    """Tell a fault of the output from one of the input."""
    try:
        return action()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}. Check the disk and the folder.") from None


def _source_of(friend: Path) -> str | None:
    import pyarrow.parquet as pq
    import uproot

    try:
        if friend.suffix == ".parquet":
            return str(json.loads(pq.read_schema(friend).metadata[_PROVENANCE.encode()])["source"])
        with uproot.open({friend: None}) as file:
            return str(json.loads(file[_PROVENANCE])["source"])
    except Exception:  # whatever it is, it is not ours
        return None


def _targets(sources: list[str], folder: Path, suffix: str) -> list[Path]:
    """Friends keep the folders that tell their sources apart."""
    places = [
        PurePosixPath(
            "/", urlsplit(s).netloc.replace(":", "_"), *(p for p in unquote(urlsplit(s).path).split("/") if p != "..")
        )
        if paths.is_url(s)
        else PurePosixPath(os.path.normpath(s))
        for s in sources
    ]
    common = os.path.commonpath([place.parent for place in places])
    stems = [place.relative_to(common).with_suffix("") for place in places]
    if len(set(stems)) < len(stems):  # x.root beside x.parquet
        stems = [place.relative_to(common) for place in places]
    targets = [folder / f"{stem}.pders{suffix}" for stem in stems]
    if len(set(targets)) < len(targets) or len(set(map(paths.identity, sources))) < len(sources):
        raise InputError("A file is listed twice. Name each once.")
    for source, target in zip(sources, targets, strict=True):
        if target.exists() and _source_of(target) != paths.identity(source):
            raise InputError(f"{target} exists and is not the friend of {source}. Remove it, or choose another folder.")
    return targets


def _describe(model: PDERS | FoldedModel) -> tuple[Observables, dict[str, Any], str]:
    if isinstance(model, FoldedModel):
        return stored_observables(model), model._record, model.hash
    if model._names is None:
        raise InputError("The model's features have no names, so no branches match them. Fit it on named columns.")
    observables = Observables({name: Expression.of(name) for name in model._names}, {}, (), None)
    return observables, {}, model_file.checksum(*model._stored())


def annotate(
    model: PDERS | FoldedModel,
    files: Sequence[str],
    folder: PathLike,
    *,
    tree: str | None = None,
    file_format: str = "root",
    unblind: bool = False,
    executor: Any = None,
    chunksize: int = DEFAULT_CHUNKSIZE,
) -> list[Friend]:
    observables, record, model_hash = _describe(model)
    sources = [path for pattern in files for path in paths.matching(pattern, str(Path.cwd()))]
    tasks = list(map(_Task, sources, _targets(sources, Path(folder).absolute(), f".{file_format}")))
    provenance = {"version": __version__, "model_hash": model_hash, "configuration": record.get("configuration")}
    write = partial(_write_friend, _Scoring(model, observables, record, tree, unblind, chunksize), provenance)
    with started(executor) as running, ExitStack() as stack:
        if isinstance(model, FoldedModel):
            stack.enter_context(sent_by_file(model, running))
        done = guarded(running, "Annotating", skips_files=False).copy(unit="file")(tasks, write, None)[0]
    for failure in sorted(done.get("failures", [])):
        raise failure.error("Mend it, or leave it out.")
    return [done["out"][source] for source in sources]
