"""The kinds of value that keys take: how each is checked, and what the JSON Schema says of it."""

import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from ..classifier.settings import DEFAULTS, MERITS, WORDS
from ..errors import InputError, suggest
from ..expressions.expression import Expression
from ..expressions.file_functions import FileFunction
from ..expressions.ordered_code import UNNAMED, InOrder
from ..units import inverse_picobarns, picobarns, positive_number
from .mistake import Mistake, at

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


def word(choices: tuple[str, ...]) -> Callable[[Any], str]:
    """Return a validator that takes one of the ``choices``, in any case."""

    def check(value: Any) -> str:
        given = str(value).strip().lower().replace("normaliz", "normalis")
        if given not in choices:
            raise InputError(f"It cannot be '{value}'. {suggest(given, choices)}")
        return given

    return check


def named(check: Callable[[Any], Any]) -> Callable[[Any], dict[str, Any]]:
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
    return lambda value: named(check)(value) if isinstance(value, Mapping) else check(value)


def factor(value: Any) -> Expression:
    """Return a selection or a weight as an expression. As in TTree::Draw, an empty one is 1."""
    return Expression.of("1" if value is None or (isinstance(value, str) and not value.strip()) else value)


def _selection(value: Any) -> Expression | dict[str, Expression]:
    """Return a selection: one expression, or cuts by name."""
    if isinstance(value, list | tuple):
        raise InputError("Give several cuts as a mapping, with lines of the form `name: cut`.")
    return named(factor)(value) or factor(None) if isinstance(value, Mapping) else factor(value)


def _features(value: Any) -> dict[str, Expression]:
    """Return the features by name. In a list, an expression's text is its name."""
    if isinstance(value, Mapping):
        return named(Expression.of)(value)
    features: dict[str, Expression] = {}
    for position, item in enumerate(listed(value)):
        with at(position):
            if isinstance(item, FileFunction):
                item = {item.name: item}
            if callable(item):
                raise InputError("A function needs a name. Give the features as a mapping, name: function.")
            for label, feature in _features(item if isinstance(item, Mapping) else {name(item): item}).items():
                if label in features:
                    raise InputError(f"'{label}' is listed twice. Keep one.")
                features[label] = feature
    return features


def _define(value: Any) -> dict[str, Expression] | Expression:
    """Return the definitions by name, or the one function that gives them all. A list is read in order."""
    if not isinstance(value, list | tuple):
        return Expression.of(value) if callable(value) else named(Expression.of)(value)
    definitions: dict[str, Expression] = {}
    for position, item in enumerate(value):
        with at(position):
            if not callable(item) and not isinstance(item, Mapping):
                raise InputError("An item is FILE.py:NAME, or a mapping with lines of the form `name: expression`.")
            own = {f"{UNNAMED}{position}": Expression.of(item)} if callable(item) else named(Expression.of)(item)
            for earlier, expression in definitions.items():
                if clash := min(own.keys() & {earlier, *expression.roots}, default=None):
                    problem = f"The earlier definition '{earlier}' has this name, or uses it."
                    raise Mistake(f"{problem} The list is read in order: move this one up, or rename it.", clash)
            definitions |= own
    return InOrder(definitions)


def _event_id(value: Any) -> Expression:
    """Return the event_id as one expression. Several integers are hashed into one."""
    parts = list(map(Expression.of, listed(value)))
    if not parts or (len(parts) > 1 and any(part.function for part in parts)):
        raise InputError("Give one integer expression or function, or a list of expressions such as [run, event].")
    if any(part.is_random for part in parts):
        raise InputError("Random numbers are drawn from the event_id, so it cannot use them.")
    return reduce(lambda first, second: Expression.of(f"Hash$({first.text}, {second.text})"), parts)


@dataclass(frozen=True)
class StoredSum:
    """Where each file keeps its sum of weights: in a tree's branch, or in a histogram's bin."""

    is_histogram: bool
    name: str
    part: str | int  # the branch; or the bin's label, or its number counted from 1


def _stored_sum(value: Mapping[str, Any]) -> StoredSum:
    """Read {tree: T, branch: B} or {histogram: H, bin: N}."""
    if value.keys() == {"tree", "branch"}:
        return StoredSum(False, name(value["tree"]), name(value["branch"]))
    if value.keys() != {"histogram", "bin"}:
        raise InputError("As a mapping it is {tree: NAME, branch: NAME}, or {histogram: NAME, bin: NUMBER or LABEL}.")
    if isinstance(part := value["bin"], bool) or not (isinstance(part, str) or (isinstance(part, int) and part > 0)):
        raise Mistake("Give the bin's label, or its number. ROOT counts them from 1.", "bin")
    return StoredSum(True, name(value["histogram"]), part)


def _colour(value: Any) -> str:
    """Return a colour that Matplotlib knows, in hexadecimal."""
    from matplotlib.colors import is_color_like, to_hex

    if not isinstance(value, str) or not is_color_like(value):
        raise InputError(f"{value!r} is no colour. Give a name such as orange, or in quotes a code such as '#ffa90e'.")
    return str(to_hex(value))


def _sum_of_weights(value: Any) -> float | str | StoredSum:
    """Return a sum of weights: a positive number, the word runs or events, or its place in the files."""
    if isinstance(value, Mapping):
        return _stored_sum(value)
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return word(("runs", "events"))(value)
    try:
        return positive_number(value)
    except InputError as error:
        remedy = "A sum of weights is the positive total before any cut, or the word runs or events."
        raise InputError(f"{str(error).split(' Write something')[0]} {remedy}") from None


