"""A model's features and event_id: their stored form, and whether an analysis works them out alike."""

from contextlib import suppress
from typing import Any

from ...classifier.ensemble import Ensemble
from ...classifier.training import StoredExpression, StoredObservables
from ...config.complete import Observables
from ...errors import InputError
from ...expressions.corrections import Correction, arities, called_as
from ...expressions.expression import Expression, names_behind
from ...expressions.ordered_code import UNNAMED, InOrder
from ...expressions.parser import offering

_Stored = StoredExpression | None


def stored_observables(observables: Observables) -> StoredObservables:
    """Return the features, definitions and event_id in the form that a model file stores."""
    define = observables.define
    event_id = observables.event_id
    return StoredObservables(
        features={name: feature.record() for name, feature in observables.features.items()},
        define={} if isinstance(define, Expression) else {name: item.record() for name, item in define.items()},
        define_function=define.record() if isinstance(define, Expression) else None,
        missing=sorted(observables.missing),
        event_id=event_id.record() if event_id else None,
    )


def called_corrections(observables: Observables) -> dict[str, list[str]] | None:
    """Return the corrections that the features or event_id call, also through definitions. None if there are none."""
    define = {} if isinstance(observables.define, Expression) else observables.define
    inputs = [*observables.features.values(), *filter(None, [observables.event_id])]
    behind = [define[name] for own in inputs for name in names_behind(own, define) if name in define]
    called = {name for expression in (*inputs, *behind) for name in expression.calls}
    return {name: [c.name, c.text] for name, c in observables.corrections.items() if called_as(name) in called} or None


def _stored_corrections(model: Ensemble) -> dict[str, Correction]:
    """Rebuild the corrections that a model has stored, by name."""
    return {name: Correction(*stored) for name, stored in (model.training.corrections or {}).items()}


def observables_of(model: Ensemble) -> Observables:
    """Rebuild a model's features and event_id from their stored text. Python functions cannot be rebuilt."""
    stored = model.training.observables
    texts = [*stored.features.values(), *stored.define.values(), stored.event_id, stored.define_function]
    if any(isinstance(text, dict) for text in texts):
        raise InputError(
            "The model's features or event_id are Python functions, which a model file does not hold. "
            "Give the analysis that names them with --analysis FILE, or score the events with PDERSProcessor.evaluate."
        )
    corrections = _stored_corrections(model)
    define: dict[str, Expression] = {}
    with offering(arities(corrections)):
        for name, text in stored.define.items():
            with suppress(InputError):  # it calls a correction that no feature needs, and that was not kept
                define[name] = Expression.of(text)
        features = {name: Expression.of(stored.features[name]) for name in model.reference.names}
        event_id = Expression.of(stored.event_id) if stored.event_id else None
    return Observables(
        features=features,
        define=define,
        missing=tuple(stored.missing),
        event_id=event_id,
        corrections=corrections,
        groups_candidates=bool(model.training.groups_candidates),
    )


def _functions_agree(ours: Any, theirs: Any) -> bool:
    """Compare two stored functions by digest. Under different versions of Python they are taken to agree."""
    return bool(ours["python"] != theirs["python"] or ours["digest"] == theirs["digest"])


def _agree(ours: _Stored, theirs: _Stored, records: tuple[StoredObservables, ...], seen: set[str]) -> bool:
    """Tell whether two stored expressions, and every definition they use, are equal but for spacing and spelling."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return _functions_agree(ours, theirs)
    if not isinstance(ours, str) or not isinstance(theirs, str):
        return ours == theirs
    expression = Expression.of(ours)
    functions = {name for record in records for name, stored in record.define.items() if isinstance(stored, dict)}
    unseen = (expression.names | (expression.roots & functions)) - seen
    seen |= unseen
    return expression.steps == Expression.of(theirs).steps and all(
        _agree(records[0].define.get(name), records[1].define.get(name), records, seen) for name in unseen
    )


def _used(stored: StoredObservables) -> set[str]:
    """Return the names that the features and the event_id use, also through definitions, and their collections."""
    used: set[str] = set()
    pending = [*stored.features.values(), stored.event_id]
    while pending:
        if isinstance(text := pending.pop(), str):
            new = Expression.of(text).roots - used
            used |= new
            pending += map(stored.define.get, new)
    return used


def _unnamed(stored: StoredObservables) -> list[str]:
    """List the keys of the functions that are items of define. Each holds its place in the list."""
    return [name for name in stored.define if name.startswith(UNNAMED)]


def _has_unnamed_function(stored: StoredObservables) -> bool:
    return stored.define_function is not None or bool(_unnamed(stored))


def _seen_by_functions(stored: StoredObservables, is_list: bool) -> set[str]:
    """Return the items of a list under define that a function is, or may read unseen."""
    names = list(stored.define)
    unnamed = list(map(names.index, _unnamed(stored)))
    if (unnamed or is_list) and any(isinstance(own, dict) for own in (*stored.features.values(), stored.event_id)):
        return set(names)
    used = _used(stored)
    named = [at for at, name in enumerate(names) if isinstance(stored.define[name], dict) and name in used]
    return set(names[: max([*unnamed, *(named if is_list else ())], default=-1) + 1])


def _shown(stored: _Stored) -> str:
    """Word a stored expression for a message. None is a key that is not given."""
    return f"the function {stored['function']}" if isinstance(stored, dict) else repr(stored or "not given")


def _require_same_observables(observables: Observables, model: Ensemble) -> None:
    """Raise an InputError if the features, event_id, definitions or missing values differ from the model's."""
    ours = stored_observables(observables)
    theirs = model.training.observables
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
    is_list = isinstance(observables.define, InOrder)
    if _has_unnamed_function(ours) and not _has_unnamed_function(theirs):
        raise InputError(
            "The model was trained without a function under define, and such a function may change any name that the "
            "features read. Train again, or give it a name there, as in `good: FILE.py:NAME`."
        )
    if _unnamed(ours) != _unnamed(theirs):
        raise InputError(f"The list under define has other functions than the model's, or in other places. {remedy}")
    for name in sorted(_seen_by_functions(ours, is_list) | _seen_by_functions(theirs, is_list)):
        what = f"item {int(name[1:]) + 1} of define" if name.startswith(UNNAMED) else f"definition '{name}'"
        pairs[what] = ours.define.get(name), theirs.define.get(name)
    for what, (own, stored) in pairs.items():
        if not _agree(own, stored, (ours, theirs), set()):
            is_alike = _shown(own) == _shown(stored)
            detail = "has another definition, or uses other code" if is_alike else f"is {_shown(own)}"
            raise InputError(f"The model's {what} is {_shown(stored)}, and the analysis's {detail}. {remedy}")
    if ours.missing != theirs.missing:
        raise InputError(f"The model's features take {theirs.missing} as missing, not {ours.missing}. {remedy}")


def require_same_inputs(observables: Observables, model: Ensemble) -> None:
    """Raise an InputError unless the features and the event_id are worked out as they were for the model."""
    if called_corrections(observables) != model.training.corrections:
        raise InputError("The features call other corrections than the model was trained with. Train again.")
    with offering(arities(observables.corrections) | arities(_stored_corrections(model))):
        _require_same_observables(observables, model)
