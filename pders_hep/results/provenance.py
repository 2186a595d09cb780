"""What a result records besides its yields."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Normalisation:
    """How a sample's weights were scaled. Without a cross section, ``scale`` is 1."""

    group: str  # in plots
    cross_section: float | None  # in pb, times the k-factor and the filter efficiency
    luminosity: float | None  # in 1/pb
    sum_of_weights: float | None
    scale: float
    entries_read: int


@dataclass(frozen=True)
class FeatureSummary:
    """One feature of the reference events, and a typical volume's extent along it."""

    edges: list[float]
    signal: list[float]
    background: list[float]
    volume: list[float] | None  # None if the classifier ignores the feature


@dataclass(frozen=True)
class Source:
    type: str
    factors: list[float] | None = None  # up and down, for a source that only scales


@dataclass(frozen=True)
class Provenance:
    version: str
    model_hash: str
    classifier: list[dict[str, Any]]  # the settings, per fold if they differ
    reference_events: int
    configuration: dict[str, Any]
    skipped_files: list[dict[str, str]]  # each with its sample, file and reason
