"""A classifier that never counts an event's own fold."""

import threading
import weakref
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._files import PathLike
from ..errors import InputError
from ..tree.jit import Array
from ..tree.replicas import hash_all
from . import model_file
from .discriminant import Evaluation, arrays_of, empty_evaluation, map_arrays
from .explanation import counted_events, read_one_event
from .inputs import Table, read_table
from .reference import Reference
from .scaling import Scaling
from .scorer import Scorer
from .settings import Settings, thread_count, whole_number

Fitted = tuple[Settings, Scaling]


def as_event_ids(values: Array) -> Array:
    if values.dtype.kind not in "iu" and len(values):
        raise InputError(
            f"event_id has the type {values.dtype}, and must be an integer: a float loses the digits that "
            "decide the fold. Use an integer branch, or leave event_id out to use the entry number."
        )
    return values.astype(np.uint64)


def hashed(values: Array, seed: int = 0) -> Array:
    out = np.empty(len(values), np.uint64)
    hash_all(np.array(values, np.uint64), np.uint64(seed), out)
    return out


def fold_of(event_ids: Array, folds: int) -> Array:
    """Part of the model format: stored models rely on this hash."""
    return (hashed(event_ids) % np.uint64(folds)).astype(np.uint8)


@dataclass(frozen=True)
class Origin:
    """Where each reference event came from."""

    event_ids: Array  # uint64
    samples: Array  # uint16, an index into sample_names
    sample_names: tuple[str, ...]


class FoldedModel:
    """What ``train`` returns: it scores each event with the reference events of the other folds.

    Attributes
    ----------
    features : tuple of str
    folds : int
    hash : str
        Changes with anything that is stored in the model file.
    """

    def __init__(
        self, reference: Reference, origin: Origin, folds: int, fitted: list[Fitted], record: dict[str, Any]
    ) -> None:
        """``fitted`` has one item per fold, or one for all. ``record`` is kept for the analysis."""
        self._reference, self._origin, self._fitted, self._record = reference, origin, fitted, record
        self.features, self.folds = reference.names, folds
        self._built: list[Scorer] = []
        self._file: str | None = None  # a copy that workers can read, to spare sending the events

    @cached_property
    def hash(self) -> str:
        return model_file.checksum(*self._stored())

    def evaluate(self, X: Any, event_id: Any, *, bootstrap: int = 0, seed: int = 0, n_jobs: int = 1) -> Evaluation:
        """Like ``PDERS.evaluate``. ``event_id`` must be what the analysis trained with."""
        table = self._checked(read_table(X, self.features))
        event_ids = as_event_ids(table.per_row(event_id, "event_id"))
        replicas, seed = whole_number(bootstrap, "bootstrap", 0), whole_number(seed, "seed", 0)
        return map_arrays(self._evaluate(table.values, event_ids, replicas, seed, thread_count(n_jobs)), table.restore)

    def explain(self, event: Any, event_id: int) -> Any:
        """Like ``PDERS.explain``, with each reference event's ``sample`` and ``event_id`` as well."""
        table, origin = self._checked(read_one_event(event, self.features)), self._origin
        fold = fold_of(as_event_ids(np.atleast_1d(event_id)), self.folds)[0]
        return counted_events(
            self._scorers[fold],
            table.values[0],
            sample=lambda rows: np.array(origin.sample_names)[origin.samples[rows]],
            event_id=lambda rows: origin.event_ids[rows],
        )

    def save(self, path: PathLike) -> None:
        """Write the model as Parquet, atomically. ``pders_hep.load`` reads it."""
        model_file.write(path, *self._stored())

    def _checked(self, table: Table) -> Table:
        if table.values.shape[1] != len(self.features):
            raise InputError(f"X has {table.values.shape[1]} features. Pass the model's: {', '.join(self.features)}.")
        return table

    def _evaluate(
        self, features: Array, event_ids: Array, replicas: int = 0, seed: int = 0, threads: int = 1, brief: bool = False
    ) -> Evaluation:
        """With ``brief``, what no histogram needs is None: to put it in order takes a tenth of a fast search."""
        out, folds = empty_evaluation(len(features), replicas), fold_of(event_ids, self.folds)
        if brief:
            out = replace(out, error=None, n_s=None, n_b=None, var_s=None, var_b=None)
        for fold, scorer in enumerate(self._scorers):
            rows = np.flatnonzero(folds == fold)
            if len(rows):
                part = scorer.evaluate(features.take(rows, axis=0), replicas, seed, threads)
                for whole, values in zip(arrays_of(out), arrays_of(part), strict=True):
                    if whole is not None and whole.size:
                        whole[rows] = values
        return out

    @property
    def _scorers(self) -> list[Scorer]:
        with _LOCK:
            if not self._built:
                folds = fold_of(self._origin.event_ids, self.folds)
                wholes = [Scorer(self._reference, *fitted) for fitted in self._fitted]
                self._built = [wholes[fold % len(wholes)].subset(folds != fold) for fold in range(self.folds)]
        return self._built

    def _stored(self) -> tuple[model_file.Columns, dict[str, Any]]:
        origin = {"_event_id": self._origin.event_ids, "_sample": self._origin.samples}
        return model_file.reference_columns(self._reference) | origin, {
            "kind": "folded",
            "features": list(self.features),
            "samples": list(self._origin.sample_names),
            "folds": self.folds,
            "fitted": [model_file.fitted_to_json(*fitted) for fitted in self._fitted],
            "analysis": self._record,
        }

    @classmethod
    def _from_stored(cls, columns: model_file.Columns, description: dict[str, Any]) -> "FoldedModel":
        return cls(
            model_file.reference_from(columns, description["features"]),
            Origin(columns["_event_id"], columns["_sample"], tuple(description["samples"])),
            description["folds"],
            [model_file.fitted_from_json(fitted) for fitted in description["fitted"]],
            description["analysis"],
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # coffea unpickles a processor for every chunk, so a process must recognise a model that it has built.
        _ALIVE.setdefault(self.hash, self)
        parts = (self._reference, self._origin, self.folds, self._fitted, self._record)
        return _restore, (self.hash, self._file or parts)


_LOCK = threading.RLock()
_ALIVE: "weakref.WeakValueDictionary[str, FoldedModel]" = weakref.WeakValueDictionary()
_RECEIVED: list[FoldedModel] = []  # keeps a worker's latest models alive between chunks


def _restore(model_hash: str, source: str | tuple[Any, ...]) -> FoldedModel:
    with _LOCK:
        model = _ALIVE.get(model_hash)
        if model is None:
            model = (
                FoldedModel._from_stored(*model_file.read(source)) if isinstance(source, str) else FoldedModel(*source)
            )
            model.hash = model_hash
            _ALIVE[model_hash] = model
            _RECEIVED[:] = [*_RECEIVED[-1:], model]
        return model
