"""What a result says about the model itself."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..classifier.discriminant import arrays_of, discriminate, empty_evaluation
from ..classifier.ensemble import Ensemble
from ..classifier.learned.axis import Learned
from ..classifier.scaling import spread_sample
from ..classifier.scorer import Scorer
from ..results.run import FeatureSummary
from ..tree.jit import Array
from .binning import Binning

_BATCH = 1 << 20
_FEATURE_BINS = 40


def delta_d_per_bin(model: Ensemble, edges: Array) -> Array:
    """The paper's formula for ΔD, applied to all reference events whose out-of-fold D lies in a bin."""
    reference, binning = model.reference, Binning(edges)
    sums = np.zeros((len(edges), 2, 2))  # by bin, power of the weight, and class
    for start in range(0, len(reference), _BATCH):
        batch = slice(start, start + _BATCH)
        d = model.scores(reference.features[batch], model.origin.event_ids[batch]).d
        for side, members in enumerate((reference.is_signal[batch], ~reference.is_signal[batch])):
            sums[:, :, side] += binning.sums(d[members], reference.weights[batch][members])
    mean_weights = np.mean([scorer.mean_weights for scorer in model.scorers], axis=0)
    c = float(np.mean([scorer.c for scorer in model.scorers]))
    out = empty_evaluation(len(edges) - 1, 0)
    discriminate(sums[1:].reshape(-1, 4), np.ones(2), mean_weights, c, np.inf, tuple(arrays_of(out)[:6]), out.status)
    return np.where(np.isnan(out.error), 1.0, out.error)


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


def _feature_edges(values: Array) -> Array:
    low, high = np.quantile(values, [0.002, 0.99], method="nearest")
    if (values % 1 == 0).all() and high - low < _FEATURE_BINS and abs(high) < 2**24:
        return np.arange(low - 0.5, high + 1)
    margin = 0 if high > low else max(abs(low) * 1e-3, 0.5)
    return np.linspace(low - margin, high + margin, _FEATURE_BINS + 1)


def describe_features(model: Ensemble) -> dict[str, FeatureSummary]:
    """With tuning, the volume is the first fold's."""
    reference, scorer = model.reference, model.scorers[0]
    size, described = _typical_size(scorer) if isinstance(scorer, Scorer) else 0, {}
    for column, name in enumerate(reference.names):
        values = reference.features[:, column].astype(np.float64)
        typical = values[spread_sample(len(values), 100_000)]
        typical = typical[~np.isnan(typical)]
        if not len(typical):
            continue
        edges, volume = _feature_edges(typical), None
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
