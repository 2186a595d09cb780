"""The names that expressions can use in one chunk: definitions first, then branches, then features."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import awkward as ak
import numpy as np

from ...classifier.inputs import as_float32
from ...errors import InputError, suggest
from ...tree.jit import Array
from . import branches
from .columns import Column, aligned
from .expression import Expression

MAX_CHAIN = 50  # of definitions that use definitions

_Place = tuple[str, Any]  # ("define", name), ("branch", path) or ("feature", name)


@dataclass(frozen=True)
class Observables:
    """All that turns events into a classifier's input."""

    features: dict[str, Expression]
    define: dict[str, Expression] | Expression  # or one function that returns named arrays
    missing: tuple[float, ...]
    event_id: Expression | None


class Scope:
    """Values are kept, so a branch is read once, and only if it is used."""

    def __init__(self, events: Any, observables: Observables) -> None:
        self.events, self._observables = events, observables
        self._replaced: dict[_Place, Column] = {}
        self._nominal: Scope | None = None
        self._known: dict[tuple[_Place, bool, bool], Column] = {}
        self._paths: dict[str, branches.Path | None] = {}
        self._returned: dict[int, Any] = {}
        self._chain: list[_Place] = []
        self._unread: dict[_Place, str] = {}

    def replacing(self, replacements: Mapping[str, Expression]) -> "Scope":
        """A scope in which names have other values, worked out from the nominal ones."""
        varied = Scope(self.events, self._observables)
        varied._nominal, varied._paths = self, self._paths
        for name, expression in replacements.items():
            place, old, new = self._place(name), self._lookup(name), self.column(expression)
            if len(old.counts) >= len(new.counts):
                try:
                    old, new = aligned([old, new])
                except InputError:
                    pass  # the variation changes the number of objects
                else:  # scaled, a placeholder would pass for a value
                    keep = old.equals_any(self._observables.missing)
                    new = Column(np.where(keep, old.values, new.values), new.missing & ~keep, new.counts)
            varied._replaced[place], varied._unread[place] = new, name
        return varied

    @property
    def unread_replacements(self) -> list[str]:
        return list(self._unread.values())

    def raw(self, expression: Expression) -> Any:
        """What a function returned, before it is taken for an array; None for any other expression."""
        if expression.function:
            if id(expression) not in self._returned:
                self._returned[id(expression)] = expression.function(self._events_for_functions)
            return self._returned[id(expression)]
        name = expression.lone_name
        if name is None or name not in self._definitions or ("define", name) in self._replaced:
            return None
        defined = self._definitions[name]
        if isinstance(defined, Expression):
            return self.raw(defined) if defined.function else None
        return defined

    def column(self, expression: Expression, masked: bool = False, wrap: bool = False) -> Column:
        """With ``masked``, placeholders are missing, in the branches and in the outcome."""
        if expression.function:
            column = self._from_array(self.raw(expression), f"The result of {expression}")
        else:
            column = expression.evaluate(partial(self._lookup, masked=masked, wrap=wrap), len(self.events), wrap)
        return column.without(self._observables.missing) if masked else column

    def per_event(self, column: Column, what: str) -> Column:
        if column.counts:
            raise InputError(
                f"{what} is jagged: it has a list per event. Pick one element, as in x[0], or reduce the list "
                "with Sum$, Max$, Min$ or Length$."
            )
        return column

    def features(self, rows: Array | slice) -> Array:
        """A float32 matrix, NaN where missing."""
        columns = [
            self.per_event(self._value(("feature", name), masked=True), f"The feature '{name}'").to_floats()[rows]
            for name in self._observables.features
        ]
        matrix = np.empty((len(columns[0]), len(columns)), np.float32)
        for position, column in enumerate(columns):
            matrix[:, position] = as_float32(column)
        return matrix

    def event_ids(self, rows: Array | slice) -> Array:
        expression = self._observables.event_id
        if expression is None:
            return self._entries()[rows]
        column = self.per_event(self.column(expression, wrap=True), f"The event_id {expression}")
        if column.missing[rows].any():
            raise InputError(f"The event_id {expression} is missing for some events. Use one that every event has.")
        return column.values[rows]

    def _entries(self) -> Array:
        metadata = getattr(self.events, "metadata", None) or {}
        entries = np.arange(metadata.get("entrystart", 0), metadata.get("entrystop", 0))
        if len(entries) != len(self.events):
            raise InputError(
                "The entry numbers, which decide the folds, are unknown: these events are not a whole chunk from "
                "coffea's Runner. Pass the events before any cut, or set event_id."
            )
        return entries

    def _from_array(self, array: Any, what: str) -> Column:
        return Column.from_array(array.weight() if is_weights(array) else array, len(self.events), what)

    @cached_property
    def _events_for_functions(self) -> Any:
        events = self.events
        for (kind, path), column in self._replaced.items():
            if kind == "branch":
                events = ak.with_field(events, column.to_awkward(), path)
                self._unread.pop((kind, path), None)
        return events

    @cached_property
    def _definitions(self) -> Mapping[str, Any]:
        define = self._observables.define
        if not isinstance(define, Expression):
            return define
        defined = self.raw(define)
        if isinstance(defined, ak.Array) and defined.fields:
            return {field: defined[field] for field in defined.fields}
        if not isinstance(defined, Mapping):
            raise InputError(f"define is {define}, which must return a mapping from names to arrays.")
        return defined

    def _path(self, name: str) -> branches.Path | None:
        if name not in self._paths:
            self._paths[name] = branches.find(self.events, name)
        return self._paths[name]

    def _place(self, name: str) -> _Place:
        own = self._chain[-1:]  # within `met: met / 1000`, met is the branch
        if name in self._definitions and own != [("define", name)]:
            return "define", name
        if path := self._path(name):
            return "branch", path
        if name in self._observables.features and ("feature", name) not in self._chain:
            return "feature", name
        if name in ("pi", "Entry$") or (name.startswith("n") and name[1:] in self.events.fields):
            return "built-in", name
        choices = [*branches.names(self.events), *self._definitions]
        raise InputError(f"There is no branch '{name}'. {suggest(name, choices)}")

    def _lookup(self, name: str, masked: bool = False, wrap: bool = False) -> Column:
        return self._value(self._place(name), masked, wrap)

    def _value(self, place: _Place, masked: bool = False, wrap: bool = False) -> Column:
        key = place, masked and bool(self._observables.missing), wrap and place[0] != "branch"
        if key not in self._known:
            if place in self._chain or len(self._chain) > MAX_CHAIN:
                raise InputError(
                    f"The definition of '{place[1]}' is circular, or more than {MAX_CHAIN} deep. Untangle it."
                )
            self._chain.append(place)
            try:
                column = self._compute(*key)
            finally:
                self._chain.pop()
            self._known[key] = column.without(self._observables.missing) if masked else column
        return self._known[key]

    def _compute(self, place: _Place, masked: bool, wrap: bool) -> Column:
        kind, name = place
        if place in self._replaced:
            self._unread.pop(place, None)
            return self._replaced[place]
        if kind == "feature":
            return self.column(self._observables.features[name], masked, wrap)
        if kind == "define":
            defined = self._definitions[name]
            is_array = not isinstance(defined, Expression)
            return self._from_array(defined, f"'{name}'") if is_array else self.column(defined, masked, wrap)
        if kind == "built-in":
            return self._built_in(name)
        if self._nominal is not None:
            return self._nominal._value(place)
        if (place, False, False) not in self._known:
            array = branches.read(self.events, name)
            self._known[place, False, False] = self._from_array(array, f"The branch '{'.'.join(name)}'")
        return self._known[place, False, False]

    def _built_in(self, name: str) -> Column:
        if name == "pi":
            return Column.constant(math.pi, len(self.events))
        if name == "Entry$":
            return Column.of(self._entries())
        collection = self.events[name[1:]]  # a schema folds the counter nMuon into the collection Muon
        if collection.ndim < 2 or not collection.fields:
            raise InputError(f"There is no branch '{name}'. To count the elements of a list, write Length$(x).")
        return self._from_array(ak.num(collection), f"'{name}'")


def is_weights(value: Any) -> bool:
    from coffea.analysis_tools import Weights

    return isinstance(value, Weights)
