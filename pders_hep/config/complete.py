"""The checked analysis, as the processors use it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..classifier.estimator import stated_parameters
from ..errors import InputError, suggest
from ..expressions.expression import Expression
from ..expressions.scope import Vocabulary
from ..tree.jit import Array
from . import paths
from .classifier import Recipe, read_recipe
from .filesets import with_filesets
from .keys import AnalysisKeys, HistogramKeys
from .mistake import Mistake, at
from .samples import CLASSES, Sample, complete_samples, era_doubts
from .systematics import Systematic, complete_systematics, stand_ins
from .tables import is_table

ONLY_REGION = "selected"
OWN_OUTPUTS = ("D", "replicas", "fine_D", "status", "tally")


@dataclass(frozen=True)
class UserHistogram:
    expression: Expression
    edges: Array


@dataclass(frozen=True)
class Observables:
    """All that turns events into a classifier's input."""

    features: dict[str, Expression]
    define: dict[str, Expression] | Expression  # or one function that returns named arrays
    missing: tuple[float, ...]
    event_id: Expression | None

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.define, self.features, self.missing)


@dataclass(frozen=True)
class Config:
    samples: dict[str, Sample]
    observables: Observables
    schema: Any
    tree: str | None
    luminosity: float | None  # of all eras
    recipe: Recipe
    folds: int
    edges: Array
    bootstrap: int
    seed: int
    max_reference_events: int | None
    min_effective_background: float
    blinded_from: float | None  # a bin edge
    regions: dict[str, Expression]
    reference_region: str
    histograms: dict[str, UserHistogram]
    systematics: dict[str, Systematic]
    record: dict[str, Any]  # the keys as given, fit for JSON
    has_functions: bool
    doubts: list[str]

    def without_files(self) -> "Config":
        """For the tasks of a pass, each of which is told its own file: a list of them all can be large."""
        samples = {name: replace(sample, files=()) for name, sample in self.samples.items()}
        return replace(self, samples=samples, record={})

    def names_with_role(self, *roles: str) -> list[str]:
        return [name for name, sample in self.samples.items() if sample.role in roles]

    @property
    def reference_samples(self) -> list[str]:
        return self.names_with_role(*CLASSES)


def find_schema(value: Any) -> Any:
    from coffea.nanoevents import schemas

    if isinstance(value, type) and issubclass(value, schemas.BaseSchema):
        return value
    known = {n.lower().replace("schema", ""): getattr(schemas, n) for n in schemas.__all__ if "Schema" in n}
    word = str(value).strip().lower().replace("schema", "")
    if word not in known:
        raise InputError(f"coffea has no schema '{value}'. {suggest(word, known)}")
    return known[word]


def _d_edges(bins: int | list[float]) -> Array:
    # A quotient is the double nearest to the edge, as D is; linspace can be one step off.
    edges = np.arange(bins + 1) / bins if isinstance(bins, int) else np.array(bins)
    if edges[0] != 0 or edges[-1] != 1:
        raise Mistake("The edges must run from 0 to 1, or classified events would be lost. Add the ends.", "bins")
    return edges


def _total_luminosity(luminosity: float | dict[str, float] | None, samples: dict[str, Sample]) -> float | None:
    """Of the eras that have samples."""
    if not isinstance(luminosity, dict):
        return luminosity
    eras = {sample.era for sample in samples.values()} & luminosity.keys()
    return sum(amount for era, amount in luminosity.items() if era in eras or not eras) or None


def _histogram(name: str, keys: HistogramKeys) -> UserHistogram:
    if name in OWN_OUTPUTS:
        raise InputError("The processor's own output has this name. Choose another.")
    expression = keys.expression or Expression.of(name)
    if isinstance(keys.bins, list) and keys.range is None:
        return UserHistogram(expression, np.array(keys.bins))
    if isinstance(keys.bins, list) or keys.range is None or keys.range[0] >= keys.range[1]:
        raise InputError("Give bins as a number with `range: [low, high]`, or as a list of edges without a range.")
    return UserHistogram(expression, np.linspace(*keys.range, keys.bins + 1))


def _for_json(value: Any, functions: list[Any]) -> Any:
    if is_table(value):
        return f"a {type(value).__name__} in memory"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "get_params"):
        value = stated_parameters(value)
    if isinstance(value, Mapping):
        return {str(key): _for_json(item, functions) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item, functions) for item in value]
    if isinstance(value, type):
        return value.__name__
    if callable(value):
        functions.append(value)
        return Expression.of(value).record()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def complete(given: Any, home: str) -> Config:
    """``home`` is the folder that relative paths start from."""
    keys = AnalysisKeys.checked(given)
    with at("folder"):
        folder = paths.located(keys.folder, home) if keys.folder else home
    sample_keys, doubts = keys.samples, list[str]()
    if keys.fileset is not None:
        sample_keys, doubts = with_filesets(keys.samples, keys.fileset, stand_ins(keys.systematics), home)
    samples = complete_samples(sample_keys, keys, folder)
    if not keys.features:
        raise Mistake("The list is empty. Name at least one.", "features")
    if keys.bootstrap == 1:
        raise Mistake("One replica has no spread. Give 0 for none, or a number such as 32.", "bootstrap")
    with at("classifier"):
        recipe = read_recipe(keys.classifier, list(keys.features))
    with at("schema"):
        schema = find_schema(keys.schema_)
    regions = keys.regions or {ONLY_REGION: Expression.of("1")}
    reference_region = keys.reference_region or next(iter(regions))
    if reference_region not in regions:
        raise Mistake(f"There is no such region. {suggest(reference_region, regions)}", "reference_region")
    histograms = {}
    for name, histogram in keys.histograms.items():
        with at("histograms", name):
            histograms[name] = _histogram(name, histogram)
    edges = _d_edges(keys.bins)
    functions: list[Any] = []
    stated = {key: value for key, value in given.items() if value is not None and key != "fileset"}
    record = _for_json(stated | {"samples": sample_keys}, functions)
    return Config(
        samples=samples,
        observables=Observables(keys.features, keys.define, tuple(keys.missing), keys.event_id),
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
        blinded_from=None if keys.blind is None else float(edges[edges <= keys.blind + 1e-12][-1]),
        regions=regions,
        reference_region=reference_region,
        histograms=histograms,
        systematics=complete_systematics(keys.systematics, samples),
        record=record,
        has_functions=bool(functions),
        doubts=doubts + era_doubts(samples),
    )
