"""The pass from reference events to a folded model. It reads no file."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...classifier.ensemble import Ensemble, Fitted
from ...classifier.estimator import PDERS
from ...classifier.folds import Origin, fold_of
from ...classifier.learned.axis import Learned
from ...classifier.learned.fitting import Request, fit_folded
from ...classifier.merit import Goal
from ...classifier.models import Models, Part
from ...classifier.reference import Reference
from ...classifier.scaling import fit_scaling
from ...classifier.scorer import usable_rows
from ...classifier.settings import check, is_learned, resolve, resolve_learned, thread_count
from ...classifier.training import Training
from ...classifier.tuning import choose_parameters
from ...classifier.volume_checks import volume_warnings
from ...config.complete import Config
from ...errors import InputError
from .candidates import candidate_warnings
from .compatibility import training_of
from .reference_events import Collected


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
        names = ", ".join(map(repr, config.names_with_role(role)))
        total = reference.weights[members].sum()
        if not total > 0:
            raise InputError(
                f"The selected weights of the {role} ({names}) sum to {total:g}, which is not positive. Check weight."
            )
        if len(np.unique(folds[members])) < 2:
            identical = len(np.unique(origin.event_ids[members])) == 1 < members.sum()
            remedy = "They have one event_id: choose another." if identical else "Loosen the selection, or add events."
            raise InputError(f"The {members.sum()} selected {role} events ({names}) all fall in one fold. {remedy}")


def _train_ensemble(config: Config, reference: Reference, origin: Origin, training: Training) -> Ensemble:
    """Build one folded model: with learned axes, with the given parameters, or tuned for each fold."""
    recipe = config.recipe
    folds = fold_of(origin.event_ids, config.folds)
    _check_classes(config, reference, origin, folds)
    fitted: list[Fitted] | Learned
    if is_learned(recipe.parameters):
        goal = Goal(recipe.merit or "area", recipe.signal_efficiency)
        settings = resolve_learned(recipe.parameters, reference.names)
        request = Request(config.seed, thread_count(recipe.parameters["n_jobs"]), goal)
        fitted = fit_folded(reference, origin.event_ids, folds, config.folds, settings, request)
    elif recipe.merit is None:
        fitted = [fit_settings(reference, recipe.parameters)]
    else:
        # Settings that had seen a fold's labels would flatter that fold's scores.
        others = (reference.take(np.flatnonzero(folds != fold)) for fold in range(config.folds))
        chosen = [
            choose_parameters(o, config.seed, recipe.merit, recipe.signal_efficiency, recipe.given) for o in others
        ]
        fitted = [fit_settings(reference, PDERS(**parameters).get_params()) for parameters in chosen]
    model = Ensemble(reference, origin, config.folds, fitted, training)
    scorers = model.scorers[:1] if recipe.merit is None else model.scorers  # untuned folds share their settings
    found = dict.fromkeys(warning for scorer in scorers for warning in volume_warnings(scorer))
    of_candidates = training.warnings or candidate_warnings(reference, origin, folds)
    model.training = replace(training, warnings=[*found, *of_candidates])
    return model


def train_models(collected: Collected) -> Models:
    """Train a model for each hypothesis and collected region, leaving out the other hypotheses' signals."""
    parts = {}
    for hypothesis, left_out in collected.normalised.config.hypotheses.items():
        config = collected.normalised.config.under(hypothesis)
        for region, (reference, origin) in collected.events.items():
            if left_out:
                rows = np.flatnonzero(~np.isin(origin.sample_names, list(left_out))[origin.samples])
                reference = reference.take(rows)
                origin = Origin(origin.event_ids[rows], origin.samples[rows], origin.sample_names)
            parts[Part(hypothesis, region)] = _train_ensemble(
                config, reference, origin, training_of(collected.normalised, region)
            )
    return Models(parts)
