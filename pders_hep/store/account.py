"""The one line that says what a run has reused, and why not the rest."""

from collections import defaultdict
from enum import Enum

_MOST_NAMES = 3


class Stage(Enum):
    """The kinds of stored product, in the order of the passes, and as the user reads of them."""

    FILES = "file metadata"
    CHECKS = "checks"
    SUMS = "sums of weights"
    SETS = "sums of weight sets"
    REPEATS = "repeated events"
    MODEL = "model"
    SUMMARY = "summary of the model"
    CATEGORIES = "events for categories"
    HISTOGRAMS = "histograms"


_MINOR = (Stage.CHECKS, Stage.SUMMARY)  # quick, and of no interest to the user


class Account:
    """Collects the fate of each product. Its text is the line."""

    def __init__(self) -> None:
        self._reasons: dict[Stage, dict[str, str]] = defaultdict(dict)  # by name; empty for a reused product
        self._made: set[tuple[Stage, str]] = set()

    def add_reused(self, stage: Stage, name: str) -> None:
        """Note a product that was found, unless this very run has made it before it had to start again."""
        if (stage, name) not in self._made:
            self._reasons[stage][name] = ""

    def add_due(self, stage: Stage, name: str, reason: str) -> None:
        """Note why a product has to be made. A run that starts again keeps the reason of its first time."""
        if (stage, name) not in self._made:
            self._reasons[stage][name] = reason

    def add_made(self, stage: Stage, name: str) -> None:
        """Note that a product has been finished."""
        self._made.add((stage, name))

    def _by_reason(self) -> dict[str, list[str]]:
        """List the stages under each reason. A stage whose products differ in it is listed with their names."""
        found = defaultdict(list)
        for stage in (stage for stage in Stage if stage not in _MINOR):
            reasons = self._reasons[stage]
            for reason in dict.fromkeys(reasons.values()):
                names = [name for name, own in reasons.items() if own == reason]
                if len(names) == len(reasons):
                    found[reason].append(stage.value)
                    continue
                if len(names) > _MOST_NAMES + 1:
                    names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} more"]
                found[reason].append(f"{stage.value} [{', '.join(names)}]")
        return found

    def __str__(self) -> str:
        by_reason = self._by_reason()
        reused = by_reason.pop("", ["nothing"])
        made = "; ".join(f"{', '.join(stages)} ({reason})" for reason, stages in by_reason.items())
        return f"Reused: {', '.join(reused)}." + (f" Made anew: {made}." if made else "")
