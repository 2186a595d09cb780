"""Score one chunk and fill its histograms, for every hypothesis."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import Status
from ...classifier.ensemble import Ensemble, Scores
from ...classifier.folds import fold_of
from ...classifier.models import Models
from ...config.complete import Config
from ...config.regions import RegionConfig
from ...config.samples import CLASSES
from ...expressions.expression import Expression
from ...expressions.scope import per_event
from ...results.fit_sums import HELD_OUT_FOLDS, moment_terms
from ..events.chunk import NOMINAL, Chunk, Dropped, Placement, Selected
from ..weight_sets.members import Members
from .binning import Binning, even_binning, fine_binning, sums_by_cell, with_squares
from .histograms import CHANGE, Content, HistogramKey, SampleHistograms
from .layouts import DistributionLayout
from .replicas import replica_sums

_BATCH_BYTES = 200_000_000


@dataclass(frozen=True)
class ScoringPlan:
    """All that the scoring of a chunk needs."""

    config: Config
    models: Models
    scales: dict[str, float]
    layouts: dict[str, DistributionLayout]  # by region
    dropped: Dropped


def withhold(d: Array, status: Array, others: Iterable[Array], blinded_from: float) -> None:
    """Erase all that would tell D, for events at or above the threshold."""
    hidden = d >= blinded_from
    status[hidden] = Status.BLINDED
    for values in (d, *others):
        values[hidden] = np.nan


def in_models_order(config: Config, model: Ensemble, features: Array) -> Array:
    names = list(config.observables.features)
    return (
        features
        if tuple(names) == model.reference.names
        else features[:, list(map(names.index, model.reference.names))]
    )


def _elements(selected: Selected, at: Array | slice, expression: Expression) -> tuple[Array, Array]:
    """Each value of an expression that may be jagged, with its event's position among ``at``."""
    column = selected.scope.column(expression, masked=True)
    rows, place = selected.rows[at], np.full(column.events, -1)
    place[rows] = np.arange(len(rows))
    place = place[column.event_of_each()]
    selected.scope.require_in_range(column, place >= 0, f"The histogram of {expression}")
    kept = (place >= 0) & ~column.missing
    return column.to_floats()[kept], place[kept]


@dataclass(frozen=True)
class _Cells:
    """Where one placement's events fall, whatever their weights."""

    placement: Placement
    d: Array
    positions: Array  # in the region's bins
    folds: Array  # that are held out in turn, for the real error on μ
    bins: int
    cells: Array  # of the distributions, with the event of each
    events: Array
    size: int

    def sums(self, weights: Array) -> dict[Content, Array]:
        """``weights`` has a row for each of the placement's events."""
        size = self.bins + 1
        by_fold = sums_by_cell(
            self.folds * size + self.positions, np.arange(len(weights)), weights, HELD_OUT_FOLDS * size
        )
        return {
            Content.BINS: by_fold.reshape(HELD_OUT_FOLDS, size, -1).sum(axis=0)[1:],
            Content.BY_FOLD: by_fold,
            Content.DISTRIBUTIONS: sums_by_cell(self.cells, self.events, weights, self.size + 1)[:-1],
        }


