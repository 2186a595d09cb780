"""Whether expressions depend on some names. It goes by what is read and not by values, so all chunks agree."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from .expression import Expression, names_behind
from .ordered_code import InOrder
from .places import BUILT_IN
from .scope import Scope
from .varied import Probe


def depends(scope: Scope, expressions: list[Expression], names: Collection[str]) -> bool | None:
    """Tell whether any of the expressions depends on one of the names, or return None if that cannot be told.

    All functions under define run together, so that one of them reads a name does not show what follows from it.
    """
    by_functions, read = _read(scope, expressions, names)
    define = scope.vocabulary.define
    texts = {**scope.vocabulary.late, **({} if isinstance(define, Expression) else define)}
    used = set().union(*(names_behind(expression, texts) for expression in expressions))
    if not read or read - by_functions or read & used:
        return bool(read)
    used = set(filter(scope.knows, used)) - set(scope.vocabulary.scores)
    if set(map(scope.places.in_files_terms, read)) & set(map(scope.places.in_files_terms, used)):  # Jet_pt and Jet.pt
        return True
    definitions = (scope.code.definitions.get(name) for name in used)
    if any(own.function for own in (*expressions, *definitions) if isinstance(own, Expression)):
        return None
    if all(_is_plain(scope, name) for name in used):
        return False
    for fewer in _without_one_function(scope):
        with suppress(Exception):  # a later function may need the one that is left out
            is_alike = all(fewer.places.of(name) == scope.places.of(name) for name in used)
            if is_alike and not _read(fewer, expressions, names)[1]:
                return False
    return None


def _read(scope: Scope, expressions: list[Expression], names: Collection[str]) -> tuple[set[str], set[str]]:
    """Return the names that the functions under define read, and those that they or the expressions read."""
    probe = Probe(scope, names)
    with suppress(Exception):  # the user's code may be written for another sample
        if scope.code.has_definitions:
            _ = probe.code.events
    by_functions = probe.read
    for expression in expressions:
        probe.follow(expression)
    return by_functions, probe.read


def _is_plain(scope: Scope, name: str) -> bool:
    """Tell whether a name is made of nothing but the names in its text, if it has one."""
    kind = scope.places.of(name)[0]
    if kind == "define":
        return isinstance(scope.code.definitions[name], Expression)
    return kind == "branch" or name in BUILT_IN or (kind == "late" and not scope.vocabulary.late[name].function)


def _without_one_function(scope: Scope) -> Iterator[Scope]:
    """Yield the scope without each function of a list in turn, unless that changes the events in place."""
    define = scope.vocabulary.define
    if not isinstance(define, InOrder):
        return
    for key, item in define.items():
        if item.function and not scope.code.changes_events(item.function):
            others = InOrder({name: own for name, own in define.items() if name != key})
            yield Scope(scope.branches, replace(scope.vocabulary, define=others))
