"""Which features would have other values outside their analysis, as in `annotate` and `evaluate`."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._typing import Array
from ...expressions.branches import Branches
from ...expressions.event_copies import with_own_metadata
from ...expressions.scope import Scope, Vocabulary
from ...expressions.user_code import Version
from .features import features_of

_OF_THE_FILE = ("filename", "treename", "fileuuid", "entrystart", "entrystop")


class _WithoutSample(Scope):
    """A scope whose functions find nothing of the sample in the events' metadata."""

    def version(self) -> Version:
        return Version(with_own_metadata(super().version().given, _OF_THE_FILE))


def _values(scope: Scope, name: str) -> Array | None:
    """Return a feature's values, or None if it cannot be worked out in this scope."""
    with suppress(Exception):  # the user's code may fail in any way
        return features_of(scope, [name], None)
    return None


def _differ(one: Array | None, other: Array | None) -> bool:
    return one is not None and other is not None and not np.array_equal(one, other, equal_nan=True)


def features_reading_metadata(branches: Branches, vocabulary: Vocabulary, names: list[str]) -> list[str]:
    """List those of the features that change, or fail, without their sample's metadata."""
    whole, bare = Scope(branches, vocabulary), _WithoutSample(branches, vocabulary)
    pairs = {name: (_values(whole, name), _values(bare, name)) for name in names}
    return [name for name, (own, other) in pairs.items() if _differ(own, other) or (own is not None and other is None)]


def changed_by_selection(scope: Scope) -> Iterator[str]:
    """Warn of each feature that reads what a function outside define has changed in this scope's events."""
    if not scope.code.has_late_changes:
        return
    alone, again = (Scope(scope.branches, scope.vocabulary) for _ in range(2))
    for name in scope.vocabulary.late:
        if _differ(_values(scope, name), own := _values(alone, name)) and not _differ(own, _values(again, name)):
            yield (
                f"The feature '{name}' reads what the function of a selection or a weight changes in place. "
                "`annotate` and `evaluate` call neither, and would give other scores. Make the change under define."
            )
