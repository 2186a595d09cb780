"""Whether a quantity takes other values in the region that a background is taken from than in the one it predicts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...config.samples import Sample
from ...expressions.scope import per_event
from .cuts import passing_all
from .placing import Selected

_COMMON_SHARE = 0.9  # of one region's events: values that so many have may be all there are in the other
_CHANCE = 1e-6
_LEAST_EVENTS = 20


class Quantity(NamedTuple):
    """A feature, an observable or a cut, among the events that predict a region or among its simulated ones."""

    region: str
    words: str
    is_predicted: bool


@dataclass(frozen=True)
class Extent:
    """The lowest and highest of some values, and how many have each. Those of several chunks add up with ``+``."""

    events: int
    low: float
    at_low: int
    high: float
    at_high: int

    @classmethod
    def of(cls, values: Array) -> "Extent":
        """Take a missing value as the lowest of all."""
        values = np.where(np.isnan(values), -np.inf, values)
        low, high = float(values.min()), float(values.max())
        return cls(len(values), low, int((values == low).sum()), high, int((values == high).sum()))

    def __add__(self, other: "Extent") -> "Extent":
        low, high = min(self.low, other.low), max(self.high, other.high)
        at_low = sum(own.at_low for own in (self, other) if own.low == low)
        at_high = sum(own.at_high for own in (self, other) if own.high == high)
        return Extent(self.events + other.events, low, at_low, high, at_high)

    def misses(self, other: "Extent") -> bool:
        """Tell whether these values keep clear of many of the other's, and not by chance."""
        if self.high > other.low and self.low < other.high:
            return False
        within = max(other.at_low * (self.high == other.low), other.at_high * (self.low == other.high))
        share = (within + 1) / (other.events + 1)
        is_enough = min(self.events, other.events) >= _LEAST_EVENTS
        return is_enough and share <= _COMMON_SHARE and share**self.events < _CHANCE

    def __str__(self) -> str:
        low, high = ("missing" if value == -np.inf else f"{value:.4g}" for value in (self.low, self.high))
        return f"always {low}" if self.low == self.high else f"from {low} to {high}"


def _deciding_bins(config: Config, selected: Selected, to_region: str) -> Iterator[tuple[str, Array]]:
    """Yield the selected events' values of all that decides where a background of this region goes."""
    template = next(s.template for s in config.samples.values() if s.template and s.template.to_region == to_region)
    regions = {name: config.regions[name] for name in template.regions}
    if any(region.discriminant or region.before_scores is not None for region in regions.values()):
        for name, values in zip(config.observables.features, selected.features.T, strict=True):
            yield f"The feature '{name}'", values
    for name, region in regions.items():
        if region.observable:
            what = f"The observable {region.observable}"
            yield (
                what,
                per_event(selected.scope.column(region.observable, masked=True), what).to_floats()[selected.rows],
            )
        for at, term in enumerate(template.also_in.get(name, ())):
            yield f"Further cut {at + 1} of '{name}'", passing_all(selected.scope, (term,))[selected.rows]


def extents_of(config: Config, sample: Sample, selected: Selected) -> dict[Quantity, Extent]:
    """Return a chunk's extents. The backgrounds of one region count as one, since each may be one channel or era."""
    templates = [own.template for own in config.samples.values() if own.template]
    found: dict[Quantity, Extent] = {}
    for region in dict.fromkeys(template.to_region for template in templates):
        sources = [own.from_region for own in templates if own.to_region == region and sample.name in own.origins]
        sides = {False: sources, True: [region] if sample.role == "background" else []}
        masks = {side: np.any([selected.masks[n][selected.rows] for n in names], 0) for side, names in sides.items()}
        masks = {side: mask for side, mask in masks.items() if mask.any()}
        for words, values in _deciding_bins(config, selected, region) if masks else ():
            found |= {Quantity(region, words, side): Extent.of(values[mask]) for side, mask in masks.items()}
    return found


def extent_warnings(extents: dict[Quantity, Extent]) -> Iterator[str]:
    """Warn of each quantity that cannot mean the same in a region, and in those that its backgrounds come from."""
    for quantity, simulated in sorted(extents.items(), key=lambda item: item[0]):
        taken = extents.get(quantity._replace(is_predicted=False))
        if quantity.is_predicted and taken and (taken.misses(simulated) or simulated.misses(taken)):
            yield (
                f"{quantity.words} is {simulated} in the simulated background of '{quantity.region}', but {taken} "
                "where its background from data is taken from, so that falls in the wrong bins. Write it to mean the "
                "same in both regions, as for the loose lepton in place of the tight one."
            )
