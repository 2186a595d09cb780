"""Every key of an analysis, with its type and default. Checks across keys are in their own modules."""

import math
import os
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError, model_validator

from ..errors import InputError, suggest
from ..expressions.expression import Expression
from ..units import inverse_picobarns, picobarns, positive_number
from .mistake import Mistake, at

ROLES = ("signal", "background", "data", "alternative")
SOURCE_TYPES = ("weight", "features", "normalisation", "luminosity", "generator")
MAX_BINS = 1000


def name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or not str(value).strip():
        raise InputError(f"{value!r} is not a name. Write one as text, in quotes if need be.")
    return str(value).strip()


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _word(choices: tuple[str, ...]) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        word = str(value).strip().lower().replace("normaliz", "normalis")
        if word not in choices:
            raise InputError(f"It cannot be '{value}'. {suggest(word, choices)}")
        return word

    return check


def _named(check: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    def check_each(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise InputError("It must be a mapping, with lines of the form `name: value`.")
        checked = {}
        for key, item in value.items():
            with at(str(key)):
                if name(key) in checked:
                    raise InputError("The name is given twice. Keep one.")
                checked[name(key)] = check(item)
        return checked

    return check_each


def _one_or_named(check: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: _named(check)(value) if isinstance(value, Mapping) else check(value)


def _factor(value: Any) -> Expression:
    """As in TTree::Draw, an empty selection or weight lets every event through as it is."""
    return Expression.of("1" if value is None or (isinstance(value, str) and not value.strip()) else value)


def _features(value: Any) -> dict[str, Expression]:
    if isinstance(value, Mapping):
        return _named(Expression.of)(value)
    features: dict[str, Expression] = {}
    for position, item in enumerate(listed(value)):
        with at(position):
            if callable(item):
                raise InputError("A function needs a name. Give the features as a mapping, name: function.")
            for label, feature in _features(item if isinstance(item, Mapping) else {name(item): item}).items():
                if label in features:
                    raise InputError(f"'{label}' is listed twice. Keep one.")
                features[label] = feature
    return features


def _define(value: Any) -> dict[str, Expression] | Expression:
    return Expression.of(value) if callable(value) else _named(Expression.of)(value)


def _sum_of_weights(value: Any) -> float | str:
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return _word(("runs", "events"))(value)
    try:
        return positive_number(value)
    except InputError as error:
        remedy = "A sum of weights is the positive total before any cut, or the word runs or events."
        raise InputError(f"{str(error).split(' Write something')[0]} {remedy}") from None


def _path(value: Any) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else name(value)


def _bins(value: Any) -> int | list[float]:
    try:
        numbers = [float(item) for item in listed(value)]
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is neither a number of bins nor a list of edges.") from None
    count = numbers[0] if np.ndim(value) == 0 else len(numbers) - 1
    if not 1 <= count <= MAX_BINS or count % 1 or isinstance(value, bool):
        raise InputError(f"Give a whole number of bins from 1 to {MAX_BINS}, or a list of their edges.")
    if not all(-math.inf < low < high < math.inf for low, high in pairwise(numbers)):
        raise InputError("The edges must be finite and rise. Sort them, and drop repeats.")
    return int(count) if np.ndim(value) == 0 else numbers


Name = Annotated[str, PlainValidator(name)]
Names = Annotated[list[Name], BeforeValidator(listed)]
Positive = Annotated[float, PlainValidator(positive_number)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
AnyExpression = Annotated[Expression, PlainValidator(Expression.of)]
Factor = Annotated[Expression, PlainValidator(_factor)]
SumOfWeights = Annotated[float | str, PlainValidator(_sum_of_weights)]
Bins = Annotated[int | list[float], PlainValidator(_bins)]
Variation = Annotated[Expression | dict[str, Expression], PlainValidator(_one_or_named(Expression.of))]


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> dict[str, Any]:
        if not isinstance(given, Mapping):
            raise InputError("It must be a mapping, with lines of the form `key: value`.")
        known = [field.alias or key for key, field in cls.model_fields.items()]
        for key in given:
            if key not in known:
                raise Mistake(f"There is no such key. {suggest(key, known)}", str(key))
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def checked(cls, given: Any) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as errors:
            first = errors.errors()[0]
        cause, path = first.get("ctx", {}).get("error"), first["loc"]
        if isinstance(cause, InputError):
            raise Mistake(str(cause), *path, *getattr(cause, "path", ()))
        if first["type"] == "missing":
            raise Mistake(f"The key '{path[-1]}' is required. Add it.", *path[:-1])
        comma = isinstance(first["input"], str) and "," in first["input"]
        remedy = "Write a decimal point, not a comma." if comma else "Correct it."
        raise Mistake(f"{first['msg'].replace('Input', 'It', 1)}; found {first['input']!r:.60}. {remedy}", *path)


class Inherited(Keys):
    """A sample takes these from the analysis unless it has its own."""

    tree: Name | None = None
    friends: Any = None
    selection: Factor | None = None
    weight: Factor | None = None
    generator_weight: AnyExpression | None = None
    sum_of_weights: SumOfWeights | None = None


class SampleKeys(Inherited):
    role: Annotated[str, PlainValidator(_word(ROLES))]
    files: Any
    cross_section: Annotated[float, PlainValidator(picobarns)] | None = None
    k_factor: Positive | None = None
    filter_efficiency: Positive | None = None
    group: Name | None = None
    era: Name | None = None
    metadata: dict[str, Any] = {}
    shares_files: bool = False


class SourceKeys(Keys):
    type: Annotated[str, PlainValidator(_word(SOURCE_TYPES))]
    samples: Names | None = None
    up: Variation | None = None
    down: Variation | None = None
    symmetrise: bool = True
    size: Positive | None = None
    alternatives: Annotated[dict[str, list[str]], PlainValidator(_named(lambda v: list(map(name, listed(v)))))] = {}


class HistogramKeys(Keys):
    expression: AnyExpression | None = None
    bins: Bins
    range: tuple[Finite, Finite] | None = None


class AnalysisKeys(Inherited):
    luminosity: Annotated[float | dict[str, float], PlainValidator(_one_or_named(inverse_picobarns))] | None = None
    schema_: Any = Field("base", alias="schema")
    folder: Annotated[str, PlainValidator(_path)] | None = None
    features: Annotated[dict[str, Expression], PlainValidator(_features)]
    define: Annotated[dict[str, Expression] | Expression, PlainValidator(_define)] = {}
    event_id: AnyExpression | None = None
    missing: Annotated[list[Finite], BeforeValidator(listed)] = []
    classifier: Any = {}
    folds: int = Field(5, ge=2, le=100)
    bins: Bins = 20
    bootstrap: int = Field(32, ge=0, le=1024)
    seed: int = Field(0, ge=0, lt=2**63)
    max_reference_events: int | None = Field(None, ge=10)
    min_effective_background: float = Field(10, ge=0, allow_inf_nan=False)
    blind: Annotated[
        Annotated[float, Field(ge=0, lt=1)] | None, BeforeValidator(lambda v: None if v is False else v)
    ] = None
    regions: Annotated[dict[str, Expression], PlainValidator(_named(_factor))] = {}
    reference_region: Name | None = None
    histograms: Annotated[dict[str, HistogramKeys], PlainValidator(_named(HistogramKeys.checked))] = {}
    systematics: Annotated[dict[str, SourceKeys], PlainValidator(_named(SourceKeys.checked))] = {}
    samples: Annotated[dict[str, Any], PlainValidator(_named(lambda sample: sample))] = {}
    fileset: Any = None
