"""The names that expressions can use in one chunk: definitions first, then what the file has, then late definitions."""

import math
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from ..errors import InputError, suggest
from ..tree.jit import Array
from . import lists, vectors
from .branches import Branches, Path
from .columns import OUT_OF_RANGE, Column, aligned
from .corrections import Correction
from .event_copies import read_only
from .expression import Expression
from .fields import fields_of, find_in, follow
from .machine import Machine, UnknownName
from .operators import OPERATORS, Operation
from .user_code import UserCode

MAX_CHAIN = 50  # of definitions that use definitions
_BUILT_IN = ("pi", "Entry$", "LocalEntry$", "Entries$", "LocalEntries$")

# A kind with its key: a name, or for "branch", "derived" and "member" a path.
_Place = tuple[str, Any]


@dataclass(frozen=True)
class Vocabulary:
    """The user's own names."""

    define: Mapping[str, Expression] | Expression = field(default_factory=dict)  # or a function that gives arrays
    late: Mapping[str, Expression] = field(default_factory=dict)  # these hide no branch
    placeholders: tuple[float, ...] = ()
    corrections: Mapping[str, Correction] = field(default_factory=dict)


@dataclass
class Remarks:
    """What the user should hear of, although the values stand."""

    doubts: set[str] = field(default_factory=set)
    lacking: set[str] = field(default_factory=set)  # names for which Alt$ stood in
    out_of_range: dict[str, str] = field(default_factory=dict)  # corrections, each with its library's complaint


