"""Call the user's functions on one version of a chunk's events: the nominal one, or that of a variation."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import awkward as ak

from ..errors import InputError
from .branches import Path
from .event_copies import hold_the_same, shallow_copy, with_fields, writable_copy
from .expression import Expression
from .fields import fields_of, find_in, follow, splits

_Function = Callable[[Any], Any]
MUST_RETURN = "which must return a mapping from names to arrays. If it only corrects in place, return {}."
_READ_ONLY = re.compile(r"read-?only|not write?able", re.IGNORECASE)


def _called(function: _Function, events: Any) -> tuple[Any, Any]:
    """Return the function's result, and the events as it left them. Buffers are copied only if it writes into them."""
    before = shallow_copy(events)
    try:
        return function(events), events
    except Exception as error:  # NumPy, Numba and Cython each have their own
        if not _READ_ONLY.search(str(error)):
            raise
    events = writable_copy(before)
    return function(events), events


class Added(NamedTuple):
    """A field that a function adds to the events."""

    nominal: Any
    varied: Any


class Version(NamedTuple):
    """The events of the nominal case or of one variation, and the added fields that are to be varied."""

    given: Any  # the events before any function
    added: Mapping[Path, Added] = {}


class UserCode:
    """The functions under define run first, in their order. Each sees what the earlier ones have changed in place."""

    def __init__(
        self, define: Mapping[str, Expression] | Expression, version: Callable[[], Version], nominal: "UserCode | None"
    ) -> None:
        self._define = define
        self._make_version = version
        self._nominal = nominal
        definitions = [define] if isinstance(define, Expression) else define.values()
        self._first = list({id(each.function): each.function for each in definitions if each.function}.values())
        # These are by the id of the function.
        self._results: dict[int, tuple[Any, Any]] = {}  # with its events, which its cross-references need
        self._deferred: dict[int, Any] = {}  # the events for one that is called only if it is needed
        self._changing: set[int] = set()
        self._needing_changes: set[int] = set()
        self._to_vary: dict[Path, Added] = {}
        self._events: Any = None

    @property
    def has_started(self) -> bool:
        """Whether the functions under define have been run, or are running."""
        return self._events is not None

    @property
    def has_changes(self) -> bool:
        """Whether a function has changed the events in place."""
        return self.has_started and self._events.layout is not self.given.layout

    @property
    def has_definitions(self) -> bool:
        """Whether there are functions under define."""
        return bool(self._first)

    @property
    def may_add_fields(self) -> bool:
        """Whether the events may have fields that the file lacks. Asking runs no function."""
        return self.has_started or self.has_definitions

    @cached_property
    def _version(self) -> Version:
        return self._make_version()

    @property
    def given(self) -> Any:
        """The events before any function."""
        return self._version.given

    @property
    def events(self) -> Any:
        """The events as the functions have left them. The first use runs those under define."""
        self._start()
        return self._events

    def _start(self) -> None:
        """Run the functions under define, once. After a failure, the next use starts again."""
        if self.has_started:
            return
        self._events = shallow_copy(self.given)
        self._to_vary = dict(self._version.added)
        try:
            self._run_definitions()
            self._vary_added(is_last=True)
        except BaseException:
            self._events = None
            raise

    def _run_definitions(self) -> None:
        for function in self._first:
            self._call_or_defer(function)

    def called(self, function: _Function, events: Any, rows: Any = None) -> tuple[Any, Any]:
        """Return a function's result for the events, or for some ``rows`` of them, and the events as it left them."""
        if rows is None:
            return _called(function, events)
        before = (part := events[rows]).layout
        result, part = _called(function, part)
        if part.layout is not before:
            raise InputError("A named cut changes the events in place, and sees only some. Make changes under define.")
        return result, part

    def result_for(self, expression: Expression, rows: Any) -> Any:
        """Call a function on some rows of the events, which it may not change."""
        assert expression.function
        events = shallow_copy(self.events)  # which must live, for the cross-references of its rows
        result = self.called(expression.function, events, rows)[0]
        return ak.materialize(result) if isinstance(result, ak.Array) else result

    def _call_or_defer(self, function: _Function) -> None:
        """Call a function under define now, or keep its events to call it when it is needed.

        One of a mapping is deferred if it fails, or in a variation if it did not change the nominal events.
        """
        if isinstance(self._define, Expression):
            self._call(function)
            return
        before = shallow_copy(self._events)
        if self._nominal is None or self._nominal.changes_events(function):
            with suppress(Exception):  # it may be written for another sample, and fails again if it is needed
                self._call(function)
                return
        self._deferred[id(function)] = before
        self._events = shallow_copy(before)

    def _call(self, function: _Function) -> None:
        """Call a function, keep its result, and pass what it changes in place on to the next ones."""
        before = self._events.layout
        result, events = self.called(function, self._events)
        self._results[id(function)] = (result, events)
        self._events = shallow_copy(events)
        if events.layout is not before:
            self._changing.add(id(function))
            self._vary_added()

    def _vary_added(self, is_last: bool = False) -> None:
        """Vary each added field as soon as it has the nominal values that its varied ones were worked out from."""
        for field, added in list(self._to_vary.items()):
            if find_in(self._events, ".".join(field)) and (
                is_last or hold_the_same(follow(self._events, field), added.nominal)
            ):
                try:
                    self._events = shallow_copy(with_fields(self._events, {field: self._to_vary.pop(field).varied}))
                except ValueError:
                    raise InputError(
                        f"The varied {'.'.join(field)} has other numbers of objects than the functions leave in the "
                        "events. Vary the branch that it is made from."
                    ) from None

    def changes_events(self, function: _Function) -> bool:
        """Tell whether this function has changed the events in place, once those under define have run."""
        self._start()
        return id(function) in self._changing

    def result(self, expression: Expression) -> Any:
        """Return what the expression's function returns, calling it only if that is not yet known."""
        assert expression.function
        self._start()
        key = id(expression.function)
        if key in self._deferred and key not in self._results:
            self._results[key] = self.called(expression.function, shallow_copy(self._deferred[key]))
        if key not in self._results:
            self._call(expression.function)
        return self._results[key][0]

    def call_apart(self, expression: Expression, prefers_given: bool = False) -> None:
        """Work out the result now, so that no other function sees what this one changes.

        With ``prefers_given`` it gets the events as they are stored, unless it needs what another function has added.
        """
        if expression.function is None:
            return
        events = self.events
        key = id(expression.function)
        if prefers_given and self.has_changes and key not in self._results:
            with suppress(AttributeError, IndexError):
                self._results[key] = self.called(expression.function, shallow_copy(self.given))
                return
            self._needing_changes.add(key)
        if key not in self._results:
            self._results[key] = self.called(expression.function, shallow_copy(events))

    def needs_changes(self, expression: Expression) -> bool:
        """Tell whether the function failed on the stored events in ``call_apart``, and so needed the changed ones."""
        return id(expression.function) in self._needing_changes

    def has_changed(self, field: Path) -> bool:
        """Tell whether a field has other values now than before any function."""
        if not self.has_changes:
            return False
        with suppress(AttributeError):
            return not hold_the_same(follow(self._events, field), follow(self.given, field))
        return False

    @cached_property
    def returns_events(self) -> bool:
        """Whether define hands back the events, so that its names are those of the file."""
        defined = self.result(self._define) if isinstance(self._define, Expression) else None
        return isinstance(defined, ak.Array) and set(self.given.fields) <= set(defined.fields)

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The user's names, each with its Expression or with what a function has returned for it."""
        return self._definitions

    @cached_property
    def _definitions(self) -> Mapping[str, Any]:
        if not isinstance(self._define, Expression):
            return self._define
        defined = self.result(self._define)
        if defined is None and self.has_changes:
            return {}
        if isinstance(defined, ak.Array) and defined.fields:
            return _Fields(defined)
        if not isinstance(defined, Mapping):
            raise InputError(f"define is {self._define}, {MUST_RETURN}")
        return defined

    def record(self, name: str) -> Any:
        """Return the collection or record that a definition stands for, or None if it is not one."""
        defined, seen = self.definitions.get(name), {name}
        while isinstance(defined, Expression) and defined.lone_name and defined.lone_name not in seen:
            seen.add(defined.lone_name)
            defined = self.definitions.get(defined.lone_name)
        if isinstance(defined, Expression):
            defined = self.result(defined) if defined.function else None
        return defined if fields_of(defined) else None

    def member(self, name: str, separator: str) -> Path | None:
        """Return the definition and the path through it that the likes of jets.pt stand for, or None."""
        for head, rest in splits(name):
            is_defined = name[len(head)] == separator and head in self.definitions
            if is_defined and (path := find_in(self.record(head), rest)):
                return (head, *path)
        return None


class _Fields(Mapping[str, Any]):
    """An array's fields as a mapping that takes each out on demand, since NanoAOD has too many to take all."""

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
