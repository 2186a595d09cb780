"""What a name in an expression stands for: definitions first, then what the file has, then late definitions."""

from collections.abc import Container, Sequence
from functools import partial
from typing import Any

import awkward as ak

from ..errors import InputError, suggest
from . import vectors
from .branches import Branches
from .fields import fields_of, find_in
from .machine import UnknownName
from .user_code import UserCode

BUILT_IN = ("pi", "Entry$", "LocalEntry$", "Entries$", "LocalEntries$")

# A kind with its key: a name, or for "branch", "derived" and "member" a path.
Place = tuple[str, Any]


class Places:
    """Resolves names in one chunk. A variation shares what its ``nominal`` one has found in the file."""

    def __init__(
        self, branches: Branches, code: UserCode, late: Container[str], nominal: "Places | None", scores: Sequence[str]
    ) -> None:
        self._scores = scores
        self._branches, self._code, self._late = branches, code, late
        self._stored: dict[str, Place | None] = nominal._stored if nominal else {}

    def of(self, name: str, chain: Sequence[Place] = ()) -> Place:
        """Resolve a name, or raise UnknownName. ``chain`` has the places whose values are being worked out."""
        inside = chain[-1] if chain else ("", "")
        if place := self._defined(name, inside) or self._in_file(name):
            return place
        if path := self._code.member(name, "_"):
            return "member", path
        if name in self._late and ("late", name) not in chain:
            return "late", name
        if name in BUILT_IN or (name.startswith("n") and self._holds_objects(name[1:])):
            return "built-in", name
        owner = name.rpartition(".")[0]
        if name.endswith("()") and self._in_file(owner):
            raise InputError(f"'{owner}' stores no components of a vector, so {name} is unknown. Use its members.")
        raise UnknownName(name, partial(self._advice, name))

    def in_files_terms(self, name: str) -> Place:
        """Like ``of``, but give the branch if a function has only handed it on in a collection of the same name."""
        place = self.of(name)
        is_handed_on = place[0] == "member" or (place[0] == "define" and self._code.returns_events)
        return ("branch", path) if is_handed_on and (path := self._branches.find(name)) else place

    def coordinates(self, owner: str, is_defined: bool = False) -> list[dict[str, str]]:
        """Return the members that hold the coordinates of a vector, which is stored or ``is_defined`` by the user."""

        def has(member: str) -> bool:
            name = f"{owner}.{member}"
            return bool(self._code.member(name, ".") if is_defined else self._branches.find(name))

        return vectors.stored_coordinates(has)

    def _in_file(self, name: str) -> Place | None:
        """Return what ``_search`` finds, searching only once for each name."""
        if name not in self._stored:
            self._stored[name] = self._search(name)
        return self._stored[name]

    def _search(self, name: str) -> Place | None:
        """Look for a vector's method, a branch, an alias, or a field that the schema or a function adds."""
        if name.endswith("()"):
            return ("method", name) if self.coordinates(name.rpartition(".")[0]) else None
        if path := self._branches.find(name):
            return "branch", path
        if self._branches.alias(name) is not None:
            return "alias", name
        may_be_derived = name not in BUILT_IN and (self._branches.has_schema or self._code.may_add_fields)
        return ("derived", path) if may_be_derived and (path := find_in(self._code.events, name)) else None

    def _defined(self, name: str, inside: Place) -> Place | None:
        """Look among the user's definitions and their members. ``inside`` is the place that uses the name."""
        if inside[0] in ("alias", "method"):  # what the file defines knows nothing of the user's names
            return None
        if name in self._code.definitions:
            return None if inside == ("define", name) else ("define", name)  # within `met: met / 1000`, the branch
        if name.endswith("()"):
            return ("defined method", name) if self.coordinates(name.rpartition(".")[0], is_defined=True) else None
        return ("member", path) if (path := self._code.member(name, ".")) else None

    def _advice(self, name: str) -> str:
        """Suggest what an unknown name may have meant."""
        owner, _, member = name.partition(".")
        if not member or owner not in self._code.definitions:
            return suggest(name, [*self._branches.names(), *self._code.definitions, *self._scores])
        if members := fields_of(self._code.record(owner)):
            return f"The definition '{owner}' has no such member. {suggest(member, members)}"
        return f"The definition '{owner}' has no members: only a collection that a function returns has."

    def _holds_objects(self, name: str) -> bool:
        """Tell whether the name is a collection of records. A file may store Muon without the counter nMuon."""
        array = self._code.record(name)
        if array is None and (path := self._branches.find(name) if name else None):
            array = self._branches.collection(path)
        return isinstance(array, ak.Array) and bool(array.fields) and array.ndim > 1
