"""The checked analysis, as the passes use it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from .._typing import Array
from ..classifier.parts import Part
from ..errors import InputError, suggest
from ..expressions.corrections import Correction, arities, for_era
from ..expressions.expression import Expression, names_behind
from ..expressions.metadata import SampleMetadata
from ..expressions.parser import offering
from ..expressions.scope import Vocabulary
from . import paths
from .classifier import Recipe, read_recipe
from .external import read_corrections
from .filesets import with_filesets
from .hypotheses import complete_hypotheses
from .keys import AnalysisKeys, CorrectionsKeys, HistogramKeys, Label, ObservablesKeys
from .mistake import KeyPath, Mistake, at
from .predicted_regions import (
    Cuts,
    following_into_parts,
    refuse_missed_parts,
    refuse_other_score_cuts,
    repeated_backgrounds,
)
from .python_files import with_functions
from .recording import for_json
from .regions import ONLY_REGION, RegionConfig, complete_regions, d_edges, edge_below, plain_edges
from .samples import CLASSES, Sample, complete_samples, era_warnings
from .scores import D, complete_scores, inputs_of_trees, regions_with_scores
from .systematics import Systematic, complete_systematics, stand_ins

OWN_OUTPUTS = ("D", "replicas", "fine_D", "status", "tally")


@dataclass(frozen=True)
class UserHistogram:
    """A histogram that the user asks for: what to fill, and its bin edges."""

    expression: Expression
    edges: Array


@dataclass(frozen=True)
class Observables:
    """All that turns events into a classifier's input."""

    features: dict[str, Expression]
    define: dict[str, Expression] | Expression  # or one function that returns named arrays
    missing: tuple[float, ...]
    event_id: Expression | None
    corrections: dict[str, Correction] = field(default_factory=dict)
    groups_candidates: bool = False  # without an event_id, the entries of one event share a fold
    scores: tuple[str, ...] = ()  # the names that stand for scores

    @property
    def functions(self) -> list[Callable[[Any], Any]]:
        """The Python functions that may be behind a feature or the event_id."""
        definitions = [self.define] if isinstance(self.define, Expression) else self.define.values()
        return [own.function for own in (*self.features.values(), *definitions, self.event_id) if own and own.function]

    def vocabulary(self, era: str | None = None, metadata: SampleMetadata | None = None) -> Vocabulary:
        """Return the names that expressions can use besides branches, for a sample of this era."""
        corrections = for_era(self.corrections, era)
        metadata = metadata or SampleMetadata()
        return Vocabulary(self.define, self.features, self.missing, corrections, self.scores, self.event_id, metadata)


