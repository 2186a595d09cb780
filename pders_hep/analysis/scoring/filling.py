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
from ...reading.survey import Files
from ...results.fit_sums import HELD_OUT_FOLDS, moment_terms
from ..events.chunk import NOMINAL, Chunk, Dropped, Placement, Selected
from ..events.needs import for_variations, with_needed_definitions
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
    scales: dict[str, float]  # by sample
    hypotheses: dict[str, list[str]]  # that each sample takes part in
    layouts: dict[str, DistributionLayout]  # by region
    dropped: Dropped

    def of_sample(self, files: Files) -> "ScoringPlan":
        """Cut the plan down to the one sample whose ``files`` these are."""
        (name,) = files
        return replace(
            self,
            config=with_needed_definitions(for_variations(self.config, name), files),
            scales={name: self.scales[name]},
            hypotheses={name: self.hypotheses[name]},
            dropped={place: entries for place, entries in self.dropped.items() if place[0] == name},
        )


def withhold(d: Array, status: Array, others: Iterable[Array], blinded_from: float) -> None:
    """Blind the events at or above the threshold in place: set their status, and erase D and the ``others``."""
    hidden = d >= blinded_from
    status[hidden] = Status.BLINDED
    for values in (d, *others):
        values[hidden] = np.nan


def in_models_order(config: Config, model: Ensemble, features: Array) -> Array:
    """Reorder the columns of ``features`` from the analysis's order to the model's."""
    names = list(config.observables.features)
    if tuple(names) == model.reference.names:
        return features
    return features[:, [names.index(name) for name in model.reference.names]]


def _elements(selected: Selected, at: Array | slice, expression: Expression) -> tuple[Array, Array]:
    """Return each value of an expression that may be jagged, and its event's position among ``at``."""
    column = selected.scope.column(expression, masked=True)
    rows = selected.rows[at]
    place = np.full(column.events, -1)
    place[rows] = np.arange(len(rows))
    place = place[column.event_of_each()]
    selected.scope.require_in_range(column, place >= 0, f"The histogram of {expression}")
    kept = (place >= 0) & ~column.missing
    return column.to_floats()[kept], place[kept]


