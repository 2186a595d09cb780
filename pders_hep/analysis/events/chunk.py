"""One chunk of one sample: which events are selected, with what weights and features, and where they count."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...classifier.folds import hashed
from ...config.complete import Config
from ...config.regions import RegionConfig
from ...config.samples import CLASSES, Template
from ...config.systematics import Variation
from ...config.weight_sets import WeightSet
from ...errors import InputError
from ...expressions.columns import UNDEFINED, Column
from ...expressions.expression import Expression
from ...expressions.poles import product_at_zero
from ...expressions.scope import Scope, is_weights, per_event
from ...expressions.two_versions import stale_branches
from ...expressions.varied import Varied
from ...reading.stored_sums import USUAL_GENERATOR_WEIGHTS
from ...reading.work import ChunkInput
from ..weight_sets.members import Members, SetSums, members_of, set_sums
from .diagnostics import Diagnostics, MissingBranch
from .features import event_ids_of, features_of, whole_numbers
from .from_data import check_source_region, factor_scopes, templates_fed_by, varies_a_factor
from .weight_checks import weight_sums

NOMINAL = "nominal"
_BLOCK_NAMES = Expression.of("run"), Expression.of("luminosityBlock")
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # its fractional part, in units of 2**-64
_THINNING_SALT = 0x7A1

Dropped = dict[tuple[str, int], Array]  # by sample and file: the entries that repeat an earlier event, in order


class Placement(NamedTuple):
    """Events that count for one sample in one region: the chunk's own, or a background that is made from them."""

    target: str
    region: str
    at: Array | slice  # positions among the selected events
    factor: Array | float = 1.0


@dataclass(frozen=True)
class Selected:
    """The events that are in at least one region, or may be once their scores are known."""

    scope: Scope
    rows: Array
    placements: list[Placement]
    weights: Array  # before the sample's scale
    features: Array
    passing: list[Array]  # the masks of the entries that pass each of the selection's cuts, and last all of them
    masks: dict[str, Array]  # of the entries, by region; of those that may be in it while it waits for scores


@contextmanager
def open_chunk(
    config: Config, chunk_input: ChunkInput, dropped: Dropped | None = None, **given: Any
) -> Iterator["Chunk"]:
    """Yield a Chunk, and add the sample and the file to the message of any InputError from the block."""
    try:
        yield Chunk(config, chunk_input, dropped or {}, **given)
    except InputError as error:
        file = f", file {chunk_input.facts.path}" if chunk_input.facts else ""
        raise InputError(f"Sample '{chunk_input.sample}'{file}: {error}") from None


