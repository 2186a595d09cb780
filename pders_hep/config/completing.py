"""From an analysis's keys to its Config: the checks across keys, and the defaults."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from .._typing import Array
from ..errors import InputError, suggest
from ..expressions.corrections import Correction, arities
from ..expressions.expression import Expression
from ..expressions.parser import offering
from . import paths
from .classifier import read_recipe
from .complete import Config, Observables, UserHistogram
from .external import read_corrections
from .filesets import with_filesets
from .hypotheses import complete_hypotheses
from .keys import AnalysisKeys, CorrectionsKeys, HistogramKeys, Label, ObservablesKeys
from .mistake import Mistake, at
from .predicted_regions import (
    Cuts,
    following_into_parts,
    refuse_missed_parts,
    repeated_backgrounds,
)
from .python_files import with_functions
from .recording import for_json
from .regions import ONLY_REGION, complete_regions, d_edges, edge_below, plain_edges
from .samples import CLASSES, Sample, complete_samples, era_warnings
from .scores import complete_scores
from .systematics import complete_systematics, stand_ins

OWN_OUTPUTS = ("D", "replicas", "fine_D", "status", "tally")


def find_schema(value: Any) -> Any:
    """Return the coffea schema that a class or a name, such as "nanoaod", stands for."""
    from coffea.nanoevents import schemas

    if isinstance(value, type) and issubclass(value, schemas.BaseSchema):
        return value
    known = {name.lower().replace("schema", ""): getattr(schemas, name) for name in schemas.__all__ if "Schema" in name}
    word = str(value).strip().lower().replace("schema", "")
    if word not in known:
        raise InputError(f"coffea has no schema '{value}'. {suggest(word, known)}")
    return known[word]


def _total_luminosity(luminosity: float | dict[str, float] | None, samples: dict[str, Sample]) -> float | None:
    """Return the luminosity of the eras that have samples, or of all eras if none has any."""
    if not isinstance(luminosity, dict):
        return luminosity
    eras = {sample.era for sample in samples.values()} & luminosity.keys()
    return sum(amount for era, amount in luminosity.items() if era in eras or not eras) or None


def _histogram(name: str, keys: HistogramKeys, has_categories: bool) -> UserHistogram:
    """Return one of the user's histograms, whose expression defaults to its name."""
    with at("histograms", name):
        if name in OWN_OUTPUTS or (name == "categories" and has_categories):
            raise InputError("The processor's own output has this name. Choose another.")
        return UserHistogram(keys.expression or Expression.of(name), plain_edges(keys.bins, keys.range))


def _blinded_from(blind: float | bool | None, edges: Array) -> float | None:
    """Return the bin edge from which the key `blind` hides data, or None if it hides none."""
    if blind is None or blind is False:
        return None
    return edge_below(edges, 0 if blind is True else blind)


def _check_together(config: Config) -> None:
    """Refuse varied trees without an event_id, and a hypothesis that lacks a class to train on."""
    for name, source in config.systematics.items():
        if source.trees and config.observables.event_id is None:
            problem = "An event must keep its fold in a varied tree, whose entry numbers differ. Set event_id."
            raise Mistake(problem, "systematics", name)
    for hypothesis in config.hypotheses:
        under = config.under(hypothesis)
        if untrained := set(CLASSES) - {under.samples[name].role for name in under.reference_samples}:
            role = max(untrained)
            raise Mistake(f"Every {role} sample has `train: false`, and the trees need both classes.", "samples")
        for name, members in config.scores.items():
            if len({sample in members for sample in under.reference_samples}) < 2:
                case = f" under the hypothesis '{hypothesis}'" if len(config.hypotheses) > 1 else ""
                problem = f"It must name some of the samples that go into the trees{case}, and not all."
                raise Mistake(problem, "scores", name.partition("_")[2])


def _blinded_by_each_hypothesis(config: Config) -> Iterator[str]:
    """Warn if several hypotheses show data, and each hides other events."""
    is_partial = any(region.secret_from is not None and region.secret_from > 0 for region in config.regions.values())
    if is_partial and len(config.hypotheses) > 1 and config.names_with_role("data"):
        yield (
            "`blind` goes by each hypothesis's own D, so events that one of them hides may show in another. "
            "Write `blind: true` in the signal region to hide them in all."
        )


def idle_titles(titles: Iterable[str], names: list[str]) -> list[str]:
    """Return a warning for each title that belongs to none of the names."""
    idle = [name for name in titles if name not in names]
    return [f"The title of '{name}' is not used: nothing has this name. {suggest(name, names)}" for name in idle]


def colours_by_group(colours: dict[str, str], groups: dict[str, str]) -> dict[str, str]:
    """Return the colour of each group that has one. ``groups`` are by sample, which may stand for its group."""
    found: dict[str, str] = {}
    for name, colour in colours.items():
        if (group := name if name in groups.values() else groups.get(name)) is None:
            raise Mistake(f"This is no sample or group. {suggest(name, [*groups, *groups.values()])}", "colours", name)
        if found.setdefault(group, colour) != colour:
            raise Mistake(f"The group '{group}' is drawn as one, and has another colour. Keep one.", "colours", name)
    return found


