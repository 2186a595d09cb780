"""The checked analysis, as the passes use it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from .._typing import Array
from ..classifier.parts import Part
from ..expressions.corrections import Correction, for_era
from ..expressions.expression import Expression, names_behind
from ..expressions.metadata import SampleMetadata
from ..expressions.scope import Vocabulary
from .classifier import Recipe
from .keys import Label
from .mistake import KeyPath, Mistake
from .predicted_regions import (
    refuse_other_score_cuts,
)
from .regions import RegionConfig
from .samples import CLASSES, Sample, Template, templates_of
from .scores import D, inputs_of_trees, regions_with_scores
from .systematics import Systematic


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
    def templates(self) -> dict[str, Template]:
        """The backgrounds from data, by name."""
        return templates_of(self.samples)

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
