"""correctionlib's corrections, as functions in expressions."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError, suggest
from .columns import OUT_OF_RANGE, Column, aligned
from .correction_domain import range_check_of
from .correction_format import check_correction
from .operators import has_fractions

_TYPES = {"real": np.float64, "int": np.int64}
_UPDATES: dict[str, Callable[[Array, Array], Array]] = {"+": np.add, "*": np.multiply, "/": np.divide}
_REFUSALS = (RuntimeError, IndexError, ValueError)  # what the library's exceptions become
_FORMAT_ERRORS = (*_REFUSALS, AttributeError, LookupError, TypeError, ArithmeticError)

_Arguments = list[Any]  # arrays of one length, and texts


def _taken(arguments: _Arguments, rows: Any) -> _Arguments:
    """Select rows of each array among the arguments; a text stays as it is."""
    return [argument if isinstance(argument, str) else argument[rows] for argument in arguments]


def _parsed(content: dict[str, Any]) -> Any:
    """Build correctionlib's CorrectionSet from JSON content. The library is imported only now."""
    import correctionlib

    return correctionlib.CorrectionSet.from_string(json.dumps(content))


class _Evaluator:
    """One checked and parsed correction, plain or compound, that survives values out of its range."""

    def __init__(self, text: str, name: str) -> None:
        try:
            self._content = json.loads(text)
            for correction in self._content["corrections"]:
                check_correction(correction)
            self._compound = next(iter(self._content["compound_corrections"]), None)
            self._name = name
            self._whole = _parsed(self._content)
            self.own = self._whole.compound[name] if self._compound else self._whole[name]
        except _FORMAT_ERRORS as error:
            cause = error if isinstance(error, InputError) else f"{error!r:.200}"
            raise InputError(f"The correction '{name}' is not in correctionlib's format ({cause}).") from None

    @cached_property
    def _range_checks(self) -> Any:
        """A CorrectionSet with the range check of each plain correction, under its name."""
        checks = list(map(range_check_of, self._content["corrections"]))
        return _parsed(self._content | {"corrections": checks, "compound_corrections": []})

    def _accepted(self, arguments: _Arguments, size: int) -> Array:
        """Return the rows that no step refuses. A compound's steps see the inputs as the earlier ones left them."""
        rows = np.arange(size)
        given = dict(zip((wanted.name for wanted in self.own.inputs), arguments, strict=True))
        steps = self._compound["stack"] if self._compound else [self._name]
        for step in steps:
            names = [wanted.name for wanted in self._whole[step].inputs]
            kept = self._range_checks[step].evaluate(*(given[name] for name in names), np.zeros(len(rows))) == 0
            rows = rows[kept]
            given = dict(zip(given, _taken(list(given.values()), kept), strict=True))
            if not len(rows):
                break
            if self._compound and self._compound["inputs_update"]:
                factor = self._whole[step].evaluate(*(given[name] for name in names))
                for name in self._compound["inputs_update"]:
                    given[name] = _UPDATES[self._compound["input_op"]](given[name], factor)
        return rows

    def _by_halves(self, arguments: _Arguments, size: int) -> Array:
        """Evaluate, and bisect down to the refused rows, which get NaN. For what no range check foresees."""
        with suppress(*_REFUSALS):
            return np.broadcast_to(self.own.evaluate(*arguments), size)
        if size == 1:
            return np.full(1, np.nan)
        halves = np.array_split(np.arange(size), 2)
        return np.concatenate([self._by_halves(_taken(arguments, rows), len(rows)) for rows in halves])

    def values(self, arguments: _Arguments, size: int) -> Array:
        """Evaluate the correction for ``size`` rows, with NaN where the library refuses."""
        with suppress(*_REFUSALS):
            return np.broadcast_to(self.own.evaluate(*arguments), size)
        values = np.full(size, np.nan)
        rows = np.arange(size)
        with suppress(*_REFUSALS):
            rows = self._accepted(arguments, size)
        if len(rows):
            values[rows] = self._by_halves(_taken(arguments, rows), len(rows))
        return values

    def error_message(self, arguments: _Arguments, row: int) -> str:
        """Return the library's reason for refusing one row, on one line."""
        try:
            self.own.evaluate(*_taken(arguments, [row]))
        except _REFUSALS as error:
            return " ".join(str(error).split())
        return "its value is not finite"


_evaluator = lru_cache(maxsize=256)(_Evaluator)


