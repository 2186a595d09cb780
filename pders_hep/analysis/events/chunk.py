"""One chunk of one sample: its selected events with their weights and features, under each variation."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...config.samples import CLASSES
from ...config.systematics import Variation
from ...config.weight_sets import WeightSet
from ...errors import InputError
from ...expressions.columns import Column
from ...expressions.expression import Expression
from ...expressions.metadata import SampleMetadata
from ...expressions.poles import product_at_zero
from ...expressions.scope import Scope, is_weights, per_event
from ...expressions.two_versions import stale_branches
from ...expressions.varied import Varied
from ...reading.stored_sums import USUAL_GENERATOR_WEIGHTS
from ...reading.work import ChunkInput
from ..weight_sets.members import Members, SetSums, members_of, set_sums
from .cuts import Dropped, certified, may_be_in, passing, thinned
from .diagnostics import Diagnostics, MissingBranch
from .extents import extents_of
from .features import event_ids_of, features_of, finite_numbers, numbers, require_finite
from .from_data import factor_scopes, varies_a_factor
from .placing import Placement, Selected, placements_of, transfer_factor
from .weight_checks import weight_sums

NOMINAL = "nominal"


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
        metadata = SampleMetadata(self.sample.metadata)  # which a user's own fileset may lack
        self.scope = Scope(chunk_input.branches, config.observables.vocabulary(self.sample.era, metadata))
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

    def thinned(self, rows: Array) -> Array:
        """Return those of ``rows`` that a quick look keeps."""
        return thinned(self.scope, self.config.observables, self.facts, rows)

    def generator_weights(self) -> Array:
        """Return the generator's weight of every event, selected or not, times the tree's own weight."""
        weight = self.sample.generator_weight or Expression.of(1)
        return finite_numbers(self.scope, weight, "generator_weight", slice(None)) * self._tree_weight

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
                        factor = transfer_factor(scope, placement.target, template, rows)
                        sign = template.origins.get(self.sample.name, -1.0)
                        yield source + side, placement._replace(factor=sign * factor - placement.factor)

    def all_weights(self) -> Array:
        """Return the weight of every event, selected or not, before the sample's scale. It is NaN where unknown."""
        factors = [
            per_event(self.scope.column(w), "").to_floats() for w in (self._weight, self.sample.extra_weight) if w
        ]
        return np.asarray(np.prod(factors, axis=0) * self._tree_weight)

    def diagnostics(self, with_extents: bool = True) -> Diagnostics:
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
            extents=extents_of(self.config, self.sample, self.nominal) if with_extents else {},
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
                return numbers(self.scope, expression, "", slice(None)), expression.text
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
            weights = nominal.weights * numbers(self.scope, factor, what, nominal.rows)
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
        return replace(self.nominal, weights=require_finite(weights, what))

    def _extra_weights(self, rows: Array | slice, scope: Scope | None = None) -> Array | float:
        """Return the tree's own weight times the sample's extra_weight, for each of ``rows``."""
        extra = self.sample.extra_weight
        return self._tree_weight * (finite_numbers(scope or self.scope, extra, "extra_weight", rows) if extra else 1.0)

    def _select(self, scope: Scope) -> Selected:
        """Apply the cuts in ``scope``, place the events in regions, and work out their weights and features."""
        config = self.config
        passes = certified(self.scope, self.sample, self.facts, self._dropped)
        steps = [passes]
        for cut in self.sample.cuts.values():
            passes = passing(scope, cut, passes, relies_on_earlier=self.sample.names_its_cuts)
            steps.append(passes)
        passes = passing(scope, self._handed_in, passes) if self._handed_in else passes
        masks = {name: may_be_in(scope, region, passes) for name, region in config.regions.items()}
        rows = self.thinned(np.flatnonzero(np.logical_or.reduce(list(masks.values()))))
        taken = slice(None) if len(rows) == len(passes) else rows
        decided = {name: mask for name, mask in masks.items() if config.regions[name].before_scores is None}
        placements = placements_of(config, self.sample.name, scope, rows, decided)
        weights = finite_numbers(scope, self._weight, "weight", taken) * self._extra_weights(taken, scope)
        features = features_of(scope, list(config.observables.features), taken)
        return Selected(scope, rows, placements, weights, features, passing=[*steps, passes], masks=masks)


def split_label(label: str) -> tuple[str, str]:
    """Split a label such as "jesUp" into its source and its side, "Up" or "Down"."""
    side = "Up" if label.endswith("Up") else "Down"
    return label.removesuffix(side), side
