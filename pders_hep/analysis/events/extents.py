"""Whether a quantity takes other values in the region that a background is taken from than in the one it predicts."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...classifier.inputs import as_float32
from ...config.complete import Config
from ...config.samples import CLASSES, Sample, Template
from ...errors import InputError
from ...expressions.expression import Expression
from ...expressions.scope import per_event
from .cuts import passing_all
from .placing import Selected

_DROPPED_BITS = 16  # of a float32, which leaves values to 1%
_MOST_SHARED = 0.9  # of the other's events, at the one value at which two ranges touch
_MOST_BESIDE_A_GAP = 0.2
_CHANCE = 1e-6
_LEAST_EVENTS = 20


class Quantity(NamedTuple):
    """A feature, an observable or a cut, in a region or in those that its backgrounds are taken from."""

    region: str
    words: str
    role: str  # of the samples
    is_source: bool


@dataclass(frozen=True)
class Extent:
    """Some values, rounded and in order, and how many have each. Those of several chunks add up with ``+``."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, values: Array) -> "Extent":
        """Take a missing value as the lowest of all."""
        single = as_float32(values) + np.float32(0)  # which turns -0 into 0
        single[np.isnan(single)] = -np.inf
        counts = np.bincount(single.view(np.uint32) >> _DROPPED_BITS)
        cells = np.flatnonzero(counts)
        rounded = (cells.astype(np.uint32) << _DROPPED_BITS).view(np.float32)
        return cls(np.sort(rounded), counts[cells][np.argsort(rounded)])

    def __add__(self, other: "Extent") -> "Extent":
        values, at = np.unique(np.concatenate([self.values, other.values]), return_inverse=True)
        return Extent(values, np.bincount(at, np.concatenate([self.counts, other.counts])).astype(int))

    def misses(self, other: "Extent") -> bool:
        """Tell whether these values lie beyond the other's or leave a gap for those, and not by chance."""
        events, others = self.counts.sum(), other.counts.sum()
        if self.values[-1] <= other.values[0] or self.values[0] >= other.values[-1]:
            within, most = other.counts[np.isin(other.values, self.values)].sum(), _MOST_SHARED
        else:
            gaps = np.searchsorted(self.values, other.values)
            is_between = (gaps > 0) & (gaps < len(self.values)) & ~np.isin(other.values, self.values)
            within, most = others - np.bincount(gaps, other.counts * is_between).max(), _MOST_BESIDE_A_GAP
        share = (within + 1) / (others + 1)
        return bool(min(events, others) >= _LEAST_EVENTS and share <= most and share**events < _CHANCE)

    def __str__(self) -> str:
        low, high = ("missing" if value == -np.inf else f"{value:.3g}" for value in self.values[[0, -1]])
        return f"always {low}" if len(self.values) == 1 else f"about {low} to {high}"


def _deciding_bins(config: Config, selected: Selected, template: Template) -> Iterator[tuple[str, Array]]:
    """Yield the selected events' values of all that decides where a background's events go."""

    def values(expression: Expression) -> Array:
        return per_event(selected.scope.column(expression, masked=True), "").to_floats()[selected.rows]

    regions = {name: config.regions[name] for name in template.regions}
    if any(region.discriminant or region.before_scores is not None for region in regions.values()):
        for name, column in zip(config.observables.features, selected.features.T, strict=True):
            yield f"The feature '{name}'", column
    for name, region in regions.items():
        if region.observable:
            yield f"The observable {region.observable}", values(region.observable)
        for term in template.also_in.get(name, ()):
            names, passes = sorted(term.names), passing_all(selected.scope, (term,))[selected.rows]
            yield f"The outcome of the cut of '{name}' on {', '.join(names)}", passes
            for read in names:
                with suppress(InputError):  # it may be a list
                    yield f"'{read}', on which '{name}' cuts,", values(Expression.of(read))


def extents_of(config: Config, sample: Sample, selected: Selected) -> dict[Quantity, Extent]:
    """Return a chunk's extents. The backgrounds of one region count as one, since each may be one channel or era."""
    templates = config.templates.values()
    found: dict[Quantity, Extent] = {}
    for region in dict.fromkeys(template.to_region for template in templates):
        own = [template for template in templates if template.to_region == region]
        sources = [template.from_region for template in own if sample.name in (*template.origins, *template.signals)]
        sides = {True: sources, False: [region] if sample.role in CLASSES else []}
        masks = {side: np.any([selected.masks[n][selected.rows] for n in names], 0) for side, names in sides.items()}
        masks = {side: mask for side, mask in masks.items() if mask.any()}
        quantities = dict(chain.from_iterable(_deciding_bins(config, selected, each) for each in own)) if masks else {}
        for words, values in quantities.items():
            found |= {Quantity(region, words, sample.role, side): Extent.of(values[m]) for side, m in masks.items()}
    return found


def _unlike(extents: dict[Quantity, Extent], quantity: Quantity) -> Extent | None:
    """Return the source's extent if it lacks the simulation's values, or has values that the simulation loses."""
    simulated, there = extents[quantity], quantity._replace(is_source=True)
    alike, data = extents.get(there), extents.get(there._replace(role="data"))
    if data and (whole := data + alike if alike else data).misses(simulated):
        return whole
    return alike if alike and simulated.misses(alike) else None


def extent_warnings(extents: dict[Quantity, Extent]) -> Iterator[str]:
    """Warn of each quantity that cannot mean the same in a region, and in those that its backgrounds come from.

    The signal is unlike the data by design, and so is asked only where no background is simulated.
    """
    for quantity in sorted(own for own in extents if not own.is_source):
        is_asked = quantity.role == "background" or quantity._replace(role="background") not in extents
        if is_asked and (taken := _unlike(extents, quantity)):
            yield (
                f"{quantity.words} has other values in the simulation of '{quantity.region}' ({extents[quantity]}) "
                f"than where its background from data is taken from ({taken}), so that falls in the wrong bins. Use "
                "only what means the same in both regions: the loose lepton, and not the mass that has the sidebands."
            )
