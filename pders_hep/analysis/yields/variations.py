"""From the filled sums to each sample's counts, with the shifts of every source."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace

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
class HypothesisHistograms:
    """The histograms of every sample under one hypothesis, with the recipes of their weight sets."""

    config: Config
    histograms: dict[str, SampleHistograms]
    recipes: Recipes

    def origins(self, name: str) -> list[tuple[str, str]]:
        """Return the samples that a sample is made of, each with the target in its histograms' keys."""
        template = self.config.samples[name].template
        return [(origin, name) for origin in template.origins] if template else [(name, "")]

    def of(self, name: str, key: HistogramKey, *shape: int, columns: int = 2, without: Container[str] = ()) -> Array:
        """Add up a sample's histogram over its origins, other than those in ``without``.

        Σw and Σw² come along the first axis, before ``shape``. They are zero where nothing was filled.
        """
        total = np.zeros((*shape, columns))
        for origin, target in self.origins(name):
            if origin not in without:
                part = self.histograms[origin].sums.get(key._replace(target=target))
                if part is not None:
                    total = total + part
        return np.moveaxis(total, -1, 0)

    def over(self, names: list[str], key: HistogramKey, *shape: int) -> Array:
        """Add up one histogram over the named samples, as (Σw and Σw², *shape)."""
        return sum((self.of(name, key, *shape) for name in names), np.zeros((2, *shape)))

    def count(self, name: str, content: Content, region: str) -> int:
        """Return a count, such as a sample's ENTRIES in a region, over all its origins."""
        return sum(
            int(self.histograms[o].sums.get(HistogramKey(content, region, target=t), 0)) for o, t in self.origins(name)
        )

    def hidden(self, region: str, axis: str, positions: int) -> Array:
        """Return the mask of a region's positions along an axis with simulation that another region blinds."""
        key = HistogramKey(Content.HIDDEN, region, name=axis)
        masks = [own.sums[key] for own in self.histograms.values() if key in own.sums]
        return np.asarray(np.any([np.zeros(positions, bool), *masks], axis=0))

    def _marking(self, content: Content, region: str) -> list[str]:
        """List the regions that have left a mark in a region, in any sample."""
        keys = {name: HistogramKey(content, region, name=name) for name in self.config.regions}
        return [name for name, key in keys.items() if any(key in own.sums for own in self.histograms.values())]

    def blinding(self, region: str) -> list[str]:
        """List the regions that blind some of a region's simulated events."""
        return self._marking(Content.BLINDED_BY, region)

    def _own_threshold(self, name: str) -> float | None:
        """Return a region's own threshold, or None if it has none, or its cut on a score keeps all events below it."""
        region = self.config.regions[name]
        is_clear = (
            region.before_scores is not None and region.secret_from != -np.inf and name not in self.blinding(name)
        )
        return None if is_clear else region.blinded_from

    def blinding_unforeseen(self, name: str) -> list[str]:
        """List the regions that take data out of a region's bins, where the simulation gives no sign of it."""
        threshold, withholding = self._own_threshold(name), self._marking(Content.WITHHELD_BY, name)
        if threshold == -np.inf:
            return []
        if threshold is None and not self.hidden(name, "bins", len(self.config.regions[name].edges))[1:].any():
            return withholding
        return [other for other in withholding if other not in self.blinding(name)]

    def blinded_from(self, name: str) -> float | None:
        """Return the D from which a region's data is withheld. What is left of it must not pass for the whole."""
        return -np.inf if self.blinding_unforeseen(name) else self._own_threshold(name)

    def from_weights(self, name: str) -> dict[str, Systematic]:
        """Return the sources that a user's coffea Weights brought to a sample. Every chunk must have had them."""
        read = self.histograms[name].read
        sides: dict[str, list[str]] = {}
        for label in sorted(read.keys() - {NOMINAL}):
            if read[label] != read[NOMINAL]:
                raise InputError(
                    f"Sample '{name}': the weight variation '{label}' was given for some chunks only. "
                    "Add it to the Weights of every chunk."
                )
            source, side = split_label(label)
            sides.setdefault(source, []).append(side)
        return {
            s: Systematic("weight", (name,), sides=tuple(own))
            for s, own in sides.items()
            if s not in self.config.systematics
        }


