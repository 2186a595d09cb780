"""What scoring leaves of a sample's events, and the form in which a user's own Runner sees it."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ..classifier.discriminant import Status
from ..config.complete import Config
from ..tree.jit import Array
from .binning import fine_binning
from .chunk import NOMINAL
from .findings import Findings


class Content(Enum):
    """Each is Σw and Σw² along a last axis, but for the two counts."""

    BINS = "D"
    STATUS = "status"
    REPLICAS = "replicas"  # (replicas, bins, 2)
    FINE_BINS = "fine_D"
    HISTOGRAM = "histogram"  # (x with underflow and overflow, bins, 2)
    ENTRIES = "entries"
    NEGATIVE_ENTRIES = "negative entries"


class Slot(NamedTuple):
    content: Content
    region: str
    variation: str = NOMINAL
    name: str = ""  # of a histogram


@dataclass
class Filled:
    sums: dict[Slot, Array] = field(default_factory=dict)
    read: dict[str, int] = field(default_factory=dict)  # entries of the chunks that had each variation
    repeats: int = 0  # of events in further regions
    findings: Findings = field(default_factory=Findings)

    def __add__(self, other: "Filled") -> "Filled":
        def merged(ours: dict[Any, Any], theirs: dict[Any, Any]) -> dict[Any, Any]:
            return ours | theirs | {key: ours[key] + theirs[key] for key in ours.keys() & theirs.keys()}

        sums, read = merged(self.sums, other.sums), merged(self.read, other.read)
        return Filled(sums, read, self.repeats + other.repeats, self.findings + other.findings)


def _histogram(sums: Any, *axes: Any) -> Any:
    import hist

    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    view = histogram.view(flow=True)
    view.value, view.variance = np.moveaxis(np.array(sums), -1, 0)
    return histogram


def _simple_histograms(config: Config) -> dict[str, tuple[Slot, list[Any]]]:
    """By key of the output: the slot, whatever its region, and the axes after the region's."""
    from hist import axis

    d_axis = axis.Variable(config.edges, name="D", flow=False)
    replicas = axis.Integer(0, max(config.bootstrap, 1), name="replica", flow=False)
    return {
        "status": (Slot(Content.STATUS, ""), [axis.Integer(0, Status.BLINDED, name="status", flow=False)]),
        "replicas": (Slot(Content.REPLICAS, ""), [replicas, d_axis]),
        "fine_D": (Slot(Content.FINE_BINS, ""), [axis.Variable(fine_binning().edges, name="D", flow=False)]),
        **{
            name: (Slot(Content.HISTOGRAM, "", name=name), [axis.Variable(wanted.edges, name="x", label=name), d_axis])
            for name, wanted in config.histograms.items()
        },
    }


def to_output(config: Config, filled: Filled) -> dict[str, Any]:
    from hist import axis

    regions = axis.StrCategory(list(config.regions), name="region", overflow=False)
    variations = axis.StrCategory(list(filled.read), name="variation", growth=True)
    varied = [[filled.sums[Slot(Content.BINS, region, label)] for label in filled.read] for region in config.regions]
    output = {"D": _histogram(varied, regions, variations, axis.Variable(config.edges, name="D", flow=False))}
    for key, (slot, axes) in _simple_histograms(config).items():
        slots = [slot._replace(region=region) for region in config.regions]
        if slots[0] in filled.sums:
            output[key] = _histogram([filled.sums[slot] for slot in slots], regions, *axes)
    counts = (Content.ENTRIES, Content.NEGATIVE_ENTRIES)
    output["tally"] = {
        "entries read": filled.read[NOMINAL],
        **{("entries read", label): entries for label, entries in filled.read.items()},
        **{(c.value, region): int(filled.sums[Slot(c, region)]) for c in counts for region in config.regions},
        "repeats": filled.repeats,
        "findings": filled.findings,
    }
    return output


def from_output(config: Config, output: dict[str, Any]) -> Filled:
    def sums(key: str, region: str) -> Array:
        view = output[key].view(flow=True)[output[key].axes["region"].index(region)]
        return np.stack([view.value, view.variance], axis=-1)

    tally, labels = output["tally"], list(output["D"].axes["variation"])
    read = {label: tally["entries read", label] for label in labels}
    filled = Filled({}, read, tally["repeats"], tally.get("findings", Findings()))
    for region in config.regions:
        filled.sums |= {Slot(Content.BINS, region, v): row for v, row in zip(labels, sums("D", region), strict=True)}
        for key, (slot, _) in _simple_histograms(config).items():
            if key in output:
                filled.sums[slot._replace(region=region)] = sums(key, region)
        for content in (Content.ENTRIES, Content.NEGATIVE_ENTRIES):
            filled.sums[Slot(content, region)] = np.array(tally[content.value, region])
    return filled
