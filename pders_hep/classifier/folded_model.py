"""The user's handle on a model that an analysis has trained."""

from typing import Any

import numpy as np

from .._files import PathLike
from .._table import TextTable, as_html
from ..errors import InputError, suggest, whole_number
from . import model_file
from .discriminant import Evaluation, map_arrays
from .explanation import counted_events, read_one_event
from .folds import as_event_ids, fold_of
from .inputs import FeatureTable, read_table
from .models import Models
from .parts import Part
from .settings import thread_count


class FoldedModel:
    """The model that ``train`` returns, which scores each event with the reference events of the other folds.

    An event's fold follows from its identifier, so no event is ever counted in its own volume.

    Attributes
    ----------
    features : tuple of str
        The features' names, in the order in which an array without names must have them.
    folds : int
        The number of folds.
    hash : str
        Changes with anything that is stored in the model file.

    Examples
    --------
    >>> from pders_hep import train
    >>> model = train(analysis)
    >>> events = {name: [1.0, 2.0] for name in model.features}
    >>> d = model.evaluate(events, event_id=[17, 18]).d
    """

    def __init__(self, models: Models) -> None:
        self._models = models
        self.features = models.main.reference.names
        self.folds = models.main.folds

    def __repr__(self) -> str:
        return f"<FoldedModel of {', '.join(self.features)} in {self.folds} folds; hash {self.hash[:12]}>"

    def _repr_html_(self) -> str:
        """Show the numbers of reference events of each hypothesis and region as a table in a notebook."""
        rows = [
            [
                part.hypothesis or "all",
                part.region or "all",
                part.score or "D",
                *(f"{size:,}" for size in ensemble.reference.class_sizes),
            ]
            for part, ensemble in self._models.parts.items()
        ]
        header = ["Hypothesis", "Region", "Score", "Signal events", "Background events"]
        return as_html(TextTable(repr(self).strip("<>"), header, rows, text_columns=3))

    def part(self, hypothesis: str | None = None, region: str | None = None, score: str | None = None) -> "FoldedModel":
        """Pick the model of one hypothesis, of a region that has its own, or of a further score.

        Parameters
        ----------
        hypothesis, region
            Their names. None is the first of each, for which the whole model also stands.
        score
            One of the analysis's ``scores``, such as "top". None is D.

        Returns
        -------
        FoldedModel
            That part alone. A model of only one part gives it for any name.

        Raises
        ------
        InputError
            If the model has several parts, and none of that name.
        """
        return FoldedModel(Models({Part("", ""): self._models.part(hypothesis, region, f"D_{score}" if score else "")}))

    @property
    def hash(self) -> str:
        """The SHA-256 checksum, in hexadecimal, of the model's events and description."""
        return self._models.hash

    def evaluate(self, X: Any, event_id: Any, *, bootstrap: int = 0, seed: int = 0, n_jobs: int = 1) -> Evaluation:
        """Work out D, ΔD, the sums behind them and a status for each event, without its own fold.

        Parameters
        ----------
        X
            The features, in any form that ``PDERS.evaluate`` takes. Named columns are matched by name.
        event_id
            An integer per event, which decides its fold. It must be what the analysis trained with.
        bootstrap
            The number of Poisson replicas of the reference events in which to work out D as well.
        seed
            The seed of those replicas.
        n_jobs
            Threads; -1 is one per core.

        Returns
        -------
        Evaluation
            NumPy arrays with a value per row or, for awkward input, awkward arrays of the same structure.

        Raises
        ------
        InputError
            If ``X`` does not have the model's features, or ``event_id`` is not an integer for each event.
        """
        table = self._checked(read_table(X, self.features))
        event_ids = as_event_ids(table.per_row(event_id, "event_id"))
        replicas = whole_number(bootstrap, "bootstrap", 0)
        seed = whole_number(seed, "seed", 0)
        flat = self._models.main.evaluate(table.values, event_ids, replicas, seed, thread_count(n_jobs))
        return map_arrays(flat, table.restore)

    def category(self, X: Any, event_id: Any, *, hypothesis: str | None = None, region: str | None = None) -> Any:
        """Work out each event's category, with the axis and the cuts that were learned without its fold.

        Parameters
        ----------
        X, event_id
            As for ``evaluate``.
        hypothesis, region
            Whose categories. None is the first hypothesis, and the first region that has any.

        Returns
        -------
        array of int
            Counted from 0, and −1 for an event without a D. For awkward input it has the same structure.

        Raises
        ------
        InputError
            If the model has no such categories, or the events are not as ``evaluate`` needs them.
        """
        models = self._models
        regions = list(dict.fromkeys(part.region for part in models.categories))
        categories = models.categories_of(hypothesis, region or regions[0]) if regions else None
        if categories is None:
            remedy = suggest(region, regions) if regions else "Train it with the key `categories`."
            raise InputError(f"The model has no categories{f' for the region {region!r}' * bool(region)}. {remedy}")
        table = self._checked(read_table(X, self.features))
        event_ids = as_event_ids(table.per_row(event_id, "event_id"))
        d = models.part(hypothesis, categories.model_region).scores(table.values, event_ids).d
        return table.restore(categories.of(table.values, d, fold_of(event_ids, self.folds)))

    def explain(self, event: Any, event_id: int) -> Any:
        """List the reference events that are counted for one event.

        Parameters
        ----------
        event
            One event's features: a row, a mapping, a record, a Series, or a table of one row.
        event_id
            The event's identifier, which decides its fold.

        Returns
        -------
        awkward.Array
            The records of ``PDERS.explain``, with each reference event's ``sample`` and ``event_id`` as well.

        Raises
        ------
        InputError
            If ``event`` is not exactly one event with the model's features, or ``event_id`` is not an integer.
        """
        table = self._checked(read_one_event(event, self.features))
        origin = self._models.main.origin
        fold = fold_of(as_event_ids(np.atleast_1d(event_id)), self.folds)[0]
        return counted_events(
            self._models.main.scorers[fold],
            table.values[0],
            sample=lambda rows: np.array(origin.sample_names)[origin.samples[rows]],
            event_id=lambda rows: origin.event_ids[rows],
        )

    def save(self, path: PathLike) -> None:
        """Write the model, with all its parts and reference events, as Parquet. ``pders_hep.load`` reads it.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced atomically.
        """
        model_file.write(path, *self._models.stored_form(), self._models.hash)

    def _checked(self, table: FeatureTable) -> FeatureTable:
        """Return the table, if it has as many features as the model."""
        if table.values.shape[1] != len(self.features):
            raise InputError(f"X has {table.values.shape[1]} features. Pass the model's: {', '.join(self.features)}.")
        return table


def models_of(model: object) -> Models:
    """Return the record behind a FoldedModel, and refuse any other model."""
    if not isinstance(model, FoldedModel):
        raise InputError(
            "This model has no folds, so it would score its own reference events. Use one from `pders-hep train`, "
            "or score files with `pders-hep annotate`."
        )
    return model._models
