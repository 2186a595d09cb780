"""Which of a classifier's inputs would have other values outside their analysis, as in `annotate` and `evaluate`."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..._typing import Array
from ...classifier.folds import hashed
from ...config.complete import Observables
from ...errors import InputError
from ...expressions.scope import Scope
from ...reading.branches import EventBranches, event_branches
from .features import event_ids_of, features_of

EVENT_ID = "_event_id"  # which no feature of a model file may be called


def inputs_in(scope: Scope, observables: Observables) -> dict[str, Array]:
    """Return each feature of all entries, and a number between 0 and 1 for their event_id, if they can be had."""
    found = {}
    for name in observables.features:
        with suppress(Exception):  # the user's code may need what a selection adds
            found[name] = features_of(scope, [name], None)[:, 0]
    with suppress(Exception):  # and an unselected entry need not have an event_id
        if observables.event_id:
            found[EVENT_ID] = hashed(event_ids_of(scope, observables, slice(None)), 0) / 2.0**64
    return found


def input_words(name: str) -> str:
    """Word a key of ``inputs_in`` for a message."""
    return "event_id" if name == EVENT_ID else f"feature '{name}'"


def _differing(one: dict[str, Array], other: dict[str, Array]) -> list[str]:
    return [name for name in one if name in other and not np.array_equal(one[name], other[name], equal_nan=True)]


def irreproducible(scope: Scope, observables: Observables) -> Iterator[tuple[str, str]]:
    """Yield each input that a new scope works out otherwise than this one, in which a selection has run, and why."""
    if not scope.code.has_started:
        return
    alone = inputs_in(Scope(scope.branches, scope.vocabulary), observables)
    if differing := _differing(inputs_in(scope, observables), alone):
        random = _differing(alone, inputs_in(Scope(scope.branches, scope.vocabulary), observables))
        for name in differing:
            why = (
                "has other values each time, so no score can be repeated, and a stored model cannot be checked. For "
                "random numbers, use RandomGaus."
                if name in random
                else "reads what the function of a selection or a weight changes in place. `annotate` and `evaluate` "
                "call neither, and give other scores. Make the change under define."
            )
            yield name, f"The {input_words(name)} {why}"


def refuse_stale_references(scope: Scope, observables: Observables) -> None:
    """Refuse events after a cut if a cross-reference leads from them to objects that a function should have changed.

    It leads into the whole chunk, which the functions were not given. So that chunk is tried as itself and as a slice.
    """
    whole = scope.branches.followed_chunk if isinstance(scope.branches, EventBranches) else None
    if whole is None or not scope.code.has_changes:
        return

    def inputs(events: Any) -> dict[str, Array]:
        return inputs_in(Scope(event_branches(events, None), scope.vocabulary), observables)

    right = inputs(whole)
    if (stale := set(_differing(right, inputs(whole[:])))) and (stale := stale - set(_differing(right, inputs(whole)))):
        raise InputError(
            f"The {input_words(min(stale))} follows a cross-reference to objects that a function changes in place, "
            "which needs the events as the Runner gives them. Pass those, and cut afterwards."
        )
