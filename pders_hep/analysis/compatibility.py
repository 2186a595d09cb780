"""What a model remembers of its analysis, and whether another analysis may use it."""

from typing import Any

from ..classifier.ensemble import Ensemble
from ..classifier.training import StoredExpression, StoredObservables, Training
from ..config.complete import Config, Observables
from ..errors import InputError
from ..expressions.expression import Expression
from .normalise import Normalised

_Stored = StoredExpression | None


def _stored_observables(observables: Observables) -> StoredObservables:
    define, event_id = observables.define, observables.event_id
    return StoredObservables(
        features={name: feature.record() for name, feature in observables.features.items()},
        define={} if isinstance(define, Expression) else {name: item.record() for name, item in define.items()},
        define_function=define.record() if isinstance(define, Expression) else None,
        missing=sorted(observables.missing),
        event_id=event_id.record() if event_id else None,
    )


def training_of(normalised: Normalised) -> Training:
    config, names = normalised.config, normalised.config.reference_samples
    files = [facts for name in names for facts in normalised.files[name]]
    return Training(
        observables=_stored_observables(config.observables),
        schema=config.schema.__name__,
        tree=config.tree,
        blinded_from=config.blinded_from,
        simulated_files=sorted(facts.uuid.hex() for facts in files),
        simulated_digests=sorted(facts.digest for facts in files),
        measured={name: normalised.measured[name] for name in names},
        skipped_files=[lost for lost in normalised.skipped if lost.sample in names],
        warnings=[],
        configuration=config.record,
    )


def _functions_agree(ours: Any, theirs: Any) -> bool:
    return bool(ours["python"] != theirs["python"] or ours["digest"] == theirs["digest"])


def _agree(ours: _Stored, theirs: _Stored, records: tuple[StoredObservables, ...], seen: set[str]) -> bool:
    """Equal but for spacing and spelling, and in every definition that they use."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return _functions_agree(ours, theirs)
    if not isinstance(ours, str) or not isinstance(theirs, str):
        return ours == theirs
    expression = Expression.of(ours)
    unseen = expression.names - seen
    seen |= unseen
    return expression.steps == Expression.of(theirs).steps and all(
        _agree(records[0].define.get(name), records[1].define.get(name), records, seen) for name in unseen
    )


def _shown(stored: _Stored) -> str:
    return f"the function {stored['function']}" if isinstance(stored, dict) else repr(stored or "the entry number")


def require_match(config: Config, model: Ensemble) -> None:
    ours, theirs = records = _stored_observables(config.observables), model.training.observables
    remedy = "Use the analysis that the model was trained with, or train again."
    if set(ours.features) != set(model.reference.names):
        raise InputError(
            f"The model has the features {', '.join(model.reference.names)}, and the analysis "
            f"{', '.join(ours.features)}. {remedy}"
        )
    pairs: dict[str, tuple[_Stored, _Stored]] = {
        f"feature '{name}'": (text, theirs.features[name]) for name, text in ours.features.items()
    }
    pairs["event_id, which decides the folds,"] = ours.event_id, theirs.event_id
    pairs["function under define"] = ours.define_function, theirs.define_function
    for what, (own, stored) in pairs.items():
        if not _agree(own, stored, records, set()):
            detail = "has another definition" if _shown(own) == _shown(stored) else f"is {_shown(own)}"
            raise InputError(f"The model's {what} is {_shown(stored)}, and the analysis's {detail}. {remedy}")
    if ours.missing != theirs.missing:
        raise InputError(f"The model's features take {theirs.missing} as missing, not {ours.missing}. {remedy}")


def model_doubts(normalised: Normalised, model: Ensemble) -> list[str]:
    """What the model brings to a run: its own warnings, and where its training differs from this analysis."""
    config, training = normalised.config, model.training
    # Entry numbers keep an event in its fold only for as long as it stays in its file.
    found = [
        f"Sample '{name}' has files that the model was not trained on. If they hold the same events in another "
        "order, as after a new skim, events count themselves. Set event_id, or train again."
        for name in config.reference_samples
        if config.observables.event_id is None
        and not all(training.has_simulated(facts.uuid, facts.digest) for facts in normalised.files[name])
    ]
    keys = ("classifier", "folds", "max_reference_events")
    if differing := [key for key in keys if training.configuration.get(key) != config.record.get(key)]:
        found.append(f"The model was trained with other values of {', '.join(differing)}; its own are used.")
    skipped_now = {lost.file for lost in normalised.skipped}
    lacked = [lost.file for lost in training.skipped_files if lost.file not in skipped_now]
    return found + training.warnings + [f"The model was trained without the unreadable file {file}." for file in lacked]


def observables_of(model: Ensemble) -> Observables:
    stored = model.training.observables
    texts = [*stored.features.values(), *stored.define.values(), stored.event_id, stored.define_function]
    if any(isinstance(text, dict) for text in texts):
        raise InputError(
            "The model's features or event_id are Python functions, which a model file does not hold. "
            "Score the events with PDERSProcessor.evaluate."
        )
    return Observables(
        {name: Expression.of(stored.features[name]) for name in model.reference.names},
        {name: Expression.of(text) for name, text in stored.define.items()},
        tuple(stored.missing),
        Expression.of(stored.event_id) if stored.event_id else None,
    )
