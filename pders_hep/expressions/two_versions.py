"""Where a branch has two versions, the stored one and a function's, and an analysis mixes them up."""

from collections.abc import Iterator

import awkward as ak

from ..errors import InputError
from .branches import Path
from .event_copies import hold_the_same
from .expression import Expression
from .fields import find_in, follow
from .places import Place
from .scope import Scope


def _is_changed_in_place(scope: Scope, path: Path) -> bool:
    """Tell whether a function that has run has changed this branch's values in the events."""
    field = scope.branches.field_of(path) if scope.code.has_started else None
    return bool(field and scope.code.has_changed(field))


def _returned_otherwise(scope: Scope, name: str, path: Path) -> str | None:
    """Return the definition's name, if a function returns a collection Jet whose pt differs from the branch Jet_pt."""
    member = scope.code.member(name, "_") or scope.code.member(name, ".")
    if member is None or hold_the_same(follow(scope.code.record(member[0]), member[1:]), scope.branches.read(path)):
        return None
    return member[0]


def _is_recounted(scope: Scope, collection: str, counter: Path) -> bool:
    """Tell whether functions leave a collection with other numbers of objects than its stored counter has."""
    versions = [scope.code.record(collection)]
    if scope.code.has_changes and (field := find_in(scope.code.events, collection)):
        versions.append(follow(scope.code.events, field))
    lists = (version for version in versions if isinstance(version, ak.Array) and version.ndim > 1)
    return any(not hold_the_same(ak.num(version), scope.branches.read(counter)) for version in lists)


def stale_branches(scope: Scope) -> Iterator[str]:
    """Yield a warning for each branch that expressions have read as it is stored, although a function changes it."""
    if not scope.code.has_started:
        return
    stored = "but expressions read that branch as it is stored"
    for name, path in scope.branches_read.items():
        if _is_changed_in_place(scope, path):
            yield (
                f"A function changes {'.'.join(scope.branches.field_of(path) or ())} in place, {stored}. Let define "
                "return the changed values under a name, and use that; if the stored ones are meant, change a copy."
            )
        elif collection := _returned_otherwise(scope, name, path):
            yield (
                f"A function returns {collection} with other values than {name} has, {stored}. Write "
                f"{collection}.{name[len(collection) + 1 :]}; if the stored ones are meant, rename what it returns."
            )
        elif name.startswith("n") and _is_recounted(scope, name[1:], path):
            yield (
                f"A function changes the number of objects in {name[1:]}, but {name} counts the stored ones. Let "
                "define return the collection under another name, and count that."
            )


def _made_by_functions(scope: Scope, expression: Expression, seen: set[str]) -> Iterator[Place]:
    """Yield the places that an expression reads, also through definitions, that a function or the schema makes."""
    for name in filter(scope.knows, expression.names - seen):
        seen.add(name)
        kind, _ = place = scope.places.in_files_terms(name)
        defined = scope.code.definitions[name] if kind == "define" else None
        if isinstance(defined, Expression) and not defined.function:
            yield from _made_by_functions(scope, defined, seen)
        elif kind in ("derived", "member") or (kind == "define" and scope.code.record(name) is None):
            yield place


def refuse_second_correction(scope: Scope, name: str, path: Path, new: Expression) -> None:
    """Refuse a ``new`` value of a branch that has been through the functions, since they will run on it again.

    A factor for each event is safe on the stored branch. A list is not: it may have been sorted or cut.
    """
    if new.function:
        is_unsafe = scope.code.needs_changes(new) and _is_changed_in_place(scope, path)
    else:
        read = {scope.places.in_files_terms(used) for used in filter(scope.knows, new.names)}
        made = [
            place
            for place in _made_by_functions(scope, new, set())
            if ("branch", path) not in read or scope.value(place).counts
        ]
        owners = {key[0] for kind, key in made if kind == "member"}
        is_unsafe = bool(made) and (
            _is_changed_in_place(scope, path) or _returned_otherwise(scope, name, path) in owners
        )
    if is_unsafe:
        raise InputError(
            f"A function changes {name}, and its varied value, {new}, is worked out from what the functions have made. "
            "They would then change it a second time. Work it out from stored branches alone. Or let one function "
            "under define add the corrected values as a new field, let the next ones use that, and vary that field."
        )
