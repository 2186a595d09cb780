"""Fill one chunk's histograms, for every hypothesis."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import Status
from ...classifier.folds import fold_of
from ...config.samples import CLASSES
from ...results.fit_sums import HELD_OUT_FOLDS
from ..events.chunk import NOMINAL, Chunk
from ..events.placing import Placement
from .binning import Binning, even_binning, fine_binning, over_all_scores, sums_by_cell, with_squares
from .blinding import Hidden, rejects_entries, secret_events, shown_in_backgrounds
from .cells import Bins, Cells
from .cutflow import cutflow_sums
from .histograms import Content, HistogramKey, SampleHistograms
from .plan import ScoringPlan
from .replicas import replica_sums
from .scored_events import ScoredEvents, in_models_order
from .visiting import Visitor, visit_variations


class _Filler(Visitor[Cells]):
    """Gathers a chunk's histograms under one hypothesis in ``sums``."""

    def __init__(self, chunk: Chunk, plan: ScoringPlan, hypothesis: str, replicas: int) -> None:
        self.sums: dict[HistogramKey, Array] = {}
        super().__init__(chunk, plan, hypothesis, replicas)

    def locate(self, events: ScoredEvents, placement: Placement) -> Cells:
        """Find the bins, categories and cells of a placement's events."""
        config = self.config
        edges, layout = config.regions[placement.region].edges, self.plan.layouts[placement.region]
        d, table = events.score(placement), events.selected.features[placement.at]
        slices = Binning(layout.slices).positions(d)
        features = list(config.observables.features)
        cells, owners = [], []
        for name in layout.edges:
            if name in config.histograms:
                values, place = events.elements(placement, config.histograms[name].expression)
                cells.append(layout.cells_of(name, values, slices[place]))
                owners.append(place)
            else:
                cells.append(layout.cells_of(name, table[:, features.index(name)], slices))
                owners.append(np.arange(len(d), dtype=np.int32))
        event_ids = self.chunk.event_ids(events.selected.rows[placement.at])
        held_out = fold_of(event_ids, HELD_OUT_FOLDS).astype(np.int32)
        bins = [Bins(Binning(edges).positions(events.observable(placement)), held_out, len(edges) - 1)]
        if categories := self.plan.categories(self.hypothesis, placement.region):
            model = self.plan.models.main
            folds = held_out if model.folds == HELD_OUT_FOLDS else fold_of(event_ids, model.folds)
            bins.append(bins[0].split(categories.of(in_models_order(config, model, table), d, folds), categories.count))
        return Cells(d=d, bins=bins, cells=np.concatenate(cells), events=np.concatenate(owners), size=layout.size)

    def add(self, key: HistogramKey, located: Cells, weights: Array) -> None:
        self.sums |= located.sums(key, with_squares(weights) if weights.ndim == 1 else weights)

    def add_nominal(self) -> int:
        """Fill the nominal histograms, without blinded data. Return how often events are in a further fit region."""
        sample = self.chunk.sample
        secret = secret_events(self.scorer.nominal, sample.name)
        self.chunk.scope.diagnostics.warnings.update(shown_in_backgrounds(self.scorer.nominal, secret))
        times = np.zeros(len(self.chunk.nominal.rows), np.int32)
        for placement, cells in self.nominal:
            region, key = self.config.regions[placement.region], self.key(placement)
            is_own = placement.target == sample.name
            is_data = is_own and sample.role == "data"
            shown = np.ones(len(cells.d), bool)
            if is_own and sample.role != "alternative":
                hidden = Hidden(region, key, cells, {name: own[placement.at] for name, own in secret.items()})
                self.sums |= hidden.marks_of_data() if is_data else hidden.marks_of_simulation()
                shown = ~hidden.events if is_data else shown
            weights = self.weights(self.chunk.nominal, placement) * shown
            self.add(key, cells, weights)
            self._add_status_and_replicas(placement, cells, weights, is_data)
            if self.config.samples[placement.target].role in CLASSES:
                self._add_class_sums(placement, cells, weights)
            self._add_user_and_reference_histograms(placement, cells, weights)
            self.sums[key.of(Content.ENTRIES)] = np.array(np.count_nonzero(shown))
            self.sums[key.of(Content.NEGATIVE_ENTRIES)] = np.array(np.count_nonzero(weights < 0))
            times[placement.at] += shown & is_own & region.in_fit
        if self.config.shows_cutflow(sample.name) and sample.cuts:
            self.sums[HistogramKey(Content.CUTFLOW, "")] = cutflow_sums(self.chunk, self.plan.scales[sample.name])
        if self.config.is_blinded(sample.name):
            self.sums[HistogramKey(Content.REJECTS, "")] = np.array(rejects_entries(self.chunk.nominal))
        return int(np.maximum(times - 1, 0).sum())

    def _add_status_and_replicas(self, placement: Placement, cells: Cells, weights: Array, is_data: bool) -> None:
        """Fill the events' status, and the bootstrap replicas of a region that is binned in a score."""
        region, key = self.config.regions[placement.region], self.key(placement)
        part = self.config.part_of(self.hypothesis, placement.region, region.score)
        scores = self.scorer.scores[part]
        if region.observable is None:
            status = scores.status[placement.at]
        else:
            status = np.where(cells.bins[0].positions == 0, Status.MISSING_FEATURE, Status.CLASSIFIED)
        events = np.arange(len(weights))
        self.sums[key.of(Content.STATUS)] = sums_by_cell(status, events, with_squares(weights), Status.BLINDED)
        if region.discriminant and self.config.bootstrap:
            cuts_on_error = self.scorer.models[part].scorers[0].settings.max_error not in (None, np.inf)
            binning, own = over_all_scores(region.edges)
            values, drawn = scores.d[placement.at], scores.replicas[placement.at]
            replicas = replica_sums(binning, values, drawn, weights, cuts_on_error)[:, own]
            if is_data and region.before_scores is None:
                replicas[:, region.blinded] = 0
            self.sums[key.of(Content.REPLICAS)] = np.stack([replicas, np.zeros_like(replicas)], axis=-1)

    def _add_class_sums(self, placement: Placement, cells: Cells, weights: Array) -> None:
        """Fill what only signal and background need: fine bins of D, the weights' moments, and D by fold."""
        key = self.key(placement)
        self.sums[key.of(Content.FINE_BINS)] = fine_binning().sums(cells.d, weights)[1:]
        self.sums |= cells.moments(key, weights)
        if placement.region == self.config.reference_region:
            folds, bins = self.plan.models.main.folds, len(even_binning().edges)
            fold = fold_of(self.chunk.event_ids(self.chunk.nominal.rows[placement.at]), folds).astype(np.int32)
            at = fold * bins + even_binning().positions(cells.d)
            by_fold = sums_by_cell(at, np.arange(len(weights)), with_squares(weights), folds * bins)
            self.sums[key.of(Content.FOLDS)] = by_fold.reshape(folds, bins, 2)

    def _add_user_and_reference_histograms(self, placement: Placement, cells: Cells, weights: Array) -> None:
        """Fill the user's histograms against D, and the reference events' scores in each region that they serve."""
        config, key = self.config, self.key(placement)
        d_edges = config.regions[placement.region].d_edges
        for name, wanted in config.histograms.items():
            values, events = self.scorer.nominal.elements(placement, wanted.expression)
            shape = len(wanted.edges) + 1, len(d_edges)
            at = np.searchsorted(wanted.edges, values, "right") * shape[1] + Binning(d_edges).positions(cells.d)[events]
            sums = sums_by_cell(at, events, with_squares(weights), shape[0] * shape[1])
            self.sums[key.of(Content.HISTOGRAM, name)] = sums.reshape(*shape, 2)[:, 1:]
        if placement.target not in config.reference_samples:
            return
        for name, other in config.regions.items():
            part = config.part_of(self.hypothesis, name, other.score)
            if other.discriminant and part.region == placement.region:
                binning, own = over_all_scores(other.edges)
                values = self.scorer.nominal.values[part][placement.at]
                self.sums[key.of(Content.REFERENCE, name)] = binning.sums(values, weights)[own]


def fill(chunk: Chunk, plan: ScoringPlan, entries_read: int) -> dict[str, SampleHistograms]:
    """Fill all of a chunk's histograms, by hypothesis."""
    fillers = {name: _Filler(chunk, plan, name, plan.config.bootstrap) for name in plan.hypotheses[chunk.sample.name]}
    repeats = {name: filler.add_nominal() for name, filler in fillers.items()}
    read = dict.fromkeys([NOMINAL, *visit_variations(chunk, fillers)], entries_read)
    diagnostics = chunk.diagnostics()
    return {name: SampleHistograms(filler.sums, read, repeats[name], diagnostics) for name, filler in fillers.items()}


def fill_varied_tree(chunk: Chunk, plan: ScoringPlan, label: str) -> dict[str, SampleHistograms]:
    """Fill a chunk of a tree that holds the variation ``label``, by hypothesis."""
    fillers = {name: _Filler(chunk, plan, name, 0) for name in plan.hypotheses[chunk.sample.name]}
    for filler in fillers.values():
        filler.add_variations({label: chunk.nominal})
    diagnostics = replace(chunk.diagnostics(with_extents=False), weights={})
    return {name: SampleHistograms(filler.sums, diagnostics=diagnostics) for name, filler in fillers.items()}
