"""The outcomes of the paper's two studies."""

from dataclasses import dataclass
from typing import Any

from ..results.json_format import plain

FORMAT = 1


@dataclass(frozen=True)
class ScanPoint:
    size: float  # a half-width or a number of neighbours
    reference_events: int
    separation: float
    separation_error: float
    area: float
    area_error: float
    unclassified: float  # the weighted share, averaged over the two classes
    microseconds: float  # per event, on one thread


@dataclass(frozen=True)
class Scan:
    """What ``scan`` returns. ``parameter`` says what the points' ``size`` is."""

    parameter: str
    signal_efficiency: float
    points: list[ScanPoint]
    provenance: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **plain(self)}


@dataclass(frozen=True)
class Combination:
    """``spread`` is the largest relative change of S among the alternative generators; NaN without any."""

    features: tuple[str, ...]
    separation: float
    separation_error: float
    spread: float
    alternatives: dict[str, float]  # S with each


@dataclass(frozen=True)
class Selection:
    """What ``select`` returns.

    Attributes
    ----------
    pairs, combinations
        Ranked by S, on the events that made the choice.
    kept
        The observables of the best pairs.
    winner
        The best combination within the limit on the spread, with S on events kept out of the choice.
    """

    signal_efficiency: float
    max_spread: float | None
    pairs: list[Combination]
    kept: list[str]
    combinations: list[Combination]
    winner: Combination
    provenance: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **plain(self)}
