"""The bins in which each region shows its features and histograms. They are fixed before the scoring pass."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...classifier.ensemble import Ensemble
from ...classifier.learned.axis import Learned
from ...classifier.scaling import spread_sample
from ...config.complete import Config
from ...config.samples import CLASSES
from ...errors import InputError
from ...reading.job import Job
from ...reading.survey import Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..checking.branches import first_files
from ..events.chunk import open_chunk
from ..events.needs import for_selection, with_needed_definitions
from .binning import Binning

MOST_SHOWN = 40  # features
_ENTRIES = 20_000
_LEAST_EVENTS = 30
_BINS = 20


@dataclass(frozen=True, eq=False)
class DistributionLayout:
    """All of a region's distributions in one row of cells: by variable, then by slice of D, then by bin."""

    slices: Array
    edges: dict[str, Array]

    @property
    def shapes(self) -> dict[str, tuple[int, int]]:
        """Each variable's (slices of D, bins). The first slice is that of the unclassified events."""
        return {name: (len(self.slices), len(edges) - 1) for name, edges in self.edges.items()}

    @cached_property
    def cells(self) -> dict[str, slice]:
        """The part of the row that each variable takes."""
        stops = np.cumsum([slices * bins for slices, bins in self.shapes.values()]).tolist()
        return dict(zip(self.edges, map(slice, [0, *stops], stops), strict=False))

    @property
    def size(self) -> int:
        """The number of cells of all variables together."""
        return max(int(cells.stop) for cells in self.cells.values())

    def cells_of(self, name: str, values: Array, slices: Array) -> Array:
        """Return each value's cell. Underflow and overflow go to the outer bins, and missing values to ``size``."""
        edges = self.edges[name]
        positions = Binning(edges).positions(np.maximum(values, edges[0]))
        return np.where(positions, self.cells[name].start - 1 + slices * (len(edges) - 1) + positions, self.size)


def shown_features(model: Ensemble) -> list[str]:
    """Return the features to plot: all, or of very many learned ones those that the forests cut on most."""
    names = model.reference.names
    if len(names) <= MOST_SHOWN or not isinstance(model.fitted, Learned):
        return list(names)
    cuts = np.bincount(np.concatenate([one.forest.rows // 2 for one in model.fitted.learners]), minlength=len(names))
    return [names[at] for at in sorted(np.argsort(-cuts, kind="stable")[:MOST_SHOWN])]


def round_edges(values: Array, bins: int = _BINS) -> Array:
    """Return about ``bins`` bins with round edges over all but the far tails. Small integers get a bin each."""
    values = values[~np.isnan(values)].astype(np.float64)
    low, high = np.quantile(values, [0.002, 0.99], method="nearest") if len(values) else (0.0, 1.0)
    if (values % 1 == 0).all() and high - low < 2 * bins and abs(high) < 2**24:
        return np.arange(low - 0.5, high + 1)
    width = max(high - low, abs(low) * 1e-5, 1e-30) / bins
    decade = 10 ** np.floor(np.log10(width))
    step = decade * min((1, 2, 2.5, 5, 10), key=lambda factor: abs(np.log(factor * decade / width)))
    first = np.floor(low / step)
    return np.asarray(np.arange(first, max(np.ceil(high / step), first + 1) + 1) * step)


@dataclass(frozen=True)
class _SamplingRanges:
    """A task that returns the features of a few selected events, by sample and region."""

    config: Config
    regions: frozenset[str]

    def __call__(self, chunk_input: ChunkInput) -> dict[tuple[str, str], list[Array]]:
        with suppress(InputError), open_chunk(self.config, chunk_input) as chunk:  # the user's Runner may add fields
            own = (p for p in chunk.nominal.placements if p.target == chunk_input.sample and p.region in self.regions)
            return {(chunk_input.sample, p.region): [chunk.nominal.features[p.at][:2000]] for p in own}
        return {}


def _sampling(config: Config, files: Files, regions: frozenset[str]) -> Work:
    """Return the work that samples one sample's features in these regions."""
    (name,) = files
    needed = with_needed_definitions(for_selection(config, [name], regions), files)
    return Work(Stage.CHECKS, f"ranges of {name}", _SamplingRanges(needed, regions), files, _ENTRIES)


def plan_layouts(job: Job, files: Files, model: Ensemble) -> dict[str, DistributionLayout]:
    """Choose each region's bins: the reference region's from the trees, the others' from a few simulated events."""
    config = job.config
    names = shown_features(model)
    others = frozenset(config.regions) - {config.reference_region}
    simulation = {name: listed for name, listed in files.items() if others and config.samples[name].role in CLASSES}
    works = [_sampling(config, {name: own}, others) for name, own in first_files(simulation).items()]
    seen = job.total(works, "Finding ranges") or {}
    reference = model.reference.features[spread_sample(len(model.reference), 50_000)]
    layouts = {}
    for region, described in config.regions.items():
        parts = [seen[sample, region][0] for sample in simulation if (sample, region) in seen]
        if sum(map(len, parts)) >= _LEAST_EVENTS:
            table = np.concatenate(parts)
            columns = tuple(config.observables.features)
        else:
            table = reference
            columns = model.reference.names
        edges = {name: round_edges(table[:, columns.index(name)]) for name in names}
        layouts[region] = DistributionLayout(
            described.slices, edges | {name: h.edges for name, h in config.histograms.items()}
        )
    return layouts
