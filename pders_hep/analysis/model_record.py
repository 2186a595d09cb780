"""What a model remembers of its analysis, and whether another analysis may use it."""

from dataclasses import asdict
from typing import Any

from ..classifier.folds import FoldedModel
from ..errors import InputError
from .config.complete import Config
from .expressions.expression import Expression
from .expressions.scope import Observables
from .job import Job
from .normalisation import Measured

_Stored = str | dict[str, str] | None


def _stored_observables(observables: Observables) -> dict[str, Any]:
    define = observables.define
    return {
        "features": {name: feature.record() for name, feature in observables.features.items()},
        "define": {} if isinstance(define, Expression) else {name: item.record() for name, item in define.items()},
        "define_function": define.record() if isinstance(define, Expression) else None,
        "missing": sorted(observables.missing),
        "event_id": observables.event_id and observables.event_id.record(),
    }


def make_record(job: Job, measured: dict[str, Measured], warnings: list[str]) -> dict[str, Any]:
    config = job.config
    return {
        **_stored_observables(config.observables),
        "schema": config.schema.__name__,
        "tree": config.tree,
        "blinded_from": config.blinded_from,
        "simulated_files": sorted(f.uuid.hex() for name in config.reference_samples for f in job.files[name].values()),
        "measured": {name: asdict(measured[name]) for name in config.reference_samples},
        "skipped_files": [lost for lost in job.skipped if lost["sample"] in config.reference_samples],
        "warnings": warnings,
        "configuration": config.record,
    }


def _functions_agree(ours: Any, theirs: Any) -> bool:
    return bool(ours["python"] != theirs["python"] or ours["digest"] == theirs["digest"])


def _agree(ours: _Stored, theirs: _Stored, records: tuple[dict[str, Any], dict[str, Any]], seen: set[str]) -> bool:
    """Equal but for spacing and spelling, and in every definition that they use."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return _functions_agree(ours, theirs)
    if not isinstance(ours, str) or not isinstance(theirs, str):
        return ours == theirs
    expression = Expression.of(ours)
    unseen = expression.names - seen
    seen |= unseen
    return expression.steps == Expression.of(theirs).steps and all(
        _agree(records[0]["define"].get(name), records[1]["define"].get(name), records, seen) for name in unseen
    )


def _shown(stored: _Stored) -> str:
    return f"the function {stored['function']}" if isinstance(stored, dict) else repr(stored or "the entry number")


def require_match(config: Config, model: Any) -> None:
    if not isinstance(model, FoldedModel):
        raise InputError(
            "This model has no folds, so it would score its own reference events. Use one from `pders-hep train`, "
            "or score files with `pders-hep annotate`."
        )
    ours, theirs = records = _stored_observables(config.observables), model._record
    remedy = "Use the analysis that the model was trained with, or train again."
    if set(ours["features"]) != set(model.features):
        raise InputError(
            f"The model has the features {', '.join(model.features)}, and the analysis "
            f"{', '.join(ours['features'])}. {remedy}"
        )
    pairs = {f"feature '{name}'": (text, theirs["features"][name]) for name, text in ours["features"].items()}
    pairs["event_id, which decides the folds,"] = ours["event_id"], theirs["event_id"]
    pairs["function under define"] = ours["define_function"], theirs["define_function"]
    for what, (own, stored) in pairs.items():
        if not _agree(own, stored, records, set()):
            detail = "has another definition" if _shown(own) == _shown(stored) else f"is {_shown(own)}"
            raise InputError(f"The model's {what} is {_shown(stored)}, and the analysis's {detail}. {remedy}")
    if ours["missing"] != theirs["missing"]:
        raise InputError(f"The model's features take {theirs['missing']} as missing, not {ours['missing']}. {remedy}")


def differences(config: Config, model: FoldedModel) -> list[str]:
    stored = model._record["configuration"]
    keys = [k for k in ("classifier", "folds", "max_reference_events") if stored.get(k) != config.record.get(k)]
    return [f"The model was trained with other values of {', '.join(keys)}; its own are used."] if keys else []


def unknown_files(job: Job, model: FoldedModel) -> list[str]:
    """Entry numbers keep an event in its fold only for as long as it stays in its file."""
    known = set(model._record["simulated_files"])
    return [
        f"Sample '{name}' has files that the model was not trained on. If they hold the same events in another "
        "order, as after a new skim, events count themselves. Set event_id, or train again."
        for name in job.config.reference_samples
        if job.config.observables.event_id is None and any(f.uuid.hex() not in known for f in job.files[name].values())
    ]


def stored_observables(model: FoldedModel) -> Observables:
    record = model._record
    texts = [*record["features"].values(), *record["define"].values(), record["event_id"], record["define_function"]]
    if any(isinstance(text, dict) for text in texts):
        raise InputError(
            "The model's features or event_id are Python functions, which a model file does not hold. "
            "Score the events with PDERSProcessor.evaluate."
        )
    return Observables(
        {name: Expression.of(record["features"][name]) for name in model.features},
        {name: Expression.of(text) for name, text in record["define"].items()},
        tuple(record["missing"]),
        record["event_id"] and Expression.of(record["event_id"]),
    )
