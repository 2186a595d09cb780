"""The layout of yields.json. Only "stored" parts and the top level's records are read back."""

import json
import math
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from .._files import PathLike, replacing
from ..classifier.merit import RocCurve
from ..config.hypotheses import ONLY_HYPOTHESIS
from ..config.keys import Label
from ..errors import InputError, SkippedFile
from .categories import CategoryCounts
from .counts import Counts, Rule, read_shifts
from .distributions import Distribution
from .fit_sums import FitSums
from .region import RegionRecord
from .run import AfterCut, Checks, FeatureSummary, Normalisation, Provenance, RunRecord, Source

FORMAT = 3  # the newest; a file has the lowest that can hold its result
_FLAGS = ("is_of_a_score", "cuts_on_scores")  # of a region; stored only if true


def plain(value: Any) -> Any:
    """Convert to dictionaries, lists and numbers that strict JSON holds: what is not finite becomes None."""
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


def write_json(content: dict[str, Any], path: PathLike) -> None:
    """Write strict JSON. An existing file is replaced only once the new one is complete."""
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(plain(content), allow_nan=False) + "\n")


def _readable_yields(yields: Counts) -> dict[str, Any]:
    """Return the documented keys of a sample or a total, with each source's share of the variance."""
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


def _readable_region(region: RegionRecord) -> dict[str, Any]:
    """Return the documented keys of a region."""
    roles = [role for role in ("signal", "background", "data") if region.with_role(role)]
    return {
        "edges": region.edges,
        "delta_d": region.delta_d,
        "blinded": region.blinded,
        "observable": region.observable,
        "in_fit": region.in_fit,
        "auc": region.auc,
        "auc_error": region.auc_error,
        "samples": {name: _readable_yields(yields) for name, yields in region.samples.items()},
        "totals": {role: _readable_yields(region.total(role)) for role in roles},
        "cuts": region.cuts(),
        "best_cut": region.best_cut(),
        "roc": region.roc(),
        **({"categories": region.categories.to_json()} if region.categories else {}),
    }


def _stored_region(region: RegionRecord) -> dict[str, Any]:
    """Return what else it takes to load a region again."""
    return {
        "curve": region.curve,
        **{flag: True for flag in _FLAGS if getattr(region, flag)},
        **({"fit_sums": region.fit_sums.to_json()} if region.fit_sums else {}),
        "distributions": {name: distribution.to_json() for name, distribution in region.distributions.items()},
        "samples": {
            name: {
                "unclassified_variance": yields.unclassified_variance,
                "negative_entries": yields.negative_entries,
                "shifts": {source: shifts.rows for source, shifts in yields.shifts.items()},
                "replicas": yields.replicas,
                "unclassified_shifts": yields.unclassified_shifts
                and {source: shifts.rows for source, shifts in yields.unclassified_shifts.items()},
            }
            for name, yields in region.samples.items()
        },
        "histograms": {
            name: {
                sample: {
                    "label": histogram.axes[0].label,
                    "edges": histogram.axes[0].edges,
                    **({"d_edges": histogram.axes[1].edges} if region.observable else {}),
                    "values": histogram.values(flow=True),
                    "variances": histogram.variances(flow=True),
                }
                for sample, histogram in by_sample.items()
            }
            for name, by_sample in region.histograms.items()
        },
    }


def _format_of(run: RunRecord) -> int:
    """Return the lowest format that can hold the result.

    A reader of format 1 takes all regions to be alike, and all sources for pairs or generators.
    """
    if run.provenance.fraction or any(region.fit_sums for region in run.regions.values()):
        return 3
    alike = all(
        r.in_fit
        and not r.observable
        and np.array_equal(r.edges, run.main.edges)
        and np.array_equal(r.blinded, run.main.blinded)
        for r in run.regions.values()
    )
    as_released = all(s.type != "free" and s.rule in (None, _rule(s.type, None)) for s in run.sources.values())
    return 1 if alike and as_released and not run.others else 2


def _stated_source(source: Source) -> dict[str, Any]:
    """Return a source's fields, without unneeded keys of format 3, which an earlier reader would refuse."""
    return {
        key: value
        for key, value in asdict(source).items()
        if value or key not in ("range", "smooth", "mirrored", "regions")
    }


def _rule(kind: str, stated: str | None) -> Rule:
    """Return a source's stated rule, or else the one that format 1 implies for its type."""
    return Rule(stated or (Rule.ALTERNATIVES if kind == "generator" else Rule.PAIR))


def stated_cutflow(run: RunRecord) -> dict[str, dict[str, dict[str, Any]]]:
    """Return the entries, the yield and its variance after each cut, by sample."""
    return {name: {cut: own.to_json() for cut, own in cuts.items()} for name, cuts in run.cutflow.items()}