def _by_name(corrections: Any) -> dict[str, Any]:
    """Index a file's corrections by name, and refuse a name that occurs twice."""
    for name, count in Counter(correction["name"] for correction in corrections or ()).most_common(1):
        if count > 1:
            raise InputError(f"It has {count} corrections called '{name}'. Keep one.")
    return {correction["name"]: correction for correction in corrections or ()}


@dataclass(frozen=True)
class Correction:
    name: str  # in its file
    text: str  # a correction set with nothing else than it needs

    @classmethod
    def among(cls, content: Any, name: str | None) -> "Correction":
        """Pick a correction from a whole file's JSON, and check it. Without a name, the file must hold just one."""
        try:
            plain, compound = _by_name(content.get("corrections")), _by_name(content.get("compound_corrections"))
            name = next(iter(plain)) if name is None and len(plain) + len(compound) == 1 else name
            if name is None or name not in plain | compound:
                raise InputError(f"It has no correction '{name or ''}'. {suggest(name or '', plain | compound)}")
            needed = [plain[part] for part in dict.fromkeys(compound[name]["stack"] if name in compound else [name])]
            if not needed:
                raise InputError(f"The compound correction '{name}' has an empty stack.")
            kept = {"corrections": needed, "compound_corrections": [compound[name]] if name in compound else []}
            correction = cls(name, json.dumps({"schema_version": content["schema_version"], **kept}))
        except InputError:
            raise
        except _FORMAT_ERRORS as error:
            raise InputError(f"It is not in correctionlib's format ({error!r:.200}).") from None
        _evaluator(correction.text, name)
        return correction

    def __repr__(self) -> str:
        return f"<{self.name} {hashlib.sha256(self.text.encode()).hexdigest()[:32]}>"

    @property
    def inputs(self) -> list[Any]:
        """correctionlib's description of each input, with its ``name`` and ``type``."""
        return list(_evaluator(self.text, self.name).own.inputs)

    def __call__(self, *columns: Column) -> tuple[Column, str | None]:
        """Return the values for a column per input, and the library's message if some are out of range."""
        arguments = aligned([self._checked(*pair) for pair in zip(columns, self.inputs, strict=True)])
        gaps = np.bitwise_or.reduce([column.gaps for column in arguments])
        values = np.ones(len(gaps))
        error_message = None
        evaluator = _evaluator(self.text, self.name)
        for rows, given in self._calls(arguments, np.flatnonzero(gaps == 0)):
            values[rows] = evaluator.values(given, len(rows))
            outside = np.flatnonzero(~np.isfinite(values[rows]))
            gaps[rows[outside]] = OUT_OF_RANGE
            if len(outside) and error_message is None:
                error_message = evaluator.error_message(given, outside[0])
        return Column(np.where(gaps, 1, values), gaps, arguments[0].counts), error_message

    def _checked(self, column: Column, wanted: Any) -> Column:
        """Return the column, if it has the type of the input ``wanted``."""
        if column.is_text != (wanted.type == "string") or (wanted.type == "int" and has_fractions(column)):
            kind = {"string": "text in quotes", "int": "a whole number", "real": "a number"}[wanted.type]
            raise InputError(f"the input '{wanted.name}' of the correction {self.name} must be {kind}")
        return column

    def _calls(self, arguments: list[Column], rows: Array) -> list[tuple[Array, list[Any]]]:
        """Split the rows into calls, each with its rows and arguments, since the library takes one text at a time."""
        groups = [rows] if len(rows) else []
        for texts in (column.values for column in arguments if column.is_text):
            if len(rows) and (texts[rows] != texts[rows[0]]).any():
                groups = [group[texts[group] == text] for group in groups for text in np.unique(texts[group])]
        kinds = [_TYPES.get(wanted.type) for wanted in self.inputs]
        pairs = list(zip(arguments, kinds, strict=True))
        return [
            (at, [c.values[at].astype(kind) if kind else str(c.values[at[0]]) for c, kind in pairs]) for at in groups
        ]


def era_key(name: str, era: str | None) -> str:
    """Return the key of a correction: the name that expressions call, and its era if it has one."""
    return name if era is None else f"{name}@{era}"


def called_as(key: str) -> str:
    """Return the name by which expressions call the correction of this key."""
    return key.partition("@")[0]


def for_era(corrections: dict[str, Correction], era: str | None) -> dict[str, Correction]:
    """Return the corrections that hold in an era, by the names that expressions call."""
    return {
        called_as(key): own for key, own in corrections.items() if key in (called_as(key), era_key(called_as(key), era))
    }


def arities(corrections: dict[str, Correction]) -> dict[str, int]:
    """Return each correction's number of arguments, which the parser needs."""
    return {called_as(key): len(correction.inputs) for key, correction in corrections.items()}
