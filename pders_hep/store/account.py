"""The one line that says what a run has reused, and why not the rest."""

from collections import defaultdict
from enum import Enum

_MOST_NAMES = 3


class Stage(Enum):
    """The kinds of stored product, in the order of the passes, and as the user reads of them."""

    FILES = "file metadata"
    CHECKS = "checks"
    SUMS = "sums of weights"
    REPEATS = "repeated events"
    MODEL = "model"
    SUMMARY = "summary of the model"
    HISTOGRAMS = "histograms"


_MINOR = (Stage.CHECKS, Stage.SUMMARY)  # quick, and of no interest to the user


class Account:
    """Collects the fate of each product. Its text is the line."""

    def __init__(self) -> None:
        self._reasons: dict[Stage, dict[str, str]] = defaultdict(dict)  # by name; empty for a reused product

    def add_reused(self, stage: Stage, name: str) -> None:
        """Note a product that was found, unless this very run has made it before it had to start again."""
        self._reasons[stage].setdefault(name, "")

    def add_made(self, stage: Stage, name: str, reason: str) -> None:
        """Note a product that has to be made, and why."""
        self._reasons[stage][name] = reason

    def _by_reason(self) -> dict[str, list[str]]:
        """List the stages under each reason. A stage whose products differ in it is listed with their names."""
        found = defaultdict(list)
        for stage in (stage for stage in Stage if stage not in _MINOR):
            reasons = self._reasons[stage]
            for reason in dict.fromkeys(reasons.values()):
                names = [name for name, own in reasons.items() if own == reason]
                shown = ", ".join(map(repr, names[:_MOST_NAMES]))
                more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
                found[reason].append(stage.value if len(names) == len(reasons) else f"{stage.value} of {shown}{more}")
        return found

    def __str__(self) -> str:
        by_reason = self._by_reason()
        reused = by_reason.pop("", ["nothing"])
        made = "; ".join(f"{', '.join(stages)} ({reason})" for reason, stages in by_reason.items())
        return f"Reused: {', '.join(reused)}." + (f" Made anew: {made}." if made else "")
