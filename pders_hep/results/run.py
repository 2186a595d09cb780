"""Everything that a run finds."""

from dataclasses import dataclass, field, replace
from typing import Any

from ..config.hypotheses import ONLY_HYPOTHESIS
from ..config.keys import Label
from ..errors import SkippedFile
from .counts import Rule
from .region import RegionRecord, scale_simulation


@dataclass(frozen=True)
class Normalisation:
    """How a sample's weights were scaled. Without a cross section, ``scale`` is 1."""

    group: str  # in plots
    cross_section: float | None  # in pb, times the k-factor and the filter efficiency
    luminosity: float | None  # in 1/pb
    sum_of_weights: float | None
    scale: float
    entries_read: int
    from_region: str | None = None  # for a background from data
    repeats_dropped: int = 0  # by `unique`


@dataclass(frozen=True)
class FeatureSummary:
    """One feature of the reference events, and a typical volume's extent along it."""

    edges: list[float]
    signal: list[float]
    background: list[float]
    volume: list[float] | None  # None if the classifier ignores the feature


@dataclass(frozen=True)
class Source:
    """The description of one systematic source, as yields.json holds it."""

    type: str
    factors: list[float] | None = None  # up and down, for a source that only scales
    variants: list[str] | None = None  # the names of alternative generators
    rule: Rule | None = None
    samples: list[str] | None = None
    range: list[float] | None = None  # of a free rate, if the analysis gives one
    smooth: bool | None = None
    mirrored: str | None = None  # the side, Up or Down, that is the other's mirror image


@dataclass(frozen=True)
class Checks:
    """The sums from which the report checks the reference region's classifier."""

    features: list[str]
    correlations: list[list[list[float]]]  # (classes, features, features)
    importances: list[list[float]]  # (features, 2): the area that shuffling loses, and its error
    folds: list[list[list[list[float]]]]  # (classes, Σw and Σw², folds, the unclassified and 20 even bins of D)
    c: float


@dataclass(frozen=True)
class Provenance:
    version: str
    model_hash: str
    classifier: list[dict[str, Any]]  # the settings, per fold if they differ
    reference_events: int
    configuration: dict[str, Any]
    skipped_files: list[SkippedFile]


@dataclass(frozen=True, eq=False)
class RunRecord:
    """The results of one hypothesis in all regions. ``Result`` is the user's view of it."""

    regions: dict[str, RegionRecord]
    reference_region: str
    luminosity: float | None  # in 1/pb, summed over eras
    normalisation: dict[str, Normalisation]
    sources: dict[str, Source]
    features: dict[str, FeatureSummary]
    provenance: Provenance
    warnings: list[str]  # those that cannot be worked out again from the rest
    hypothesis: str = ONLY_HYPOTHESIS
    label: Label = Label()  # noqa: RUF009 (it is frozen)
    titles: dict[str, str] = field(default_factory=dict)
    checks: Checks | None = None
    others: list["RunRecord"] = field(default_factory=list)  # the further hypotheses

    @property
    def main(self) -> RegionRecord:
        """The reference region, which a result stands for."""
        return self.regions[self.reference_region]


def rescaled(run: RunRecord, own: float, target: float) -> RunRecord:
    """Scale the simulation of every hypothesis from its ``own`` luminosity to the ``target``, both in 1/pb."""
    factor = target / own
    regions = {name: scale_simulation(region, factor) for name, region in run.regions.items()}
    normalisation = {
        name: replace(n, scale=n.scale * factor, luminosity=n.luminosity and n.luminosity * factor)
        for name, n in run.normalisation.items()
        if name in regions[run.reference_region].samples
    }
    warning = f"The simulation is rescaled from {own:g}/pb to {target:g}/pb, without collision data."
    return replace(
        run,
        regions=regions,
        luminosity=target,
        normalisation=normalisation,
        warnings=[*run.warnings, warning],
        others=[rescaled(other, own, target) for other in run.others],
    )
