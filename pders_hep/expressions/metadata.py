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


def _holding(layout: Any, metadata: dict[str, Any]) -> Any:
    """Replace the metadata where it is. Events that have been cut keep it on the records behind their index."""
    if layout.parameter("metadata") is None:
        return layout.copy(content=_holding(layout.content, metadata))
    return layout.with_parameter("metadata", metadata)


def with_own_metadata(events: Any, sample: SampleMetadata) -> Any:
    """Give the events a copy of their metadata, since a function may note there that it has run. Theirs goes first."""
    if not isinstance(metadata := events.layout.purelist_parameter("metadata"), dict):
        return events
    own = {**sample.known, **metadata}
    if sample.unclear is None or sample.unclear:
        own = _Incomplete(own)
        own.unclear = sample.unclear
    return shallow_copy(ak.Array(_holding(events.layout, own), behavior=events.behavior, attrs=dict(events.attrs)))