class Chunk:
    """Some entries of one file, whose selection, weights and variations are worked out on demand."""

    def __init__(
        self, config: Config, chunk_input: ChunkInput, dropped: Dropped, weights: Any = None, selection: Any = None
    ) -> None:
        """``weights`` stand in for the sample's weight, and ``selection`` is a further cut."""
        self.config = config
        self.sample = config.samples[chunk_input.sample]
        self.facts = chunk_input.facts
        self.events = len(chunk_input.branches)
        self.scope = Scope(chunk_input.branches, config.observables.vocabulary(self.sample.era))
        self._tree_weight = chunk_input.facts.weight if chunk_input.facts and self.sample.role != "data" else 1.0
        self._weight = self.sample.weight
        self._dropped = dropped
        self._path = chunk_input.facts.path if chunk_input.facts else ""
        self._sets: dict[tuple[str, str], SetSums] = {}
        if weights is not None and self.sample.role != "data":
            self._weight = Expression("weights", function=lambda _: weights)
        handed_in = None if selection is None else Expression("selection", function=lambda _: selection)
        self._handed_in = handed_in

    @cached_property
    def nominal(self) -> Selected:
        """The selected events, without any variation."""
        return self._select(self.scope)

    def event_ids(self, rows: Array) -> Array:
        """Return the identifiers that decide the folds of these rows."""
        return event_ids_of(self.scope, self.config.observables, rows)

    def numbers(self, expression: Expression, what: str, rows: Array | slice, scope: Scope | None = None) -> Array:
        """Return an expression's value for each of ``rows``, NaN where missing. ``what`` names it in errors."""
        column = per_event((scope or self.scope).column(expression), what)
        self.scope.require_in_range(column, rows, what)
        return column.to_floats()[rows]

    def finite(self, expression: Expression, kind: str, rows: Array | slice, scope: Scope | None = None) -> Array:
        """Return an expression's value for each of ``rows``, and refuse any that is missing or not finite."""
        what = f"The {kind} {expression}"
        return _require_finite(self.numbers(expression, what, rows, scope), what)

    def generator_weights(self) -> Array:
        """Return the generator's weight of every event, selected or not, times the tree's own weight."""
        return (
            self.finite(self.sample.generator_weight or Expression.of(1), "generator_weight", slice(None))
            * self._tree_weight
        )

    @cached_property
    def weight_sets(self) -> dict[str, WeightSet]:
        """The sets of weights that vary this sample, by source."""
        sources = self.config.systematics.items()
        return {name: s.weight_set for name, s in sources if s.weight_set and self.sample.name in s.samples}

    def members(self, source: str) -> dict[int, Members]:
        """Return a set's factors for the selected events, by the set's length, and keep their sums for the checks."""
        weights = self.weight_sets[source]
        nominal = self.nominal
        self.scope.code.call_apart(weights.expression)
        members = members_of(self.scope, weights, nominal.rows)
        self._sets[source, self.sample.name] = set_sums(
            self.scope, weights, nominal.rows, members, nominal.weights, self._path
        )
        return members

    def variations(self) -> Iterator[tuple[str, Selected]]:
        """Yield each variation's label, such as "jesUp", with the events that it selects."""
        handed_in = self.scope.raw(self._weight)
        if is_weights(handed_in) and self.sample.role in CLASSES:
            for label in sorted(handed_in.variations):
                source, _ = split_label(label)
                what = f"The weight '{label}'"
                if source in self.config.systematics:
                    raise InputError(f"Both the Weights and systematics have a source '{source}'. Rename one.")
                with np.errstate(all="ignore"):
                    varied = Column.from_array(handed_in.weight(label), self.events, what).to_floats()
                yield label, self._reweighted(varied[self.nominal.rows] * self._extra_weights(self.nominal.rows), what)
        for source, systematic in self.config.systematics.items():
            if self.sample.name in systematic.samples:
                for side, variation in systematic.variations.items():
                    yield source + side, self._varied(source, variation)

    def factor_variations(self, nominal: Selected) -> Iterator[tuple[str, Placement]]:
        """Yield the variations that leave this sample alone, but vary the factor of a background that it goes into.

        Each variation's label comes with a placement whose factor is the change of the nominal one.
        """
        for source, systematic in self.config.systematics.items():
            for placement in nominal.placements:
                template = self.config.samples[placement.target].template
                is_covered = self.sample.name in systematic.factor_only.get(placement.target, ())
                rows = nominal.rows[placement.at]
                if template and is_covered and (self.sample.name in template.origins or len(rows)):
                    for side, scope in factor_scopes(self.config, self.sample, self.scope, source, template):
                        factor = self._transfer_factor(placement.target, template, rows, scope)
                        sign = template.origins.get(self.sample.name, -1.0)
                        yield source + side, placement._replace(factor=sign * factor - placement.factor)

    def _transfer_factor(self, target: str, template: Template, rows: Array, scope: Scope) -> Array:
        """Return the transfer factor of the background ``target`` for each of ``rows``."""
        return self.finite(template.factor, f"factor of '{target}',", rows, scope)

    def all_weights(self) -> Array:
        """Return the weight of every event, selected or not, before the sample's scale. It is NaN where unknown."""
        factors = [
            per_event(self.scope.column(w), "").to_floats() for w in (self._weight, self.sample.extra_weight) if w
        ]
        return np.asarray(np.prod(factors, axis=0) * self._tree_weight)

    def diagnostics(self) -> Diagnostics:
        """Return the warnings, missing branches and sums for checks, from all that has been worked out so far."""
        name = self.sample.name
        diagnostics = self.scope.diagnostics
        weights = {}
        if self.sample.cross_section is not None:
            weights[name] = weight_sums(self.all_weights(), self.nominal.rows, *self._likely_generator_weights())
        missing_branches = frozenset(MissingBranch(branch, name, self._path) for branch in diagnostics.missing_branches)
        return Diagnostics(
            warnings=frozenset({*diagnostics.warnings, *stale_branches(self.scope)}),
            missing_branches=missing_branches,
            weights=weights,
            sets=dict(self._sets),
        )

    def _likely_generator_weights(self) -> tuple[Array | None, str]:
        """Guess the weights that the sum of weights adds up. Return them with their name, or None and ""."""
        if self.sample.sum_of_weights == "events":
            return self.generator_weights(), getattr(self.sample.generator_weight, "text", "")
        candidates = [*map(Expression.of, USUAL_GENERATOR_WEIGHTS)]
        # The Runs tree sums genWeight, whatever the sample's generator_weight is.
        position = 1 if self.sample.sum_of_weights == "runs" else 0
        candidates.insert(position, self.sample.generator_weight or candidates[0])
        for expression in candidates:
            with suppress(InputError):
                return self.numbers(expression, "", slice(None)), expression.text
        return None, ""

    def _varied(self, source: str, variation: Variation) -> Selected:
        """Return the events under a variation: a factor on the weight, or replaced names, which must have an effect."""
        if isinstance(variation, Expression):
            return self._with_weight_factor(variation, f"The factor {variation} of '{source}'")
        scope = Varied(self.scope, variation)
        selected = self._select(scope)
        for wanted in (
            *(h.expression for h in self.config.histograms.values()),
            *(r.observable for r in self.config.regions.values()),
            *(r.selection for r in self.config.regions.values() if r.before_scores is not None),
        ):
            if wanted and scope.unread:
                scope.column(wanted)
        unread = list(scope.unread.values())
        if ambiguous := set(unread) & self.config.observables.features.keys():
            name = next(iter(ambiguous))
            raise InputError(
                f"The systematic '{source}' replaces the branch '{name}', which the feature of that name does not "
                "read. Rename the feature, so that it is clear which is meant."
            )
        if len(unread) == len(variation) and not varies_a_factor(self.config, self.scope, variation):
            raise InputError(
                f"The systematic '{source}' replaces {', '.join(map(repr, unread))}, which no selection, weight or "
                "feature reads, so it would have no effect. Replace what they read, or limit it with samples."
            )
        return selected

    def _with_weight_factor(self, factor: Expression, what: str) -> Selected:
        """Return the nominal events with a factor on their weights, taking the product's limit where a weight is 0."""
        nominal = self.nominal
        is_zero = nominal.weights == 0
        self.scope.code.call_apart(factor)
        with np.errstate(all="ignore"):
            weights = nominal.weights * self.numbers(factor, what, nominal.rows)
        if is_zero.any():
            parts = [part for part in (self._weight, self.sample.extra_weight) if part]
            limits = product_at_zero(self.scope, parts, factor, nominal.rows[is_zero])
            if undecided := np.count_nonzero(np.isinf(limits)):
                raise InputError(
                    f"{what} divides by 0 for {undecided} events whose nominal weight is 0, so their varied weight is "
                    "unknown. Replace a branch or definition that the weight reads, as in up: {pileup: pileup_up}."
                )
            weights[is_zero] = limits * self._tree_weight
        return self._reweighted(weights, what)

    def _reweighted(self, weights: Array, what: str) -> Selected:
        """Return the nominal events with other weights, which must be finite."""
        # A ratio of scale factors is 0/0 where the nominal one is 0.
        weights = np.where((self.nominal.weights == 0) & ~np.isfinite(weights), 0, weights)
        return replace(self.nominal, weights=_require_finite(weights, what))

    def _extra_weights(self, rows: Array | slice, scope: Scope | None = None) -> Array | float:
        """Return the tree's own weight times the sample's extra_weight, for each of ``rows``."""
        extra = self.sample.extra_weight
        return self._tree_weight * (self.finite(extra, "extra_weight", rows, scope) if extra else 1.0)

    def _passes(self, scope: Scope, cut: Expression, candidates: Array, relies_on_earlier: bool = False) -> Array:
        """Return the mask of the ``candidates`` that pass a cut. Warn or raise where TTree::Draw would differ."""
        column = per_event(
            scope.column_among(cut, candidates) if relies_on_earlier else scope.column(cut), f"The selection {cut}"
        )
        scope.require_in_range(column, candidates, f"The selection {cut}")
        passes = column.is_true()
        if column.values.dtype != bool and (column.values[passes] != 1).any():
            problem = f"The selection {cut} gives numbers other than 0 and 1, which TTree::Draw would take for weights."
            if column.values.dtype.kind == "f":
                raise InputError(f"{problem} Move the factor to weight, or compare it with something.")
            scope.diagnostics.warnings.add(
                f"{problem} Here they only select. Move the factor to weight, or write != 0."
            )
        if (
            not cut.function
            and (np.abs(column.values[(column.gaps == UNDEFINED) & candidates].astype(float)) > 0).any()
        ):
            scope.diagnostics.warnings.add(
                f"The selection {cut} is undefined for some events, as by x/0 or NaN, and they are not selected. "
                "TTree::Draw goes on with 0 or NaN there, and would select them. Guard it, as in d == 0 || a/d < 1."
            )
        return np.asarray(passes & candidates)

    def _certified(self) -> Array:
        """Return the mask of the events that are inside the luminosity mask and repeat no earlier event."""
        kept = np.ones(self.events, bool)
        if self.sample.lumi_mask:
            kept = self.sample.lumi_mask(
                *(whole_numbers(self.scope, name, "lumi_mask", slice(None)) for name in _BLOCK_NAMES)
            )
        if self.sample.unique and self._dropped:
            if self.facts is None:
                raise InputError("`unique` knows only the analysis's own files. Run over analysis.fileset().")
            entries = self.scope.branches.entries
            dropped = self._dropped.get((self.sample.name, self.facts.position), np.zeros(0, int))
            first, stop = np.searchsorted(dropped, [entries.start, entries.stop])
            kept[dropped[first:stop] - entries.start] = False
        return kept

    def thinned(self, rows: Array) -> Array:
        """Return those of ``rows`` that a quick look keeps. Multiples of the golden ratio spread them evenly."""
        share = self.facts and self.facts.share
        if not share or share.kept == 1:
            return rows
        if share.offset is None:
            numbers = hashed(self.event_ids(rows), _THINNING_SALT)
        else:
            numbers = (rows + self.scope.branches.entries.start + share.offset).astype(np.uint64) * _GOLDEN_RATIO
        return np.asarray(rows[numbers < share.kept * 2.0**64])

    def _select(self, scope: Scope) -> Selected:
        """Apply the cuts in ``scope``, place the events in regions, and work out their weights and features."""
        passes, passing = self._certified(), []
        for cut in self.sample.cuts.values():
            passes = self._passes(scope, cut, passes, relies_on_earlier=self.sample.names_its_cuts)
            passing.append(passes)
        passes = self._passes(scope, self._handed_in, passes) if self._handed_in else passes
        passing.append(passes)
        masks = {name: self._may_be_in(scope, region, passes) for name, region in self.config.regions.items()}
        rows = self.thinned(np.flatnonzero(np.logical_or.reduce(list(masks.values()))))
        taken = slice(None) if len(rows) == len(passes) else rows
        decided = {name: mask for name, mask in masks.items() if self.config.regions[name].before_scores is None}
        placements = self._placements(scope, rows, decided)
        weights = self.finite(self._weight, "weight", taken, scope) * self._extra_weights(taken, scope)
        features = features_of(scope, list(self.config.observables.features), taken)
        return Selected(scope, rows, placements, weights, features, passing=passing, masks=masks)

    def _may_be_in(self, scope: Scope, region: RegionConfig, candidates: Array) -> Array:
        """Return the mask of the ``candidates`` that pass a region's cut, as far as that needs no score."""
        if region.before_scores is None:
            return self._passes(scope, region.selection, candidates)
        return np.asarray(candidates & _passing_all(scope, region.before_scores))

    def with_cuts_on_scores(self, selected: Selected, scopes: dict[str, Scope]) -> Selected:
        """Place the events in the regions that cut on scores too. ``scopes`` know those, by a model's region."""
        decided = {
            name: selected.masks[name]
            & self._passes(scopes[region.model_region], region.selection, selected.passing[-1])
            for name, region in self.config.regions.items()
            if region.before_scores is not None
        }
        if not decided:
            return selected
        masks = selected.masks | decided
        placements = self._placements(selected.scope, selected.rows, masks)
        for placement in list(placements):
            template = self.config.samples[placement.target].template
            for name, terms in template.also_in.items() if template else ():
                kept = _passing_all(scopes[self.config.regions[name].model_region], terms)[selected.rows[placement.at]]
                at = np.arange(len(selected.rows))[placement.at][kept]
                placements.append(
                    Placement(placement.target, name, at, np.broadcast_to(placement.factor, len(kept))[kept])
                )
        return replace(selected, masks=masks, placements=placements)

    def _placements(self, scope: Scope, rows: Array, masks: dict[str, Array]) -> list[Placement]:
        """Place the selected ``rows`` in the regions of these masks, and in the backgrounds taken from them."""
        is_alone = len(self.config.regions) == 1 and not self.config.observables.scores
        placements = [
            Placement(self.sample.name, name, slice(None) if is_alone else np.flatnonzero(mask[rows]))
            for name, mask in masks.items()
        ]
        for target, template, sign in templates_fed_by(self.config, self.sample.name):
            if template.from_region not in masks:
                continue
            if scope is self.scope:
                check_source_region(self.config, self.sample.name, target, template, masks)
            at = np.flatnonzero(masks[template.from_region][rows])
            is_idle_signal = self.sample.name not in template.origins and not len(at)  # it need not have the branches
            factor = 0.0 if is_idle_signal else sign * self._transfer_factor(target, template, rows[at], scope)
            placements.append(Placement(target, template.to_region, at, factor))
        return placements


def _passing_all(scope: Scope, terms: tuple[Expression, ...]) -> Array:
    """Return the mask of the entries that pass each of some terms of a cut."""
    masks = (per_event(scope.column(term), f"The selection {term}").is_true() for term in terms)
    return np.asarray(np.all([np.ones(len(scope.branches), bool), *masks], axis=0))


def _require_finite(weights: Array, what: str) -> Array:
    """Return the weights unchanged, or raise an InputError if any is not finite."""
    bad = ~np.isfinite(weights)
    if bad.any():
        raise InputError(
            f"{what} is not finite, or is missing, for {np.count_nonzero(bad)} events. Mend it, cut those events "
            "in the selection, or give a fallback with Alt$."
        )
    return weights


def split_label(label: str) -> tuple[str, str]:
    """Split a label such as "jesUp" into its source and its side, "Up" or "Down"."""
    side = "Up" if label.endswith("Up") else "Down"
    return label.removesuffix(side), side
