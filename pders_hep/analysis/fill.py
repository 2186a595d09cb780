"""Score one chunk and fill its histograms."""

from collections.abc import Iterable

import numpy as np

from ..classifier.discriminant import Status
from ..classifier.ensemble import Ensemble, Scores
from ..config.complete import UserHistogram
from ..tree.jit import Array
from .binning import Binning, fine_binning
from .chunk import NOMINAL, Chunk, Selected
from .filled import Content, Filled, Slot


def withhold(d: Array, status: Array, replicas: Array, others: Iterable[Array], blinded_from: float) -> None:
    """Erase all that would tell D, for events at or above the threshold."""
    hidden = d >= blinded_from
    status[hidden] = Status.BLINDED
    for values in (d, replicas, *others):
        values[hidden] = np.nan
    replicas[replicas >= np.float32(blinded_from) - np.float32(1e-7)] = np.nan


def in_models_order(chunk: Chunk, model: Ensemble, features: Array) -> Array:
    names = list(chunk.config.observables.features)
    return (
        features
        if tuple(names) == model.reference.names
        else features[:, list(map(names.index, model.reference.names))]
    )


def _scores(chunk: Chunk, model: Ensemble, features: Array, rows: Array, replicas: int = 0) -> Scores:
    scores = model.scores(in_models_order(chunk, model, features), chunk.event_ids(rows), replicas, chunk.config.seed)
    if chunk.sample.role == "data" and chunk.config.blinded_from is not None:
        withhold(*scores, (), chunk.config.blinded_from)
    return scores


def _varied_d(chunk: Chunk, model: Ensemble, varied: Selected, nominal_d: Array) -> Array:
    """Only events whose features moved, or that are newly selected, are searched for again."""
    nominal = chunk.nominal
    if varied.features is nominal.features:
        return nominal_d
    d = np.empty(len(varied.rows))
    unchanged = np.zeros(len(d), bool)
    _, ours, theirs = np.intersect1d(varied.rows, nominal.rows, assume_unique=True, return_indices=True)
    unchanged[ours] = (varied.features[ours].view(np.int32) == nominal.features[theirs].view(np.int32)).all(axis=1)
    d[ours] = nominal_d[theirs]
    d[~unchanged] = _scores(chunk, model, varied.features[~unchanged], varied.rows[~unchanged]).d
    return d


def _against_d(chunk: Chunk, wanted: UserHistogram, at: Array | slice, positions: Array, weights: Array) -> Array:
    """(x with underflow and overflow, D, 2). A jagged expression gives an entry per element."""
    column = chunk.scope.column(wanted.expression, masked=True)
    selected, shape = chunk.nominal, (len(wanted.edges) + 1, len(chunk.config.edges))
    place = np.full(chunk.events, -1)
    place[selected.rows[at]] = np.arange(len(selected.rows))[at]
    place = place[column.event_of_each()]
    kept = (place >= 0) & ~column.missing
    place = place[kept]
    cells = np.searchsorted(wanted.edges, column.to_floats()[kept], "right") * shape[1] + positions[place]
    powers = [np.bincount(cells, weights[place] ** power, shape[0] * shape[1]) for power in (1, 2)]
    return np.stack(powers, axis=-1).reshape(*shape, 2)[:, 1:]


def _by_status(status: Array, weights: Array) -> Array:
    others = np.flatnonzero(status)  # few, and bincount is slow where most values are equal
    sums = np.stack([np.bincount(status[others], weights[others] ** power, len(Status)) for power in (1, 2)], axis=-1)
    classified = np.where(status == Status.CLASSIFIED, weights, 0)
    return np.array([[classified.sum(), np.square(classified).sum()], *sums[1 : Status.BLINDED]])


def fill(chunk: Chunk, model: Ensemble, scale: float, entries_read: int) -> Filled:
    config, nominal = chunk.config, chunk.nominal
    scores = _scores(chunk, model, nominal.features, nominal.rows, config.bootstrap)
    shown = scores.status != Status.BLINDED
    weights, binning, sums = nominal.weights * scale * shown, Binning(config.edges), dict[Slot, Array]()
    for region, at in nominal.in_region.items():
        sums[Slot(Content.BINS, region)] = binning.sums(scores.d[at], weights[at])[1:]
        sums[Slot(Content.STATUS, region)] = _by_status(scores.status[at], weights[at])
        sums[Slot(Content.ENTRIES, region)] = np.array(np.count_nonzero(shown[at]))
        sums[Slot(Content.NEGATIVE_ENTRIES, region)] = np.array(np.count_nonzero(nominal.weights[at] < 0))
        if config.bootstrap:
            sums[Slot(Content.REPLICAS, region)] = binning.sums(scores.replicas[at], weights[at])[:, 1:]
        if chunk.sample.name in config.reference_samples:
            sums[Slot(Content.FINE_BINS, region)] = fine_binning().sums(scores.d[at], weights[at])[1:]
        for name, wanted in config.histograms.items():
            filled = _against_d(chunk, wanted, at, binning.positions(scores.d), weights)
            sums[Slot(Content.HISTOGRAM, region, name=name)] = filled
    read = {NOMINAL: entries_read}
    for label, varied in chunk.variations():
        d, read[label] = _varied_d(chunk, model, varied, scores.d), entries_read
        for region, at in varied.in_region.items():
            sums[Slot(Content.BINS, region, label)] = binning.sums(d[at], varied.weights[at] * scale)[1:]
    repeats = sum(np.count_nonzero(shown[at]) for at in nominal.in_region.values()) - np.count_nonzero(shown)
    return Filled(sums, read, int(repeats), chunk.findings())