@dataclass(frozen=True)
class Config:
    """A whole analysis, checked and with its defaults filled in."""

    samples: dict[str, Sample]
    observables: Observables
    schema: Any
    tree: str | None
    luminosity: float | None  # of all eras
    recipe: Recipe
    folds: int
    edges: Array  # of D, where a region has none of its own
    bootstrap: int
    seed: int
    max_reference_events: int | None
    min_effective_background: float
    blinded_from: float | None  # the analysis's own threshold, as a bin edge
    regions: dict[str, RegionConfig]
    reference_region: str
    histograms: dict[str, UserHistogram]
    systematics: dict[str, Systematic]
    hypotheses: dict[str, frozenset[str]]  # each with the signals that it leaves out
    scores: dict[str, tuple[str, ...]]  # beside D: by name, the samples that each tells from all others
    label: Label
    titles: dict[str, str]
    colours: dict[str, str]  # by group
    has_cutflow: bool
    record: dict[str, Any]  # the keys as given, fit for JSON
    has_functions: bool
    warnings: list[str]

    def grouping_candidates(self, groups: bool) -> "Config":
        """Return a copy in which the entries of one event share a fold, or do not."""
        return replace(self, observables=replace(self.observables, groups_candidates=groups))

    def _needed_before_scores(self) -> Iterator[tuple[KeyPath, Expression | None]]:
        """Yield each expression that cannot use a score, with its place."""
        yield from ((("features", name), feature) for name, feature in self.observables.features.items())
        yield ("event_id",), self.observables.event_id
        yield from inputs_of_trees(self.samples, self.systematics)

    @property
    def names_after_scores(self) -> set[str]:
        """The names that the regions and histograms use, among which scores may be."""
        of_regions = (expression for r in self.regions.values() for expression in (r.selection, r.observable))
        expressions = (*of_regions, *(histogram.expression for histogram in self.histograms.values()))
        return set().union(*(names_behind(expression, self.observables.define) for expression in expressions))

    @property
    def may_use_d(self) -> bool:
        """Whether an expression uses a name D that is no definition or feature, and so the score or a branch."""
        define = self.observables.define
        if D in self.observables.features or (isinstance(define, dict) and D in define):
            return False
        before = (names_behind(expression, define) for _, expression in self._needed_before_scores())
        return D in self.names_after_scores.union(*before)

    def with_scores(self) -> "Config":
        """Return the analysis in which D and the further scores are names, and refuse them where they cannot be."""
        names = (D, *self.scores)
        define = self.observables.define
        for key, own in (("features", self.observables.features), ("define", define)):
            if isinstance(own, dict) and (taken := own.keys() & names):
                raise Mistake("A score has this name. Choose another.", key, min(taken))
        for place, expression in self._needed_before_scores():
            if used := names_behind(expression, define).intersection(names):
                raise Mistake(
                    f"It uses the score {min(used)}, which comes from trees that it helps to fill. Only regions that "
                    "fill no trees, and histograms, can use a score.",
                    *place,
                )
        templates = (self.samples[name].template for name in self.reference_samples)
        sources = [own.from_region for own in templates if own and set(own.regions) & set(self.model_regions)]
        regions = regions_with_scores(self.regions, names, define, [*self.model_regions, *sources])
        refuse_other_score_cuts(self.samples, regions, define)
        return replace(self, regions=regions, observables=replace(self.observables, scores=names))

    def under(self, hypothesis: str) -> "Config":
        """Return the analysis of one hypothesis, without the others' signals or what only varies those."""
        gone = self.hypotheses[hypothesis]
        sources = {}
        for name, source in self.systematics.items():
            if kept := tuple(sample for sample in source.samples if sample not in gone):
                alternatives = {sample: others for sample, others in source.alternatives.items() if sample in kept}
                sources[name] = replace(source, samples=kept, alternatives=alternatives)
        needed = {other for source in sources.values() for others in source.alternatives.values() for other in others}
        samples = {
            name: sample
            for name, sample in self.samples.items()
            if name not in gone and (sample.role != "alternative" or name in needed)
        }
        return replace(self, samples=samples, systematics=sources, hypotheses={hypothesis: frozenset()})

    def names_with_role(self, *roles: str) -> list[str]:
        """Return the names of the samples that have one of these roles."""
        return [name for name, sample in self.samples.items() if sample.role in roles]

    @property
    def read_samples(self) -> list[str]:
        """The names of the samples that have files."""
        return [name for name, sample in self.samples.items() if not sample.template]

    @property
    def reference_samples(self) -> list[str]:
        """The names of the samples that go into the trees."""
        return [name for name in self.names_with_role(*CLASSES) if self.samples[name].trains]

    @property
    def model_regions(self) -> list[str]:
        """The regions whose events fill a model's trees, with the reference region first."""
        return list(dict.fromkeys([self.reference_region, *(region.model_region for region in self.regions.values())]))

    @property
    def categorised_regions(self) -> list[str]:
        """The regions for which categories are to be learned."""
        return [name for name, region in self.regions.items() if region.has_categories]

    def part_of(self, hypothesis: str, region: str, score: str | None = D) -> Part:
        """Name the trees that give a score in a region. Further scores all come from the reference region."""
        if score in self.scores:
            return Part(hypothesis, self.reference_region, score)
        return Part(hypothesis, self.regions[region].model_region)

    def sources_of(self, names: list[str]) -> list[str]:
        """Return the samples whose files must be read for these, which may be backgrounds from data."""
        templates = (self.samples[name].template for name in names)
        origins = {origin for template in templates if template for origin in template.origins}
        return [name for name in self.read_samples if name in origins or name in names]

    def is_blinded(self, name: str) -> bool:
        """Tell whether a sample is collision data, of which some region may hide a part."""
        is_secret = any(region.secret_from is not None for region in self.regions.values())
        return is_secret and self.samples[name].role == "data"

    def splits_blinded_files(self, name: str) -> bool:
        """Tell whether a sample may share its files with blinded data, as a sideband does, or is such data."""
        sharing = [other for other, sample in self.samples.items() if sample.shares_files]
        return name in sharing and any(map(self.is_blinded, sharing))

    def shows_cutflow(self, name: str) -> bool:
        """Tell whether a sample has a cutflow. Blinded data has none: a difference of counts would reveal it."""
        return self.has_cutflow and not (self.is_blinded(name) or self.splits_blinded_files(name))

    def withheld_from(self, model_region: str) -> float | None:
        """Return the D from which a model's scores of data stay hidden, or None if none do.

        An event's region is not asked here, so the lowest threshold holds, of the analysis's and the model's regions'.
        """
        own = (
            region.secret_from if region.observable else region.blinded_from
            for region in self.regions.values()
            if region.model_region == model_region
        )
        return min((max(value, 0.0) for value in (self.blinded_from, *own) if value is not None), default=None)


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
