"""The layout of fit.json, from which a report can be drawn again without fitting."""

from dataclasses import fields
from typing import Any

import numpy as np

from ..errors import InputError
from ..results.json_format import plain
from ..results.run import RunRecord
from ..store.digests import digest_of_text
from .model import Model
from .outcome import FitRecord, FittedYields, HypothesisFit, Impact, LikelihoodScan, Prediction, Pull
from .pruning import pruned

FORMAT = 2


def digest_of_yields(run: RunRecord) -> str:
    """Digest a hypothesis's yields and shifts as yields.json holds them, which ties a saved fit to them."""
    rows = [
        np.asarray(part, float).tolist()
        for region in run.regions.values()
        for counts in region.as_fitted.with_role("signal", "background").values()
        for part in (counts.values, *(counts.shifts[source].rows for source in sorted(counts.shifts)))
    ]
    seen = [region.as_fitted.observed.astype(float).tolist() for region in run.regions.values()]  # without blinded data
    return digest_of_text(rows, seen)[:32]


def encode(records: dict[str, FitRecord]) -> dict[str, Any]:
    """Return the content of fit.json: each hypothesis's numbers, and under "stored" what only the page shows."""
    stored = {
        name: {
            "digest": record.digest,
            "before": record.before,
            "scan": record.scan,
            "simulation_impact": record.simulation_impact,
        }
        for name, record in records.items()
    }
    numbers = {name: record.numbers for name, record in records.items()}
    return dict(plain({"format": FORMAT, "hypotheses": numbers, "stored": stored}))


def _floats(values: Any) -> Any:
    """Turn the nulls in a number or a list of numbers back into NaN."""
    return np.array(values, float).tolist()


def _yields(content: dict[str, Any]) -> FittedYields:
    return FittedYields(**{key: _floats(values) for key, values in content.items()})


def _predictions(content: dict[str, Any]) -> dict[str, Prediction]:
    """Rebuild the expectation of each channel."""
    return {
        channel: Prediction(
            own["edges"],
            {name: _yields(process) for name, process in own["processes"].items()},
            *(_yields(own[part]) for part in ("signal", "background", "total")),
        )
        for channel, own in content.items()
    }


def _numbers(content: dict[str, Any]) -> HypothesisFit:
    """Rebuild one hypothesis's numbers. Those that an earlier format lacks are None."""
    numbers = {field.name: content[field.name] for field in fields(HypothesisFit) if field.name in content}
    for key, kind in (("pulls", Pull), ("impacts", Impact)):
        if numbers.get(key):
            numbers[key] = {name: kind(*_floats([own[f] for f in kind._fields])) for name, own in numbers[key].items()}
    if numbers.get("post_fit_yields"):
        numbers["post_fit_yields"] = _predictions(numbers["post_fit_yields"])
    return HypothesisFit(**numbers)


def decode(content: dict[str, Any], whole: dict[str, tuple[Model, RunRecord]]) -> dict[str, FitRecord]:
    """Rebuild the fits of a result's ``whole`` models and records, by hypothesis. Refuse those of another result."""
    if content["format"] > FORMAT:
        raise InputError(f"its format, {content['format']}, is newer than this pders_hep reads. Upgrade pders_hep.")
    models = {name: pruned(model)[0] for name, (model, _) in whole.items()}
    stored = content.get("stored", {})
    is_stale = any(own["digest"] != digest_of_yields(whole[name][1]) for name, own in stored.items() if name in models)
    if is_stale or list(content["hypotheses"]) != list(models):
        raise InputError("it is the fit of another result. Fit this one with `pders-hep fit`, or remove the file.")
    records = {}
    for name, model in models.items():
        own = stored.get(name, {})
        scan = own.get("scan") and LikelihoodScan(**{key: np.array(row, float) for key, row in own["scan"].items()})
        numbers = _numbers(content["hypotheses"][name])
        records[name] = FitRecord(
            numbers,
            model,
            _predictions(own.get("before", {})),
            scan,
            own.get("simulation_impact"),
            own.get("digest", ""),
        )
    return records