def by_category(merge: Callable[[Array], Array], count: int) -> Callable[[Array], Array]:
    """Return a function that merges bins as ``merge`` does, where each bin has ``count`` categories."""

    def merge_each(values: Array) -> Array:
        merged = merge(values.reshape(*values.shape[:-1], values.shape[-1] // count, count).swapaxes(-1, -2))
        return merged.swapaxes(-1, -2).reshape(*values.shape[:-1], merged.shape[-1] * count)

    return merge_each


@dataclass(frozen=True)
class View:
    """Reads samples' counts from one kind of a region's histograms: its bins, bins by fold, or distributions."""

    sums: HypothesisHistograms
    content: Content
    region: str
    size: int  # as filled
    merge: Callable[[Array], Array] = np.asarray  # along the last axis
    categories: int = 1  # into which each bin is split

    def split(self, count: int) -> "View":
        """Return the view of the same bins, each in ``count`` categories."""
        return replace(self, size=self.size * count, merge=by_category(self.merge, count), categories=count)

    def _key(self, content: Content, variation: str, name: str, target: str) -> HistogramKey:
        return HistogramKey(content, self.region, variation, name, target, is_split=self.categories > 1)

    def counts(self, name: str, origins: list[str] | None = None) -> Counts:
        """Return a sample's values and shifts. ``origins`` limits a background from data to what these add to it."""
        target = name if self.sums.config.samples[name].template else ""
        origins = origins or [origin for origin, _ in self.sums.origins(name)]
        values, variances = self.merge(np.sum([self._get(o, target, self.content) for o in origins], axis=0))
        shifts = add_shifts(self._shifts_of(origin, target) for origin in origins)
        systematics = self.sums.config.systematics
        for source, systematic in systematics.items():
            if target in systematic.factors:
                # The rate is that of the whole template, so it takes the place of a rate of its parts.
                rates = np.subtract(systematic.factors[name], 1) * systematic.acts_in(self.region)
                shifts[source] = Shifts(np.outer(rates, values))
        in_order = {source: shifts[source] for source in (*systematics, *shifts) if source in shifts}
        return plain_counts(self.sums.config.samples[name].role, values, variances, in_order)

    def _shifts_of(self, origin: str, target: str) -> dict[str, Shifts]:
        """Return the shifts of every source that varies one origin or its transfer factor."""
        found = {}
        histograms = self.sums.histograms[origin].sums
        for source, systematic in (self.sums.config.systematics | self.sums.from_weights(origin)).items():
            changes = (self._key(self.content, source + side, CHANGE, target) for side in SIDES)
            if (origin in systematic.samples and systematic.type != "free") or any(
                key in histograms for key in changes
            ):
                shifts = self._shifts(origin, target, source, systematic)
                found[source] = shifts if self._is_reached(target, systematic) else shifts.changed(np.zeros_like)
        return found

    def _is_reached(self, target: str, systematic: Systematic) -> bool:
        """Tell whether a source acts here. What goes into a background from data varies as in its own region."""
        template = self.sums.config.samples[target].template if target else None
        if template is None:
            return systematic.acts_in(self.region)
        return systematic.acts_in(template.from_region) or (
            target in systematic.samples and systematic.acts_in(self.region)
        )

    def _size(self, content: Content) -> int:
        """Return the number of cells, as filled, of this view's content or else of the region's bins."""
        bins = len(self.sums.config.regions[self.region].edges) - 1
        return self.size if content == self.content else bins * self.categories

    def _get(self, sample: str, target: str, content: Content, variation: str = NOMINAL, name: str = "") -> Array:
        """Return one histogram as (Σw and Σw², cells), or zeros if it was never filled."""
        key = self._key(content, variation, name, target)
        return self.sums.histograms[sample].sums.get(key, np.zeros((self._size(content), 2))).T

    def _members(self, origin: str, target: str, content: Content, source: str) -> Array:
        """Return the yields of each row of a weight set's recipe, divided by its norm, as (rows, cells)."""
        recipe = self.sums.recipes[source, origin]
        histograms = self.sums.histograms[origin].sums
        rows = np.zeros((len(recipe.norms), self._size(content)))
        for length, columns in recipe.columns.items():
            if (key := self._key(content, source, str(length), target)) in histograms:
                rows += histograms[key].T[columns]
        return rows / recipe.norms[:, None]

    def _varied(self, origin: str, target: str, content: Content, source: str, systematic: Systematic) -> Array:
        """Return a source's varied yields, with a row for each member, alternative or given side."""
        if systematic.weight_set:
            return self._members(origin, target, content, source)
        if systematic.alternatives:
            return np.array([self._get(other, target, content)[0] for other in systematic.alternatives[origin]])
        if origin not in systematic.samples:
            changes = [self._get(origin, target, content, source + side, CHANGE)[0] for side in systematic.given_sides]
            return np.asarray(self._get(origin, target, content)[0] + changes)
        return np.array([self._get(origin, target, content, source + side)[0] for side in systematic.given_sides])

    def _shifts(self, origin: str, target: str, source: str, systematic: Systematic) -> Shifts:
        """Return one source's shifts from the nominal yields, after any shape_only, smoothing and mirroring."""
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
            rows = smoothed(rows, nominal, variances, self.categories)
        if systematic.weight_set:
            return Shifts(rows, _RULES[systematic.weight_set.combine])
        if not systematic.given_sides:
            return Shifts(rows, Rule.ALTERNATIVES)
        given = dict(zip(systematic.given_sides, rows, strict=True))
        return Shifts(np.array([given.get(side, -rows[0] * systematic.symmetrise) for side in SIDES]))
