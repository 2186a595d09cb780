"""Call the user's functions on one version of a chunk's events: the nominal one, or that of a variation."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import awkward as ak

from ..errors import InputError
from .branches import Path
from .event_copies import hold_the_same, shallow_copy, writable_copy
from .expression import Expression
from .fields import fields_of, find_in, follow, splits

_Function = Callable[[Any], Any]
_READ_ONLY = re.compile(r"read-?only|not write?able", re.IGNORECASE)


def _called(function: _Function, events: Any) -> tuple[Any, Any]:
    """The result, and the events as the function left them. Buffers are copied only for one that writes into them."""
    before = shallow_copy(events)
    try:
        return function(events), events
    except Exception as error:  # NumPy, Numba and Cython each have their own
        if not _READ_ONLY.search(str(error)):
            raise
    events = writable_copy(before)
    return function(events), events


class UserCode:
    """A function under define runs first, and each function sees what the earlier ones have changed in place."""

    def __init__(self, define: Mapping[str, Expression] | Expression, given: Callable[[], Any]) -> None:
        self._define, self._make_events = define, given
        self._results: dict[int, tuple[Any, Any]] = {}  # with its events, which its cross-references need
        self._events: Any = None

    @property
    def has_started(self) -> bool:
        return self._events is not None

    @cached_property
    def given(self) -> Any:
        """The events before any function."""
        return self._make_events()

    @property
    def events(self) -> Any:
        if self._events is None:
            self._events = shallow_copy(self.given)
            if isinstance(self._define, Expression):
                try:
                    self.result(self._define)
                except BaseException:
                    self._events = None
                    raise
        return self._events

    def result(self, expression: Expression) -> Any:
        assert expression.function
        events = self.events
        if id(expression.function) not in self._results:
            _, self._events = self._results[id(expression.function)] = _called(expression.function, events)
        return self._results[id(expression.function)][0]

    def call_apart(self, expression: Expression, prefers_given: bool = False) -> None:
        """Work out the result now, so that no other function sees what this one changes.

        With ``prefers_given`` it gets the events as they are stored, unless it needs what another function has added.
        """
        if expression.function is None or id(expression.function) in self._results:
            return
        if prefers_given and self.events.layout is not self.given.layout:
            with suppress(AttributeError, IndexError):
                self._results[id(expression.function)] = _called(expression.function, shallow_copy(self.given))
                return
        self._results[id(expression.function)] = _called(expression.function, shallow_copy(self.events))

    def has_changed(self, field: Path) -> bool:
        if not self.has_started or self._events.layout is self.given.layout:
            return False
        with suppress(AttributeError):
            return not hold_the_same(follow(self._events, field), follow(self.given, field))
        return False

    @cached_property
    def returns_events(self) -> bool:
        """Whether define hands back the events, so that its names are those of the file."""
        defined = self.result(self._define) if isinstance(self._define, Expression) else None
        return isinstance(defined, ak.Array) and set(self.given.fields) <= set(defined.fields)

    @cached_property
    def definitions(self) -> Mapping[str, Any]:
        """Expressions, or what a function has returned."""
        if not isinstance(self._define, Expression):
            return self._define
        defined = self.result(self._define)
        if defined is None and self.events.layout is not self.given.layout:
            return {}
        if isinstance(defined, ak.Array) and defined.fields:
            return _Fields(defined)
        if not isinstance(defined, Mapping):
            raise InputError(f"define is {self._define}, which must return a mapping from names to arrays.")
        return defined

    def record(self, name: str) -> Any:
        """The collection or record that a definition stands for, if it is one."""
        defined, seen = self.definitions.get(name), {name}
        while isinstance(defined, Expression) and defined.lone_name and defined.lone_name not in seen:
            seen.add(defined.lone_name)
            defined = self.definitions.get(defined.lone_name)
        if isinstance(defined, Expression):
            defined = self.result(defined) if defined.function else None
        return defined if fields_of(defined) else None

    def member(self, name: str, separator: str) -> Path | None:
        """The definition, and the way through it, that the likes of jets.pt stand for."""
        for head, rest in splits(name):
            is_defined = name[len(head)] == separator and head in self.definitions
            if is_defined and (path := find_in(self.record(head), rest)):
                return (head, *path)
        return None


class _Fields(Mapping[str, Any]):
    """NanoAOD has too many to take them all out."""

    def __init__(self, array: Any) -> None:
        self._array, self._names = array, dict.fromkeys(array.fields)

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return self._array[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Any:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
