"""From the filled sums to each sample's counts, with the shifts of every source."""

from collections.abc import Callable, Container
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...config.systematics import SIDES, Systematic
from ...errors import InputError
from ...results.counts import Counts, Rule, Shifts, add_shifts, plain_counts
from ...results.shapes import smoothed
from ..events.chunk import NOMINAL, split_label
from ..scoring.histograms import CHANGE, Content, HistogramKey, SampleHistograms
from ..weight_sets.recipes import Recipes

_RULES = {"envelope": Rule.ENVELOPE, "hessian": Rule.QUADRATURE, "rms": Rule.QUADRATURE}


@dataclass(frozen=True)
class FilledSums:
    """All that has been filled under one hypothesis."""

    config: Config
    filled: dict[str, SampleHistograms]
    recipes: Recipes

    def origins(self, name: str) -> list[tuple[str, str]]:
        """The samples that a sample is made of, each with the target of its slots."""
        template = self.config.samples[name].template
        return [(origin, name) for origin in template.origins] if template else [(name, "")]

    def of(self, name: str, slot: HistogramKey, *shape: int, columns: int = 2, without: Container[str] = ()) -> Array:
        """Σw and Σw² along the first axis; zeros where nothing was filled. ``without`` are origins to leave out."""
        parts = (self.filled[o].sums.get(slot._replace(target=t)) for o, t in self.origins(name) if o not in without)
        return np.moveaxis(sum((part for part in parts if part is not None), np.zeros((*shape, columns))), -1, 0)

    def count(self, name: str, content: Content, region: str) -> int:
        return sum(
            int(self.filled[o].sums.get(HistogramKey(content, region, target=t), 0)) for o, t in self.origins(name)
        )

    def from_weights(self, name: str) -> dict[str, Systematic]:
        """The sources that a user's Weights brought."""
        read, sides = self.filled[name].read, dict[str, list[str]]()
        for label in sorted(read.keys() - {NOMINAL}):
            if read[label] != read[NOMINAL]:
                raise InputError(
                    f"Sample '{name}': the weight variation '{label}' was given for some chunks only. "
                    "Add it to the Weights of every chunk."
                )
            sides.setdefault(split_label(label)[0], []).append(split_label(label)[1])
        return {
            s: Systematic("weight", (name,), sides=tuple(own))
            for s, own in sides.items()
            if s not in self.config.systematics
        }


@dataclass(frozen=True)
class View:
    """One region's bins, its bins by fold, or its distributions."""

    sums: FilledSums
    content: Content
    region: str
    size: int  # as filled
    merge: Callable[[Array], Array] = np.asarray  # along the last axis

    def counts(self, name: str, origins: list[str] | None = None) -> Counts:
        """A sample's values and shifts. ``origins`` limits a background from data to what these add to it."""
        target = name if self.sums.config.samples[name].template else ""
        origins = origins or [origin for origin, _ in self.sums.origins(name)]
        values, variances = self.merge(np.sum([self._get(o, target, self.content) for o in origins], axis=0))
        shifts = add_shifts(self._shifts_of(origin, target) for origin in origins)
        systematics = self.sums.config.systematics
        for source, systematic in systematics.items():
            if target in systematic.factors:
                # The rate is that of the whole template, so it takes the place of a rate of its parts.
                shifts[source] = Shifts(np.outer(np.subtract(systematic.factors[name], 1), values))
        in_order = {source: shifts[source] for source in (*systematics, *shifts) if source in shifts}
        return plain_counts(self.sums.config.samples[name].role, values, variances, in_order)

    def _shifts_of(self, origin: str, target: str) -> dict[str, Shifts]:
        found, filled = {}, self.sums.filled[origin].sums
        for source, systematic in (self.sums.config.systematics | self.sums.from_weights(origin)).items():
            changes = (HistogramKey(self.content, self.region, source + side, CHANGE, target) for side in SIDES)
            if (origin in systematic.samples and systematic.type != "free") or any(slot in filled for slot in changes):
                found[source] = self._shifts(origin, target, source, systematic)
        return found

    def _size(self, content: Content) -> int:
        return self.size if content == self.content else len(self.sums.config.regions[self.region].edges) - 1

    def _get(self, sample: str, target: str, content: Content, variation: str = NOMINAL, name: str = "") -> Array:
        slot = HistogramKey(content, self.region, variation, name, target)
        return self.sums.filled[sample].sums.get(slot, np.zeros((self._size(content), 2))).T

    def _members(self, origin: str, target: str, content: Content, source: str) -> Array:
        recipe, filled = self.sums.recipes[source, origin], self.sums.filled[origin].sums
        rows = np.zeros((len(recipe.norms), self._size(content)))
        for length, columns in recipe.columns.items():
            if (slot := HistogramKey(content, self.region, source, str(length), target)) in filled:
                rows += filled[slot].T[columns]
        return rows / recipe.norms[:, None]

    def _varied(self, origin: str, target: str, content: Content, source: str, systematic: Systematic) -> Array:
        """A row for each variation that was filled."""
        if systematic.weight_set:
            return self._members(origin, target, content, source)
        if systematic.alternatives:
            return np.array([self._get(other, target, content)[0] for other in systematic.alternatives[origin]])
        if origin not in systematic.samples:
            changes = [self._get(origin, target, content, source + side, CHANGE)[0] for side in systematic.given_sides]
            return np.asarray(self._get(origin, target, content)[0] + changes)
        return np.array([self._get(origin, target, content, source + side)[0] for side in systematic.given_sides])

    def _shifts(self, origin: str, target: str, source: str, systematic: Systematic) -> Shifts:
        nominal, variances = self.merge(self._get(origin, target, self.content))
        if systematic.factors:
            return Shifts(np.outer(np.subtract(systematic.factors[origin], 1), nominal))
        varied = self.merge(self._varied(origin, target, self.content, source, systematic))
        if systematic.shape_only:
            totals = self._varied(origin, target, Content.BINS, source, systematic).sum(axis=1, keepdims=True)
            wanted = self._get(origin, target, Content.BINS)[0].sum()
            # A variation without events has no shape.
            varied = np.where(totals * wanted > 0, varied * wanted / np.where(totals == 0, 1, totals), nominal)
        rows = self.sums.recipes[source, origin].shifts(varied) if systematic.weight_set else varied - nominal
        if systematic.smooth and self.content == Content.BINS:
            rows = smoothed(rows, nominal, variances)
        if systematic.weight_set:
            return Shifts(rows, _RULES[systematic.weight_set.combine])
        if not systematic.given_sides:
            return Shifts(rows, Rule.ALTERNATIVES)
        given = dict(zip(systematic.given_sides, rows, strict=True))
        return Shifts(np.array([given.get(side, -rows[0] * systematic.symmetrise) for side in SIDES]))