def _size(value: Any) -> float:
    """Return the relative size of a rate."""
    if re.fullmatch(r"0*\.?0+\s*%?", str(value).strip()):
        raise InputError("A size of 0 varies nothing. Remove the source, or limit it to the other eras with `eras`.")
    return positive_number(value)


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
    given = str(value).strip().lower()
    if given in (AUTO, "false"):
        return AUTO if given == AUTO else 1
    if not given.isdecimal() or not 1 <= int(given) <= MAX_CATEGORIES:
        raise InputError(f"It must be auto, or a whole number from 1 to {MAX_CATEGORIES}; found {value!r}.")
    return int(given)


def checked_by(check: Callable[[Any], Any], written_as: Any) -> PlainValidator:
    """Return the mark of a value that ``check`` takes in, and that a YAML file may hold as the type ``written_as``."""
    return PlainValidator(check, json_schema_input_type=written_as)


def one_of(*choices: str) -> PlainValidator:
    """Return the mark of a value that is one of these words."""
    spellings = dict.fromkeys(own for choice in choices for own in (choice, choice.replace("normalis", "normaliz")))
    return checked_by(word(choices), Literal[tuple(spellings)])


def one_or_list(written_as: Any) -> BeforeValidator:
    """Return the mark of a list that may also be given as its only item."""
    return BeforeValidator(listed, json_schema_input_type=written_as | list[written_as])


Text = str | float  # as YAML types a name or an expression
_Cut = Text | bool | None
_Definitions = dict[str, Text | bool]
_TreeSum = {"tree": {"type": "string"}, "branch": {"type": "string"}}
_BinSum = {"histogram": {"type": "string"}, "bin": {"type": ["integer", "string"], "minimum": 1}}
_STORED_SUMS = [
    {"type": "object", "properties": own, "required": list(own), "additionalProperties": False}
    for own in (_TreeSum, _BinSum)
]
_StoredSum = Annotated[Any, WithJsonSchema({"anyOf": _STORED_SUMS})]
_PARAMETERS = {key: {} for key in (*DEFAULTS, "signal_efficiency")} | {
    "tune": {"enum": [*MERITS, True, False, None]},
    **{key: {"enum": [AUTO, *words, None]} for key, words in WORDS.items()},
}
_Parameters = Annotated[
    Any, WithJsonSchema({"type": "object", "properties": _PARAMETERS, "additionalProperties": False})
]
_AboveZero = Annotated[float, Field(gt=0)] | Annotated[str, Field(pattern=r"^\s*[+.0-9(]")]  # a text may have a unit
_Count = Annotated[int, Field(ge=1, le=MAX_BINS)]
_Edges = Annotated[list[float], Field(min_length=2, max_length=MAX_BINS + 1)]

Name = Annotated[str, checked_by(name, Text)]
Names = Annotated[list[Name], one_or_list(Text)]
NamedLists = Annotated[dict[str, list[str]], checked_by(named(_names), dict[str, Text | list[Text]])]
Titles = Annotated[dict[str, str], checked_by(named(name), dict[str, Text])]
Colours = Annotated[dict[str, str], checked_by(named(_colour), dict[str, str])]
Positive = Annotated[float, checked_by(positive_number, _AboveZero)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
CrossSection = Annotated[float, checked_by(picobarns, _AboveZero)]
Luminosity = Annotated[
    float | dict[str, float], checked_by(_one_or_named(inverse_picobarns), _AboveZero | dict[str, _AboveZero])
]
Size = Annotated[float | dict[str, float], checked_by(_one_or_named(_size), _AboveZero | dict[str, _AboveZero])]
AnyExpression = Annotated[Expression, checked_by(Expression.of, Text)]
Factor = Annotated[Expression, checked_by(factor, Text | bool)]
Selection = Annotated[Expression | dict[str, Expression], checked_by(_selection, Text | bool | dict[str, _Cut])]
Features = Annotated[dict[str, Expression], checked_by(_features, str | _Definitions | list[str | _Definitions])]
Define = Annotated[
    dict[str, Expression] | Expression, checked_by(_define, str | _Definitions | list[str | _Definitions])
]
EventId = Annotated[Expression, checked_by(_event_id, str | Annotated[list[str | int], Field(min_length=1)])]
SumOfWeights = Annotated[
    float | str | StoredSum, checked_by(_sum_of_weights, Literal["runs", "events"] | _AboveZero | _StoredSum)
]
Blind = Annotated[float | bool, checked_by(_blind, bool | Annotated[float, Field(ge=0, lt=1)])]
Central = Annotated[int | bool, checked_by(_central, Annotated[int, Field(ge=0)] | Literal[False])]
Path = Annotated[str, checked_by(_path, Text)]
PathByEra = Annotated[str | dict[str, str], checked_by(_one_or_named(_path), str | dict[str, str])]
NameByEra = Annotated[str | dict[str, str], checked_by(_one_or_named(name), Text | dict[str, Text])]
Bins = Annotated[int | list[float] | str, checked_by(_bins, _Count | _Edges | Literal["auto"])]
Categories = Annotated[
    int | str, checked_by(_categories, Annotated[int, Field(ge=1, le=MAX_CATEGORIES)] | Literal["auto", False])
]
Side = Annotated[Any, checked_by(_one_or_named(lambda value: value), Text | dict[str, Text])]
Files = Annotated[Any, checked_by(lambda value: value, str | list[Any] | dict[str, Any])]
Classifier = Annotated[Any, checked_by(lambda value: value, Literal["tune"] | str | _Parameters)]
