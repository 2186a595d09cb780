"""What the package raises and warns."""

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any


class InputError(ValueError):
    """A mistake in a configuration, a file or an argument. The message names the cause and the remedy."""


class WorkersDied(RuntimeError):
    """The workers' processes were killed again and again, so the run cannot finish."""


class PDERSWarning(UserWarning):
    """The result stands, but may not be what was meant."""


@dataclass(frozen=True)
class SkippedFile:
    """A file that could not be read and was left out of its sample, with the reason."""

    sample: str
    file: str
    reason: str


def warn_of(messages: Iterable[str]) -> None:
    """Issue each message as a PDERSWarning. Call it from a public function: the warnings point to its caller."""
    for message in messages:
        warnings.warn(message, PDERSWarning, stacklevel=3)


def whole_number(value: Any, what: str, least: int) -> int:
    """Return ``value`` as an int from ``least`` to below 2**63, or raise an InputError that names ``what``."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not least <= float(value) < 2**63 or float(value) % 1:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the choice nearest to ``word``, or else lists up to 20 choices."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    listed = list(names.values())
    if not listed:
        return "There are none to choose from."
    return f"Choose from: {', '.join(listed[:20])}{', ...' if len(listed) > 20 else '.'}"
