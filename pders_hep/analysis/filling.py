"""Score one chunk and fill its histograms."""

from typing import Any

import hist
import numpy as np

from ..classifier.discriminant import Evaluation, Status
from ..classifier.folds import FoldedModel
from ..tree.jit import Array
from .binning import Binning, fine_binning
from .chunk import NOMINAL, Chunk, Selected
from .config.complete import UserHistogram


def withhold(evaluation: Evaluation, blinded_from: float) -> None:
    """Erase all that would tell D, for events at or above the threshold."""
    hidden = evaluation.d >= blinded_from
    evaluation.status[hidden] = Status.BLINDED
    for values in vars(evaluation).values():
        if values is not None and values.dtype.kind == "f":
            values[hidden] = np.nan
    evaluation.replicas[evaluation.replicas >= np.float32(blinded_from) - np.float32(1e-7)] = np.nan


def score(
    chunk: Chunk, model: FoldedModel, features: Array, rows: Array, replicas: int = 0, brief: bool = True
) -> Evaluation:
    names = list(chunk.config.observables.features)
    if tuple(names) != model.features:
        features = features[:, [names.index(name) for name in model.features]]
    evaluation = model._evaluate(features, chunk.event_ids(rows), replicas, chunk.config.seed, brief=brief)
    if chunk.sample.role == "data" and chunk.config.blinded_from is not None:
        withhold(evaluation, chunk.config.blinded_from)
    return evaluation


def _varied_d(chunk: Chunk, model: FoldedModel, varied: Selected, nominal_d: Array) -> Array:
    """Only events whose features moved, or that are newly selected, are searched for again."""
    nominal = chunk.nominal
    if varied.features is nominal.features:
        return nominal_d
    d = np.empty(len(varied.rows))
    unchanged = np.zeros(len(d), bool)
    _, ours, theirs = np.intersect1d(varied.rows, nominal.rows, assume_unique=True, return_indices=True)
    unchanged[ours] = (varied.features[ours].view(np.int32) == nominal.features[theirs].view(np.int32)).all(axis=1)
    d[ours] = nominal_d[theirs]
    d[~unchanged] = score(chunk, model, varied.features[~unchanged], varied.rows[~unchanged]).d
    return d


def _against_d(chunk: Chunk, wanted: UserHistogram, positions: Array, weights: Array) -> Array:
    """(regions, x with underflow and overflow, D, 2). A jagged expression gives an entry per element."""
    column = chunk.scope.column(wanted.expression, masked=True)
    selected, shape = chunk.nominal, (len(wanted.edges) + 1, len(chunk.config.edges))
    sums = []
    for at in selected.in_region.values():
        place = np.full(len(chunk.events), -1)
        place[selected.rows[at]] = np.arange(len(selected.rows))[at]
        place = place[column.event_of_each()]
        kept = (place >= 0) & ~column.missing
        place = place[kept]
        cells = np.searchsorted(wanted.edges, column.to_floats()[kept], "right") * shape[1] + positions[place]
        powers = [np.bincount(cells, weights[place] ** power, shape[0] * shape[1]) for power in (1, 2)]
        sums.append(np.stack(powers, axis=-1).reshape(*shape, 2)[:, 1:])
    return np.array(sums)


def _by_status(status: Array, weights: Array) -> Array:
    others = np.flatnonzero(status)  # few, and bincount is slow where most values are equal
    sums = np.stack([np.bincount(status[others], weights[others] ** power, len(Status)) for power in (1, 2)], axis=-1)
    classified = np.where(status == Status.CLASSIFIED, weights, 0)
    return np.array([[classified.sum(), np.square(classified).sum()], *sums[1 : Status.BLINDED]])


def _filled(sums: Array, *axes: Any) -> Any:
    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    view = histogram.view(flow=True)
    view.value, view.variance = sums[..., 0], sums[..., 1]
    return histogram


def _tally(chunk: Chunk, labels: list[str], shown: Array) -> dict[Any, int]:
    selected, metadata = chunk.nominal, chunk.events.metadata
    read = metadata["entrystop"] - metadata["entrystart"] if "entrystop" in metadata else len(chunk.events)
    tally: dict[Any, int] = dict.fromkeys(["entries read", *(("entries read", label) for label in labels)], read)
    for region, at in selected.in_region.items():
        tally["entries", region] = int(np.count_nonzero(shown[at]))
        tally["negative entries", region] = int(np.count_nonzero(selected.weights[at] < 0))
    tally["repeats"] = sum(tally["entries", region] for region in selected.in_region) - int(np.count_nonzero(shown))
    return tally


def fill(chunk: Chunk, model: FoldedModel, scale: float) -> dict[str, Any]:
    config, nominal = chunk.config, chunk.nominal
    scores = score(chunk, model, nominal.features, nominal.rows, config.bootstrap)
    shown = scores.status != Status.BLINDED
    weights, binning = nominal.weights * scale * shown, Binning(config.edges)

    def per_region(bins: Binning, d: Array, weights: Array, selected: Selected = nominal) -> Array:
        return np.array([bins.sums(d[at], weights[at]) for at in selected.in_region.values()])[..., 1:, :]

    sums = {NOMINAL: per_region(binning, scores.d, weights)}
    for label, varied in chunk.variations():
        sums[label] = per_region(binning, _varied_d(chunk, model, varied, scores.d), varied.weights * scale, varied)
    statuses = np.array([_by_status(scores.status[at], weights[at]) for at in nominal.in_region.values()])

    regions = hist.axis.StrCategory(list(config.regions), name="region", overflow=False)
    variations = hist.axis.StrCategory(list(sums), name="variation", growth=True)
    d_axis = hist.axis.Variable(config.edges, name="D", flow=False)
    status_axis = hist.axis.Integer(0, Status.BLINDED, name="status", flow=False)
    out = {
        "D": _filled(np.stack(list(sums.values()), axis=1), regions, variations, d_axis),
        "status": _filled(statuses, regions, status_axis),
        "tally": _tally(chunk, list(sums), shown),
    }
    if config.bootstrap:
        replicas = hist.axis.Integer(0, config.bootstrap, name="replica", flow=False)
        out["replicas"] = _filled(per_region(binning, scores.replicas, weights), regions, replicas, d_axis)
    if chunk.sample.name in config.reference_samples:
        fine_axis = hist.axis.Variable(fine_binning().edges, name="D", flow=False)
        out["fine_D"] = _filled(per_region(fine_binning(), scores.d, weights), regions, fine_axis)
    for name, wanted in config.histograms.items():
        x_axis = hist.axis.Variable(wanted.edges, name="x", label=name)
        out[name] = _filled(_against_d(chunk, wanted, binning.positions(scores.d), weights), regions, x_axis, d_axis)
    return out
