"""One chunk of one sample: which events are selected, with what weights and features."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..classifier.folds import as_event_ids
from ..errors import InputError, suggest
from ..tree.jit import Array
from .config.complete import Config
from .config.systematics import Variation
from .expressions.columns import Column
from .expressions.expression import Expression
from .expressions.scope import Scope, is_weights

NOMINAL = "nominal"


@dataclass(frozen=True)
class Selected:
    """The events that are in at least one region."""

    rows: Array
    in_region: dict[str, Array | slice]  # positions within rows
    weights: Array  # before the sample's scale
    features: Array


@contextmanager
def reading(config: Config, events: Any, **given: Any) -> Iterator["Chunk"]:
    """Any InputError from the block names the sample and the file."""
    metadata = getattr(events, "metadata", None) or {}
    name = metadata.get("dataset")
    if name not in config.samples:
        raise InputError(f"The dataset {name!r} is no sample of the analysis. {suggest(name, config.samples)}")
    try:
        yield Chunk(config, name, events, **given)
    except InputError as error:
        file = f", file {metadata['filename']}" if "filename" in metadata else ""
        raise InputError(f"Sample '{name}'{file}: {error}") from None


class Chunk:
    def __init__(self, config: Config, name: str, events: Any, weights: Any = None, selection: Any = None) -> None:
        """``weights`` stand in for the sample's weight, and ``selection`` is a further cut."""
        self.config, self.sample, self.events = config, config.samples[name], events
        self.scope = Scope(events, config.observables)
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
        return as_event_ids(self.scope.event_ids(rows))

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
                    column = Column.from_array(handed_in.weight(label), len(self.events), f"The weight '{label}'")
                yield label, self._reweighted(column.to_floats()[nominal.rows], f"The weight '{label}'")
        for source, systematic in self.config.systematics.items():
            if self.sample.name in systematic.samples:
                for side, variation in systematic.variations.items():
                    yield source + side, self._varied(source, variation)

    def _varied(self, source: str, variation: Variation) -> Selected:
        if isinstance(variation, Expression):
            what = f"The factor {variation} of '{source}'"
            factor = self.scope.per_event(self.scope.column(variation), what).to_floats()[self.nominal.rows]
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
        column = scope.per_event(scope.column(cut), f"The selection {cut}")
        if column.values.dtype.kind == "f" and (column.values[column.is_true()] != 1).any():
            raise InputError(
                f"The selection {cut} gives numbers other than 0 and 1, which TTree::Draw would take for weights. "
                "Move the factor to weight, or compare it with something."
            )
        return column.is_true()

    def _select(self, scope: Scope) -> Selected:
        passes = np.logical_and.reduce([self._passes(scope, cut) for cut in self._cuts])
        masks = {name: self._passes(scope, cut) for name, cut in self.config.regions.items()}
        rows = np.flatnonzero(passes & np.logical_or.reduce(list(masks.values())))
        taken = slice(None) if len(rows) == len(passes) else rows
        in_region = {name: slice(None) if len(masks) == 1 else np.flatnonzero(m[rows]) for name, m in masks.items()}
        what = f"The weight {self._weight}"
        weights = self.finite(scope.per_event(scope.column(self._weight), what).to_floats()[taken], what)
        return Selected(rows, in_region, weights, scope.features(taken))


def split_label(label: str) -> tuple[str, str]:
    side = "Up" if label.endswith("Up") else "Down"
    return label.removesuffix(side), side


class Rehearsal:
    """Evaluates everything that a later pass will, and keeps nothing."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def __call__(self, events: Any) -> dict[str, Any]:
        with reading(self._config, events) as chunk:
            chunk.event_ids(chunk.nominal.rows)
            list(chunk.variations())
            for histogram in self._config.histograms.values():
                chunk.scope.column(histogram.expression)
            if chunk.sample.generator_weight:
                chunk.scope.column(chunk.sample.generator_weight)
        return {}
