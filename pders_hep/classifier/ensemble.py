"""A scorer for each fold, none of which counts its own fold's events."""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from . import model_file
from .discriminant import Evaluation, arrays_of, empty_evaluation
from .folds import Origin, fold_of
from .learned import storing
from .learned.axis import Learned
from .learned.scorer import LearnedScorer
from .reference import Reference
from .scaling import Scaling
from .scorer import Scorer
from .settings import Settings
from .training import Training

Fitted = tuple[Settings, Scaling]


class Scores(NamedTuple):
    """The part of an Evaluation that histograms need."""

    d: Array
    status: Array
    replicas: Array


class Ensemble:
    """The reference events of one hypothesis and region, and what was fitted to them for each fold."""

    def __init__(
        self, reference: Reference, origin: Origin, folds: int, fitted: list[Fitted] | Learned, training: Training
    ) -> None:
        """``fitted`` has one item per fold, or one for all, unless the axes are learned."""
        self.reference = reference
        self.origin = origin
        self.folds = folds
        self.fitted = fitted
        self.training = training
        self._scorers: list[Scorer | LearnedScorer] = []

    @property
    def scorers(self) -> list[Scorer | LearnedScorer]:
        """One scorer per fold. The trees are built on first use, once for all threads."""
        with _LOCK:
            if not self._scorers:
                self._scorers = self._build_scorers()
        return self._scorers

    def _build_scorers(self) -> list[Scorer | LearnedScorer]:
        """Build a scorer per fold. Folds with the same settings, or the same learned axis, share their trees."""
        if isinstance(self.fitted, Learned):
            groups = [LearnedScorer(self.reference, self.fitted, at) for at in range(len(self.fitted.axes))]
            return [groups[fold % len(groups)] for fold in range(self.folds)]
        folds = fold_of(self.origin.event_ids, self.folds)
        wholes = [Scorer(self.reference, *fitted) for fitted in self.fitted]
        return [wholes[fold % len(wholes)].subset(folds != fold) for fold in range(self.folds)]

    def evaluate(
        self, features: Array, event_ids: Array, replicas: int = 0, seed: int = 0, threads: int = 1
    ) -> Evaluation:
        """Score each row of float32 features with the scorer of its event's fold."""
        out = empty_evaluation(len(features), replicas)
        for rows, part in self._by_fold(features, event_ids, replicas, seed, threads):
            for whole, values in zip(arrays_of(out), arrays_of(part), strict=True):
                whole[rows] = values
        return out

    def scores(self, features: Array, event_ids: Array, replicas: int = 0, seed: int = 0) -> Scores:
        """Like ``evaluate``, but only what histograms need: to order the rest would add a tenth to a fast search."""
        events = len(features)
        out = Scores(np.empty(events), np.empty(events, np.uint8), np.empty((events, replicas), np.float32))
        for rows, part in self._by_fold(features, event_ids, replicas, seed, threads=1):
            out.d[rows], out.status[rows], out.replicas[rows] = part.d, part.status, part.replicas
        return out

    def varied_d(self, features: Array, event_ids: Array) -> Array:
        """Return D alone. It is quickest if each event's variations follow each other, so that they share a search."""
        d = np.empty(len(features))
        for rows, scorer in self._folds_of(event_ids):
            own = features.take(rows, axis=0)
            if isinstance(scorer, Scorer):
                d[rows] = scorer.evaluate(own, variants_of=event_ids[rows]).d
            else:
                d[rows] = scorer.evaluate(own).d
        return d

    def _folds_of(self, event_ids: Array) -> Iterator[tuple[Array, Scorer | LearnedScorer]]:
        """Yield the rows and the scorer of each fold that has events."""
        folds = fold_of(event_ids, self.folds)
        for fold, scorer in enumerate(self.scorers):
            rows = np.flatnonzero(folds == fold)
            if len(rows):
                yield rows, scorer

    def _by_fold(
        self, features: Array, event_ids: Array, replicas: int, seed: int, threads: int
    ) -> Iterator[tuple[Array, Evaluation]]:
        """Yield each fold's rows with their scores."""
        for rows, scorer in self._folds_of(event_ids):
            yield rows, scorer.evaluate(features.take(rows, axis=0), replicas, seed, threads)

    def stored_form(self) -> tuple[model_file.Columns, dict[str, Any]]:
        """Return the columns and the JSON description that the model file holds."""
        origin = {"_event_id": self.origin.event_ids, "_sample": self.origin.samples}
        fitted: dict[str, Any]
        if isinstance(self.fitted, Learned):
            places, learned = storing.stored_form(self.fitted)
            fitted = {"learned": learned}
        else:
            places = {}
            fitted = {"fitted": [model_file.fitted_to_json(*of_fold) for of_fold in self.fitted]}
        description = {
            "kind": "folded",
            "features": list(self.reference.names),
            "samples": list(self.origin.sample_names),
            "folds": self.folds,
            **fitted,
            "analysis": self.training.to_json(),
        }
        return model_file.reference_columns(self.reference) | origin | places, description

    @classmethod
    def from_stored_form(cls, columns: model_file.Columns, description: dict[str, Any]) -> "Ensemble":
        """Rebuild an ensemble from what ``stored_form`` returned."""
        reference = model_file.reference_from(columns, description["features"])
        fitted: list[Fitted] | Learned
        if "learned" in description:
            fitted = storing.from_stored_form(columns, description["learned"])
        else:
            fitted = [model_file.fitted_from_json(of_fold) for of_fold in description["fitted"]]
        return cls(
            reference=reference,
            origin=Origin(columns["_event_id"], columns["_sample"], tuple(description["samples"])),
            folds=description["folds"],
            fitted=fitted,
            training=Training.from_json(description["analysis"]),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Ensemble, (self.reference, self.origin, self.folds, self.fitted, self.training)


_LOCK = threading.RLock()
