"""Find each region's axis and cuts, and choose how many categories it has."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..._typing import Array
from ...classifier.categories.axis import Categories, cuts_at, least_share, quantiles
from ...classifier.categories.basis import RANK_HATS, Basis, Coordinates, cuts_below
from ...classifier.ensemble import Ensemble
from ...classifier.folds import fold_of
from ...classifier.models import Models
from ...classifier.parts import Part
from ...config.values import AUTO
from ...errors import InputError
from ...reading.job import Job
from ...results.categories import cell_starts, smallest_yields
from ...results.fit_sums import HELD_OUT_FOLDS, moment_terms
from ...results.precision import Responses, best_weights, choose, errors_on_mu, side_by_side, without_fold
from ..events.chunk import NOMINAL
from ..scoring.binning import Binning, sums_by_cell
from ..scoring.cells import Bins
from ..scoring.histograms import Content, SampleHistograms
from ..scoring.layouts import shown_features
from ..scoring.passes import Prepared
from ..weight_sets.recipes import set_recipes
from ..yields.edges import background_sums, final_edges, responses, starts_of
from ..yields.fit_sums import folded_bins
from ..yields.variations import HypothesisHistograms, View, by_category
from .events import Events, Lot, sample_events

_COUNTS = (1, 2, 3, 5)  # that `auto` chooses from
_RIDGE = 1e-3
_SIGNAL_IN_CUTS = 1e-3  # the cuts share out the background, so that every category has some; elsewhere the signal


def _solving(blocks: list[Array]) -> Callable[[Array], Array]:
    """Return a function that applies the inverse of the block-diagonal matrix, with a ridge, to rows."""
    ends = np.cumsum([len(block) for block in blocks])
    ridged = [block + np.diag(np.where(np.diag(block) > 0, _RIDGE * np.diag(block), 1.0)) for block in blocks]

    def solve(rows: Array) -> Array:
        parts = np.split(rows, ends[:-1], axis=1)
        return np.hstack([np.linalg.solve(block, part.T).T for block, part in zip(ridged, parts, strict=True)])

    return solve


@dataclass(frozen=True)
class _Nominal:
    """One region's classified events of the signal and the background."""

    events: Events
    folds: Array
    sizes: Array  # their parts in the yield, with negative weights spread over all
    variances: Array  # what each adds to that of the data and the simulation
    is_signal: Array


