"""Which events are hidden, if they are collision data."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import Status
from ...config.regions import RegionConfig
from ..events.placing import Selected
from .binning import Binning
from .cells import Cells
from .histograms import Content, HistogramKey
from .scored_events import ScoredEvents


def is_hidden(d: Array, threshold: float | None) -> Array:
    """Return the mask of the events that a threshold hides. Unclassified ones are shown, unless it hides all."""
    return np.zeros(len(d), bool) if threshold is None else (d >= threshold) | (threshold == -np.inf)


def secret_events(events: ScoredEvents, sample: str) -> dict[str, Array]:
    """Return the mask of the selected events that each region blinds, and that no other may therefore show."""
    secret = {}
    for placement in events.selected.placements:
        threshold = events.config.regions[placement.region].secret_from
        if threshold is not None and placement.target == sample:
            secret[placement.region] = np.zeros(len(events.selected.rows), bool)
            secret[placement.region][placement.at] = is_hidden(events.score(placement), threshold)
    return secret


class Hidden:
    """One region's events that are hidden if they are data. ``secret`` has the mask of those that each region blinds.

    A region that cuts on a score may keep clear of its own threshold, which is known only once all is filled.
    """

    def __init__(self, region: RegionConfig, key: HistogramKey, cells: Cells, secret: dict[str, Array]) -> None:
        self._region, self._key, self._cells = region, key, cells
        here = is_hidden(cells.d, region.blinded_from if region.before_scores is None else region.secret_from)
        self._by_region = {name: own if name == key.region else own & ~here for name, own in secret.items()}
        self._elsewhere = np.any([np.zeros(len(here), bool), *secret.values()], axis=0) & ~here
        self.events: Array = here | self._elsewhere

    def _marks(self, content: Content, masks: dict[str, Array]) -> dict[HistogramKey, Array]:
        return {self._key.of(content, name): np.ones(1, bool) for name, own in masks.items() if own.any()}

    def marks_of_data(self) -> dict[HistogramKey, Array]:
        """Mark the regions that take events out of the bins. Where those lie is not marked: it may be a signal."""
        lacking = {name: own & (self._cells.bins[0].positions > 0) for name, own in self._by_region.items()}
        if self._region.before_scores is None:  # its own threshold blinds whole bins in any case
            lacking.pop(self._key.region, None)
        return self._marks(Content.WITHHELD_BY, lacking)

    def marks_of_simulation(self) -> dict[HistogramKey, Array]:
        """Mark the regions that blind some events, and the positions of those that only other regions do."""
        region, marks = self._region, self._marks(Content.BLINDED_BY, self._by_region)
        if self._elsewhere.any():
            d = self._cells.d[self._elsewhere]
            positions = {
                "bins": (self._cells.bins[0].positions[self._elsewhere], region.edges),
                "D": (Binning(region.d_edges).positions(d), region.d_edges),
                "slices": (Binning(region.slices).positions(d), region.slices),
            }
            for name, (own, edges) in positions.items():
                marks[self._key.of(Content.HIDDEN, name)] = np.bincount(own, minlength=len(edges)) > 0
        return marks


def shown_in_backgrounds(events: ScoredEvents, secret: dict[str, Array]) -> Iterator[str]:
    """Warn where a region's own key `blind` names events that a background from data cannot do without."""
    config = events.config
    for placement in events.selected.placements:
        template = config.samples[placement.target].template
        for name, hidden in secret.items():
            if template and config.regions[name].has_own_blind and hidden[placement.at].any():
                yield (
                    f"Region '{name}' blinds events that the background '{placement.target}' is made from, so they "
                    f"show in it. Remove its `blind`, or keep the events of '{template.from_region}' out of it."
                )


def rejects_entries(selected: Selected) -> bool:
    """Tell whether any certified entry can be in no region. Their number would give away that of the hidden ones."""
    return bool((selected.passing[0] & ~np.logical_or.reduce(list(selected.masks.values()))).any())


def withhold(hidden: Array, status: Array, values: Iterable[Array]) -> None:
    """Blind the ``hidden`` events in place: set their status, and erase their ``values``."""
    status[hidden] = Status.BLINDED
    for own in values:
        own[hidden] = np.nan
