"""The values of names and expressions in one chunk."""

import copy
import math
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError
from . import lists, vectors
from .branches import Branches, Path
from .columns import ABSENT, OUT_OF_RANGE, Column
from .corrections import Correction
from .expression import Expression
from .fields import follow
from .machine import Machine, UnknownName
from .metadata import SampleMetadata, with_own_metadata
from .operators import Operation
from .ordered_code import InOrder, OrderedCode
from .places import BUILT_IN, Place, Places
from .random_numbers import seeds_of
from .user_code import UserCode, Version

MAX_CHAIN = 50  # of definitions that use definitions


@dataclass(frozen=True)
class Vocabulary:
    """The user's own names."""

    define: Mapping[str, Expression] | Expression = field(default_factory=dict)  # or a function that gives arrays
    late: Mapping[str, Expression] = field(default_factory=dict)  # these hide no branch
    placeholders: tuple[float, ...] = ()
    corrections: Mapping[str, Correction] = field(default_factory=dict)
    scores: tuple[str, ...] = ()  # these are missing, until ``with_scores`` gives them values
    event_id: Expression | None = None  # from which random numbers are drawn
    metadata: SampleMetadata = field(default_factory=SampleMetadata)


@dataclass
class ExpressionDiagnostics:
    """What was noted while evaluating, for warnings to the user; the values stand all the same."""

    warnings: set[str] = field(default_factory=set)
    missing_branches: set[str] = field(default_factory=set)  # names for which Alt$ stood in
    out_of_range: dict[str, str] = field(default_factory=dict)  # corrections, each with its library's error message


