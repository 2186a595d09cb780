"""Every key of an analysis, with its type and default. Checks across keys are in their own modules."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError, model_validator

from ..errors import InputError, suggest
from ..expressions.expression import Expression
from ..units import inverse_picobarns, picobarns, positive_number
from .mistake import Mistake, at

ROLES = ("signal", "background", "data", "alternative")
SOURCE_TYPES = ("weight", "features", "normalisation", "luminosity", "generator", "trees", "free")
AUTO = "auto"
MAX_BINS = 1000
MAX_CATEGORIES = 10


def name(value: Any) -> str:
    """Return a text or a number as a name, without the spaces around it, and refuse anything else."""
    if isinstance(value, bool) or not isinstance(value, str | int | float) or not str(value).strip():
        raise InputError(f"{value!r} is not a name. Write one as text, in quotes if need be.")
    return str(value).strip()


def listed(value: Any) -> list[Any]:
    """Return a list, a tuple or an array as a list, and any other value as a list of one."""
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _names(value: Any) -> list[str]:
    """Return one name, or several, as a list."""
    return [name(item) for item in listed(value)]


def _word(choices: tuple[str, ...]) -> Callable[[Any], str]:
    """Return a validator that takes one of the ``choices``, in any case."""

    def check(value: Any) -> str:
        word = str(value).strip().lower().replace("normaliz", "normalis")
        if word not in choices:
            raise InputError(f"It cannot be '{value}'. {suggest(word, choices)}")
        return word

    return check


def _named(check: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
    """Return a validator for a mapping from names to values that pass ``check``."""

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
    """Return a validator for one value that passes ``check``, or for a mapping from names to such values."""
    return lambda value: _named(check)(value) if isinstance(value, Mapping) else check(value)


def _factor(value: Any) -> Expression:
    """Return a selection or a weight as an expression. As in TTree::Draw, an empty one is 1."""
    return Expression.of("1" if value is None or (isinstance(value, str) and not value.strip()) else value)


def _features(value: Any) -> dict[str, Expression]:
    """Return the features by name. In a list, an expression's text is its name."""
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
    """Return the definitions by name, or the one function that gives them all."""
    return Expression.of(value) if callable(value) else _named(Expression.of)(value)


def _sum_of_weights(value: Any) -> float | str:
    """Return a sum of weights: a positive number, or the word runs or events."""
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return _word(("runs", "events"))(value)
    try:
        return positive_number(value)
    except InputError as error:
        remedy = "A sum of weights is the positive total before any cut, or the word runs or events."
        raise InputError(f"{str(error).split(' Write something')[0]} {remedy}") from None


def _path(value: Any) -> str:
    """Return a path as text, whether it is given as a Path or as a name."""
    return os.fspath(value) if isinstance(value, os.PathLike) else name(value)


def _blind(value: Any) -> float | bool:
    """Return the value of the key `blind`: true, false, or a D from 0 to below 1."""
    with suppress(TypeError, ValueError):
        if isinstance(value, bool) or 0 <= float(value) < 1:
            return value if isinstance(value, bool) else float(value)
    remedy = "Write a decimal point, not a comma." if "," in str(value) else "Correct it."
    raise InputError(f"It must be a D from 0 to below 1, true or false; found {value!r}. {remedy}")


def _central(value: Any) -> int | bool:
    """Return the index of a set's central member, or False if it has none."""
    if value is False:
        return value
    if isinstance(value, bool) or not str(value).strip().isdecimal():
        raise InputError(f"It must be a member's index, or false if the set has no central member; found {value!r}.")
    return int(value)


def _bins(value: Any) -> int | list[float] | str:
    """Return a number of bins, a list of rising edges, or the word auto."""
    if isinstance(value, str) and value.strip().lower() == AUTO:
        return AUTO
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


def _categories(value: Any) -> int | str:
    """Return a number of categories, or the word auto. False is 1, which is none."""
    word = str(value).strip().lower()
    if word in (AUTO, "false"):
        return AUTO if word == AUTO else 1
    if not word.isdecimal() or not 1 <= int(word) <= MAX_CATEGORIES:
        raise InputError(f"It must be auto, or a whole number from 1 to {MAX_CATEGORIES}; found {value!r}.")
    return int(word)


