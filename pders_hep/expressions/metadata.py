"""What the user's functions find in events.metadata."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import awkward as ak

from ..errors import InputError
from .event_copies import shallow_copy


@dataclass(frozen=True)
class SampleMetadata:
    """What a sample adds to its events' metadata, and the keys whose values are unclear. None is every other key."""

    known: Mapping[str, Any] = field(default_factory=dict)
    unclear: Collection[str] | None = ()


class _Incomplete(dict[str, Any]):
    """Metadata that refuses to say that an unclear key is absent, since a default would then stand in unseen."""

    unclear: Collection[str] | None = ()

    def __contains__(self, key: object) -> bool:
        if not super().__contains__(key) and (self.unclear is None or key in self.unclear):
            raise InputError(
                f"A function asks for events.metadata[{key!r}], and it is unclear which sample this file is of. "
                "Name it with --sample."
            )
        return super().__contains__(key)

    def __getitem__(self, key: str) -> Any:
        self.__contains__(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def with_own_metadata(events: Any, sample: SampleMetadata) -> Any:
    """Give the events a copy of their metadata, since a function may note there that it has run. Theirs goes first."""
    layout = events.layout
    if not isinstance(metadata := layout.parameter("metadata"), dict):
        return events
    own = {**sample.known, **metadata}
    if sample.unclear is None or sample.unclear:
        own = _Incomplete(own)
        own.unclear = sample.unclear
    layout = layout.with_parameter("metadata", own)
    return shallow_copy(ak.Array(layout, behavior=events.behavior, attrs=dict(events.attrs)))