class _Filler:
    """For one hypothesis."""

    def __init__(self, chunk: Chunk, plan: ScoringPlan, hypothesis: str, replicas: int) -> None:
        self._chunk, self._plan, self._config, self.sums = chunk, plan, plan.config, dict[HistogramKey, Array]()
        self._models = {region: plan.models.part(hypothesis, region) for region in plan.config.model_regions}
        self._scale, nominal = plan.scales[chunk.sample.name], chunk.nominal
        self._scores: dict[str, Scores] = {}
        for region, needed in self._needed(nominal).items():
            self._scores[region] = self._search(region, nominal, needed, replicas)
        self._cells = self._located(nominal, {region: scores.d for region, scores in self._scores.items()})

    def _needed(self, selected: Selected) -> dict[str, Array]:
        """For each model, a mask of the events that it must score."""
        needed = {region: np.zeros(len(selected.rows), bool) for region in self._models}
        for placement in selected.placements:
            needed[self._config.regions[placement.region].model_region][placement.at] = True
        return needed

    def _search(self, region: str, selected: Selected, needed: Array, replicas: int) -> Scores:
        model, at = self._models[region], slice(None) if needed.all() else needed
        features = in_models_order(self._config, model, selected.features[at])
        found = model.scores(features, self._chunk.event_ids(selected.rows[at]), replicas, self._config.seed)
        if isinstance(at, slice):
            return found
        whole = Scores(
            *(
                np.full((len(needed), *part.shape[1:]), np.nan).astype(part.dtype if part.dtype.kind == "f" else float)
                for part in found
            )
        )
        for everyone, part in zip(whole, found, strict=True):
            everyone[at] = part
        return whole

    def _varied_d(self, region: str, variations: list[Selected]) -> list[Array]:
        """Only events whose features moved, or that are new to this model, are searched for again."""
        nominal, scores, model = self._chunk.nominal, self._scores[region], self._models[region]
        position = np.full(self._chunk.events, -1)
        position[nominal.rows] = np.where(np.isnan(scores.status), -1, np.arange(len(nominal.rows)))
        found, moved = [], []
        for varied in variations:
            theirs, d = position[varied.rows], np.full(len(varied.rows), np.nan)
            same = theirs >= 0
            before, after = (
                s.features.take(at, axis=0) for s, at in ((nominal, theirs[same]), (varied, same.nonzero()[0]))
            )
            same[same] = (before.view(np.int32) == after.view(np.int32)).all(axis=1)
            d[same] = scores.d[theirs[same]]
            found.append(d)
            moved.append(np.flatnonzero(self._needed(varied)[region] & ~same))
        rows = np.concatenate([varied.rows[at] for varied, at in zip(variations, moved, strict=True)])
        table = np.concatenate([varied.features.take(at, axis=0) for varied, at in zip(variations, moved, strict=True)])
        by_event, searched = np.argsort(rows, kind="stable"), np.empty(len(rows))
        table = in_models_order(self._config, model, table.take(by_event, axis=0))
        searched[by_event] = model.varied_d(table, self._chunk.event_ids(rows[by_event]))
        for d, at, part in zip(found, moved, np.split(searched, np.cumsum(list(map(len, moved)))), strict=False):
            d[at] = part
        return found

    def _located(self, selected: Selected, d: dict[str, Array]) -> list[_Cells]:
        located, features = [], list(self._config.observables.features)
        folds = fold_of(self._chunk.event_ids(selected.rows), HELD_OUT_FOLDS).astype(np.int32)
        for placement in selected.placements:
            region, layout, at = (
                self._config.regions[placement.region],
                self._plan.layouts[placement.region],
                placement.at,
            )
            own, cells, events = d[region.model_region][at], [], []
            slices, table = Binning(layout.slices).positions(own), selected.features[at]
            for name in layout.edges:
                if name in self._config.histograms:
                    values, place = _elements(selected, at, self._config.histograms[name].expression)
                else:
                    values, place = table[:, features.index(name)], np.arange(len(own), dtype=np.int32)
                cells.append(
                    layout.cells_of(name, values, slices[place] if name in self._config.histograms else slices)
                )
                events.append(place)
            positions = Binning(region.edges).positions(self._observed(selected, placement, region, own))
            located.append(
                _Cells(
                    placement=placement,
                    d=own,
                    positions=positions,
                    folds=folds[at],
                    bins=len(region.edges) - 1,
                    cells=np.concatenate(cells),
                    events=np.concatenate(events),
                    size=layout.size,
                )
            )
        return located

    @staticmethod
    def _observed(selected: Selected, placement: Placement, region: RegionConfig, d: Array) -> Array:
        if region.observable is None:
            return d
        what, rows = f"The observable {region.observable}", selected.rows[placement.at]
        column = per_event(selected.scope.column(region.observable, masked=True), what)
        selected.scope.require_in_range(column, rows, what)
        values = column.to_floats()[rows]
        return np.where(values < region.edges[-1], values, np.nan)

    def _weights(self, selected: Selected, placement: Placement) -> Array:
        return np.asarray(selected.weights[placement.at] * self._scale * placement.factor)

    def _slot(self, content: Content, placement: Placement, variation: str = NOMINAL, name: str = "") -> HistogramKey:
        target = "" if placement.target == self._chunk.sample.name else placement.target
        return HistogramKey(content, placement.region, variation, name, target)

    def add_variations(self, variations: dict[str, Selected]) -> None:
        moved = {label: v for label, v in variations.items() if v.features is not self._chunk.nominal.features}
        d = {region: self._varied_d(region, list(moved.values())) for region in self._models if moved}
        for label, varied in variations.items():
            located = self._cells
            if label in moved:
                located = self._located(varied, {region: own.pop(0) for region, own in d.items()})
            for cells in located:
                for content, sums in cells.sums(with_squares(self._weights(varied, cells.placement))).items():
                    self.sums[self._slot(content, cells.placement, label)] = sums

    def add_factor_change(self, label: str, change: Placement) -> None:
        cells = next(cells for cells in self._cells if cells.placement.target == change.target)
        for content, sums in cells.sums(with_squares(self._weights(self._chunk.nominal, change))).items():
            self.sums[self._slot(content, change, label, CHANGE)] = sums

    def add_members(self, source: str, length: int, members: Members) -> None:
        factors = members.factors
        if len(factors) < len(self._chunk.nominal.rows):
            factors = np.zeros((len(self._chunk.nominal.rows), factors.shape[1]))
            factors[members.at] = members.factors
        for cells in (cells for cells in self._cells if len(cells.d)):
            weights = factors[cells.placement.at] * self._weights(self._chunk.nominal, cells.placement)[:, None]
            for content, sums in cells.sums(weights).items():
                self.sums[self._slot(content, cells.placement, source, str(length))] = sums

    def add_nominal(self) -> int:
        """Returns the number of times that an event is in a further region of the fit."""
        nominal = self._chunk.nominal
        times = np.zeros(len(nominal.rows), np.int32)
        for cells in self._cells:
            placement, region = cells.placement, self._config.regions[cells.placement.region]
            is_own = placement.target == self._chunk.sample.name
            threshold = region.blinded_from if is_own and self._chunk.sample.role == "data" else None
            shown = (
                np.ones(len(cells.d), bool) if threshold is None else ~(cells.d >= threshold) & (threshold > -np.inf)
            )
            weights = self._weights(nominal, placement) * shown
            found = cells.sums(with_squares(weights)) | self._details(cells, weights, threshold)
            found[Content.ENTRIES] = np.array(np.count_nonzero(shown))
            found[Content.NEGATIVE_ENTRIES] = np.array(np.count_nonzero(weights < 0))
            self.sums |= {self._slot(content, placement): sums for content, sums in found.items()}
            self._add_named(cells, weights)
            times[placement.at] += shown & is_own & region.in_fit
        return int(np.maximum(times - 1, 0).sum())

    def _details(self, cells: _Cells, weights: Array, threshold: float | None) -> dict[Content, Array]:
        placement, region = cells.placement, self._config.regions[cells.placement.region]
        scores, squares, events = self._scores[region.model_region], with_squares(weights), np.arange(len(weights))
        status = (
            scores.status[placement.at]
            if region.observable is None
            else (cells.positions == 0) * Status.MISSING_FEATURE
        )
        found = {Content.STATUS: sums_by_cell(status, events, squares, Status.BLINDED)}
        if region.observable is None and self._config.bootstrap:
            cuts_on_error = self._models[region.model_region].scorers[0].settings.max_error not in (None, np.inf)
            drawn = scores.replicas[placement.at]
            replicas = replica_sums(Binning(region.edges), cells.d, drawn, weights, cuts_on_error)[:, 1:]
            replicas[:, region.blinded & (threshold is not None)] = 0
            found[Content.REPLICAS] = np.stack([replicas, np.zeros_like(replicas)], axis=-1)
        if self._config.samples[placement.target].role in CLASSES:
            found[Content.FINE_BINS] = fine_binning().sums(cells.d, weights)[1:]
            moments = sums_by_cell(cells.positions, events, moment_terms(weights), cells.bins + 1)
            found[Content.WEIGHT_MOMENTS] = moments[1:]
            if placement.region == self._config.reference_region:
                folds, bins = self._models[placement.region].folds, len(even_binning().edges)
                fold = fold_of(self._chunk.event_ids(self._chunk.nominal.rows[placement.at]), folds).astype(np.int32)
                by_fold = sums_by_cell(fold * bins + even_binning().positions(cells.d), events, squares, folds * bins)
                found[Content.FOLDS] = by_fold.reshape(folds, bins, 2)
        return found

    def _add_named(self, cells: _Cells, weights: Array) -> None:
        placement, config = cells.placement, self._config
        d_edges = config.regions[placement.region].d_edges
        for name, wanted in config.histograms.items():
            values, events = _elements(self._chunk.nominal, placement.at, wanted.expression)
            shape = len(wanted.edges) + 1, len(d_edges)
            at = np.searchsorted(wanted.edges, values, "right") * shape[1] + Binning(d_edges).positions(cells.d)[events]
            sums = sums_by_cell(at, events, with_squares(weights), shape[0] * shape[1])
            self.sums[self._slot(Content.HISTOGRAM, placement, name=name)] = sums.reshape(*shape, 2)[:, 1:]
        for name, other in config.regions.items():
            if other.model_region == placement.region and placement.target in config.reference_samples:
                self.sums[self._slot(Content.REFERENCE, placement, name=name)] = Binning(other.d_edges).sums(
                    cells.d, weights
                )[1:]


