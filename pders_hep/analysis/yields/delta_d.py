"""The paper's ΔD in each bin, from the reference events whose out-of-fold D lies in it."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import Status, arrays_of, discriminate, empty_evaluation
from ...classifier.ensemble import Ensemble
from ...classifier.models import Models
from ...classifier.parts import Part
from ...reading.job import Job
from ...reading.work import Work
from ...store.account import Stage
from ..scoring.binning import over_all_scores
from ..scoring.histograms import Content, HistogramKey
from .variations import HypothesisHistograms

_BATCH = 200_000  # reference events of one task


@dataclass(frozen=True)
class _Searching:
    """A task that histograms a batch of an ensemble's own events, in the bins of each region that it serves."""

    models: Models
    part: Part
    start: int
    edges: dict[str, Array]  # by region

    def __call__(self) -> dict[tuple[str, str], Array]:
        batch = slice(self.start, self.start + _BATCH)
        sums = binned_reference(self.models.part(*self.part), batch, list(self.edges.values()))
        return {(self.part.hypothesis, region): own for region, own in zip(self.edges, sums, strict=True)}


def binned_reference(model: Ensemble, rows: slice, binnings: list[Array]) -> list[Array]:
    """Histogram some reference events in their out-of-fold D, as (Σw and Σw², classes, bins) for each set of edges."""
    is_signal, weights = model.reference.is_signal[rows], model.reference.weights[rows]
    d = model.scores(model.reference.features[rows], model.origin.event_ids[rows]).d
    return [
        np.stack([binning.sums(d[members], weights[members])[own].T for members in (is_signal, ~is_signal)], 1)
        for binning, own in map(over_all_scores, binnings)
    ]


def _classes(sums: HypothesisHistograms, part: Part) -> list[list[str]]:
    """Return the samples in the trees whose events are an ensemble's signal, and the others."""
    config = sums.config
    members = config.scores.get(part.score) or config.names_with_role("signal")
    return [[name for name in config.reference_samples if (name in members) == side] for side in (True, False)]


def _has_scored_them(sums: HypothesisHistograms, model: Ensemble, part: Part) -> bool:
    """Tell whether the events that were scored in a model's region are its reference events, as without a cap."""
    classes, region = _classes(sums, part), part.region
    entries = [sum(sums.count(name, Content.ENTRIES, region) for name in names) for names in classes]
    key = HistogramKey(Content.STATUS, region)
    totals = [sums.over(names, key, int(Status.BLINDED)).sum(axis=1) for names in classes]
    weights = model.reference.weights
    members = model.reference.is_signal, ~model.reference.is_signal
    own = [[weights.sum(where=rows), np.square(weights).sum(where=rows)] for rows in members]
    return tuple(entries) == model.reference.class_sizes and bool(np.allclose(totals, own, rtol=1e-9, atol=0))


def reference_sums(job: Job, models: Models, sums: dict[str, HypothesisHistograms]) -> dict[tuple[str, str], Array]:
    """Histogram the reference events, as (Σw and Σw², classes, bins), by hypothesis and region binned in a score.

    The scoring pass has mostly just done so. If the model was trained on other events, the workers search for those.
    """
    found, works = {}, []
    for hypothesis, own in sums.items():
        served: dict[Part, dict[str, Array]] = {}
        for name, region in own.config.regions.items():
            if region.discriminant:
                served.setdefault(own.config.part_of(hypothesis, name, region.score), {})[name] = region.edges
        for part, edges in served.items():
            if _has_scored_them(own, models.part(*part), part):
                for name in edges:
                    key = HistogramKey(Content.REFERENCE, part.region, name=name)
                    by_class = [own.over(names, key, len(edges[name]) - 1) for names in _classes(own, part)]
                    found[hypothesis, name] = np.stack(by_class, axis=1)
            else:
                title = ", ".join(filter(None, part))
                works += [
                    Work(Stage.SUMMARY, f"{title}, from {start}", _Searching(models, part, start, edges))
                    for start in range(0, len(models.part(*part).reference), _BATCH)
                ]
    return found | (job.total(works, "Scoring the reference") or {})


def delta_d(c: float, mean_weights: Array, sums: Array) -> Array:
    """Apply the paper's formula for ΔD to the ``reference_sums`` of each bin. It is 1 where it is undefined."""
    out = empty_evaluation(sums.shape[-1], 0)
    by_bin = np.ascontiguousarray(sums.reshape(4, -1).T)
    discriminate(by_bin, np.ones(2), mean_weights, c, np.inf, tuple(arrays_of(out)[:6]), out.status)
    return np.where(np.isnan(out.error), 1.0, out.error)
