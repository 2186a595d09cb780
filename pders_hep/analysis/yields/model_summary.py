"""What a result says about the model itself."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import arrays_of, discriminate, empty_evaluation
from ...classifier.ensemble import Ensemble
from ...classifier.learned.axis import Learned
from ...classifier.merit import area_with_terms
from ...classifier.scaling import spread_sample
from ...classifier.scorer import Scorer
from ...results.run import FeatureSummary
from ..scoring.binning import Binning
from ..scoring.layouts import round_edges

_BATCH = 1 << 20
_FEATURE_BINS = 40


def reference_sums(model: Ensemble, edges: Array) -> Array:
    """(powers of the weight, classes, bins), by the reference events' own D out of fold."""
    reference, binning, sums = model.reference, Binning(edges), np.zeros((2, 2, len(edges)))
    for start in range(0, len(reference), _BATCH):
        batch = slice(start, start + _BATCH)
        d = model.scores(reference.features[batch], model.origin.event_ids[batch]).d
        for side, members in enumerate((reference.is_signal[batch], ~reference.is_signal[batch])):
            sums[:, side] += binning.sums(d[members], reference.weights[batch][members]).T
    return sums[..., 1:]


def delta_d(model: Ensemble, sums: Array) -> Array:
    """The paper's formula for ΔD, applied to all reference events in a bin."""
    mean_weights = np.mean([scorer.mean_weights for scorer in model.scorers], axis=0)
    c, out = float(np.mean([scorer.c for scorer in model.scorers])), empty_evaluation(sums.shape[-1], 0)
    by_bin = np.ascontiguousarray(sums.reshape(4, -1).T)
    discriminate(by_bin, np.ones(2), mean_weights, c, np.inf, tuple(arrays_of(out)[:6]), out.status)
    return np.where(np.isnan(out.error), 1.0, out.error)


def _class_rows(model: Ensemble, most: int) -> list[Array]:
    classes = np.flatnonzero(model.reference.is_signal), np.flatnonzero(~model.reference.is_signal)
    return [rows[spread_sample(len(rows), most)] for rows in classes]


def correlations(model: Ensemble, names: list[str]) -> Array:
    """(classes, features, features): linear, with |w|, each over the events that have both features."""
    columns, found = list(map(model.reference.names.index, names)), []
    for rows in _class_rows(model, 50_000):
        values = model.reference.features[rows][:, columns].astype(np.float64)
        present = ~np.isnan(values)
        values, weights = np.where(present, values, 0), np.abs(model.reference.weights[rows, None]) * present
        values = (values - values.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present
        with np.errstate(all="ignore"):
            means, squares = ((weights * values**power).T @ present / (weights.T @ present) for power in (1, 2))
            covariance = (weights * values).T @ values / (weights.T @ present) - means * means.T
            found.append(
                np.nan_to_num(covariance / np.sqrt((squares - means**2) * (squares - means**2).T), posinf=0, neginf=0)
            )
    return np.round(found, 4)


def importances(model: Ensemble, names: list[str]) -> Array:
    """(features, 2): the area that is lost when a feature is shuffled among the events, and its error."""
    each = int(np.clip(len(model.reference) / 25 / len(names), 400, 5000))  # a small part of the scoring's time
    rows = np.concatenate(_class_rows(model, each))
    events, ids, rng = model.reference.take(rows), model.origin.event_ids[rows], np.random.default_rng(0)
    tables = np.tile(events.features, (len(names) + 1, 1, 1))
    for table, name in zip(tables[1:], names, strict=True):
        column = model.reference.names.index(name)
        table[:, column] = rng.permutation(table[:, column])
    scores = model.scores(np.concatenate(tables), np.tile(ids, len(tables))).d.reshape(len(tables), -1)
    (area, terms), *shuffled = (area_with_terms(d, events.is_signal, events.weights) for d in scores)
    return np.round(np.nan_to_num([[area - other, np.linalg.norm(terms - own)] for other, own in shuffled]), 6)


def describe_settings(model: Ensemble) -> list[dict[str, Any]]:
    if isinstance(model.fitted, Learned):
        common = {"features": list(model.reference.names), "axes": "learned", **asdict(model.fitted.settings)}
        return [
            common
            | {"forest": axis.mix[0], "network": axis.mix[1], "half_width": axis.half_width, "kernel": axis.kernel}
            for axis in model.fitted.axes
        ]
    return [{"features": list(model.reference.names), **asdict(settings)} for settings, _ in model.fitted]


def _typical_size(scorer: Scorer) -> float:
    """The median size of an adaptive volume, in units of its edges."""
    if not scorer.settings.n_neighbors:
        return 1.0
    sizes = np.array(
        [scorer.members(event)[2] for event in scorer.reference.features[spread_sample(len(scorer.reference), 101)]]
    )
    return float(np.median(sizes[~np.isnan(sizes)])) if not np.isnan(sizes).all() else 0.0


def describe_features(model: Ensemble, names: list[str]) -> dict[str, FeatureSummary]:
    """With tuning, the volume is the first fold's."""
    reference, scorer = model.reference, model.scorers[0]
    size, described = _typical_size(scorer) if isinstance(scorer, Scorer) else 0, {}
    for column, name in zip(map(reference.names.index, names), names, strict=True):
        values = reference.features[:, column].astype(np.float64)
        typical = values[spread_sample(len(values), 100_000)]
        typical = typical[~np.isnan(typical)]
        if not len(typical):
            continue
        edges, volume = round_edges(typical, _FEATURE_BINS), None
        if isinstance(scorer, Scorer) and column in scorer.settings.used:
            axis = scorer.settings.used.index(column)
            volume = list(
                scorer.scaling.unscaled_width(axis, float(np.median(typical)), size * scorer.volume.edges[axis])
            )
        signal, background = (
            np.histogram(values[members], len(edges) - 1, (edges[0], edges[-1]), weights=reference.weights[members])[
                0
            ].tolist()
            for members in (reference.is_signal, ~reference.is_signal)
        )
        described[name] = FeatureSummary(edges.tolist(), signal, background, volume and list(map(float, volume)))
    return described
