"""The form in which a user's own Runner sees what has been filled: histograms, and a tally of all else."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...classifier.discriminant import Status
from ...config.complete import Config
from ..events.chunk import NOMINAL
from .binning import fine_binning
from .histograms import Content, HistogramKey, SampleHistograms


def _histogram(sums: Any, *axes: Any) -> Any:
    import hist

    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    view = histogram.view(flow=True)
    view.value, view.variance = np.moveaxis(np.array(sums), -1, 0)
    return histogram


def _regions(config: Config) -> list[str]:
    """Those that share the reference region's axis."""
    main = config.regions[config.reference_region]
    return [
        name
        for name, r in config.regions.items()
        if r is main or not (r.observable or main.observable or not np.array_equal(r.edges, main.edges))
    ]


def _simple_histograms(config: Config) -> dict[str, tuple[HistogramKey, list[Any]]]:
    """By key of the output: the slot, whatever its region, and the axes after the region's."""
    from hist import axis

    d_axis = axis.Variable(config.regions[config.reference_region].d_edges, name="D", flow=False)
    replicas = axis.Integer(0, max(config.bootstrap, 1), name="replica", flow=False)
    return {
        "status": (HistogramKey(Content.STATUS, ""), [axis.Integer(0, Status.BLINDED, name="status", flow=False)]),
        "replicas": (HistogramKey(Content.REPLICAS, ""), [replicas, d_axis]),
        "fine_D": (HistogramKey(Content.FINE_BINS, ""), [axis.Variable(fine_binning().edges, name="D", flow=False)]),
        **{
            name: (
                HistogramKey(Content.HISTOGRAM, "", name=name),
                [axis.Variable(wanted.edges, name="x", label=name), d_axis],
            )
            for name, wanted in config.histograms.items()
        },
    }


def to_output(config: Config, by_hypothesis: dict[str, SampleHistograms]) -> dict[str, Any]:
    """The histograms are those of the sample's first hypothesis."""
    from hist import axis

    (first, filled), names = next(iter(by_hypothesis.items())), _regions(config)
    rest, regions = dict(filled.sums), axis.StrCategory(names, name="region", overflow=False)
    varied = [[rest.pop(HistogramKey(Content.BINS, region, label)) for label in filled.read] for region in names]
    variations = axis.StrCategory(list(filled.read), name="variation", growth=True)
    d_axis = axis.Variable(config.regions[config.reference_region].edges, name="D", flow=False)
    output = {"D": _histogram(varied, regions, variations, d_axis)}
    for key, (slot, axes) in _simple_histograms(config).items():
        slots = [slot._replace(region=region) for region in names]
        if slots[0] in rest:
            output[key] = _histogram(list(map(rest.pop, slots)), regions, *axes)
    counts = (Content.ENTRIES, Content.NEGATIVE_ENTRIES)
    output["tally"] = {
        "entries read": filled.read[NOMINAL],
        **{("entries read", label): entries for label, entries in filled.read.items()},
        **{(c.value, region): int(filled.sums[HistogramKey(c, region)]) for c in counts for region in config.regions},
        "repeats": filled.repeats,
        "rest": by_hypothesis | {first: replace(filled, sums=rest)},
    }
    return output


def from_output(config: Config, output: dict[str, Any]) -> dict[str, SampleHistograms]:
    def sums(key: str, region: str) -> Array:
        view = output[key].view(flow=True)[output[key].axes["region"].index(region)]
        return np.stack([view.value, view.variance], axis=-1)

    rest, labels = output["tally"]["rest"], list(output["D"].axes["variation"])
    first = next(name for name in config.hypotheses if name in rest)
    found = dict(rest[first].sums)
    for region in _regions(config):
        found |= {
            HistogramKey(Content.BINS, region, label): row for label, row in zip(labels, sums("D", region), strict=True)
        }
        for key, (slot, _) in _simple_histograms(config).items():
            if key in output:
                found[slot._replace(region=region)] = sums(key, region)
    return {**rest, first: replace(rest[first], sums=found)}