class Scope:
    """Values are kept, so a branch is read once, and only if it is used."""

    operators: Mapping[str, Operation] = OPERATORS

    def __init__(self, branches: Branches, vocabulary: Vocabulary, nominal: "Scope | None" = None) -> None:
        self.branches, self.vocabulary, self._nominal = branches, vocabulary, nominal
        self.remarks: Remarks = nominal.remarks if nominal else Remarks()
        self._stored: dict[str, _Place | None] = nominal._stored if nominal else {}
        self._replaced: dict[_Place, Column] = {}
        self._known: dict[tuple[_Place, bool, bool], Column] = {}
        self._chain: list[_Place] = []
        self._unread: dict[_Place, str] = {}
        self._is_replacing = False  # while the new value of a stored branch is worked out
        self._branches_read: set[Path] = set()  # for anything else
        given = weakref.WeakMethod(self._given_events)  # a cycle would keep the chunk's arrays alive
        self.code = UserCode(vocabulary.define, lambda: given()())  # type: ignore[misc]

    def replacing(self, replacements: Mapping[str, Expression]) -> "Scope":
        """A scope in which names have other values, worked out from the nominal ones."""
        varied = Scope(self.branches, self.vocabulary, self)
        for name, expression in replacements.items():
            place, old, new = self._old_and_new(name, expression)
            if len(old.counts) >= len(new.counts):
                try:
                    old, new = aligned([old, new])
                except InputError:
                    pass  # the variation changes the number of objects
                else:  # scaled, a placeholder would pass for a value
                    keep = old.equals_any(self.vocabulary.placeholders)
                    if keep.any():
                        new = Column(np.where(keep, old.values, new.values), new.gaps * ~keep, new.counts)
            varied._replaced[place], varied._unread[place] = new, name
        return varied

    def _old_and_new(self, name: str, expression: Expression) -> tuple[_Place, Column, Column]:
        """A branch is replaced in the file's own terms, since the functions work on it again."""
        place = self._replaced_place(name)
        self._is_replacing = place[0] == "branch"
        try:
            self.code.call_apart(expression, prefers_given=self._is_replacing)
            return place, self._value(place), self.column(expression)
        finally:
            self._is_replacing = False

    def _replaced_place(self, name: str) -> _Place:
        place = self._place(name)
        return self._behind(place, name) or place

    def _behind(self, place: _Place, name: str) -> _Place | None:
        """The branch that a function has made a collection of the same name from."""
        is_handed_on = place[0] == "member" or (place[0] == "define" and self.code.returns_events)
        return ("branch", path) if is_handed_on and (path := self.branches.find(name)) else None

    def changed_in_place(self) -> list[str]:
        """The branches that expressions have read as they are stored, and that functions have changed."""
        fields = (self.branches.field_of(path) for path in self._branches_read if self.code.has_started)
        return sorted(".".join(field) for field in fields if field and self.code.has_changed(field))

    @property
    def unread_replacements(self) -> list[str]:
        return list(self._unread.values())

    @property
    def bytes_held(self) -> int:
        return sum(column.values.nbytes + column.gaps.nbytes for column in self._known.values())

    def knows(self, name: str) -> bool:
        try:
            self._place(name)
        except UnknownName:
            return False
        return True

    def raw(self, expression: Expression) -> Any:
        """What a function returned, before it is taken for an array; None for any other expression."""
        if expression.function:
            return self.code.result(expression)
        name = expression.lone_name
        if name is None or name not in self.code.definitions or ("define", name) in self._replaced:
            return None
        defined = self.code.definitions[name]
        if isinstance(defined, Expression):
            return self.raw(defined) if defined.function else None
        return defined

    def column(self, expression: Expression, masked: bool = False, wrap: bool = False) -> Column:
        """With ``masked``, placeholders are missing, in the branches and in the outcome."""
        if expression.function:
            column = self._from_array(self.raw(expression), f"The result of {expression}")
        else:
            self.remarks.doubts.update(expression.doubts)
            lookup, lacking = partial(self._lookup, masked=masked, wrap=wrap), self.remarks.lacking.add
            collection = partial(self._collection, masked=masked)
            machine = Machine(
                len(self.branches), lookup, collection, lacking, self._call, str(expression), self.operators, wrap
            )
            (column,) = machine.loop(expression.steps)
        return column.without(self.vocabulary.placeholders) if masked else column

    def late(self, name: str) -> Column:
        """A late definition's value, with placeholders missing."""
        return self._value(("late", name), masked=True)

    def stored(self, path: Path) -> Column:
        """A branch as the file has it, whatever is defined or replaced."""
        return (self._nominal or self)._branch(("branch", path))

    def require_in_range(self, column: Column, rows: Array | slice, what: str) -> None:
        """For the ``rows`` whose values are used."""
        if self.remarks.out_of_range and (count := np.count_nonzero(column.gaps[rows] & OUT_OF_RANGE)):
            causes = " or ".join(f"'{name}' ({said})" for name, said in self.remarks.out_of_range.items())
            raise InputError(
                f"{what} needs {count} values that lie outside the range of the correction {causes}. "
                "Cut those events or objects, or clamp the input with min and max."
            )

    def _call(self, name: str, arguments: list[Column]) -> list[Column]:
        column, complaint = self.vocabulary.corrections[name](*arguments)
        if complaint is not None:
            self.remarks.out_of_range.setdefault(name, complaint)
        return [column]

    def _from_array(self, array: Any, what: str) -> Column:
        return Column.from_array(array.weight() if is_weights(array) else array, len(self.branches), what)

    def _given_events(self) -> Any:
        replaced = {}
        for place, column in self._replaced.items():
            kind, path = place
            if field := self.branches.field_of(path) if kind == "branch" else path if kind == "derived" else None:
                replaced[field] = self._for_functions(place, column)
        return self.branches.events(replaced)

    def _for_functions(self, place: _Place, column: Column) -> Any:
        """A function is taken to read all that it can."""
        self._unread.pop(place, None)
        return read_only(column.to_awkward())

    def _in_file(self, name: str) -> _Place | None:
        if name not in self._stored:
            self._stored[name] = self._search(name)
        return self._stored[name]

    def _search(self, name: str) -> _Place | None:
        if name.endswith("()"):
            return ("method", name) if self._coordinates(name.rpartition(".")[0]) else None
        if path := self.branches.find(name):
            return "branch", path
        if self.branches.alias(name) is not None:
            return "alias", name
        may_be_derived = name not in _BUILT_IN and (self.branches.has_schema or self.code.has_started)
        return ("derived", path) if may_be_derived and (path := find_in(self.code.events, name)) else None

    def _coordinates(self, owner: str, is_defined: bool = False) -> list[dict[str, str]]:
        def has(member: str) -> bool:
            name = f"{owner}.{member}"
            return bool(self.code.member(name, ".") if is_defined else self.branches.find(name))

        return vectors.stored_coordinates(has)

    def _defined(self, name: str) -> _Place | None:
        inside = self._chain[-1] if self._chain else ("", "")
        if inside[0] in ("alias", "method"):  # what the file defines knows nothing of the user's names
            return None
        if name in self.code.definitions:
            return None if inside == ("define", name) else ("define", name)  # within `met: met / 1000`, the branch
        if name.endswith("()"):
            return ("defined method", name) if self._coordinates(name.rpartition(".")[0], is_defined=True) else None
        return ("member", path) if (path := self.code.member(name, ".")) else None

    def _place(self, name: str) -> _Place:
        if place := self._defined(name):
            return (self._is_replacing and not self._chain and self._behind(place, name)) or place
        if place := self._in_file(name):
            return place
        if path := self.code.member(name, "_"):
            return "member", path
        if name in self.vocabulary.late and ("late", name) not in self._chain:
            return "late", name
        if name in _BUILT_IN or (name.startswith("n") and self._holds_objects(name[1:])):
            return "built-in", name
        owner = name.rpartition(".")[0]
        if name.endswith("()") and self._in_file(owner):
            raise InputError(f"'{owner}' stores no components of a vector, so {name} is unknown. Use its members.")
        raise UnknownName(name, partial(self._advice, name))

    def _advice(self, name: str) -> str:
        owner, _, member = name.partition(".")
        if not member or owner not in self.code.definitions:
            return suggest(name, [*self.branches.names(), *self.code.definitions])
        if members := fields_of(self.code.record(owner)):
            return f"The definition '{owner}' has no such member. {suggest(member, members)}"
        return f"The definition '{owner}' has no members: only a collection that a function returns has."

    def _holds_objects(self, name: str) -> bool:
        """A file may store the collection Muon without the counter nMuon."""
        array = self.code.record(name)
        if array is None and (path := self.branches.find(name) if name else None):
            array = self.branches.collection(path)
        return isinstance(array, ak.Array) and bool(array.fields) and array.ndim > 1

    def _lookup(self, name: str, masked: bool = False, wrap: bool = False) -> Column:
        return self._value(self._place(name), masked, wrap)

    def _collection(self, name: str, masked: bool = False) -> Column:
        if not self.knows(name) and self.knows(f"n{name}"):  # NanoAOD's way to store a collection
            counts = self._lookup(f"n{name}").values.astype(np.int64)
            return Column.of(np.zeros(counts.sum(), bool), counts=(counts,))
        kind, path = place = self._place(name)
        array = None
        if place not in self._replaced:
            array = self.branches.collection(path) if kind == "branch" else self._array(place)
        outline = None if array is None else Column.outline(array, len(self.branches), f"'{name}'")
        return outline if outline and outline.counts else self._value(place, masked)

    def _array(self, place: _Place) -> Any:
        """What the schema or a function offers there, if anything."""
        kind, path = place
        if kind == "derived":
            return follow(self.code.events, path)
        if kind != "member":
            return self.code.record(path) if kind == "define" else None
        record = self.code.record(path[0])
        for (other_kind, other), column in self._replaced.items():  # jets.px follows jets.pt
            if other_kind == "member" and other[0] == path[0] and isinstance(record, ak.Array):
                record = ak.with_field(record, column.to_awkward(), other[1:])
                if path[-1] not in fields_of(follow(record, path[1:-1])):
                    self._unread.pop(("member", other), None)
        return follow(record, path[1:])

    def _value(self, place: _Place, masked: bool = False, wrap: bool = False) -> Column:
        key = place, masked and bool(self.vocabulary.placeholders), wrap and place[0] != "branch"
        if place[0] == "branch" and not self._is_replacing:
            self._branches_read.add(place[1])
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
            self._known[key] = column.without(self.vocabulary.placeholders) if masked else column
        return self._known[key]

    def _compute(self, place: _Place, masked: bool, wrap: bool) -> Column:
        kind, name = place
        if place in self._replaced:
            self._unread.pop(place, None)
            return self._replaced[place]
        if kind == "late":
            return self.column(self.vocabulary.late[name], masked, wrap)
        if kind == "alias":
            return self.column(Expression.of(self.branches.alias(name)), masked, wrap)
        if kind == "define":
            defined = self.code.definitions[name]
            is_array = not isinstance(defined, Expression)
            return self._from_array(defined, f"'{name}'") if is_array else self.column(defined, masked, wrap)
        if kind in ("method", "defined method"):
            return self._method(name, masked, is_defined=kind != "method")
        if kind == "built-in":
            return self._built_in(name)
        if kind in ("derived", "member"):
            return self._from_array(self._array(place), f"'{'.'.join(name)}'")
        return (self._nominal or self)._branch(place)

    def _branch(self, place: _Place) -> Column:
        if (place, False, False) not in self._known:
            what = f"The branch '{'.'.join(filter(None, place[1]))}'"
            self._known[place, False, False] = self._from_array(self.branches.read(place[1]), what)
        return self._known[place, False, False]

    def _method(self, name: str, masked: bool, is_defined: bool) -> Column:
        owner, _, method = name.removesuffix("()").rpartition(".")
        with np.errstate(all="ignore"):
            return vectors.method(
                method, self._coordinates(owner, is_defined), lambda m: self._lookup(f"{owner}.{m}", masked)
            )

    def _built_in(self, name: str) -> Column:
        if name not in _BUILT_IN:
            return lists.size(self._collection(name[1:]), 0)
        if name.endswith("Entry$"):
            return Column.of(np.arange(self.branches.entries.start, self.branches.entries.stop))
        return Column.constant(math.pi if name == "pi" else self.branches.entries_in_file, len(self.branches))


