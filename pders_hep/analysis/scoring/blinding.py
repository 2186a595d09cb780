"""Which events are hidden, if they are collision data."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import Status
from ..events.placing import Selected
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
