"""The layout of yields.json. Only "stored" parts and the top level's records are read back."""

import math
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..classifier.merit import Curve
from ..errors import InputError
from .provenance import FeatureSummary, Normalisation, Provenance, Source
from .region import Region
from .yields import Yields

if TYPE_CHECKING:
    from .result import Result

FORMAT = 1


def plain(value: Any) -> Any:
    """Dictionaries, lists and numbers that strict JSON holds: what is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _readable_yields(yields: Yields) -> dict[str, Any]:
    bands = yields.bands
    total = np.sum(np.square(bands["total"]), axis=0)
    return {
        "role": yields.role,
        "selected": yields.selected,
        "unclassified": yields.unclassified,
        "entries": yields.entries,
        "effective_events": yields.effective_events,
        "values": yields.values,
        "variances": yields.variances,
        "bands": bands,
        "sources": {
            name: {**band._asdict(), "share": np.sum(np.square(band), axis=0) / np.where(total > 0, total, 1)}
            for name, band in yields.sources.items()
        },
        "reference_covariance": yields.reference_covariance,
    }


def _readable_region(region: Region) -> dict[str, Any]:
    roles = [role for role in ("signal", "background", "data") if region._with_role(role)]
    return {
        "auc": region.auc,
        "auc_error": region.auc_error,
        "samples": {name: _readable_yields(yields) for name, yields in region.samples.items()},
        "totals": {role: _readable_yields(region.total(role)) for role in roles},
        "cuts": region.cuts(),
        "best_cut": region.best_cut(),
        "roc": region.roc(),
    }


def _stored_region(region: Region) -> dict[str, Any]:
    return {
        "curve": region._curve,
        "samples": {
            name: {
                "unclassified_variance": yields._unclassified_variance,
                "negative_entries": yields._negative_entries,
                "shifts": yields._shifts,
                "replicas": yields._replicas,
            }
            for name, yields in region.samples.items()
        },
        "histograms": {
            name: {
                sample: {
                    "label": histogram.axes[0].label,
                    "edges": histogram.axes[0].edges,
                    "values": histogram.values(flow=True),
                    "variances": histogram.variances(flow=True),
                }
                for sample, histogram in by_sample.items()
            }
            for name, by_sample in region.histograms.items()
        },
    }


def encode(result: "Result") -> dict[str, Any]:
    regions = {name: plain(_readable_region(region)) for name, region in result.regions.items()}
    content = {
        "format": FORMAT,
        "warnings": result.warnings,
        "luminosity": result.luminosity,
        "edges": result.edges,
        "delta_d": result.delta_d,
        "blinded": result.blinded,
        "min_effective_background": result._least_background,
        "region": result.name,
        **regions[result.name],
        "regions": regions,
        "normalisation": result.normalisation,
        "systematics": result._sources,
        "workspace_edges": result._workspace().edges,
        **asdict(result._provenance),
        "stored": {
            "warnings": result._run_warnings,
            "features": result._features,
            "regions": {name: _stored_region(region) for name, region in result.regions.items()},
        },
    }
    return dict(plain(content))


def histogram_against_d(edges: Any, label: str, d_edges: Any, values: Any, variances: Any) -> Any:
    """``values`` and ``variances`` include the first axis's underflow and overflow."""
    import hist

    axes = hist.axis.Variable(edges, name="x", label=label), hist.axis.Variable(d_edges, name="D", flow=False)
    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    histogram[...] = np.stack([values, variances], axis=-1)
    return histogram


def _decode_region(content: dict[str, Any], name: str) -> Region:
    edges, stored = np.array(content["edges"]), content["stored"]["regions"][name]
    envelopes = frozenset(n for n, source in content["systematics"].items() if source["type"] == "generator")
    samples = {}
    for sample, shown in content["regions"][name]["samples"].items():
        hidden = stored["samples"][sample]
        samples[sample] = Yields(
            shown["role"],
            edges,
            np.array(shown["values"]),
            np.array(shown["variances"]),
            shown["unclassified"],
            shown["entries"],
            hidden["unclassified_variance"],
            hidden["negative_entries"],
            {source: np.array(shifts) for source, shifts in hidden["shifts"].items()},
            envelopes,
            np.reshape(hidden["replicas"], (-1, len(edges) - 1)),
            np.array(content["delta_d"]),
        )
    histograms = {
        title: {sample: histogram_against_d(d_edges=edges, **parts) for sample, parts in by_sample.items()}
        for title, by_sample in stored["histograms"].items()
    }
    curve = Curve(**{part: np.array(values) for part, values in stored["curve"].items()})
    return Region(name, samples, histograms, np.array(content["blinded"]), curve, content["min_effective_background"])


def decode(content: dict[str, Any]) -> dict[str, Any]:
    """The fields of a Result."""
    if content["format"] > FORMAT:
        raise InputError(f"its format, {content['format']}, is newer than this pders_hep reads. Upgrade pders_hep.")
    regions = {name: _decode_region(content, name) for name in content["regions"]}
    return {
        **vars(regions[content["region"]]),
        "regions": regions,
        "luminosity": content["luminosity"],
        "normalisation": {name: Normalisation(**item) for name, item in content["normalisation"].items()},
        "_sources": {name: Source(**item) for name, item in content["systematics"].items()},
        "_features": {name: FeatureSummary(**item) for name, item in content["stored"]["features"].items()},
        "_provenance": Provenance(**{name: content[name] for name in Provenance.__dataclass_fields__}),
        "_run_warnings": content["stored"]["warnings"],
    }