Name = Annotated[str, PlainValidator(name)]
Names = Annotated[list[Name], BeforeValidator(listed)]
Positive = Annotated[float, PlainValidator(positive_number)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
AnyExpression = Annotated[Expression, PlainValidator(Expression.of)]
Factor = Annotated[Expression, PlainValidator(_factor)]
SumOfWeights = Annotated[float | str, PlainValidator(_sum_of_weights)]
Blind = Annotated[float | bool, PlainValidator(_blind)]
Path = Annotated[str, PlainValidator(_path)]
Bins = Annotated[int | list[float] | str, PlainValidator(_bins)]
Categories = Annotated[int | str, PlainValidator(_categories)]
AsGiven = Annotated[Any, PlainValidator(_one_or_named(lambda value: value))]


class Keys(BaseModel):
    """A group of keys that refuses unknown ones, and takes a value of None as not given."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> dict[str, Any]:
        """Refuse anything but a mapping of known keys, and drop those whose value is None."""
        if not isinstance(given, Mapping):
            raise InputError("It must be a mapping, with lines of the form `key: value`.")
        cls.require_known(given)
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def require_known(cls, given: Mapping[str, Any]) -> None:
        """Raise a Mistake for the first key that this class lacks."""
        known = [field.alias or key for key, field in cls.model_fields.items()]
        for key in given:
            if key not in known:
                raise Mistake(f"There is no such key. {suggest(key, known)}", str(key))

    @classmethod
    def checked(cls, given: Any) -> Self:
        """Return the validated keys, or raise the first error as a Mistake that knows its place."""
        try:
            return cls.model_validate(given)
        except ValidationError as errors:
            first = errors.errors()[0]
        cause = first.get("ctx", {}).get("error")
        path = first["loc"]
        if isinstance(cause, InputError):
            raise Mistake(str(cause), *path, *getattr(cause, "path", ()))
        if first["type"] == "missing":
            raise Mistake(f"The key '{path[-1]}' is required. Add it.", *path[:-1])
        comma = isinstance(first["input"], str) and "," in first["input"]
        remedy = "Write a decimal point, not a comma." if comma else "Correct it."
        raise Mistake(f"{first['msg'].replace('Input', 'It', 1)}; found {first['input']!r:.60}. {remedy}", *path)


class Inherited(Keys):
    """The keys that a sample takes from the analysis unless it has its own."""

    tree: Name | None = None
    friends: Any = None
    selection: Factor | None = None
    weight: Factor | None = None
    generator_weight: AnyExpression | None = None
    sum_of_weights: SumOfWeights | None = None


class SampleKeys(Inherited):
    """The keys of one sample."""

    role: Annotated[str, PlainValidator(_word(ROLES))]
    files: Any = None
    cross_section: Annotated[float, PlainValidator(picobarns)] | None = None
    k_factor: Positive | None = None
    filter_efficiency: Positive | None = None
    group: Name | None = None
    era: Name | None = None
    metadata: dict[str, Any] = {}
    shares_files: bool = False
    extra_selection: Factor | None = None
    extra_weight: Factor | None = None
    train: bool = True
    lumi_mask: Path | None = None
    unique: Annotated[list[AnyExpression], BeforeValidator(listed)] = []
    from_region: Name | None = None
    to_region: Name | None = None
    subtract: Names | None = None
    factor: AnyExpression | None = None


class SourceKeys(Keys):
    """The keys of one source of systematic uncertainty."""

    type: Annotated[str, PlainValidator(_word(SOURCE_TYPES))]
    samples: Names | None = None
    eras: Names | None = None
    up: AsGiven = None  # what these mean depends on the type
    down: AsGiven = None
    shape_only: bool = False
    smooth: bool = False
    set: AnyExpression | None = None
    members: Annotated[list[Annotated[int, Field(ge=0)]], BeforeValidator(listed)] | None = None
    combine: Annotated[str, PlainValidator(_word(("envelope", "hessian", "rms")))] | None = None
    central: Annotated[int | bool, PlainValidator(_central)] | None = None
    sum_of_weights: Annotated[str, PlainValidator(_word(("runs", "events")))] | None = None
    symmetrise: bool = True
    range: tuple[Finite, Finite] | None = None
    size: Annotated[float | dict[str, float], PlainValidator(_one_or_named(positive_number))] | None = None
    alternatives: Annotated[dict[str, list[str]], PlainValidator(_named(_names))] = {}

    @property
    def sides(self) -> dict[str, Any]:
        """The values of up and down, as far as they are given, under "Up" and "Down"."""
        return {side: given for side, given in (("Up", self.up), ("Down", self.down)) if given is not None}


class RegionKeys(Keys):
    """The keys of one region."""

    selection: Factor | None = None
    observable: AnyExpression | None = None
    bins: Bins | None = None
    range: tuple[Finite, Finite] | None = None
    categories: Categories | None = None
    blind: Blind | None = None
    model: Annotated[str, PlainValidator(_word(("own", "shared")))] = "shared"
    fit: bool | None = None


def _region(value: Any) -> RegionKeys:
    """Return a region's keys, from a mapping or from its selection alone."""
    return RegionKeys.checked(value) if isinstance(value, Mapping) else RegionKeys(selection=_factor(value))


class CorrectionKeys(Keys):
    """The keys of one correction: its file, and its name in that file."""

    file: Path
    name: Name | None = None


class CorrectionsKeys(Keys):
    """The key `corrections`, which is read first, since expressions may call them."""

    corrections: Annotated[dict[str, CorrectionKeys], PlainValidator(_named(CorrectionKeys.checked))] = {}


@dataclass(frozen=True)
class Label:
    """What the plots say of the experiment, the status of the result and the collision energy."""

    experiment: str | None = None
    status: str | None = None
    energy: str | None = None


class LabelKeys(Keys):
    """The keys under `label`."""

    experiment: Name | None = None
    status: Name | None = None
    energy: Name | None = None


class HistogramKeys(Keys):
    """The keys of one of the user's histograms."""

    expression: AnyExpression | None = None
    bins: Bins
    range: tuple[Finite, Finite] | None = None


class LooksKeys(Keys):
    """The keys for how the report looks. These can change without any event being read."""

    label: Annotated[LabelKeys, PlainValidator(LabelKeys.checked)] = LabelKeys()
    titles: Annotated[dict[str, str], PlainValidator(_named(name))] = {}


class AnalysisKeys(LooksKeys, Inherited, CorrectionsKeys):
    """The keys at the top level of an analysis."""

    luminosity: Annotated[float | dict[str, float], PlainValidator(_one_or_named(inverse_picobarns))] | None = None
    schema_: Any = Field("base", alias="schema")
    folder: Path | None = None
    features: Annotated[dict[str, Expression], PlainValidator(_features)]
    define: Annotated[dict[str, Expression] | Expression, PlainValidator(_define)] = {}
    event_id: AnyExpression | None = None
    missing: Annotated[list[Finite], BeforeValidator(listed)] = []
    classifier: Any = {}
    folds: int = Field(5, ge=2, le=100)
    bins: Bins = 20
    categories: Categories = 1
    scores: Annotated[dict[str, list[str]], PlainValidator(_named(_names))] = {}
    bootstrap: int = Field(32, ge=0, le=1024)
    seed: int = Field(0, ge=0, lt=2**63)
    max_reference_events: int | None = Field(None, ge=10)
    min_effective_background: float = Field(10, ge=0, allow_inf_nan=False)
    blind: Blind | None = None
    regions: Annotated[dict[str, RegionKeys], PlainValidator(_named(_region))] = {}
    reference_region: Name | None = None
    histograms: Annotated[dict[str, HistogramKeys], PlainValidator(_named(HistogramKeys.checked))] = {}
    systematics: Annotated[dict[str, SourceKeys], PlainValidator(_named(SourceKeys.checked))] = {}
    samples: Annotated[dict[str, Any], PlainValidator(_named(lambda sample: sample))] = {}
    fileset: Any = None
    hypotheses: Names | None = None
    slices: Annotated[list[Annotated[float, Field(ge=0, le=1)]], BeforeValidator(listed), Field(max_length=11)] = []
