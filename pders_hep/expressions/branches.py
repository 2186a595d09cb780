"""What expressions need of a chunk of events."""

from collections.abc import Mapping
from typing import Any, Protocol

Path = tuple[str, ...]  # tells one stored column from every other, however it was spelt


class Branches(Protocol):
    def __len__(self) -> int: ...

    @property
    def entries(self) -> range:
        """The events' entry numbers in their file."""

    @property
    def entries_in_file(self) -> int: ...

    def find(self, name: str) -> Path | None:
        """Nothing is read."""

    def read(self, path: Path) -> Any: ...

    def collection(self, path: Path) -> Any:
        """An array with the same lists, which may hold anything."""

    def alias(self, name: str) -> str | None:
        """The expression that the file stores under this name."""

    def title(self, name: str) -> str:
        """What the file says about the branch of this very name, if anything."""

    def derived(self, name: str) -> Path | None:
        """The way through ``events`` to what only the schema offers, such as Muon.px."""

    def events(self, replaced: Mapping[Path, Any]) -> tuple[Any, list[Path]]:
        """coffea's events with some branches replaced, and those of them that it has."""

    def names(self) -> list[str]:
        """To suggest one from."""


def follow(events: Any, path: Path) -> Any:
    for field in path:
        events = events[field] if field in events.fields else getattr(events, field)
    return events
