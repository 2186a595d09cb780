"""Scopes in which some names have other values."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from ..errors import InputError
from .branches import Path
from .columns import Column, aligned
from .event_copies import hold_the_same, read_only, watched, with_fields
from .expression import Expression, names_behind
from .fields import fields_of, find_in, follow
from .places import Place
from .scope import ExpressionDiagnostics, Scope
from .two_versions import refuse_second_correction
from .user_code import Added, Version


def _drop(unread: dict[Place, str], places: Iterable[Place]) -> None:
    for place in places:
        unread.pop(place, None)


class _Replacing(Scope):
    """A scope in which the places in ``replaced`` have other values, for expressions and for functions."""

    def __init__(self, nominal: Scope) -> None:
        super().__init__(nominal.branches, nominal.vocabulary, nominal)
        self.nominal = nominal
        self.unread: dict[Place, str] = {}  # with the names under which they were replaced

    def version(self) -> Version:
        """Return the events with stored fields replaced, and the fields to replace once a function has added them."""
        stored, added = {}, {}
        for place, column in self.replaced.items():
            if field := self._given_field(place):
                stored[field] = self._for_functions(place, column)
            elif field := self._added_field(place):
                added[field] = Added(follow(self.nominal.code.events, field), self._watched(place, column))
        return Version(self._events(stored), added)

    def defined_array(self, name: str) -> Any:
        """Like the Scope's, but with the replaced members of a collection."""
        unread, known = dict(self.unread), set(self._known)
        array = super().defined_array(name)
        new = self._known.keys() - known
        if used := {place: unread[place] for place, *_ in new if place in unread}:
            # Functions are offered every definition. What went into one counts as read only when they use it.
            self.unread |= used
            self._known = {key: column for key, column in self._known.items() if key not in new}
            return watched(array, partial(_drop, self.unread, used))
        for place, column in self.replaced.items():
            if place[0] == "member" and place[1][0] == name:
                array = with_fields(array, {place[1][1:]: self._watched(place, column)})
        return array

    def _given_field(self, place: Place) -> Path | None:
        """Return where the events have this place before any function runs, or None."""
        kind, path = place
        if kind == "branch":
            return self.branches.field_of(path)
        return path if kind == "derived" and find_in(self.nominal.code.given, ".".join(path)) else None

    def _added_field(self, place: Place) -> Path | None:
        """Return where a function has put these values into the events, or None. It may have returned them too."""
        code = self.nominal.code
        kind, key = place
        if kind not in ("derived", "member", "define") or not code.has_started:
            return None
        path = (key,) if kind == "define" else key
        if kind == "derived":
            return tuple(path)
        is_added = find_in(code.events, ".".join(path)) == path and not find_in(code.given, ".".join(path))
        is_same = is_added and hold_the_same(follow(code.events, path), self.nominal.value(place).to_awkward())
        return path if is_same else None

    def _for_functions(self, place: Place, column: Column) -> Any:
        """Return the values as functions get them, and count them as read: a function may read any branch."""
        self.unread.pop(place, None)
        return read_only(column.to_awkward())

    def _watched(self, place: Place, column: Column) -> Any:
        """Return the values as a lazy array that counts them as read only when they are used."""
        return watched(read_only(column.to_awkward()), partial(self.unread.pop, place, None))

    def _compute(self, place: Place, masked: bool, wrap: bool) -> Column:
        if place not in self.replaced:
            return super()._compute(place, masked, wrap)
        self.unread.pop(place, None)
        return self.replaced[place]

    def _array(self, place: Place) -> Any:
        """Like the Scope's, but a collection's properties follow its replaced members."""
        kind, path = place
        if kind != "member":
            return super()._array(place)
        record = self.code.record(path[0])
        for (other_kind, other), column in self.replaced.items():  # jets.px follows jets.pt
            if other_kind == "member" and other[0] == path[0] and isinstance(record, ak.Array):
                record = ak.with_field(record, column.to_awkward(), other[1:])
                if path[-1] not in fields_of(follow(record, path[1:-1])):
                    self.unread.pop(("member", other), None)
        return follow(record, path[1:])


class Varied(_Replacing):
    """The scope of one variation, whose new values are worked out from the nominal ones."""

    def __init__(self, nominal: Scope, replacements: Mapping[str, Expression]) -> None:
        super().__init__(nominal)
        for name, expression in replacements.items():
            place = nominal.places.in_files_terms(name)
            is_branch = place[0] == "branch"
            nominal.code.call_apart(expression, prefers_given=is_branch)
            if is_branch:
                refuse_second_correction(nominal, name, place[1], expression)
            stream = _stream_of(nominal, place, name, expression)
            new = nominal.in_files_terms(expression, stream) if is_branch else nominal.column(expression, stream=stream)
            self.replaced[place] = _keeping_placeholders(nominal.value(place), new, self.vocabulary.placeholders)
            self.unread[place] = name


def _stream_of(scope: Scope, place: Place, name: str, new: Expression) -> Any:
    """Return the stream of a replacement's random numbers. What is written anew keeps its own, as for another width."""
    if new.is_random and place[0] in ("define", "late"):
        texts = {key: own for key, own in scope.code.definitions.items() if isinstance(own, Expression)}
        old = texts.get(name) if place[0] == "define" else scope.vocabulary.late[name]
        if old and name not in names_behind(new, {**scope.vocabulary.late, **texts}):
            return name if place[0] == "define" else old.bare_text
    return "varied", name


def _keeping_placeholders(old: Column, new: Column, placeholders: tuple[float, ...]) -> Column:
    """Return the new values, but the old ones where those are placeholders: scaled, they would pass for values."""
    if len(old.counts) < len(new.counts):
        return new
    try:
        old, new = aligned([old, new])
    except InputError:  # the variation changes the number of objects
        return new
    keep = old.equals_any(placeholders)
    return Column(np.where(keep, old.values, new.values), new.gaps * ~keep, new.counts) if keep.any() else new


class Probe(_Replacing):
    """A scope with the nominal values, which notes the use of some names, even inside the user's functions."""

    def __init__(self, nominal: Scope, names: Iterable[str]) -> None:
        super().__init__(nominal)
        self.diagnostics = ExpressionDiagnostics()
        self._broken: set[str] = set()
        for name in filter(nominal.knows, names):
            with suppress(Exception):  # it may be defined for other samples, and by the user's code
                place = nominal.places.in_files_terms(name)
                self.replaced[place] = nominal.value(place)
                self.unread[place] = name
        self._names = set(self.unread.values())

    @property
    def read(self) -> set[str]:
        """Those of the names that have been used so far."""
        return self._names - set(self.unread.values())

    def follow(self, expression: Expression) -> None:
        """Read as much of the expression as this chunk has, since it may be written for another sample."""
        if expression.function:
            with suppress(Exception):  # the user's code may fail in any way on these events
                self.column(expression)
        for name in expression.names:
            try:
                self.value(self.places.of(name))
            except InputError:
                if isinstance(defined := self.code.definitions.get(name), Expression) and name not in self._broken:
                    self._broken.add(name)
                    self.follow(defined)

    def _for_functions(self, place: Place, column: Column) -> Any:
        return self._watched(place, column)
