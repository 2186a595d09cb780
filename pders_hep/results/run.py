"""Everything that a run finds."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from ..config.completing import colours_by_group
from ..config.hypotheses import ONLY_HYPOTHESIS
from ..config.keys import Label, LooksKeys
from ..config.systematics import LimitedToRegions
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
    entries_read: int | None  # None if it would give away the number of blinded events
    from_region: str | None = None  # for a background from data
    repeats_dropped: int | None = 0  # by `unique`; None for blinded data


@dataclass(frozen=True)
class FeatureSummary:
    """One feature of the reference events, and a typical volume's extent along it."""

    edges: list[float]
    signal: list[float]
    background: list[float]
    volume: list[float] | None  # None if the classifier ignores the feature


@dataclass(frozen=True)
class Source(LimitedToRegions):
    """The description of one systematic source, as yields.json holds it."""

    type: str
    factors: list[float] | None = None  # up and down, for a source that only scales
    variants: list[str] | None = None  # the names of alternative generators
    rule: Rule | None = None
    samples: list[str] | None = None
    range: list[float] | None = None  # of a free rate, if the analysis gives one
    smooth: bool | None = None
    mirrored: str | None = None  # the side, Up or Down, that is the other's mirror image
    regions: list[str] | None = None  # to which it is limited


class AfterCut(NamedTuple):
    """The events that pass a cut and all before it. The sums are NaN if the weight of one of them is unknown."""

    entries: int
    value: float
    variance: float

    def to_json(self) -> dict[str, Any]:
        """Return the keys of yields.json."""
        value, variance = (None if math.isnan(own) else own for own in (self.value, self.variance))
        return {"entries": self.entries, "yield": value, "variance": variance}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "AfterCut":
        """Read what ``to_json`` stored."""
        return cls(
            stored["entries"], *(math.nan if stored[key] is None else stored[key] for key in ("yield", "variance"))
        )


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
    fraction: float | None = None  # of each sample, if this is a quick look

    def to_json(self) -> dict[str, Any]:
        """Return the keys of yields.json. Only a quick look has "fraction"."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    @property
    def mark(self) -> str:
        """The words that tell a quick look wherever it is shown. They are empty for a full run."""
        return f"quick look at {self.fraction * 100:.3g}%" if self.fraction else ""

    @property
    def data_weight(self) -> float:
        """The weight of a collision event, which is 1 but in a quick look."""
        return 1 / (self.fraction or 1)

    @property
    def title(self) -> str:
        """The line that names the result in files that have no room for more."""
        return ", ".join(filter(None, [f"pders_hep {self.version}", f"model {self.model_hash}", self.mark]))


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
    colours: dict[str, str] = field(default_factory=dict)  # by group
    cutflow: dict[str, dict[str, AfterCut]] = field(default_factory=dict)  # by sample and cut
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
    cutflow = {
        name: {cut: AfterCut(own.entries, own.value * factor, own.variance * factor**2) for cut, own in cuts.items()}
        for name, cuts in run.cutflow.items()
        if name in normalisation
    }
    warning = f"The simulation is rescaled from {own:g}/pb to {target:g}/pb, without collision data."
    return replace(
        run,
        regions=regions,
        luminosity=target,
        normalisation=normalisation,
        cutflow=cutflow,
        warnings=[*run.warnings, warning],
        others=[rescaled(other, own, target) for other in run.others],
    )


def with_looks(run: RunRecord, looks: LooksKeys) -> RunRecord:
    """Give every hypothesis another label, and other titles and colours."""
    groups = {name: own.group for each in (run, *run.others) for name, own in each.normalisation.items()}
    new = {"label": Label(**looks.label.model_dump()), "titles": looks.titles}
    new["colours"] = colours_by_group(looks.colours, groups)
    return replace(run, **new, others=[replace(other, **new) for other in run.others])  # type: ignore[arg-type]


def titled_names(run: RunRecord) -> list[str]:
    """Return the names of all that can have a title, in any hypothesis."""
    names = [*run.features, *run.sources, *run.regions, *run.normalisation]
    names += [own.group for own in run.normalisation.values()] + [cut for own in run.cutflow.values() for cut in own]
    for region in run.regions.values():
        names += [*region.distributions, *region.histograms, *filter(None, [region.observable])]
    return names + [name for other in run.others for name in titled_names(other)]
