"""What a result says about the model itself."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..._typing import Array
from ...classifier.ensemble import Ensemble
from ...classifier.learned.axis import Learned
from ...classifier.merit import area_with_terms
from ...classifier.models import Models
from ...classifier.parts import Part
from ...classifier.scaling import spread_sample
from ...classifier.scorer import Scorer
from ...config.complete import Config
from ...reading.work import Work
from ...results.run import FeatureSummary
from ...store.account import Stage
from .layouts import round_edges, shown_features

_FEATURE_BINS = 40


@dataclass(frozen=True)
class ModelSummary:
    """All that a result needs of one ensemble's trees, so that only a worker has to build them."""

    c: float  # the mean over the folds
    mean_weights: Array  # |w| of either class, likewise
    features: dict[str, FeatureSummary]  # this and the rest only in the reference region
    correlations: list[list[list[float]]]
    importances: list[list[float]]


@dataclass(frozen=True)
class _Summarising:
    models: Models
    part: Part
    is_shown: bool

    def __call__(self) -> dict[Part, ModelSummary]:
        model = self.models.part(*self.part)
        names = shown_features(model)
        summary = ModelSummary(
            *means_of(model),
            features=describe_features(model, names) if self.is_shown else {},
            correlations=correlations(model, names).tolist() if self.is_shown else [],
            importances=importances(model, names).tolist() if self.is_shown else [],
        )
        return {self.part: summary}


def means_of(model: Ensemble) -> tuple[float, Array]:
    """Return c and either class's mean |w|, averaged over the folds."""
    c = float(np.mean([scorer.c for scorer in model.scorers]))
    return c, np.mean([scorer.mean_weights for scorer in model.scorers], axis=0)


def summary_works(config: Config, models: Models) -> list[Work]:
    """Return a work for each ensemble that gives D or a region's bins, whose product is its summary under its Part."""
    parts = [Part(hypothesis, region) for hypothesis in config.hypotheses for region in config.model_regions]
    shown = {part for part in parts if part.region == config.reference_region}
    parts += [config.part_of(h, name, r.score) for h in config.hypotheses for name, r in config.regions.items()]
    return [
        Work(Stage.SUMMARY, ", ".join(filter(None, part)), _Summarising(models, part, part in shown))
        for part in dict.fromkeys(parts)
    ]


def _class_rows(model: Ensemble, most: int) -> list[Array]:
    """Return up to ``most`` rows of the signal's reference events, and of the background's."""
    classes = np.flatnonzero(model.reference.is_signal), np.flatnonzero(~model.reference.is_signal)
    return [rows[spread_sample(len(rows), most)] for rows in classes]


def correlations(model: Ensemble, names: list[str]) -> Array:
    """Return the features' linear correlations, as (classes, features, features).

    Events are weighted with |w|, and each pair is taken over the events that have both features.
    """
    columns = [model.reference.names.index(name) for name in names]
    found = []
    for rows in _class_rows(model, 50_000):
        values = model.reference.features[rows][:, columns].astype(np.float64)
        present = ~np.isnan(values)
        values = np.where(present, values, 0)
        weights = np.abs(model.reference.weights[rows, None]) * present
        values = (values - values.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present
        with np.errstate(all="ignore"):
            means, squares = ((weights * values**power).T @ present / (weights.T @ present) for power in (1, 2))
            covariance = (weights * values).T @ values / (weights.T @ present) - means * means.T
            variances = squares - means**2
            correlation = covariance / np.sqrt(variances * variances.T)
            found.append(np.nan_to_num(correlation, posinf=0, neginf=0))
    return np.round(found, 4)


def importances(model: Ensemble, names: list[str]) -> Array:
    """Return the ROC area that is lost when each feature is shuffled, and its error, as (features, 2)."""
    each = int(np.clip(len(model.reference) / 25 / len(names), 400, 5000))  # a small part of the scoring's time
    rows = np.concatenate(_class_rows(model, each))
    events = model.reference.take(rows)
    ids = model.origin.event_ids[rows]
    rng = np.random.default_rng(0)
    tables = np.tile(events.features, (len(names) + 1, 1, 1))
    for table, name in zip(tables[1:], names, strict=True):
        column = model.reference.names.index(name)
        table[:, column] = rng.permutation(table[:, column])
    scores = model.scores(np.concatenate(tables), np.tile(ids, len(tables))).d.reshape(len(tables), -1)
    (area, terms), *shuffled = (area_with_terms(d, events.is_signal, events.weights) for d in scores)
    return np.round(np.nan_to_num([[area - other, np.linalg.norm(terms - own)] for other, own in shuffled]), 6)


def describe_settings(model: Ensemble) -> list[dict[str, Any]]:
    """Return the classifier's settings as plain dictionaries: one for each fold, or one for all."""
    if isinstance(model.fitted, Learned):
        common = {"features": list(model.reference.names), "axes": "learned", **asdict(model.fitted.settings)}
        return [
            common
            | {"forest": axis.mix[0], "network": axis.mix[1], "half_width": axis.half_width, "kernel": axis.kernel}
            for axis in model.fitted.axes
        ]
    return [{"features": list(model.reference.names), **asdict(settings)} for settings, _ in model.fitted]


def _typical_size(scorer: Scorer) -> float:
    """Return the median size of an adaptive volume, in units of its edges. A fixed volume has 1."""
    if not scorer.settings.n_neighbors:
        return 1.0
    sizes = np.array(
        [scorer.members(event)[2] for event in scorer.reference.features[spread_sample(len(scorer.reference), 101)]]
    )
    return float(np.median(sizes[~np.isnan(sizes)])) if not np.isnan(sizes).all() else 0.0


def describe_features(model: Ensemble, names: list[str]) -> dict[str, FeatureSummary]:
    """Histogram each feature by class, with a typical volume's extent. With tuning, that is the first fold's."""
    reference = model.reference
    scorer = model.scorers[0]
    size = _typical_size(scorer) if isinstance(scorer, Scorer) else 0
    described = {}
    for column, name in zip(map(reference.names.index, names), names, strict=True):
        values = reference.features[:, column].astype(np.float64)
        typical = values[spread_sample(len(values), 100_000)]
        typical = typical[~np.isnan(typical)]
        if not len(typical):
            continue
        edges = round_edges(typical, _FEATURE_BINS)
        volume = None
        if isinstance(scorer, Scorer) and column in scorer.settings.used:
            axis = scorer.settings.used.index(column)
            extent = scorer.scaling.unscaled_width(axis, float(np.median(typical)), size * scorer.volume.edges[axis])
            volume = [float(end) for end in extent]
        described[name] = FeatureSummary(
            edges=edges.tolist(),
            signal=_even_histogram(values[reference.is_signal], reference.weights[reference.is_signal], edges),
            background=_even_histogram(values[~reference.is_signal], reference.weights[~reference.is_signal], edges),
            volume=volume,
        )
    return described


def _even_histogram(values: Array, weights: Array, edges: Array) -> list[float]:
    """Return Σw in each bin. The edges must be evenly spaced, which lets NumPy find a bin without a search."""
    sums, _ = np.histogram(values, len(edges) - 1, (edges[0], edges[-1]), weights=weights)
    return list(sums.tolist())
