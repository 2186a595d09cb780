"""What expressions need of a chunk of events."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

Path = tuple[str, ...]  # tells one stored column from every other, however it was spelt


class EventBranch(NamedTuple):
    """It tells which entries are candidates of one event."""

    name: str
    is_counter: bool = False  # it counts an event's entries, which follow each other; else it is the event's number


class Branches(Protocol):
    def __len__(self) -> int: ...

    @property
    def entries(self) -> range:
        """The events' entry numbers in their file."""

    @property
    def entries_in_file(self) -> int: ...

    @property
    def candidates(self) -> EventBranch | None:
        """None if each entry of the file is an event of its own."""

    def find(self, name: str) -> Path | None:
        """Nothing is read."""

    def read(self, path: Path) -> Any: ...

    def collection(self, path: Path) -> Any:
        """An array with the same lists, which may hold anything."""

    def alias(self, name: str) -> str | None:
        """The expression that the file stores under this name."""

    def title(self, name: str) -> str:
        """What the file says about the branch of this very name, if anything."""

    @property
    def has_schema(self) -> bool:
        """Whether ``events`` may offer what the file does not store, such as Muon.px."""

    def field_of(self, path: Path) -> Path | None:
        """Where ``events`` has a branch, if it has it."""

    def events(self, replaced: Mapping[Path, Any]) -> Any:
        """coffea's events, with the fields at some of their paths replaced. Their buffers cannot be written to."""

    def names(self) -> list[str]:
        """To suggest one from."""
