"""The user's handle on a model that an analysis has trained."""

from typing import Any

import numpy as np

from .._files import PathLike
from .._table import TextTable, as_html
from ..errors import InputError, whole_number
from . import model_file
from .discriminant import Evaluation, map_arrays
from .explanation import counted_events, read_one_event
from .folds import as_event_ids, fold_of
from .inputs import FeatureTable, read_table
from .models import Models, Part
from .settings import thread_count


class FoldedModel:
    """What ``train`` returns: it scores each event with the reference events of the other folds.

    Attributes
    ----------
    features : tuple of str
    folds : int
    hash : str
        Changes with anything that is stored in the model file.
    """

    def __init__(self, models: Models) -> None:
        self._models, self.features, self.folds = models, models.main.reference.names, models.main.folds

    def __repr__(self) -> str:
        return f"<FoldedModel of {', '.join(self.features)} in {self.folds} folds; hash {self.hash[:12]}>"

    def _repr_html_(self) -> str:
        rows = [
            [*(name or "all" for name in part), *(f"{size:,}" for size in ensemble.reference.class_sizes)]
            for part, ensemble in self._models.parts.items()
        ]
        header = ["Hypothesis", "Region", "Signal events", "Background events"]
        return as_html(TextTable(repr(self).strip("<>"), header, rows, text_columns=2))

    def part(self, hypothesis: str | None = None, region: str | None = None) -> "FoldedModel":
        """The model of one hypothesis, or of a region with its own. This one stands for the first of each."""
        return FoldedModel(Models({Part("", ""): self._models.part(hypothesis, region)}))

    @property
    def hash(self) -> str:
        return self._models.hash

    def evaluate(self, X: Any, event_id: Any, *, bootstrap: int = 0, seed: int = 0, n_jobs: int = 1) -> Evaluation:
        """Like ``PDERS.evaluate``. ``event_id`` must be what the analysis trained with."""
        table = self._checked(read_table(X, self.features))
        event_ids = as_event_ids(table.per_row(event_id, "event_id"))
        replicas, seed = whole_number(bootstrap, "bootstrap", 0), whole_number(seed, "seed", 0)
        flat = self._models.main.evaluate(table.values, event_ids, replicas, seed, thread_count(n_jobs))
        return map_arrays(flat, table.restore)

    def explain(self, event: Any, event_id: int) -> Any:
        """Like ``PDERS.explain``, with each reference event's ``sample`` and ``event_id`` as well."""
        table, origin = self._checked(read_one_event(event, self.features)), self._models.main.origin
        fold = fold_of(as_event_ids(np.atleast_1d(event_id)), self.folds)[0]
        return counted_events(
            self._models.main.scorers[fold],
            table.values[0],
            sample=lambda rows: np.array(origin.sample_names)[origin.samples[rows]],
            event_id=lambda rows: origin.event_ids[rows],
        )

    def save(self, path: PathLike) -> None:
        """Write the model as Parquet, atomically. ``pders_hep.load`` reads it."""
        model_file.write(path, *self._models.stored_form())

    def _checked(self, table: FeatureTable) -> FeatureTable:
        if table.values.shape[1] != len(self.features):
            raise InputError(f"X has {table.values.shape[1]} features. Pass the model's: {', '.join(self.features)}.")
        return table


def models_of(model: object) -> Models:
    if not isinstance(model, FoldedModel):
        raise InputError(
            "This model has no folds, so it would score its own reference events. Use one from `pders-hep train`, "
            "or score files with `pders-hep annotate`."
        )
    return model._models
