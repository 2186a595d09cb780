"""What a model remembers of its analysis, and whether another analysis may use it."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from ...classifier.ensemble import Ensemble
from ...classifier.models import Models
from ...classifier.parts import Part
from ...classifier.training import StoredExpression, StoredObservables, Training
from ...config.complete import Config, Observables
from ...config.paths import identity
from ...config.values import AUTO
from ...errors import InputError
from ...expressions.corrections import Correction, arities, called_as
from ...expressions.expression import Expression
from ...expressions.ordered_code import UNNAMED, InOrder
from ...expressions.parser import offering
from ...reading.survey import FileFacts
from ..normalisation.sums_of_weights import Normalised
from .candidates import has_candidates, split_candidate_warnings

_Stored = StoredExpression | None


def _stored_observables(observables: Observables) -> StoredObservables:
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


def _corrections(observables: Observables) -> dict[str, list[str]] | None:
    """Return the corrections that the features or event_id call, also through definitions. None if there are none."""
    define = {} if isinstance(observables.define, Expression) else observables.define
    pending = [*observables.features.values(), *filter(None, [observables.event_id])]
    seen: set[str] = set()
    called: set[str] = set()
    while pending:
        expression = pending.pop()
        called |= expression.calls
        pending += [define[name] for name in expression.names - seen if name in define]
        seen |= expression.names
    return {name: [c.name, c.text] for name, c in observables.corrections.items() if called_as(name) in called} or None


def _digests_with_data(config: Config, files: list[FileFacts]) -> list[str]:
    """Return the digests of those files that a sample of data has too, as when its sidebands are trained on."""
    data = (file for name in config.names_with_role("data") for file in config.samples[name].files if not file.table)
    places = {(identity(file.path), file.tree) for file in data}
    return sorted({f.digest for f in files for tree in (f.tree, None) if (identity(f.path), tree) in places})


def training_of(normalised: Normalised, region: str) -> Training:
    """Record what a region's model is trained on: its expressions, files, sums of weights and configuration."""
    config = normalised.config
    names = [name for name in config.sources_of(config.reference_samples) if config.samples[name].role != "data"]
    files = [facts for name in names for facts in normalised.files[name]]
    return Training(
        observables=_stored_observables(config.observables),
        schema=config.schema.__name__,
        tree=config.tree,
        blinded_from=config.withheld_from(region),
        simulated_files=sorted(facts.uuid.hex() for facts in files),
        simulated_digests=sorted(facts.digest for facts in files),
        measured={name: normalised.measured[name] for name in names},
        skipped_files=[lost for lost in normalised.skipped if lost.sample in names],
        warnings=split_candidate_warnings(config, normalised.files),
        configuration=config.record,
        corrections=_corrections(config.observables),
        groups_candidates=has_candidates(config, normalised.files) or None,
        digests_with_data=_digests_with_data(config, files) or None,
    )


def with_folds_of(config: Config, model: Ensemble) -> Config:
    """Return the configuration with the model's rule for candidates, so that events keep their training's folds."""
    return config.grouping_candidates(bool(model.training.groups_candidates))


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


def _seen_by_functions(stored: StoredObservables, is_list: bool) -> set[str]:
    """Return the items of a list under define that a function is, or may read unseen."""
    names = list(stored.define)
    unnamed = [at for at, name in enumerate(names) if name.startswith(UNNAMED)]
    if (unnamed or is_list) and any(isinstance(own, dict) for own in (*stored.features.values(), stored.event_id)):
        return set(names)
    used = _used(stored)
    named = [at for at, name in enumerate(names) if isinstance(stored.define[name], dict) and name in used]
    return set(names[: max([*unnamed, *(named if is_list else ())], default=-1) + 1])


def _unnamed(stored: StoredObservables) -> list[str]:
    """List the keys of the functions that are items of define. Each holds its place in the list."""
    return [name for name in stored.define if name.startswith(UNNAMED)]


def _has_unnamed_function(stored: StoredObservables) -> bool:
    return stored.define_function is not None or bool(_unnamed(stored))


def _shown(stored: _Stored) -> str:
    """Word a stored expression for a message. None is a key that is not given."""
    return f"the function {stored['function']}" if isinstance(stored, dict) else repr(stored or "not given")


def require_match(config: Config, models: Models) -> None:
    """Raise an InputError unless the models cover each hypothesis and region, with the analysis's features."""
    wanted = [Part(hypothesis, region) for hypothesis in config.hypotheses for region in config.model_regions]
    if models.is_lone and len(wanted) > 1:
        raise InputError(
            "The analysis needs trees for several hypotheses or regions, and the model has one set. Train again."
        )
    for part in wanted:
        models.part(*part)
    _require_scores(config, models)
    require_same_inputs(config.observables, models.main)


