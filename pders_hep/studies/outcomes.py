"""The outcomes of the paper's two studies."""

from dataclasses import dataclass
from typing import Any

from ..results.json_format import plain

FORMAT = 1


@dataclass(frozen=True)
class ScanPoint:
    """The performance with one size of volume and one number of reference events."""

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
    """The performance against the size of the volume and of the reference, as ``scan`` returns it.

    Attributes
    ----------
    parameter : str
        What the points' ``size`` is: "half_width" or "n_neighbors".
    signal_efficiency : float
        The working point of S.
    points : list of ScanPoint
        In rising order of the reference, and within that of the size. Each has ``size``, ``reference_events``,
        ``separation`` and ``area`` with their errors, ``unclassified`` and ``microseconds``.
    provenance : dict
        The version, the configuration, the skipped files and the warnings.
    """

    parameter: str
    signal_efficiency: float
    points: list[ScanPoint]
    provenance: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Return what scan.json holds, as plain values. What is not finite is None."""
        return {"format": FORMAT, **plain(self)}


@dataclass(frozen=True)
class Combination:
    """A set of features with its separation power S.

    ``spread`` is the largest relative change of S among the alternative generators; NaN without any.
    """

    features: tuple[str, ...]
    separation: float
    separation_error: float
    spread: float
    alternatives: dict[str, float]  # S with each


@dataclass(frozen=True)
class Selection:
    """The rankings of the features and the best combination, as ``select`` returns them.

    Attributes
    ----------
    signal_efficiency, max_spread
        As they were given to ``select``.
    pairs, combinations : list of Combination
        Ranked by S, on the events that made the choice. Each has ``features``, ``separation``, ``separation_error``,
        ``spread`` and ``alternatives``.
    kept : list of str
        The observables of the best pairs.
    winner : Combination
        The best combination within the limit on the spread, with S on events kept out of the choice.
    provenance : dict
        The version, the configuration, the skipped files and the warnings.
    """

    signal_efficiency: float
    max_spread: float | None
    pairs: list[Combination]
    kept: list[str]
    combinations: list[Combination]
    winner: Combination
    provenance: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Return what select.json holds, as plain values. What is not finite is None."""
        return {"format": FORMAT, **plain(self)}
