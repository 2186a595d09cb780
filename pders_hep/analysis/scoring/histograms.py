"""What scoring leaves of a sample's events."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ..._typing import Array
from ..events.chunk import NOMINAL
from ..events.diagnostics import Diagnostics

CHANGE = "change"


class Content(Enum):
    """What a histogram holds. Its last axis is Σw and Σw², or a weight set's members; masks and counts have none."""

    BINS = "D"
    BY_FOLD = "by fold"  # (HELD_OUT_FOLDS × positions, 2), so with the events that are in no bin
    WEIGHT_MOMENTS = "weight moments"  # (bins, 4): the fields of WeightMoments
    DISTRIBUTIONS = "distributions"  # the cells of the region's Layout
    FUNCTIONS = "functions"  # (folds × functions, 2): what the axis of the categories is learned from
    STATUS = "status"
    REPLICAS = "replicas"  # (replicas, bins, 2)
    FINE_BINS = "fine_D"
    FOLDS = "folds"  # (folds, positions, 2)
    HISTOGRAM = "histogram"  # (x with underflow and overflow, bins, 2)
    REFERENCE = "reference"  # the trees' events, in the bins of a region that they serve
    HIDDEN = "hidden"  # a mask of the positions that hold events which another region blinds
    BLINDED_BY = "blinded by"  # is there if the named region blinds some of the simulated events
    WITHHELD_BY = "withheld by"  # is there if the named region takes some data out of the bins
    CUTFLOW = "cutflow"  # (cuts, 3): entries, Σw and Σw². It belongs to no region.
    REJECTS = "rejects"  # whether the cuts keep some of blinded data out of all regions. It belongs to none.
    ENTRIES = "entries"
    NEGATIVE_ENTRIES = "negative entries"


class HistogramKey(NamedTuple):
    """Names one array of sums among a sample's histograms."""

    content: Content
    region: str
    variation: str = NOMINAL  # a label such as "jesUp", or the source of a set of weights
    name: str = ""  # of a histogram or a served region; the length of a set of weights; CHANGE for a difference
    target: str = ""  # the background from data that the events go into, if they are not the sample's own
    is_split: bool = False  # each bin is followed by its further categories

    def of(self, content: Content, name: str | None = None) -> "HistogramKey":
        """Return the key of another histogram of the same events."""
        return self._replace(content=content, name=self.name if name is None else name)


@dataclass
class SampleHistograms:
    """All that is filled for one sample under one hypothesis. Those of several chunks add up with ``+``."""

    sums: dict[HistogramKey, Array] = field(default_factory=dict)
    read: dict[str, int] = field(default_factory=dict)  # entries of the chunks that had each variation
    repeats: int = 0  # of events in further regions
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    def __add__(self, other: "SampleHistograms") -> "SampleHistograms":
        sums = self.sums | other.sums
        for key in self.sums.keys() & other.sums.keys():
            sums[key] = self.sums[key] + other.sums[key]
        read = {label: self.read.get(label, 0) + other.read.get(label, 0) for label in self.read | other.read}
        return SampleHistograms(sums, read, self.repeats + other.repeats, self.diagnostics + other.diagnostics)