def encode(
    run: RunRecord, warnings: list[str], workspace_edges: dict[str, list[float]], others: list[dict[str, Any]]
) -> dict[str, Any]:
    """Return the content of yields.json. ``others`` are the further hypotheses, already encoded."""
    regions = {name: plain(_readable_region(region)) for name, region in run.regions.items()}
    content = {
        "format": _format_of(run),
        "hypothesis": run.hypothesis,
        "warnings": warnings,
        "luminosity": run.luminosity,
        "min_effective_background": run.main.least_background,
        "region": run.reference_region,
        **regions[run.reference_region],
        "regions": regions,
        "normalisation": run.normalisation,
        "systematics": {name: _stated_source(source) for name, source in run.sources.items()},
        **({"cutflow": stated_cutflow(run)} if run.cutflow else {}),
        "workspace_edges": workspace_edges,
        **run.provenance.to_json(),
        "stored": {
            "warnings": run.warnings,
            "features": run.features,
            "label": run.label,
            "titles": run.titles,
            **({"colours": run.colours} if run.colours else {}),
            "checks": run.checks,
            "regions": {name: _stored_region(region) for name, region in run.regions.items()},
        },
    }
    return {**plain(content), **({"other_hypotheses": others} if others else {})}


def histogram_against_d(edges: Any, label: str, d_edges: Any, values: Any, variances: Any) -> Any:
    """Make a ``hist.Hist`` of a variable and D. The arrays include the variable's underflow and overflow."""
    import hist

    axes = hist.axis.Variable(edges, name="x", label=label), hist.axis.Variable(d_edges, name="D", flow=False)
    histogram = hist.Hist(*axes, storage=hist.storage.Weight())
    histogram[...] = np.stack([values, variances], axis=-1)
    return histogram


def _decode_region(content: dict[str, Any], name: str) -> RegionRecord:
    """Rebuild one region from its documented keys and its "stored" part."""
    # The first release stated the bins once for all regions.
    region = {"observable": None, "in_fit": True} | content | content["regions"][name]
    stored = content["stored"]["regions"][name]
    edges = np.array(region["edges"])
    rules = {source: _rule(s["type"], s.get("rule")) for source, s in content["systematics"].items()}
    samples = {}
    for sample, shown in content["regions"][name]["samples"].items():
        hidden = stored["samples"][sample]
        outside = hidden.get("unclassified_shifts")
        samples[sample] = Counts(
            role=shown["role"],
            edges=edges,
            values=np.array(shown["values"]),
            variances=np.array(shown["variances"]),
            unclassified=shown["unclassified"],
            unclassified_variance=hidden["unclassified_variance"],
            entries=shown["entries"],
            negative_entries=hidden["negative_entries"],
            shifts=read_shifts(hidden["shifts"], rules),
            replicas=np.reshape(hidden["replicas"], (-1, len(edges) - 1)),
            delta_d=np.array(region["delta_d"]),
            unclassified_shifts=outside and read_shifts(outside, rules),
        )
    histograms = {
        title: {sample: histogram_against_d(**{"d_edges": edges} | parts) for sample, parts in by_sample.items()}
        for title, by_sample in stored["histograms"].items()
    }
    categories = content["regions"][name].get("categories")
    curve = RocCurve(**{part: np.array(values) for part, values in stored["curve"].items()})
    distributions = {name: Distribution.from_json(own, rules) for name, own in stored.get("distributions", {}).items()}
    return RegionRecord(
        name=name,
        samples=samples,
        histograms=histograms,
        blinded=np.array(region["blinded"]),
        curve=curve,
        least_background=content["min_effective_background"],
        observable=region["observable"],
        in_fit=region["in_fit"],
        distributions=distributions,
        fit_sums=FitSums.from_json(stored["fit_sums"], rules) if "fit_sums" in stored else None,
        **{flag: stored.get(flag, False) for flag in _FLAGS},
        categories=categories and CategoryCounts.from_json(categories, samples, rules),
    )


def decode(content: dict[str, Any]) -> RunRecord:
    """Rebuild a run from the content of yields.json, and raise InputError if its format is too new."""
    if content["format"] > FORMAT:
        raise InputError(f"its format, {content['format']}, is newer than this pders_hep reads. Upgrade pders_hep.")
    provenance = {name: content[name] for name in Provenance.__dataclass_fields__ if name != "fraction"}
    provenance["skipped_files"] = [SkippedFile(**lost) for lost in content["skipped_files"]]
    return RunRecord(
        regions={name: _decode_region(content, name) for name in content["regions"]},
        reference_region=content["region"],
        luminosity=content["luminosity"],
        normalisation={name: Normalisation(**item) for name, item in content["normalisation"].items()},
        sources={name: Source(**item) for name, item in content["systematics"].items()},
        features={name: FeatureSummary(**item) for name, item in content["stored"]["features"].items()},
        provenance=Provenance(**provenance, fraction=content.get("fraction")),
        warnings=content["stored"]["warnings"],
        hypothesis=content.get("hypothesis", ONLY_HYPOTHESIS),
        label=Label(**content["stored"].get("label", {})),
        titles=content["stored"].get("titles", {}),
        colours=content["stored"].get("colours", {}),
        cutflow={
            name: {cut: AfterCut.from_json(own) for cut, own in cuts.items()}
            for name, cuts in content.get("cutflow", {}).items()
        },
        checks=Checks(**checks) if (checks := content["stored"].get("checks")) else None,
        others=[decode(other) for other in content.get("other_hypotheses", ())],
    )