def _padded_with_nan(values: Array, mask: Array) -> Array:
    """Return a float array with ``values`` in the rows where ``mask`` is true, and NaN in the others."""
    padded = np.full((len(mask), *values.shape[1:]), np.nan, values.dtype if values.dtype.kind == "f" else float)
    padded[mask] = values
    return padded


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
        """Sum each column of ``weights``, which has a row per event, by bin, by fold and bin, and by cell."""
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
    """Scores one chunk under one hypothesis, and gathers its histograms in ``sums``."""

    def __init__(self, chunk: Chunk, plan: ScoringPlan, hypothesis: str, replicas: int) -> None:
        self.sums: dict[HistogramKey, Array] = {}
        self._chunk = chunk
        self._plan = plan
        self._config = plan.config
        self._models = {region: plan.models.part(hypothesis, region) for region in plan.config.model_regions}
        self._scale = plan.scales[chunk.sample.name]
        nominal = chunk.nominal
        self._scores: dict[str, Scores] = {}
        for region, needed in self._events_to_score(nominal).items():
            self._scores[region] = self._score(region, nominal, needed, replicas)
        self._cells = self._locate(nominal, {region: scores.d for region, scores in self._scores.items()})

    def _events_to_score(self, selected: Selected) -> dict[str, Array]:
        """Return, by the region of each model, the mask of the events that it must score."""
        needed = {region: np.zeros(len(selected.rows), bool) for region in self._models}
        for placement in selected.placements:
            needed[self._config.regions[placement.region].model_region][placement.at] = True
        return needed

    def _score(self, region: str, selected: Selected, needed: Array, replicas: int) -> Scores:
        """Score the ``needed`` events with a region's model. The other events get NaN in every field."""
        model = self._models[region]
        at = slice(None) if needed.all() else needed
        features = in_models_order(self._config, model, selected.features[at])
        found = model.scores(features, self._chunk.event_ids(selected.rows[at]), replicas, self._config.seed)
        if isinstance(at, slice):
            return found
        return Scores(*(_padded_with_nan(part, needed) for part in found))

    def _varied_d(self, region: str, variations: list[Selected]) -> list[Array]:
        """Return each variation's D, searching again only for events that moved or are new to this model."""
        nominal = self._chunk.nominal
        scores = self._scores[region]
        model = self._models[region]
        position = np.full(self._chunk.events, -1)
        position[nominal.rows] = np.where(np.isnan(scores.status), -1, np.arange(len(nominal.rows)))
        found, moved = [], []
        for varied in variations:
            in_nominal = position[varied.rows]
            same = in_nominal >= 0
            before = nominal.features.take(in_nominal[same], axis=0)
            after = varied.features.take(same.nonzero()[0], axis=0)
            same[same] = (before.view(np.int32) == after.view(np.int32)).all(axis=1)  # as bits, so NaN equals NaN
            d = np.full(len(varied.rows), np.nan)
            d[same] = scores.d[in_nominal[same]]
            found.append(d)
            moved.append(np.flatnonzero(self._events_to_score(varied)[region] & ~same))
        rows = np.concatenate([varied.rows[at] for varied, at in zip(variations, moved, strict=True)])
        table = np.concatenate([varied.features.take(at, axis=0) for varied, at in zip(variations, moved, strict=True)])
        by_event = np.argsort(rows, kind="stable")  # an event's variations share one walk if they are adjacent
        searched = np.empty(len(rows))
        table = in_models_order(self._config, model, table.take(by_event, axis=0))
        searched[by_event] = model.varied_d(table, self._chunk.event_ids(rows[by_event]))
        for d, at, part in zip(found, moved, np.split(searched, np.cumsum(list(map(len, moved)))), strict=False):
            d[at] = part
        return found

    def _locate(self, selected: Selected, d: dict[str, Array]) -> list[_Cells]:
        """Find the bins and cells of each placement's events. ``d`` is by the region of the model."""
        located = []
        features = list(self._config.observables.features)
        folds = fold_of(self._chunk.event_ids(selected.rows), HELD_OUT_FOLDS).astype(np.int32)
        for placement in selected.placements:
            region = self._config.regions[placement.region]
            layout = self._plan.layouts[placement.region]
            at = placement.at
            own = d[region.model_region][at]
            slices = Binning(layout.slices).positions(own)
            table = selected.features[at]
            cells, events = [], []
            for name in layout.edges:
                if name in self._config.histograms:
                    values, place = _elements(selected, at, self._config.histograms[name].expression)
                    cells.append(layout.cells_of(name, values, slices[place]))
                    events.append(place)
                else:
                    cells.append(layout.cells_of(name, table[:, features.index(name)], slices))
                    events.append(np.arange(len(own), dtype=np.int32))
            positions = Binning(region.edges).positions(self._observable_values(selected, placement, region, own))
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
    def _observable_values(selected: Selected, placement: Placement, region: RegionConfig, d: Array) -> Array:
        """Return what a region is binned in: D, or else its observable, with NaN for overflow."""
        if region.observable is None:
            return d
        what = f"The observable {region.observable}"
        rows = selected.rows[placement.at]
        column = per_event(selected.scope.column(region.observable, masked=True), what)
        selected.scope.require_in_range(column, rows, what)
        values = column.to_floats()[rows]
        return np.where(values < region.edges[-1], values, np.nan)

    def _weights(self, selected: Selected, placement: Placement) -> Array:
        """Return the final weights of a placement's events, with the sample's scale and any transfer factor."""
        return np.asarray(selected.weights[placement.at] * self._scale * placement.factor)

    def _key(self, content: Content, placement: Placement, variation: str = NOMINAL, name: str = "") -> HistogramKey:
        """Return the key of a placement's sums. Its target is empty for the sample's own events."""
        target = "" if placement.target == self._chunk.sample.name else placement.target
        return HistogramKey(content, placement.region, variation, name, target)

    def add_variations(self, variations: dict[str, Selected]) -> None:
        """Fill the histograms of these variations, by label. Those of the weight alone reuse the nominal bins."""
        moved = {label: v for label, v in variations.items() if v.features is not self._chunk.nominal.features}
        d = {region: self._varied_d(region, list(moved.values())) for region in self._models if moved}
        for label, varied in variations.items():
            located = self._cells
            if label in moved:
                located = self._locate(varied, {region: own.pop(0) for region, own in d.items()})
            for cells in located:
                for content, sums in cells.sums(with_squares(self._weights(varied, cells.placement))).items():
                    self.sums[self._key(content, cells.placement, label)] = sums

    def add_factor_change(self, label: str, change: Placement) -> None:
        """Fill the change that a varied transfer factor makes to a background from data."""
        cells = next(cells for cells in self._cells if cells.placement.target == change.target)
        for content, sums in cells.sums(with_squares(self._weights(self._chunk.nominal, change))).items():
            self.sums[self._key(content, change, label, CHANGE)] = sums

    def add_members(self, source: str, length: int, members: Members) -> None:
        """Fill a column for each member of a weight set, from the events whose set has this length."""
        factors = members.factors
        if len(factors) < len(self._chunk.nominal.rows):
            factors = np.zeros((len(self._chunk.nominal.rows), factors.shape[1]))
            factors[members.at] = members.factors
        for cells in self._cells:
            if not len(cells.d):
                continue
            weights = factors[cells.placement.at] * self._weights(self._chunk.nominal, cells.placement)[:, None]
            for content, sums in cells.sums(weights).items():
                self.sums[self._key(content, cells.placement, source, str(length))] = sums

    def add_nominal(self) -> int:
        """Fill the nominal histograms, without blinded data. Return how often events are in a further fit region."""
        nominal = self._chunk.nominal
        times = np.zeros(len(nominal.rows), np.int32)
        for cells in self._cells:
            placement = cells.placement
            region = self._config.regions[placement.region]
            is_own = placement.target == self._chunk.sample.name
            threshold = region.blinded_from if is_own and self._chunk.sample.role == "data" else None
            if threshold is None:
                shown = np.ones(len(cells.d), bool)
            else:  # unclassified events have NaN, and are shown unless all data is blinded
                shown = ~(cells.d >= threshold) & (threshold > -np.inf)
            weights = self._weights(nominal, placement) * shown
            found = cells.sums(with_squares(weights)) | self._nominal_only_sums(cells, weights, threshold)
            found[Content.ENTRIES] = np.array(np.count_nonzero(shown))
            found[Content.NEGATIVE_ENTRIES] = np.array(np.count_nonzero(weights < 0))
            self.sums |= {self._key(content, placement): sums for content, sums in found.items()}
            self._add_user_and_reference_histograms(cells, weights)
            times[placement.at] += shown & is_own & region.in_fit
        return int(np.maximum(times - 1, 0).sum())

    def _nominal_only_sums(self, cells: _Cells, weights: Array, threshold: float | None) -> dict[Content, Array]:
        """Return the sums that only the nominal weights get: status, replicas, fine bins, moments and folds."""
        placement = cells.placement
        region = self._config.regions[placement.region]
        scores = self._scores[region.model_region]
        squares = with_squares(weights)
        events = np.arange(len(weights))
        if region.observable is None:
            status = scores.status[placement.at]
        else:
            status = np.where(cells.positions == 0, Status.MISSING_FEATURE, Status.CLASSIFIED)
        found = {Content.STATUS: sums_by_cell(status, events, squares, Status.BLINDED)}
        if region.observable is None and self._config.bootstrap:
            cuts_on_error = self._models[region.model_region].scorers[0].settings.max_error not in (None, np.inf)
            drawn = scores.replicas[placement.at]
            replicas = replica_sums(Binning(region.edges), cells.d, drawn, weights, cuts_on_error)[:, 1:]
            if threshold is not None:
                replicas[:, region.blinded] = 0
            found[Content.REPLICAS] = np.stack([replicas, np.zeros_like(replicas)], axis=-1)
        if self._config.samples[placement.target].role in CLASSES:
            found[Content.FINE_BINS] = fine_binning().sums(cells.d, weights)[1:]
            moments = sums_by_cell(cells.positions, events, moment_terms(weights), cells.bins + 1)
            found[Content.WEIGHT_MOMENTS] = moments[1:]
            if placement.region == self._config.reference_region:
                folds = self._models[placement.region].folds
                bins = len(even_binning().edges)
                fold = fold_of(self._chunk.event_ids(self._chunk.nominal.rows[placement.at]), folds).astype(np.int32)
                by_fold = sums_by_cell(fold * bins + even_binning().positions(cells.d), events, squares, folds * bins)
                found[Content.FOLDS] = by_fold.reshape(folds, bins, 2)
        return found

    def _add_user_and_reference_histograms(self, cells: _Cells, weights: Array) -> None:
        """Fill the user's histograms against D, and the reference events' D in each region that they serve."""
        placement = cells.placement
        config = self._config
        d_edges = config.regions[placement.region].d_edges
        for name, wanted in config.histograms.items():
            values, events = _elements(self._chunk.nominal, placement.at, wanted.expression)
            shape = len(wanted.edges) + 1, len(d_edges)
            at = np.searchsorted(wanted.edges, values, "right") * shape[1] + Binning(d_edges).positions(cells.d)[events]
            sums = sums_by_cell(at, events, with_squares(weights), shape[0] * shape[1])
            self.sums[self._key(Content.HISTOGRAM, placement, name=name)] = sums.reshape(*shape, 2)[:, 1:]
        for name, other in config.regions.items():
            if other.model_region == placement.region and placement.target in config.reference_samples:
                sums = Binning(other.d_edges).sums(cells.d, weights)
                self.sums[self._key(Content.REFERENCE, placement, name=name)] = sums[1:]


def _batches(chunk: Chunk) -> Iterator[dict[str, Selected]]:
    """Yield as many variations at a time as memory allows, since those of one event share a search."""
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
    """Fill all of a chunk's histograms, by hypothesis. The hypotheses share one selection and its variations."""
    fillers = {name: _Filler(chunk, plan, name, plan.config.bootstrap) for name in plan.hypotheses[chunk.sample.name]}
    repeats = {name: filler.add_nominal() for name, filler in fillers.items()}
    read = {NOMINAL: entries_read}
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
    """Fill a chunk of a tree that holds the variation ``label``, by hypothesis."""
    fillers = {name: _Filler(chunk, plan, name, 0) for name in plan.hypotheses[chunk.sample.name]}
    for filler in fillers.values():
        filler.add_variations({label: chunk.nominal})
    return {
        name: SampleHistograms(filler.sums, diagnostics=replace(chunk.diagnostics(), weights={}))
        for name, filler in fillers.items()
    }
