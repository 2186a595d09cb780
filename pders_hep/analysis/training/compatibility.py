"""What a model remembers of its analysis, and whether another analysis may use it."""

from itertools import product

import numpy as np

from ...classifier.ensemble import Ensemble
from ...classifier.models import Models
from ...classifier.parts import Part
from ...classifier.training import Training
from ...config.complete import Config
from ...config.paths import identity
from ...config.values import AUTO
from ...errors import InputError
from ...reading.survey import FileFacts
from ..normalisation.sums_of_weights import Normalised
from .candidates import has_candidates, split_candidate_warnings
from .model_inputs import called_corrections, require_same_inputs, stored_observables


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
        observables=stored_observables(config.observables),
        schema=config.schema.__name__,
        tree=config.tree,
        blinded_from=config.withheld_from(region),
        simulated_files=sorted(facts.uuid.hex() for facts in files),
        simulated_digests=sorted(facts.digest for facts in files),
        measured={name: normalised.measured[name] for name in names},
        skipped_files=[lost for lost in normalised.skipped if lost.sample in names],
        warnings=split_candidate_warnings(config, normalised.files),
        configuration=config.record,
        corrections=called_corrections(config.observables),
        groups_candidates=has_candidates(config, normalised.files) or None,
        digests_with_data=_digests_with_data(config, files) or None,
    )


def with_folds_of(config: Config, model: Ensemble) -> Config:
    """Return the configuration with the model's rule for candidates, so that events keep their training's folds."""
    return config.grouping_candidates(bool(model.training.groups_candidates))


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
    found += [warning for warning in training.warnings_of_features if warning not in config.warnings]
    own = dict.fromkeys(warning for model in models.parts.values() for warning in model.training.warnings)
    return [*found, *own] + [f"The model was trained without the unreadable file {file}." for file in lacked]


def weaker_blinding(config: Config, models: Models) -> list[str]:
    """Return a warning if `annotate` would show scores of data with these models that the analysis blinds."""
    for hypothesis, region in product(config.hypotheses, config.model_regions):
        wanted, own = config.withheld_from(region), models.part(hypothesis, region).training.blinded_from
        if wanted is not None and (own is None or own > wanted):
            return ["The model was trained without this blinding, so `annotate` shows more with it. Train it again."]
    return []
