"""All that an analysis trains: an ensemble for each hypothesis, and for each region that has trees of its own."""

import threading
import weakref
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, suggest
from . import model_file
from .ensemble import Ensemble


class Part(NamedTuple):
    hypothesis: str
    region: str


class Models:
    """The ensembles by hypothesis and region. A lone one serves any of them, as its file names neither."""

    def __init__(self, parts: dict[Part, Ensemble]) -> None:
        self.parts = parts
        self.main = next(iter(parts.values()))

    @cached_property
    def hash(self) -> str:
        """The checksum that the model's file has."""
        return model_file.checksum(*self.stored_form())

    def stored_identity(self) -> Any:
        """Return all that decides a score, which the record of the analysis does not."""
        return [(part, own.reference, own.origin, own.folds, own.fitted) for part, own in self.parts.items()]

    def part(self, hypothesis: str | None = None, region: str | None = None) -> Ensemble:
        """Return the ensemble of a hypothesis and region, by default the first of each."""
        first = next(iter(self.parts))
        wanted = Part(hypothesis or first.hypothesis, region or first.region)
        for what, name, known in zip(Part._fields, wanted, zip(*self.parts, strict=True), strict=True):
            if len(self.parts) > 1 and name not in known:
                raise InputError(f"The model has no trees for the {what} '{name}'. {suggest(name, known)}")
        return self.parts.get(wanted, self.main)

    def stored_form(self) -> tuple[model_file.Columns, dict[str, Any]]:
        """Return the model file's columns and description. The events of several parts follow each other."""
        if len(self.parts) == 1:
            return self.main.stored_form()
        tables, descriptions = zip(*(ensemble.stored_form() for ensemble in self.parts.values()), strict=True)
        parts = [
            {**part._asdict(), "events": len(ensemble.reference), **description}
            for (part, ensemble), description in zip(self.parts.items(), descriptions, strict=True)
        ]
        columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        return columns, {"kind": "folded", "parts": parts}

    @classmethod
    def from_stored_form(cls, columns: model_file.Columns, description: dict[str, Any]) -> "Models":
        """Rebuild all parts from what ``stored_form`` returned."""
        if "parts" not in description:
            return cls({Part("", ""): Ensemble.from_stored_form(columns, description)})
        parts = {}
        stops = accumulate(stored["events"] for stored in description["parts"])
        for stored, stop in zip(description["parts"], stops, strict=True):
            own = {name: values[stop - stored["events"] : stop] for name, values in columns.items()}
            parts[Part(stored["hypothesis"], stored["region"])] = Ensemble.from_stored_form(own, stored)
        return cls(parts)

    def __reduce__(self) -> tuple[Any, ...]:
        # coffea unpickles a processor for every chunk, so a process must recognise a model that it has built.
        _ALIVE.setdefault(self.hash, self)
        return _restore, (self.hash, self.parts)


_LOCK = threading.RLock()
_ALIVE: "weakref.WeakValueDictionary[str, Models]" = weakref.WeakValueDictionary()
_RECEIVED: list[Models] = []  # keeps a worker's latest models alive between chunks


def _restore(model_hash: str, parts: dict[Part, Ensemble]) -> Models:
    """Unpickle models from their parts, unless this process already has those with that hash."""
    with _LOCK:
        models = _ALIVE.get(model_hash)
        if models is None:
            models = Models(parts)
            models.hash = model_hash
            _ALIVE[model_hash] = models
            _RECEIVED[:] = [*_RECEIVED[-1:], models]
        return models