def require_same_inputs(observables: Observables, model: Ensemble) -> None:
    """Raise an InputError unless the features and the event_id are worked out as they were for the model."""
    if _corrections(observables) != model.training.corrections:
        raise InputError("The features call other corrections than the model was trained with. Train again.")
    with offering(arities(observables.corrections) | arities(_stored_corrections(model))):
        _require_same_observables(observables, model)


def _require_scores(config: Config, models: Models) -> None:
    """Raise an InputError unless the models have each score that is asked for."""
    for hypothesis in config.hypotheses:
        for name, members in config.scores.items():
            has_score = any(part.score == name for part in models.parts)
            model = models.part(hypothesis, score=name) if has_score else models.main
            is_member = np.isin(model.origin.sample_names, members)[model.origin.samples]
            if not has_score or (is_member != model.reference.is_signal).any():
                raise InputError(f"The model has no score {name} for the samples {', '.join(members)}. Train again.")


def require_categories(config: Config, models: Models) -> None:
    """Raise an InputError unless the models have the categories that each region asks for."""
    for hypothesis in config.hypotheses:
        for name in config.categorised_regions:
            region, found = config.regions[name], models.categories_of(hypothesis, name)
            if found is None or region.categories not in (AUTO, found.count):
                held = f"{found.count} categories" if found else "no categories"
                raise InputError(
                    f"The model has {held} for the region '{name}', and the analysis asks for {region.categories}. "
                    "Train again."
                )
            if models.named(hypothesis, found.model_region) != models.named(hypothesis, region.model_region):
                raise InputError(f"The model's categories of the region '{name}' go with other trees. Train again.")


def _stored_corrections(model: Ensemble) -> dict[str, Correction]:
    """Rebuild the corrections that a model has stored, by name."""
    return {name: Correction(*stored) for name, stored in (model.training.corrections or {}).items()}


def _require_same_observables(observables: Observables, model: Ensemble) -> None:
    """Raise an InputError if the features, event_id, definitions or missing values differ from the model's."""
    ours = _stored_observables(observables)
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
        raise InputError(
            f"The list under define has other functions than the model's, or in other places. {remedy} "
            "New definitions may go at the end of the list."
        )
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


def _keeps_its_folds(training: Training, facts: FileFacts) -> bool:
    """Tell whether a file's events have their training's folds without an event_id."""
    branch = facts.numbering.branch
    is_numbered = bool(training.groups_candidates and branch and not branch.is_counter)
    return is_numbered or training.has_simulated(facts.uuid, facts.digest)


def model_warnings(normalised: Normalised, models: Models) -> list[str]:
    """Return the model's own warnings, and those of where its training differs from this analysis."""
    config = normalised.config
    training = models.main.training
    # Entry numbers keep an event in its fold only for as long as it stays in its file.
    found = [
        f"Sample '{name}' has files that the model was not trained on. If they hold the same events in another "
        "order, as after a new skim, events count themselves. Set event_id, or train again."
        for name in config.reference_samples
        if config.observables.event_id is None
        and name in normalised.files
        and not all(_keeps_its_folds(training, facts) for facts in normalised.files[name])
    ]
    if has_candidates(config, normalised.files) and not training.groups_candidates:
        found.append(
            "The files have several entries for an event, and the model has put them in different folds, so they "
            "count each other. Train again, or with an event_id."
        )
    keys = ("classifier", "folds", "max_reference_events")
    if differing := [key for key in keys if training.configuration.get(key) != config.record.get(key)]:
        found.append(f"The model was trained with other values of {', '.join(differing)}; its own are used.")
    skipped_now = {lost.file for lost in normalised.skipped}
    lacked = [lost.file for lost in training.skipped_files if lost.file not in skipped_now]
    own = dict.fromkeys(warning for model in models.parts.values() for warning in model.training.warnings)
    return [*found, *own] + [f"The model was trained without the unreadable file {file}." for file in lacked]


def weaker_blinding(config: Config, models: Models) -> list[str]:
    """Return a warning if `annotate` would show scores of data with these models that the analysis blinds."""
    for hypothesis, region in product(config.hypotheses, config.model_regions):
        wanted, own = config.withheld_from(region), models.part(hypothesis, region).training.blinded_from
        if wanted is not None and (own is None or own > wanted):
            return ["The model was trained without this blinding, so `annotate` shows more with it. Train it again."]
    return []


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