class _Learner:
    """Learns the categories of one hypothesis, for all its regions together."""

    def __init__(self, sums: HypothesisHistograms, lots: list[Lot], model: Ensemble) -> None:
        """``sums`` are empty, and are filled from the ``lots``."""
        self._sums, self._config, self._lots, self._folds = sums, sums.config, lots, model.folds
        self._bins, self._coordinates = cache(self._bins_of), cache(self._coordinates_of)
        self._fitted = [name for name, region in self._config.regions.items() if region.in_fit]
        for lot in lots:
            bins, filled = self._bins(lot.key.region, lot.events), sums.histograms[lot.sample].sums
            filled |= bins.sums(lot.key, lot.sums())
            if lot.key.variation == NOMINAL:
                filled |= bins.moments(lot.key, moment_terms(lot.weights) / lot.fraction)
        self._edges = final_edges(sums)
        self._columns = tuple(map(model.reference.names.index, shown_features(model)))
        self._nominal = {name: own for name in self._config.categorised_regions if (own := self._nominal_of(name))}
        self._fraction = float(np.mean([lot.fraction for lot in lots]))
        self._bases = {
            name: Basis.fit(own.events.features, own.events.d, own.sizes, own.is_signal)
            for name, own in self._nominal.items()
        }

    def _bins_of(self, region: str, events: Events) -> Bins:
        """Put events into a region's bins, as they are filled."""
        edges = self._config.regions[region].edges
        folds = fold_of(events.event_ids, HELD_OUT_FOLDS).astype(np.int32)
        return Bins(Binning(edges).positions(events.observable), folds, len(edges) - 1)

    def _coordinates_of(self, region: str, events: Events) -> tuple[Array, Coordinates, Array]:
        """Return the rows of the classified events, their coordinates and their folds."""
        rows = np.flatnonzero(~np.isnan(events.d))
        own = events if len(rows) == len(events.d) else events.take(rows)
        return rows, self._bases[region].coordinates(own.features, own.d), fold_of(own.event_ids, self._folds)

    def _nominal_of(self, region: str) -> _Nominal | None:
        """Join the nominal events that make a region's signal and background. With too few, `auto` gets None."""
        roles = {
            origin: self._config.samples[name].role
            for name in self._config.names_with_role("signal", "background")
            for origin in self._sums.origins(name)
        }
        lots = [
            lot
            for lot in self._lots
            if (lot.key.region, lot.key.variation) == (region, NOMINAL) and (lot.sample, lot.key.target) in roles
        ]
        events = Events(*map(np.concatenate, zip(*(vars(lot.events).values() for lot in lots), strict=True)))
        rows = np.flatnonzero(~np.isnan(events.d))
        weights, squares = np.concatenate([lot.sums() for lot in lots])[rows].T
        if not weights.sum() > 0:
            if self._config.regions[region].categories == AUTO:
                return None
            raise InputError(
                f"The region '{region}' has too few classified events to learn categories from. Loosen its selection, "
                "or give it `categories: 1`."
            )
        sizes = np.abs(weights) * weights.sum() / np.abs(weights).sum()
        is_signal = np.concatenate([[roles[lot.sample, lot.key.target] == "signal"] * len(lot.weights) for lot in lots])
        folds = fold_of(events.event_ids[rows], self._folds)
        return _Nominal(events.take(rows), folds, sizes, sizes + squares, is_signal[rows].astype(bool))

    def _functions(self, region: str) -> tuple[Responses, Array]:
        """Return the responses of a region's functions, and G of each fold. Without categories they are its bins."""
        basis, edges = self._bases.get(region), self._edges[region]
        size = basis.size if basis else len(edges) - 1
        for lot in (lot for lot in self._lots if lot.key.region == region):
            if basis:
                rows, coordinates, folds = self._coordinates(region, lot.events)
                is_set = lot.weights.ndim > 1
                sums = basis.sums(coordinates, folds, self._folds, lot.sums()[rows, : None if is_set else 1])
                sums = np.moveaxis(sums if is_set else np.concatenate([sums, 0 * sums], axis=1), 1, 2)
            else:
                cells = fold_of(lot.events.event_ids, self._folds).astype(np.int32) * (size + 1)
                cells += Binning(edges).positions(lot.events.observable)
                sums = sums_by_cell(cells, np.arange(len(cells)), lot.sums(), self._folds * (size + 1))
                sums = sums.reshape(self._folds, size + 1, -1)[:, 1:]
            self._sums.histograms[lot.sample].sums[lot.key.of(Content.FUNCTIONS)] = sums.reshape(self._folds * size, -1)
        found = responses(View(self._sums, Content.FUNCTIONS, region, self._folds * size), self._folds)
        if not basis:
            return found, np.tile(np.diag(found.variances) / self._folds, (self._folds, 1, 1))
        own = self._nominal[region]
        coordinates = self._coordinates(region, own.events)[1]
        in_folds = (own.folds == fold for fold in range(self._folds))
        return found, np.array([basis.products(coordinates.take(rows), own.variances[rows]) for rows in in_folds])

    def _axes(self) -> dict[str, Array]:
        """Return each region's coefficients by fold, of the function whose sum measures μ best.

        What it has in common with D is taken out, so that its quantiles change slowly along D.
        """
        found, products = zip(*map(self._functions, self._fitted), strict=True)
        signal, shifts = side_by_side(found)
        axes = {name: np.zeros((self._folds, basis.size)) for name, basis in self._bases.items()}
        for fold in range(self._folds):
            blocks = [without_fold(own, fold) for own in products]
            weights = best_weights(_solving(blocks), without_fold(signal, fold), without_fold(shifts, fold))
            parts = np.split(weights, np.cumsum([len(block) for block in blocks])[:-1])
            for name, block, part in zip(self._fitted, blocks, parts, strict=True):
                if name in axes:
                    overlap = block[:RANK_HATS, RANK_HATS:] @ part[RANK_HATS:]
                    trend = _solving([block[:RANK_HATS, :RANK_HATS]])(overlap[None])[0]
                    axes[name][fold] = np.concatenate([-trend, part[RANK_HATS:]])
        return axes

    def _cuts(self, region: str, coefficients: Array, shares: Array) -> Array:
        """Return each fold's cuts at these shares of the other folds' background."""
        own = self._nominal[region]
        coordinates = self._coordinates(region, own.events)[1]
        sizes = own.sizes * np.where(own.is_signal, _SIGNAL_IN_CUTS / (own.sizes[own.is_signal].sum() or 1), 0)
        sizes += own.sizes * ~own.is_signal / (own.sizes[~own.is_signal].sum() or 1)
        cuts = []
        for fold in range(self._folds):
            places = Basis.places(coordinates, np.full(len(sizes), fold), coefficients)
            cuts.append(cuts_at(shares, coordinates.ranks, places, sizes * (own.folds != fold)))
        return np.array(cuts)

    def _with_categories(self, region: str, axis: Array, cuts: Array, shares: Array) -> Callable[[int], Responses]:
        """Return a function that gives a region's responses in a number of categories, whose cuts are among these."""
        slices = len(shares) + 1
        for lot in (lot for lot in self._lots if lot.key.region == region):
            rows, coordinates, folds = self._coordinates(region, lot.events)
            found = np.zeros(len(lot.weights), np.int32)
            found[rows] = cuts_below(coordinates.ranks, Basis.places(coordinates, folds, axis), folds, cuts)
            bins = self._bins(region, lot.events).split(found, slices)
            self._sums.histograms[lot.sample].sums.update(bins.sums(lot.key, lot.sums()))
        merge = partial(np.add.reduceat, indices=self._starts(region), axis=-1)
        filled = responses(folded_bins(self._sums, region, by_category(merge, slices), slices))
        background = background_sums(self._sums, region, merge)

        def in_categories(count: int) -> Responses:
            smallest = smallest_yields(background, least_share(count), self._config.min_effective_background)
            return filled.merged(cell_starts(smallest, np.searchsorted(shares, quantiles(count)) + 1, slices))

        return in_categories

    def _starts(self, region: str) -> Array:
        return starts_of(self._config.regions[region].edges, self._edges[region])

    def categories(self) -> dict[str, Categories]:
        """Return each region's categories. Those that ask for `auto` choose in turn, by the held-out error on μ."""
        axes = self._axes()
        asked = {name: self._config.regions[name].categories for name in axes}
        options = {name: _COUNTS if wanted == AUTO else (int(wanted),) for name, wanted in asked.items()}
        shares = {name: np.unique(np.concatenate(list(map(quantiles, own)))) for name, own in options.items()}
        cuts = {name: self._cuts(name, axes[name], shares[name]) for name in axes}
        counts = {name: 3 if 3 in own else own[0] for name, own in options.items()}
        if AUTO in asked.values():
            split = {name: self._with_categories(name, axes[name], cuts[name], shares[name]) for name in axes}
            others = (name for name in self._fitted if name not in axes)
            whole = [responses(folded_bins(self._sums, name)).merged(self._starts(name)) for name in others]
            for name, own in options.items():
                trials = {count: counts | {name: count} for count in own}
                errors = {c: errors_on_mu([*whole, *(split[n](t[n]) for n in axes)]) for c, t in trials.items()}
                counts[name] = choose(errors, self._fraction)
        regions = self._config.regions
        unsplit = {
            name: Categories.none(regions[name].model_region, self._folds) for name in self._config.categorised_regions
        }
        return unsplit | {
            name: Categories(
                model_region=self._config.regions[name].model_region,
                basis=replace(self._bases[name], columns=self._columns),
                coefficients=axes[name],
                cuts=np.ascontiguousarray(cuts[name][..., np.searchsorted(shares[name], quantiles(count))]),
            )
            for name, count in counts.items()
        }


def with_categories(job: Job, prepared: Prepared) -> Prepared:
    """Learn the categories of every hypothesis, if the analysis asks for any, and add them to the plan's models."""
    config, models = job.config, prepared.plan.models
    if not config.categorised_regions:
        return prepared
    sampled = sample_events(job, prepared)
    recipes, _ = set_recipes(config.systematics, sampled.diagnostics.sets, prepared.member_totals)
    found: dict[Part, Categories] = {}
    for hypothesis in config.hypotheses:
        under = config.under(hypothesis)
        labels = {name: dict.fromkeys([NOMINAL, *sampled.labels.get(name, ())], 1) for name in under.read_samples}
        sums = HypothesisHistograms(under, {name: SampleHistograms(read=own) for name, own in labels.items()}, recipes)
        lots = [lot for lot in sampled.lots[hypothesis] if lot.sample in under.samples]
        with threadpool_limits(1, "blas"):  # so that no sum's order depends on the machine's cores
            learned = _Learner(sums, lots, models.part(hypothesis)).categories()
        found |= {Part(hypothesis, region): own for region, own in learned.items()}
    return replace(prepared, plan=replace(prepared.plan, models=Models(models.parts, found)))
