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
    """Make a ``hist.Hist`` from sums that have Σw and Σw² along their last axis, flow bins included."""
    import hist

    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    view = histogram.view(flow=True)
    view.value, view.variance = np.moveaxis(np.array(sums), -1, 0)
    return histogram


def _regions(config: Config) -> list[str]:
    """Return the names of the regions that share the reference region's axis, and so fit in one histogram."""
    main = config.regions[config.reference_region]
    return [
        name
        for name, region in config.regions.items()
        if region is main
        or (not region.observable and not main.observable and np.array_equal(region.edges, main.edges))
    ]


def _simple_histograms(config: Config) -> dict[str, tuple[HistogramKey, list[Any]]]:
    """Map the output's names, other than "D", to a key with the region left open and the axes after the region's."""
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


def _split_histograms(config: Config, histograms: SampleHistograms) -> dict[str, Any]:
    """Return a histogram of variation, D and category for each region that has categories. The tally keeps the sums."""
    from hist import axis

    found = {}
    for name, region in config.regions.items():
        keys = [HistogramKey(Content.BINS, name, label, is_split=True) for label in histograms.read]
        if keys[0] in histograms.sums:
            sums = np.reshape([histograms.sums[key] for key in keys], (len(keys), len(region.edges) - 1, -1, 2))
            found[name] = _histogram(
                sums,
                axis.StrCategory(list(histograms.read), name="variation", growth=True),
                axis.Variable(region.edges, name="D", flow=False),
                axis.Integer(0, sums.shape[2], name="category", flow=False),
            )
    return found


def to_output(config: Config, by_hypothesis: dict[str, SampleHistograms]) -> dict[str, Any]:
    """Turn a sample's sums into the processor's output: histograms for its first hypothesis, and a tally."""
    from hist import axis

    first, histograms = next(iter(by_hypothesis.items()))
    names = _regions(config)
    rest = dict(histograms.sums)
    regions = axis.StrCategory(names, name="region", overflow=False)
    varied = [[rest.pop(HistogramKey(Content.BINS, region, label)) for label in histograms.read] for region in names]
    variations = axis.StrCategory(list(histograms.read), name="variation", growth=True)
    d_axis = axis.Variable(config.regions[config.reference_region].edges, name="D", flow=False)
    output = {"D": _histogram(varied, regions, variations, d_axis)}
    for output_name, (key, axes) in _simple_histograms(config).items():
        keys = [key._replace(region=region) for region in names]
        if keys[0] in rest:
            output[output_name] = _histogram(list(map(rest.pop, keys)), regions, *axes)
    if split := _split_histograms(config, histograms):
        output["categories"] = split
    counts = (Content.ENTRIES, Content.NEGATIVE_ENTRIES)
    output["tally"] = {
        "entries read": histograms.read[NOMINAL],
        **{("entries read", label): entries for label, entries in histograms.read.items()},
        **{
            (c.value, region): int(histograms.sums[HistogramKey(c, region)])
            for c in counts
            for region in config.regions
        },
        "repeats": histograms.repeats,
        "rest": by_hypothesis | {first: replace(histograms, sums=rest)},
    }
    return output


def from_output(config: Config, output: dict[str, Any]) -> dict[str, SampleHistograms]:
    """Recover a sample's sums, by hypothesis, from the merged output. This undoes ``to_output``."""

    def sums(output_name: str, region: str) -> Array:
        view = output[output_name].view(flow=True)[output[output_name].axes["region"].index(region)]
        return np.stack([view.value, view.variance], axis=-1)

    rest = output["tally"]["rest"]
    labels = list(output["D"].axes["variation"])
    first = next(name for name in config.hypotheses if name in rest)
    found = dict(rest[first].sums)
    for region in _regions(config):
        found |= {
            HistogramKey(Content.BINS, region, label): row for label, row in zip(labels, sums("D", region), strict=True)
        }
        for output_name, (key, _) in _simple_histograms(config).items():
            if output_name in output:
                found[key._replace(region=region)] = sums(output_name, region)
    return {**rest, first: replace(rest[first], sums=found)}
