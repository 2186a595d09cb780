"""The names that expressions can use in one chunk: definitions first, then what the file has, then late definitions."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import awkward as ak
import numpy as np

from ..errors import InputError, suggest
from ..tree.jit import Array
from . import lists, vectors
from .branches import Branches, Path, follow
from .columns import OUT_OF_RANGE, Column, aligned
from .corrections import Correction
from .expression import Expression
from .machine import Machine, UnknownName

MAX_CHAIN = 50  # of definitions that use definitions
_BUILT_IN = ("pi", "Entry$", "LocalEntry$", "Entries$", "LocalEntries$")

# A kind with its key: a name, or for "branch" and "derived" a path.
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

    def __init__(self, branches: Branches, vocabulary: Vocabulary, nominal: "Scope | None" = None) -> None:
        self.branches, self._vocabulary, self._nominal = branches, vocabulary, nominal
        self.remarks: Remarks = nominal.remarks if nominal else Remarks()
        self._stored: dict[str, _Place | None] = nominal._stored if nominal else {}
        self._replaced: dict[_Place, Column] = {}
        self._known: dict[tuple[_Place, bool, bool], Column] = {}
        self._returned: dict[int, Any] = {}
        self._chain: list[_Place] = []
        self._unread: dict[_Place, str] = {}

    def replacing(self, replacements: Mapping[str, Expression]) -> "Scope":
        """A scope in which names have other values, worked out from the nominal ones."""
        varied = Scope(self.branches, self._vocabulary, self)
        for name, expression in replacements.items():
            place, old, new = self._place(name), self._lookup(name), self.column(expression)
            if len(old.counts) >= len(new.counts):
                try:
                    old, new = aligned([old, new])
                except InputError:
                    pass  # the variation changes the number of objects
                else:  # scaled, a placeholder would pass for a value
                    keep = old.equals_any(self._vocabulary.placeholders)
                    if keep.any():
                        new = Column(np.where(keep, old.values, new.values), new.gaps * ~keep, new.counts)
            varied._replaced[place], varied._unread[place] = new, name
        return varied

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
            if id(expression) not in self._returned:
                self._returned[id(expression)] = expression.function(self._events)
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
            self.remarks.doubts.update(expression.doubts)
            lookup, lacking = partial(self._lookup, masked=masked, wrap=wrap), self.remarks.lacking.add
            collection = partial(self._collection, masked=masked)
            machine = Machine(len(self.branches), lookup, collection, lacking, self._call, str(expression), wrap)
            (column,) = machine.loop(expression.steps)
        return column.without(self._vocabulary.placeholders) if masked else column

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
        column, complaint = self._vocabulary.corrections[name](*arguments)
        if complaint is not None:
            self.remarks.out_of_range.setdefault(name, complaint)
        return [column]

    def _from_array(self, array: Any, what: str) -> Column:
        return Column.from_array(array.weight() if is_weights(array) else array, len(self.branches), what)

    @cached_property
    def _events(self) -> Any:
        replaced: dict[str, dict[Any, Any]] = {"branch": {}, "derived": {}}
        for (kind, path), column in self._replaced.items():
            if kind in replaced:
                replaced[kind][path] = self._for_functions((kind, path), column)
        events, reached = self.branches.events(replaced["branch"])
        for path, array in replaced["derived"].items():
            events = ak.with_field(events, array, path)
        for place in [*(("branch", path) for path in reached), *(("derived", path) for path in replaced["derived"])]:
            self._offer(place)
        return events

    def _for_functions(self, place: _Place, column: Column) -> Any:
        return column.to_awkward()

    def _offer(self, place: _Place) -> None:
        """A function is taken to read all that it can."""
        self._unread.pop(place, None)

    @cached_property
    def _definitions(self) -> Mapping[str, Any]:
        define = self._vocabulary.define
        if not isinstance(define, Expression):
            return define
        defined = self.raw(define)
        if isinstance(defined, ak.Array) and defined.fields:
            return {name: defined[name] for name in defined.fields}
        if not isinstance(defined, Mapping):
            raise InputError(f"define is {define}, which must return a mapping from names to arrays.")
        return defined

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
        path = None if name in _BUILT_IN else self.branches.derived(name)
        return ("derived", path) if path else None

    def _coordinates(self, owner: str) -> list[dict[str, str]]:
        return vectors.stored_coordinates(lambda member: self.branches.find(f"{owner}.{member}") is not None)

    def _place(self, name: str) -> _Place:
        inside = self._chain[-1] if self._chain else ("", "")
        # Within `met: met / 1000`, met is the branch; and what the file defines knows nothing of the user's names.
        if inside[0] not in ("alias", "method") and name in self._definitions and inside != ("define", name):
            return "define", name
        if place := self._in_file(name):
            return place
        if name in self._vocabulary.late and ("late", name) not in self._chain:
            return "late", name
        if name in _BUILT_IN or (name.startswith("n") and self._holds_objects(name[1:])):
            return "built-in", name
        owner = name.rpartition(".")[0]
        if name.endswith("()") and self._in_file(owner):
            raise InputError(f"'{owner}' stores no components of a vector, so {name} is unknown. Use its members.")
        raise UnknownName(name, lambda: suggest(name, [*self.branches.names(), *self._definitions]))

    def _holds_objects(self, name: str) -> bool:
        """A file may store the collection Muon without the counter nMuon."""
        path = self.branches.find(name) if name else None
        array = self.branches.collection(path) if path else None
        return isinstance(array, ak.Array) and bool(array.fields) and array.ndim > 1

    def _lookup(self, name: str, masked: bool = False, wrap: bool = False) -> Column:
        return self._value(self._place(name), masked, wrap)

    def _collection(self, name: str, masked: bool = False) -> Column:
        if not self.knows(name) and self.knows(f"n{name}"):  # NanoAOD's way to store a collection
            counts = self._lookup(f"n{name}").values.astype(np.int64)
            return Column.of(np.zeros(counts.sum(), bool), counts=(counts,))
        kind, path = place = self._place(name)
        if kind not in ("branch", "derived") or place in self._replaced:
            return self._value(place, masked)
        array = self.branches.collection(path) if kind == "branch" else follow(self._events, path)
        outline = Column.outline(array, len(self.branches), f"The branch '{name}'")
        return outline if outline.counts else self._value(place, masked)

    def _value(self, place: _Place, masked: bool = False, wrap: bool = False) -> Column:
        key = place, masked and bool(self._vocabulary.placeholders), wrap and place[0] != "branch"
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
            self._known[key] = column.without(self._vocabulary.placeholders) if masked else column
        return self._known[key]

    def _compute(self, place: _Place, masked: bool, wrap: bool) -> Column:
        kind, name = place
        if place in self._replaced:
            self._unread.pop(place, None)
            return self._replaced[place]
        if kind == "late":
            return self.column(self._vocabulary.late[name], masked, wrap)
        if kind == "alias":
            return self.column(Expression.of(self.branches.alias(name)), masked, wrap)
        if kind == "define":
            defined = self._definitions[name]
            is_array = not isinstance(defined, Expression)
            return self._from_array(defined, f"'{name}'") if is_array else self.column(defined, masked, wrap)
        if kind == "method":
            return self._method(name, masked)
        if kind == "built-in":
            return self._built_in(name)
        if kind == "derived":
            return self._from_array(follow(self._events, name), f"'{'.'.join(name)}'")
        return (self._nominal or self)._branch(place)

    def _branch(self, place: _Place) -> Column:
        if (place, False, False) not in self._known:
            what = f"The branch '{'.'.join(filter(None, place[1]))}'"
            self._known[place, False, False] = self._from_array(self.branches.read(place[1]), what)
        return self._known[place, False, False]

    def _method(self, name: str, masked: bool) -> Column:
        owner, _, method = name.removesuffix("()").rpartition(".")
        with np.errstate(all="ignore"):
            return vectors.method(method, self._coordinates(owner), lambda m: self._lookup(f"{owner}.{m}", masked))

    def _built_in(self, name: str) -> Column:
        if name not in _BUILT_IN:
            return lists.size(self._collection(name[1:]), 0)
        if name.endswith("Entry$"):
            return Column.of(np.arange(self.branches.entries.start, self.branches.entries.stop))
        return Column.constant(math.pi if name == "pi" else self.branches.entries_in_file, len(self.branches))


class Probe(Scope):
    """A scope with the nominal values, which notes the use of some names, even inside the user's functions."""

    def __init__(self, nominal: Scope, names: Iterable[str]) -> None:
        super().__init__(nominal.branches, nominal._vocabulary, nominal)
        self.remarks, self._watched, self._broken = Remarks(), set(filter(nominal.knows, names)), set[str]()
        for name in self._watched:
            place = nominal._place(name)
            self._replaced[place], self._unread[place] = nominal._lookup(name), name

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
                if isinstance(defined := self._definitions.get(name), Expression) and name not in self._broken:
                    self._broken.add(name)
                    self.follow(defined)

    def _for_functions(self, place: _Place, column: Column) -> Any:
        def noted(buffer: Any) -> Any:
            self._unread.pop(place, None)
            return buffer

        form, length, buffers = ak.to_buffers(column.to_awkward())
        lazy = {key: partial(noted, buffer) for key, buffer in buffers.items() if key.endswith("-data")}
        return ak.from_buffers(form, length, buffers | lazy)

    def _offer(self, place: _Place) -> None:
        """The lazy array tells whether it is used."""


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