class Probe(Scope):
    """A scope with the nominal values, which notes the use of some names, even inside the user's functions."""

    def __init__(self, nominal: Scope, names: Iterable[str]) -> None:
        super().__init__(nominal.branches, nominal.vocabulary, nominal)
        self.remarks, self._watched, self._broken = Remarks(), set(filter(nominal.knows, names)), set[str]()
        for name in self._watched:
            place = nominal._replaced_place(name)
            column = nominal.stored(place[1]) if place[0] == "branch" else nominal._value(place)
            self._replaced[place], self._unread[place] = column, name

    @property
    def read(self) -> set[str]:
        return self._watched - set(self.unread_replacements)

    def follow(self, expression: Expression) -> None:
        """Read as much of it as this chunk has. It may be written for another sample."""
        if expression.function:
            with suppress(Exception):  # the user's code may fail in any way on these events
                self.column(expression)
        for name in expression.names:
            try:
                self._lookup(name)
            except InputError:
                if isinstance(defined := self.code.definitions.get(name), Expression) and name not in self._broken:
                    self._broken.add(name)
                    self.follow(defined)

    def _for_functions(self, place: _Place, column: Column) -> Any:
        """The lazy array tells whether it is used."""

        def noted(buffer: Any) -> Any:
            self._unread.pop(place, None)
            return buffer

        form, length, buffers = ak.to_buffers(read_only(column.to_awkward()))
        lazy = {key: partial(noted, buffer) for key, buffer in buffers.items() if key.endswith("-data")}
        return ak.from_buffers(form, length, buffers | lazy)


def per_event(column: Column, what: str) -> Column:
    """A number for each event. Lists of exactly one, as Delphes writes for its MET, count as that."""
    if not all((counts == 1).all() for counts in column.counts):
        raise InputError(
            f"{what} is jagged: it has a list per event. Pick one element, as in x[0], or reduce the list "
            "with Sum$, Max$, Min$ or Length$."
        )
    return Column(column.values, column.gaps).numeric(what)


def is_weights(value: Any) -> bool:
    """Whether it is coffea's Weights, which takes a second to import."""
    return all(hasattr(type(value), attribute) for attribute in ("weight", "variations"))
