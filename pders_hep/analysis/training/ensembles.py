"""From the reference events to a folded model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...classifier.ensemble import Ensemble, Fitted
from ...classifier.folds import Origin, fold_of
from ...classifier.learned.axis import Learned
from ...classifier.learned.fitting import Request, fit_folded
from ...classifier.merit import Goal
from ...classifier.models import Models
from ...classifier.parts import Part
from ...classifier.reference import Reference
from ...classifier.scaling import fit_scaling
from ...classifier.scorer import require_countable, usable_rows
from ...classifier.settings import DEFAULTS, check, is_learned, resolve, resolve_learned, thread_count
from ...classifier.volume_checks import volume_warnings
from ...config.classifier import Recipe
from ...config.complete import Config
from ...errors import InputError
from ...reading.job import Job
from ..events.diagnostics import Diagnostics
from ..normalisation.quick_look import trained_on_a_share
from ..normalisation.sums_of_weights import Normalised
from .candidates import candidate_warnings
from .compatibility import training_of
from .reference_events import Collected, Collection
from .spot_checks import spot_checks_of


def check_trainable(config: Config) -> None:
    """Check the classifier against the features. An analysis may list more than it takes, for `select`."""
    check(config.recipe.parameters, list(config.observables.features))


def fit_settings(reference: Reference, parameters: dict[str, object]) -> Fitted:
    """Resolve the automatic parameters for these reference events, and fit the scaling of their features."""
    settings = resolve(parameters, reference.names, reference.class_sizes)
    return settings, fit_scaling(reference, settings, usable_rows(reference, settings))


def _check_classes(config: Config, reference: Reference, origin: Origin, folds: Array) -> None:
    """Refuse a class whose weights have no positive sum, or whose events all fall in one fold."""
    for role, members in (("signal", reference.is_signal), ("background", ~reference.is_signal)):
        names = ", ".join(repr(name) for name in config.reference_samples if config.samples[name].role == role)
        total = reference.weights.sum(where=members)
        if not total > 0:
            raise InputError(
                f"The selected weights of the {role} ({names}) sum to {total:g}, which is not positive. Check weight."
            )
        own = folds[members]
        if own.min() == own.max():
            identical = len(np.unique(origin.event_ids[members])) == 1 < members.sum()
            remedy = "They have one event_id: choose another." if identical else "Loosen the selection, or add events."
            raise InputError(f"The {members.sum()} selected {role} events ({names}) all fall in one fold. {remedy}")


def _check_folds(reference: Reference, folds: Array, counted: list[tuple[Array, Iterable[int]]], count: int) -> None:
    """Refuse what a fold's scorer would, without building its trees.

    ``counted`` has masks of the events that scorers can count, each with the folds whose scorers those are.
    """
    cells = folds * np.int16(2) + reference.is_signal
    for usable, own_folds in counted:
        events = np.bincount(cells, usable, 2 * count).reshape(count, 2)
        weights = np.bincount(cells, reference.weights * usable, 2 * count).reshape(count, 2)
        for fold in own_folds:
            for name, side in (("signal", 1), ("background", 0)):
                others = np.arange(count) != fold
                require_countable(name, int(events[others, side].sum()), float(weights[others, side].sum()))


@dataclass(frozen=True)
class _Tuning:
    """Chooses one fold's settings on the other folds: any that had seen its labels would flatter its scores."""

    reference: Reference
    folds: Array
    recipe: Recipe
    seed: int

    def __call__(self, fold: int) -> Fitted:
        from ...classifier.tuning import choose_parameters  # which imports scikit-learn

        recipe = self.recipe
        others = self.reference.take(np.flatnonzero(self.folds != fold))
        chosen = choose_parameters(others, self.seed, str(recipe.merit), recipe.signal_efficiency, recipe.given)
        return fit_settings(self.reference, DEFAULTS | chosen)


@dataclass(frozen=True)
class _Trained:
    """One ensemble, without the record of its analysis, which may change while the rest stays."""

    reference: Reference
    origin: Origin
    fitted: list[Fitted] | Learned
    volume_warnings: list[str]
    candidate_warnings: list[str]


def _fit(job: Job, config: Config, reference: Reference, origin: Origin, folds: Array) -> list[Fitted] | Learned:
    """Learn the axes, tune each fold, or take the given parameters. Workers do the first two, if there are any."""
    recipe = config.recipe
    if is_learned(recipe.parameters) or recipe.merit is not None:
        job.shipper.send_ahead(reference)
        job.shipper.send_ahead(origin)
    if is_learned(recipe.parameters):
        goal = Goal(recipe.merit or "area", recipe.signal_efficiency)
        threads = thread_count(recipe.parameters["n_jobs"])
        request = Request(config.seed, threads, goal, job.map if job.has_workers else None)
        settings = resolve_learned(recipe.parameters, reference.names)
        return fit_folded(reference, origin.event_ids, folds, config.folds, settings, request)
    if recipe.merit is None:
        return [fit_settings(reference, recipe.parameters)]
    return job.map(_Tuning(reference, folds, recipe, config.seed), range(config.folds), "Tuning")


