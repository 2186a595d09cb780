"""One chunk of one sample: which events are selected, with what weights and features."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..config.complete import Config
from ..config.systematics import Variation
from ..errors import InputError
from ..expressions.columns import UNDEFINED, Column
from ..expressions.expression import Expression
from ..expressions.scope import Scope, is_weights, per_event
from ..reading.job import Portion
from ..tree.jit import Array
from .findings import Findings, Lack
from .observing import event_ids_of, features_of
from .weight_checks import USUAL_GENERATOR_WEIGHTS, weight_sums

NOMINAL = "nominal"


@dataclass(frozen=True)
class Selected:
    """The events that are in at least one region."""

    rows: Array
    in_region: dict[str, Array | slice]  # positions within rows
    weights: Array  # before the sample's scale
    features: Array


@contextmanager
def reading(config: Config, portion: Portion, **given: Any) -> Iterator["Chunk"]:
    """Any InputError from the block names the sample and the file."""
    try:
        yield Chunk(config, portion, **given)
    except InputError as error:
        file = f", file {portion.facts.path}" if portion.facts else ""
        raise InputError(f"Sample '{portion.sample}'{file}: {error}") from None


class Chunk:
    def __init__(self, config: Config, portion: Portion, weights: Any = None, selection: Any = None) -> None:
        """``weights`` stand in for the sample's weight, and ``selection`` is a further cut."""
        self.config, self.sample, self.facts = config, config.samples[portion.sample], portion.facts
        self.events, self.scope = len(portion.branches), Scope(portion.branches, config.observables.vocabulary)
        self._tree_weight = portion.facts.weight if portion.facts and self.sample.role != "data" else 1.0
        self._weight = self.sample.weight
        if weights is not None and self.sample.role != "data":
            self._weight = Expression("weights", function=lambda _: weights)
        self._cuts = [self.sample.selection]
        if selection is not None:
            self._cuts.append(Expression("selection", function=lambda _: selection))

    @cached_property
    def nominal(self) -> Selected:
        return self._select(self.scope)

    def event_ids(self, rows: Array) -> Array:
        return event_ids_of(self.scope, self.config.observables, rows)

    def numbers(self, expression: Expression, what: str, scope: Scope | None = None) -> Array:
        """For every event of the chunk; NaN where missing."""
        return per_event((scope or self.scope).column(expression), what).to_floats()

    def generator_weights(self) -> Array:
        expression = self.sample.generator_weight or Expression.of(1)
        what = f"The generator_weight {expression}"
        return self.finite(self.numbers(expression, what), what) * self._tree_weight

    def findings(self) -> Findings:
        """Of all that has been worked out so far."""
        name, remarks, weights = self.sample.name, self.scope.remarks, {}
        if self.sample.cross_section is not None:
            everyone = self.numbers(self._weight, "The weight") * self._tree_weight
            weights[name] = weight_sums(everyone, self.nominal.rows, *self._likely_generator_weights())
        lacking = frozenset(Lack(branch, name, self.facts.path if self.facts else "") for branch in remarks.lacking)
        return Findings(frozenset(remarks.doubts), lacking, weights)

    def _likely_generator_weights(self) -> tuple[Array | None, str]:
        if self.sample.sum_of_weights == "events":
            return self.generator_weights(), getattr(self.sample.generator_weight, "text", "")
        candidates = [*map(Expression.of, USUAL_GENERATOR_WEIGHTS)]
        candidates.insert(self.sample.sum_of_weights == "runs", self.sample.generator_weight or candidates[0])
        for expression in candidates:
            with suppress(InputError):
                return self.numbers(expression, ""), expression.text
        return None, ""

    def variations(self) -> Iterator[tuple[str, Selected]]:
        """Each variation's label, such as "jesUp", with its events."""
        nominal = self.nominal
        handed_in = self.scope.raw(self._weight)
        if is_weights(handed_in) and self.sample.name in self.config.reference_samples:
            for label in sorted(handed_in.variations):
                source = split_label(label)[0]
                if source in self.config.systematics:
                    raise InputError(f"Both the Weights and systematics have a source '{source}'. Rename one.")
                with np.errstate(all="ignore"):
                    column = Column.from_array(handed_in.weight(label), self.events, f"The weight '{label}'")
                yield (
                    label,
                    self._reweighted(column.to_floats()[nominal.rows] * self._tree_weight, f"The weight '{label}'"),
                )
        for source, systematic in self.config.systematics.items():
            if self.sample.name in systematic.samples:
                for side, variation in systematic.variations.items():
                    yield source + side, self._varied(source, variation)

    def _varied(self, source: str, variation: Variation) -> Selected:
        if isinstance(variation, Expression):
            what = f"The factor {variation} of '{source}'"
            factor = self.numbers(variation, what)[self.nominal.rows]
            with np.errstate(all="ignore"):
                return self._reweighted(self.nominal.weights * factor, what)
        scope = self.scope.replacing(variation)
        selected = self._select(scope)
        unread = scope.unread_replacements
        for name in set(unread) & self.config.observables.features.keys():
            raise InputError(
                f"The systematic '{source}' replaces the branch '{name}', which the feature of that name does not "
                "read. Rename the feature, so that it is clear which is meant."
            )
        if len(unread) == len(variation):
            raise InputError(
                f"The systematic '{source}' replaces {', '.join(map(repr, unread))}, which no selection, weight or "
                "feature reads, so it would have no effect. Replace what they read, or limit it with samples."
            )
        return selected

    def _reweighted(self, weights: Array, what: str) -> Selected:
        nominal = self.nominal
        # A ratio of scale factors is 0/0 where the nominal one is 0.
        weights = np.where((nominal.weights == 0) & ~np.isfinite(weights), 0, weights)
        return Selected(nominal.rows, nominal.in_region, self.finite(weights, what), nominal.features)

    def finite(self, weights: Array, what: str) -> Array:
        bad = ~np.isfinite(weights)
        if bad.any():
            raise InputError(
                f"{what} is not finite, or is missing, for {np.count_nonzero(bad)} events. Mend it, cut those events "
                "in the selection, or give a fallback with Alt$."
            )
        return weights

    def _passes(self, scope: Scope, cut: Expression) -> Array:
        column = per_event(scope.column(cut), f"The selection {cut}")
        passes = column.is_true()
        if column.values.dtype != bool and (column.values[passes] != 1).any():
            problem = f"The selection {cut} gives numbers other than 0 and 1, which TTree::Draw would take for weights."
            if column.values.dtype.kind == "f":
                raise InputError(f"{problem} Move the factor to weight, or compare it with something.")
            scope.remarks.doubts.add(f"{problem} Here they only select. Move the factor to weight, or write != 0.")
        undefined = column.values[column.gaps == UNDEFINED]
        if not cut.function and (np.abs(undefined.astype(float)) > 0).any():
            scope.remarks.doubts.add(
                f"The selection {cut} is undefined for some events, as by x/0 or NaN, and they are not selected. "
                "TTree::Draw goes on with 0 or NaN there, and would select them. Guard it, as in d == 0 || a/d < 1."
            )
        return passes

    def _select(self, scope: Scope) -> Selected:
        passes = np.logical_and.reduce([self._passes(scope, cut) for cut in self._cuts])
        masks = {name: self._passes(scope, cut) for name, cut in self.config.regions.items()}
        rows = np.flatnonzero(passes & np.logical_or.reduce(list(masks.values())))
        taken = slice(None) if len(rows) == len(passes) else rows
        in_region = {name: slice(None) if len(masks) == 1 else np.flatnonzero(m[rows]) for name, m in masks.items()}
        what = f"The weight {self._weight}"
        weights = self.finite(self.numbers(self._weight, what, scope)[taken] * self._tree_weight, what)
        return Selected(rows, in_region, weights, features_of(scope, list(self.config.observables.features), taken))


def split_label(label: str) -> tuple[str, str]:
    side = "Up" if label.endswith("Up") else "Down"
    return label.removesuffix(side), side
