"""What expressions need of a chunk of events."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

Path = tuple[str, ...]  # tells one stored column from every other, however it was spelt


class EventBranch(NamedTuple):
    """The branch that tells which entries are candidates of one event."""

    name: str
    is_counter: bool = False  # it counts an event's entries, which follow each other; else it is the event's number


class Branches(Protocol):
    """The stored columns of one chunk, whatever the file's format. Its length is the number of entries."""

    def __len__(self) -> int: ...

    @property
    def entries(self) -> range:
        """The events' entry numbers in their file."""

    @property
    def entries_in_file(self) -> int:
        """The number of entries in the whole file, for ``Entries$``."""

    @property
    def candidates(self) -> EventBranch | None:
        """The branch that groups entries into events, or None if each entry is an event of its own."""

    def find(self, name: str) -> Path | None:
        """Return the path of the branch of this name, or None, without reading it."""

    def read(self, path: Path) -> Any:
        """Return the branch's values, as an array with an item per entry."""

    def collection(self, path: Path) -> Any:
        """Return an array with the same lists as the branch or collection, which may hold anything."""

    def alias(self, name: str) -> str | None:
        """Return the expression that the file stores under this name, or None."""

    def title(self, name: str) -> str:
        """Return what the file says about the branch of this very name, if anything."""

    @property
    def has_schema(self) -> bool:
        """Whether ``events`` may offer what the file does not store, such as Muon.px."""

    def field_of(self, path: Path) -> Path | None:
        """Return where ``events`` has this branch, or None if it does not."""

    def events(self, replaced: Mapping[Path, Any]) -> Any:
        """Return coffea's events, with the fields at some paths replaced. Their buffers cannot be written to."""

    def names(self) -> list[str]:
        """List the branches' names, from which to suggest one for a misspelt name."""