def _train(job: Job, config: Config, reference: Reference, origin: Origin) -> _Trained:
    """Fit and check one ensemble. Its trees are left for the processes that search them."""
    folds = fold_of(origin.event_ids, config.folds)
    _check_classes(config, reference, origin, folds)
    fitted = _fit(job, config, reference, origin, folds)
    warnings: list[str] = []
    counted: list[tuple[Array, Iterable[int]]]
    if isinstance(fitted, Learned):
        job.shipper.send_ahead(fitted)
        counted = [(~np.isnan(places), [fold]) for fold, places in enumerate(fitted.places)]
    else:
        counted = [
            (usable_rows(reference, settings), range(at, config.folds, len(fitted)))
            for at, (settings, _) in enumerate(fitted)
        ]
        warnings = [warning for of_fold in fitted for warning in volume_warnings(reference, *of_fold)]
    _check_folds(reference, folds, counted, config.folds)
    return _Trained(
        reference, origin, fitted, list(dict.fromkeys(warnings)), candidate_warnings(reference, origin, folds)
    )


def _train_score(
    job: Job, config: Config, score: str, members: tuple[str, ...], reference: Reference, origin: Origin
) -> _Trained:
    """Train a further score, with its ``members`` as the signal. The key `c` is meant for D's classes alone."""
    is_member = np.isin(origin.sample_names, members)[origin.samples]
    roles = {name: "signal" if name in members else "background" for name in config.reference_samples}
    given = {key: value for key, value in config.recipe.given.items() if key != "c"}
    samples = {name: replace(config.samples[name], role=role) for name, role in roles.items()}
    config = replace(config, samples=samples, recipe=replace(config.recipe, given=given))
    try:
        if is_member.all() or not is_member.any():
            raise InputError("The reference region has no event of its samples, or none of any other.")
        return _train(job, config, replace(reference, is_signal=is_member), origin)
    except InputError as error:
        raise InputError(f"The score {score}, whose samples are the signal here: {error}") from None


def _train_all(job: Job, config: Config, collected: Collected) -> dict[Part, _Trained]:
    """Train an ensemble for each hypothesis and collected region, leaving out the other hypotheses' signals."""
    parts = {}
    for hypothesis, left_out in config.hypotheses.items():
        for region, (reference, origin) in collected.events.items():
            if left_out:
                rows = np.flatnonzero(~np.isin(origin.sample_names, list(left_out))[origin.samples])
                reference = reference.take(rows)
                origin = Origin(origin.event_ids[rows], origin.samples[rows], origin.sample_names)
            parts[Part(hypothesis, region)] = _train(job, config.under(hypothesis), reference, origin)
            for score, members in config.scores.items() if region == config.reference_region else ():
                parts[Part(hypothesis, region, score)] = _train_score(job, config, score, members, reference, origin)
    return parts


def train_models(job: Job, normalised: Normalised) -> tuple[Models, Diagnostics]:
    """Collect the reference events and train on them, unless that is stored. Also return what their chunks noticed."""
    whole = normalised.config
    collection = Collection.of(normalised, whole.reference_samples, whole.model_regions)
    config = replace(collection.task.config, recipe=whole.recipe, hypotheses=whole.hypotheses, scores=whole.scores)

    def derive(output: Any) -> tuple[dict[Part, _Trained], Diagnostics]:
        try:
            collected = collection.finish(job, output)
            return _train_all(job, config, collected), collected.diagnostics
        except InputError as error:
            if normalised.fraction is None:
                raise
            raise InputError(f"{error} This is a quick look, so a larger --fraction may help too.") from None

    needs: dict[str, Any] = {
        "classifier": config.recipe,
        "hypotheses": config.hypotheses,
        "normalisation": collection.scales,
    }
    needs["scores"] = config.scores
    trained, diagnostics = job.derived(collection.work, "Collecting events", derive, needs)
    spot_checks = spot_checks_of(job, normalised.files)
    parts = {}
    for part, own in trained.items():
        training = replace(training_of(normalised, part.region), spot_checks=spot_checks)
        of_look = [trained_on_a_share(normalised.fraction)] if normalised.fraction else []
        warnings = [*of_look, *own.volume_warnings, *(training.warnings or own.candidate_warnings)]
        parts[part] = Ensemble(
            own.reference, own.origin, config.folds, own.fitted, replace(training, warnings=warnings)
        )
    return Models(parts), diagnostics