class Scope:
    """Evaluates expressions in one chunk. Values are kept, so a branch is read once, and only if it is used."""

    def __init__(self, branches: Branches, vocabulary: Vocabulary, nominal: "Scope | None" = None) -> None:
        self.branches, self.vocabulary, self._nominal = branches, vocabulary, nominal
        self.diagnostics: ExpressionDiagnostics = nominal.diagnostics if nominal else ExpressionDiagnostics()
        self.replaced: dict[Place, Column] = {}
        self.branches_read: dict[str, Path] = {}  # by expressions, but for the new value of a branch
        self._known: dict[tuple[Place, bool, bool], Column] = {}
        self._chain: list[Place] = []
        self._is_in_files_terms = False
        self._scores: Mapping[str, Array] = {}
        scope = weakref.proxy(self)  # a cycle would keep the chunk's arrays alive
        shared = (lambda: scope.version()), nominal.code if nominal else None
        self.code: UserCode = (
            OrderedCode(vocabulary.define, *shared, lambda name: scope.defined_array(name))
            if isinstance(vocabulary.define, InOrder)
            else UserCode(vocabulary.define, *shared)
        )
        self.places: Places = Places(
            branches, self.code, vocabulary.late, nominal.places if nominal else None, vocabulary.scores
        )

    def version(self) -> Version:
        """Return the events that the user's functions get; a variation overrides this."""
        return Version(self._events({}))

    def _events(self, replaced: Mapping[Path, Any]) -> Any:
        return with_own_metadata(self.branches.events(replaced), self.vocabulary.metadata)

    def with_scores(self, scores: Mapping[str, Array]) -> "Scope":
        """Return a scope in which scores have these values, one for each event. It shares what cannot use them."""
        scope = copy.copy(self)
        scope._scores = scores
        scope._known = {key: column for key, column in self._known.items() if key[0][0] not in ("define", "score")}
        return scope

    def defined_array(self, name: str) -> Any:
        """Return a definition as a function is to get it: a collection whole, and anything else as its values."""
        record = self.code.record(name)
        return self.value(("define", name)).to_awkward() if record is None else record

    def in_files_terms(self, expression: Expression, stream: Any = None) -> Column:
        """Evaluate the new value of a branch. A function's version of a branch is passed over, since it runs again."""
        self._is_in_files_terms = True
        try:
            return self.column(expression, stream=stream)
        finally:
            self._is_in_files_terms = False

    @property
    def bytes_held(self) -> int:
        """The memory of the values and gaps that are kept."""
        return sum(column.values.nbytes + column.gaps.nbytes for column in self._known.values())

    def knows(self, name: str) -> bool:
        """Tell whether the name stands for anything in this chunk."""
        try:
            self._place(name)
        except UnknownName:
            return False
        return True

    def raw(self, expression: Expression) -> Any:
        """Return what a function returned, before it is taken for an array; None for any other expression."""
        if expression.function:
            return self.code.result(expression)
        name = expression.lone_name
        if name is None or name not in self.code.definitions or ("define", name) in self.replaced:
            return None
        defined = self.code.definitions[name]
        if isinstance(defined, Expression):
            return self.raw(defined) if defined.function else None
        return defined

    def column(self, expression: Expression, masked: bool = False, wrap: bool = False, stream: Any = None) -> Column:
        """Evaluate an expression.

        With ``masked``, placeholders are missing, in the branches and in the outcome. With ``wrap``, integers overflow
        instead of turning into floats. Random numbers go by the ``stream``, the definition's name, or else the text.
        """
        if expression.function:
            column = self._from_array(self.raw(expression), f"The result of {expression}")
        else:
            self.diagnostics.warnings.update(expression.warnings)
            machine = Machine(
                events=len(self.branches),
                column=partial(self._lookup, masked=masked, wrap=wrap),
                collection=partial(self._collection, masked=masked),
                missing_branches=self.diagnostics.missing_branches.add,
                call=self._call,
                what=str(expression),
                adapted=self._adapted,
                wrap=wrap,
                seeds=partial(self._seeds, stream or self._stream_of(expression)),
            )
            (column,) = machine.loop(expression.steps)
        return column.without(self.vocabulary.placeholders) if masked else column

    def column_among(self, expression: Expression, candidates: Array) -> Column:
        """Evaluate a cut, which must be right for the ``candidates`` alone. A function is given no other events."""
        if not expression.function:
            return self.column(expression)
        rows, what = np.flatnonzero(candidates), f"The result of {expression}"
        found = per_event(Column.from_array(self.code.result_for(expression, rows), len(rows), what), what)
        values, gaps = np.zeros(len(candidates), found.values.dtype), np.full(len(candidates), ABSENT)
        values[rows], gaps[rows] = found.values, found.gaps
        return Column(values, gaps)

    def late(self, name: str) -> Column:
        """Return a late definition's value, with placeholders missing."""
        return self.value(("late", name), masked=True)

    def stored(self, path: Path) -> Column:
        """Return a branch as the file has it, whatever is defined or replaced."""
        return (self._nominal or self)._branch(("branch", path))

    def require_in_range(self, column: Column, rows: Array | slice, what: str) -> None:
        """Refuse values outside a correction's range among ``rows``, which are those whose values are used."""
        if self.diagnostics.out_of_range and (count := np.count_nonzero(column.gaps[rows] & OUT_OF_RANGE)):
            causes = " or ".join(f"'{name}' ({said})" for name, said in self.diagnostics.out_of_range.items())
            raise InputError(
                f"{what} needs {count} values that lie outside the range of the correction {causes}. "
                "Cut those events or objects, or clamp the input with min and max."
            )

    def _stream_of(self, expression: Expression) -> str:
        """Return the name of the definition being worked out, or else the text: a feature's is the same by name."""
        kind, name = self._chain[-1] if self._chain else ("", "")
        return str(name) if kind == "define" else expression.bare_text

    def _seeds(self, stream: Any) -> Array:
        """Return a number for each event that depends on its event_id and the stream alone."""
        if self.vocabulary.event_id is None:
            raise InputError("RandomGaus needs an event_id, or an event's number would depend on its file. Set one")
        event_ids = per_event((self._nominal or self).column(self.vocabulary.event_id, wrap=True), "The event_id")
        return seeds_of(event_ids.values, repr(stream))

    def _call(self, name: str, arguments: list[Column]) -> list[Column]:
        """Evaluate a correction, and note the first message about a value out of its range."""
        if name not in self.vocabulary.corrections:
            raise InputError(
                f"the correction '{name}' has files by era, and none for these events. Give the sample its era, and "
                "the correction a file for that; for annotate, give --era"
            )
        column, error_message = self.vocabulary.corrections[name](*arguments)
        if error_message is not None:
            self.diagnostics.out_of_range.setdefault(name, error_message)
        return [column]

    def _from_array(self, array: Any, what: str) -> Column:
        """Convert an array to a column; coffea's Weights gives its nominal weight."""
        return Column.from_array(array.weight() if is_weights(array) else array, len(self.branches), what)

    def _adapted(self, name: str, operation: Operation) -> Operation:
        """Return the operation as it is; a subclass may change what it means."""
        return operation

    def _place(self, name: str) -> Place:
        """Resolve a name, within the definitions that are being worked out."""
        if name in self.vocabulary.scores:
            return "score", name
        is_passed_over = self._is_in_files_terms and not self._chain
        return self.places.in_files_terms(name) if is_passed_over else self.places.of(name, self._chain)

    def _read(self, name: str) -> Place:
        """Resolve a name, and note it in ``branches_read`` if it is a branch."""
        place = self._place(name)
        if place[0] == "branch" and not self._is_in_files_terms:
            self.branches_read[name] = place[1]
        return place

    def _lookup(self, name: str, masked: bool = False, wrap: bool = False) -> Column:
        return self.value(self._read(name), masked, wrap)

    def _collection(self, name: str, masked: bool = False) -> Column:
        """Return a column with the lists that a name has, for counting; its values may be dummies."""
        if not self.knows(name) and self.knows(f"n{name}"):  # NanoAOD's way to store a collection
            counts = self._lookup(f"n{name}").values.astype(np.int64)
            return Column.of(np.zeros(counts.sum(), bool), counts=(counts,))
        kind, path = place = self._read(name)
        array = None
        if place not in self.replaced:
            array = self.branches.collection(path) if kind == "branch" else self._array(place)
        outline = None if array is None else Column.outline(array, len(self.branches), f"'{name}'")
        return outline if outline and outline.counts else self.value(place, masked)

    def _array(self, place: Place) -> Any:
        """Return what the schema or a function offers at this place, or None."""
        kind, path = place
        if kind == "derived":
            return follow(self.code.events, path)
        if kind == "member":
            return follow(self.code.record(path[0]), path[1:])
        return self.code.record(path) if kind == "define" else None

    def value(self, place: Place, masked: bool = False, wrap: bool = False) -> Column:
        """Return the column of a place, which is worked out once. Circular definitions are refused."""
        # An option that can make no difference is dropped, so that the column is not kept twice.
        key = place, masked and bool(self.vocabulary.placeholders), wrap and place[0] != "branch"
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

    def _compute(self, place: Place, masked: bool, wrap: bool) -> Column:
        """Work out the column of a place, according to its kind."""
        kind, name = place
        if kind == "late":
            return self.column(self.vocabulary.late[name], masked, wrap)
        if kind == "score":
            return Column.of(self._scores.get(name, np.full(len(self.branches), np.nan)))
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

    def _branch(self, place: Place) -> Column:
        """Read a stored branch, once."""
        if (place, False, False) not in self._known:
            what = f"The branch '{'.'.join(filter(None, place[1]))}'"
            self._known[place, False, False] = self._from_array(self.branches.read(place[1]), what)
        return self._known[place, False, False]

    def _method(self, name: str, masked: bool, is_defined: bool) -> Column:
        """Work out the likes of ``p4.Pt()`` from the vector's members."""
        owner, _, method = name.removesuffix("()").rpartition(".")
        with np.errstate(all="ignore"):
            return vectors.method(
                method, self.places.coordinates(owner, is_defined), lambda m: self._lookup(f"{owner}.{m}", masked)
            )

    def _built_in(self, name: str) -> Column:
        """Return pi, the entry numbers, the file's number of entries, or a counter such as nMuon."""
        if name not in BUILT_IN:
            return lists.size(self._collection(name[1:]), 0)
        if name.endswith("Entry$"):
            return Column.of(np.arange(self.branches.entries.start, self.branches.entries.stop))
        return Column.constant(math.pi if name == "pi" else self.branches.entries_in_file, len(self.branches))


def per_event(column: Column, what: str) -> Column:
    """Return a number for each event. Lists of exactly one, as Delphes writes for its MET, count as that."""
    if not all((counts == 1).all() for counts in column.counts):
        raise InputError(
            f"{what} is jagged: it has a list per event. Pick one element, as in x[0], or reduce the list "
            "with Sum$, Max$, Min$ or Length$."
        )
    return Column(column.values, column.gaps).numeric(what)


def is_weights(value: Any) -> bool:
    """Tell whether the value is coffea's Weights, without importing that, which takes a second."""
    return all(hasattr(type(value), attribute) for attribute in ("weight", "variations"))
