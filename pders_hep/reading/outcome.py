"""What tasks give back, and how that adds up."""

from dataclasses import dataclass, field
from typing import Any

from .failures import Failure


def merged(one: Any, other: Any) -> Any:
    """Add two outputs: dictionaries key by key, and sets by union. Unlike coffea's sum, this copies no array."""
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, dict):
        return one | {key: merged(one.get(key), value) for key, value in other.items()}
    return one | other if isinstance(one, set) else one + other


@dataclass(frozen=True)
class Outcome:
    """The summed output of some items, and how the others failed. Outcomes add up with ``+``."""

    output: Any = None
    finished: int = 0  # a bit for each item of the wave
    failures: list[Failure] = field(default_factory=list)

    def __add__(self, other: "Outcome") -> "Outcome":
        return type(self)(
            merged(self.output, other.output), self.finished | other.finished, self.failures + other.failures
        )