def _hypotheses(chunk: Chunk) -> list[str]:
    config = chunk.config
    return [
        name
        for name in config.hypotheses
        if len(config.hypotheses) == 1 or chunk.sample.name in config.under(name).samples
    ]


def _batches(chunk: Chunk) -> Iterator[dict[str, Selected]]:
    """As many variations at a time as memory allows: those of one event share a search."""
    batch, size = {}, 0
    for label, varied in chunk.variations():
        batch[label] = varied
        size += varied.weights.nbytes
        if varied.features is not chunk.nominal.features:
            size += varied.features.nbytes + varied.scope.bytes_held
        if size > _BATCH_BYTES:
            yield batch
            batch, size = {}, 0
    yield batch


def fill(chunk: Chunk, plan: ScoringPlan, entries_read: int) -> dict[str, SampleHistograms]:
    """By hypothesis. The events are selected, and their variations worked out, once for all."""
    fillers = {name: _Filler(chunk, plan, name, plan.config.bootstrap) for name in _hypotheses(chunk)}
    repeats, read = {name: filler.add_nominal() for name, filler in fillers.items()}, {NOMINAL: entries_read}
    for variations in _batches(chunk):
        read |= dict.fromkeys(variations, entries_read)
        for filler in fillers.values():
            filler.add_variations(variations)
    for label, change in chunk.factor_variations():
        for filler in fillers.values():
            filler.add_factor_change(label, change)
    for source in chunk.weight_sets:
        for length, members in chunk.members(source).items():
            for filler in fillers.values():
                filler.add_members(source, length, members)
    diagnostics = chunk.diagnostics()
    return {name: SampleHistograms(filler.sums, read, repeats[name], diagnostics) for name, filler in fillers.items()}


def fill_varied_tree(chunk: Chunk, plan: ScoringPlan, label: str) -> dict[str, SampleHistograms]:
    fillers = {name: _Filler(chunk, plan, name, 0) for name in _hypotheses(chunk)}
    for filler in fillers.values():
        filler.add_variations({label: chunk.nominal})
    return {
        name: SampleHistograms(filler.sums, diagnostics=replace(chunk.diagnostics(), weights={}))
        for name, filler in fillers.items()
    }