def _titled_names(config: Config) -> list[str]:
    """Return the names of all that can have a title."""
    names = [*config.observables.features, *config.histograms, *config.samples, *config.regions, *config.systematics]
    names += [name for sample in config.samples.values() for name in (sample.group, *sample.cuts)]
    return names + [region.observable.text for region in config.regions.values() if region.observable]


def complete(given: Any, home: str) -> Config:
    """Check an analysis's keys and return its Config. ``home`` is the folder that relative paths start from."""
    given = with_functions(given, home)
    corrections = read_corrections(CorrectionsKeys.checked({"corrections": given.get("corrections")}).corrections, home)
    with offering(arities(corrections)):
        config = _completed(given, AnalysisKeys.checked(given), corrections, home)
    _check_together(config)
    if config.scores:  # without them, only the files can tell whether D is a branch
        config = config.with_scores()
    found = [*_blinded_by_each_hypothesis(config), *idle_titles(config.titles, _titled_names(config))]
    return replace(config, warnings=config.warnings + found)


def _observables(keys: ObservablesKeys, corrections: dict[str, Correction]) -> Observables:
    return Observables(keys.features, keys.define, tuple(keys.missing), keys.event_id, corrections)


def observables_alone(given: Any, home: str) -> Observables:
    """Check only the keys that make a classifier's input, so that the ntuples need not be there."""
    AnalysisKeys.require_known(given)
    given = with_functions({key: given.get(key) for key in ObservablesKeys.model_fields}, home)
    corrections = read_corrections(CorrectionsKeys.checked({"corrections": given["corrections"]}).corrections, home)
    with offering(arities(corrections)):
        return _observables(ObservablesKeys.checked(given), corrections)


def _completed(given: Any, keys: AnalysisKeys, corrections: dict[str, Correction], home: str) -> Config:
    """Build the Config from the checked ``keys``. ``given`` has them as written, for the record."""
    with at("folder"):
        folder = paths.located(keys.folder, home) if keys.folder else home
    sample_keys = keys.samples
    warnings: list[str] = []
    if keys.fileset is not None:
        sample_keys, warnings = with_filesets(keys.samples, keys.fileset, stand_ins(keys.systematics), home)
    region_names = list(keys.regions) or [ONLY_REGION]
    reference_region = keys.reference_region or region_names[0]
    if reference_region not in region_names:
        raise Mistake(f"There is no such region. {suggest(reference_region, region_names)}", "reference_region")
    samples = complete_samples(sample_keys, keys, reference_region, folder, home)
    if not keys.features:
        raise Mistake("The list is empty. Name at least one.", "features")
    if keys.bootstrap == 1:
        raise Mistake("One replica has no spread. Give 0 for none, or a number such as 32.", "bootstrap")
    with at("classifier"):
        recipe = read_recipe(keys.classifier, list(keys.features))
    with at("schema"):
        schema = find_schema(keys.schema_)
    with at("hypotheses"):
        hypotheses = complete_hypotheses(keys.hypotheses, samples)
    sources = {sample.template.from_region for sample in samples.values() if sample.template}
    regions = complete_regions(keys, reference_region, sources)
    sides = (side for source in keys.systematics.values() for side in source.sides.values())
    cuts = Cuts(regions, keys.define, replaced={name for side in sides if isinstance(side, dict) for name in side})
    samples = following_into_parts(samples, regions, cuts)
    systematics = complete_systematics(keys, samples, [name for name, region in regions.items() if region.in_fit])
    refuse_missed_parts(systematics, samples, regions, cuts)
    edges = d_edges(keys.bins)
    warnings += [
        f"The data of region '{name}' is in the fit, and in a background too."
        for name in sorted(sources)
        if regions[name].in_fit
    ]
    has_categories = any(region.categories != 1 for region in regions.values())
    functions: list[Any] = []
    stated = {key: value for key, value in given.items() if value is not None and key != "fileset"}
    record = for_json(stated | {"samples": sample_keys}, functions)
    return Config(
        samples=samples,
        observables=_observables(keys, corrections),
        schema=schema,
        tree=keys.tree,
        luminosity=_total_luminosity(keys.luminosity, samples),
        recipe=recipe,
        folds=keys.folds,
        edges=edges,
        bootstrap=keys.bootstrap,
        seed=keys.seed,
        max_reference_events=keys.max_reference_events,
        min_effective_background=keys.min_effective_background,
        blinded_from=_blinded_from(keys.blind, edges),
        regions=regions,
        reference_region=reference_region,
        histograms={name: _histogram(name, own, has_categories) for name, own in keys.histograms.items()},
        systematics=systematics,
        hypotheses=hypotheses,
        scores=complete_scores(keys.scores, samples),
        label=Label(**keys.label.model_dump()),
        titles=keys.titles,
        colours=colours_by_group(keys.colours, {name: sample.group for name, sample in samples.items()}),
        has_cutflow=any(sample.names_its_cuts for sample in samples.values()),
        record=record,
        has_functions=bool(functions),
        warnings=[*warnings, *era_warnings(samples), *repeated_backgrounds(samples)],
    )
