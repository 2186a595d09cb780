"""Definitions that are read in order, so that each function finds the earlier ones among the events' fields."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import awkward as ak

from ..errors import InputError
from .event_copies import hold_the_same, read_only, shallow_copy, share_buffers
from .expression import Expression
from .fields import find_field
from .user_code import MUST_RETURN, UserCode, Version

UNNAMED = "#"  # starts the key of a function that returns several named arrays


class InOrder(dict[str, Expression]):
    """The definitions of a list."""


class OrderedCode(UserCode):
    """Runs the items of an InOrder. ``value_of`` gives an earlier definition as this version of the events has it."""

    def __init__(
        self, define: InOrder, version: Callable[[], Version], nominal: UserCode | None, value_of: Callable[[str], Any]
    ) -> None:
        super().__init__(define, version, nominal)
        self._items = define
        self._value_of = value_of
        self._defined: dict[str, Any] = {}
        self._added: dict[str, Any] = {}  # of those, the ones that functions have been given; None if that failed
        self._kept_alive: list[Any] = []  # the events into which results' cross-references lead

    def _run_definitions(self) -> None:
        self._defined, self._added = {}, {}
        for key, item in self._items.items():
            if key.startswith(UNNAMED):
                self._add_returned(item)
                continue
            if key in self._defined:
                raise InputError(f"'{key}' is defined twice under define. Give one of them another name.")
            if item.function:
                with suppress(Exception):  # it may be written for another sample, and fails again if it is needed
                    self._call(item.function)
            self._defined[key] = item

    def _add_returned(self, item: Expression) -> None:
        """Call a function of the list, and take the names that it returns."""
        assert item.function
        before = shallow_copy(self._events)
        self._call(item.function)
        returned = self._results[id(item.function)][0]
        if returned is None and self._events.layout is not before.layout:
            return
        if isinstance(returned, ak.Array) and returned.fields:  # if these are the events, only what is new counts
            old = {name: before[name] for name in before.fields if name in returned.fields} | self._added
            names = (n for n in returned.fields if old.get(n) is None or not share_buffers(returned[n], old[n]))
            returned = {name: returned[name] for name in names}
        if not isinstance(returned, Mapping):
            raise InputError(f"define lists {item}, {MUST_RETURN}")
        texts = {name: own for name, own in self._defined.items() if isinstance(own, Expression)}
        for name, own in texts.items():
            if clash := min(returned.keys() & {name, *own.roots}, default=None):
                raise InputError(
                    f"{item} returns '{clash}', which the earlier definition '{name}' is, or uses. define is read in "
                    "order: put the function first, or rename what it returns."
                )
        if taken := min(returned.keys() & self._defined.keys(), default=None):
            raise InputError(f"{item} returns '{taken}', which an earlier function has returned. Rename one of them.")
        self._defined |= returned

    def called(self, function: Callable[[Any], Any], events: Any, rows: Any = None) -> tuple[Any, Any]:
        """Call a function on events that hold the definitions so far, and take those out again afterwards."""
        for name in [name for name in self._defined if name not in self._added]:
            if len(field := find_field(events, name) or ()) > 1:
                raise InputError(
                    f"The definition '{name}' hides a branch, which functions would still see as "
                    f"events.{'.'.join(field)}. Give it another name, or correct that field in a function, in place."
                )
            self._added[name] = None
            with suppress(Exception):  # it may be written for another sample, or be what is asked for
                self._added[name] = read_only(ak.Array(self._value_of(name)))
        added = {name: array for name, array in self._added.items() if array is not None}
        shown = events
        for name, array in added.items():
            shown = ak.with_field(shown, array, name)
        shown = shallow_copy(shown)
        before = shown.layout
        result, changed = super().called(function, shown, rows)
        self._kept_alive.append(changed)
        if rows is not None or changed.layout is before:
            return result, events
        changed = shallow_copy(changed)
        for name, array in added.items():
            if name in changed.fields and not hold_the_same(changed[name], array):
                raise InputError(f"A function changes the definition '{name}' in place. Return it under a new name.")
            if name in events.fields:
                changed[name] = events[name]
            elif name in changed.fields:
                del changed[name]
        return result, changed

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The user's names. While the functions run, these are the ones so far."""
        self._start()
        return self._defined
