"""correctionlib's corrections, as functions in expressions."""

import hashlib
import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..tree.jit import Array
from .columns import OUT_OF_RANGE, Column, aligned
from .operators import has_fractions

# correctionlib raises for a whole array if one value is out of range, even that of an event which is never selected.
# So a twin of the correction gives this number there, and only an event so marked that is in use is an error.
_MARK = 1e200
_TYPES = {"real": np.float64, "int": np.int64}


def _marking(node: Any) -> Any:
    if isinstance(node, list):
        return list(map(_marking, node))
    if not isinstance(node, dict):
        return node
    marked = {key: _marking(value) for key, value in node.items()}
    if node.get("flow") == "error":
        marked["flow"] = _MARK
    if node.get("nodetype") == "category" and node.get("default") is None:
        marked["default"] = _MARK
    return marked


@lru_cache(maxsize=256)
def _evaluator(text: str, name: str, marks: bool) -> Any:
    import correctionlib

    whole = correctionlib.CorrectionSet.from_string(json.dumps(_marking(json.loads(text))) if marks else text)
    return whole.compound[name] if name in list(whole.compound) else whole[name]


@dataclass(frozen=True)
class Correction:
    name: str  # in its file
    text: str  # a correction set with nothing else than it needs

    @classmethod
    def among(cls, content: Any, name: str | None) -> "Correction":
        """From a whole file's JSON. Without a name, the file must hold one correction."""
        try:
            plain, compound = (
                {c["name"]: c for c in content.get(k) or ()} for k in ("corrections", "compound_corrections")
            )
            name = next(iter(plain)) if name is None and len(plain) + len(compound) == 1 else name
            if name is None or name not in plain | compound:
                raise InputError(f"The file has no correction '{name or ''}'. {suggest(name or '', plain | compound)}")
            needed = [plain[part] for part in dict.fromkeys(compound[name]["stack"] if name in compound else [name])]
            kept = {"corrections": needed, "compound_corrections": [compound[name]] if name in compound else []}
            correction = cls(name, json.dumps({"schema_version": content["schema_version"], **kept}))
            _evaluator(correction.text, name, True)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, RuntimeError, ValueError) as error:
            raise InputError(f"The file is not in correctionlib's format ({error!r:.200}).") from None
        return correction

    def __repr__(self) -> str:
        return f"<{self.name} {hashlib.sha256(self.text.encode()).hexdigest()[:32]}>"

    @property
    def inputs(self) -> list[Any]:
        return list(_evaluator(self.text, self.name, True).inputs)

    def __call__(self, *columns: Column) -> tuple[Column, str | None]:
        """The values, and the library's complaint if some are out of range."""
        arguments = aligned([self._checked(*pair) for pair in zip(columns, self.inputs, strict=True)])
        gaps = np.bitwise_or.reduce([column.gaps for column in arguments])
        values, complaint = np.ones(len(gaps)), None
        for rows, given in self._calls(arguments, np.flatnonzero(gaps == 0)):
            values[rows] = _evaluator(self.text, self.name, True).evaluate(*given)
            outside = np.flatnonzero(~(np.abs(values[rows]) < _MARK**0.5))
            gaps[rows[outside]] = OUT_OF_RANGE
            if len(outside) and complaint is None:
                complaint = self._complaint([a if isinstance(a, str) else a[outside[0]].item() for a in given])
        return Column(np.where(gaps, 1, values), gaps, arguments[0].counts), complaint

    def _checked(self, column: Column, wanted: Any) -> Column:
        if column.is_text != (wanted.type == "string") or (wanted.type == "int" and has_fractions(column)):
            kind = {"string": "text in quotes", "int": "a whole number", "real": "a number"}[wanted.type]
            raise InputError(f"the input '{wanted.name}' of the correction {self.name} must be {kind}")
        return column

    def _calls(self, arguments: list[Column], rows: Array) -> list[tuple[Array, list[Any]]]:
        """The library takes one text at a time."""
        groups = [rows] if len(rows) else []
        for texts in (column.values for column in arguments if column.is_text):
            if len(rows) and (texts[rows] != texts[rows[0]]).any():
                groups = [group[texts[group] == text] for group in groups for text in np.unique(texts[group])]
        kinds = [_TYPES.get(wanted.type) for wanted in self.inputs]
        pairs = list(zip(arguments, kinds, strict=True))
        return [
            (at, [c.values[at].astype(kind) if kind else str(c.values[at[0]]) for c, kind in pairs]) for at in groups
        ]

    def _complaint(self, given: list[Any]) -> str:
        try:
            _evaluator(self.text, self.name, False).evaluate(*given)
        except (RuntimeError, IndexError, ValueError) as error:
            return " ".join(str(error).split())
        return "its value is not finite"
