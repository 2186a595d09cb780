"""All that an analysis trains: an ensemble for each hypothesis, and for each region that has trees of its own."""

import threading
import weakref
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from . import model_file
from .categories.axis import Categories
from .ensemble import Ensemble
from .parts import Part


class Models:
    """The ensembles by hypothesis, region and score. A lone one serves any hypothesis and region.

    ``categories`` are by hypothesis and by the region that they split.
    """

    def __init__(self, parts: dict[Part, Ensemble], categories: dict[Part, Categories] | None = None) -> None:
        self.parts = parts
        self.categories = categories or {}
        self.main = next(iter(parts.values()))
        self.is_lone = sum(not part.score for part in parts) == 1

    @cached_property
    def hash(self) -> str:
        """The checksum that the model's file has."""
        return model_file.checksum(*self.stored_form())

    def stored_identity(self) -> Any:
        """Return all that decides a score, which the record of the analysis does not."""
        parts = [(part, own.reference, own.origin, own.folds, own.fitted) for part, own in self.parts.items()]
        return parts, self.categories

    def named(self, hypothesis: str | None = None, region: str | None = None, score: str = "") -> Part:
        """Return the key of a hypothesis's and region's ensemble, by default of the first of each."""
        first = next(iter(self.parts))
        wanted = first if self.is_lone else Part(hypothesis or first.hypothesis, region or first.region)
        wanted = Part(wanted.hypothesis, first.region, score) if score else wanted
        for what, name, known in zip(Part._fields, wanted, zip(*self.parts, strict=True), strict=True):
            if name not in known:
                raise InputError(
                    f"The model has no trees for the {what} '{name}'. {suggest(name, filter(None, known))}"
                )
        return wanted

    def part(self, hypothesis: str | None = None, region: str | None = None, score: str = "") -> Ensemble:
        """Return the ensemble of a hypothesis and region, by default the first of each, or of a further score."""
        return self.parts[self.named(hypothesis, region, score)]

    def categories_of(self, hypothesis: str | None, region: str) -> Categories | None:
        """Return the categories that were learned for a region, if any were."""
        return self.categories.get(Part(self.named(hypothesis).hypothesis, region))

    def stored_form(self) -> tuple[model_file.Columns, dict[str, Any]]:
        """Return the model file's columns and description. The events of several parts follow each other."""
        if len(self.parts) == 1 and not self.categories:
            return self.main.stored_form()
        tables, descriptions = zip(*(ensemble.stored_form() for ensemble in self.parts.values()), strict=True)
        parts = [
            {**_stored_name(part), "events": len(ensemble.reference), **description}
            for (part, ensemble), description in zip(self.parts.items(), descriptions, strict=True)
        ]
        columns = tables[0]
        if len(tables) > 1:
            columns = {name: np.concatenate([table[name] for table in tables]) for name in columns}
        categories = [_stored_name(part) | own.to_json() for part, own in self.categories.items()]
        return columns, {"kind": "folded", "parts": parts, **({"categories": categories} if categories else {})}

    @classmethod
    def from_stored_form(cls, columns: model_file.Columns, description: dict[str, Any]) -> "Models":
        """Rebuild all parts from what ``stored_form`` returned."""
        if "parts" not in description:
            return cls({Part("", ""): Ensemble.from_stored_form(columns, description)})
        parts = {}
        stops = accumulate(stored["events"] for stored in description["parts"])
        for stored, stop in zip(description["parts"], stops, strict=True):
            own = {name: values[stop - stored["events"] : stop] for name, values in columns.items()}
            parts[_name_from(stored)] = Ensemble.from_stored_form(own, stored)
        main = next(iter(parts.values()))
        categories = {
            _name_from(stored): Categories.from_json(stored, len(main.reference.names), main.folds)
            for stored in description.get("categories", ())
        }
        return cls(parts, categories)

    def __reduce__(self) -> tuple[Any, ...]:
        # coffea unpickles a processor for every chunk, so a process must recognise a model that it has built.
        _ALIVE.setdefault(self.hash, self)
        return _restore, (self.hash, self.parts, self.categories)


def _stored_name(part: Part) -> dict[str, str]:
    """Return the keys that name a part in the file. Only a further score has "score"."""
    return {key: name for key, name in part._asdict().items() if name or key != "score"}


def _name_from(stored: dict[str, Any]) -> Part:
    return Part(stored["hypothesis"], stored["region"], stored.get("score", ""))


_LOCK = threading.RLock()
_ALIVE: "weakref.WeakValueDictionary[str, Models]" = weakref.WeakValueDictionary()
_RECEIVED: list[Models] = []  # keeps a worker's latest models alive between chunks


def _restore(model_hash: str, parts: dict[Part, Ensemble], categories: dict[Part, Categories]) -> Models:
    """Unpickle models from their parts, unless this process already has those with that hash."""
    with _LOCK:
        models = _ALIVE.get(model_hash)
        if models is None:
            models = Models(parts, categories)
            models.hash = model_hash
            _ALIVE[model_hash] = models
            _RECEIVED[:] = [*_RECEIVED[-1:], models]
        return models
