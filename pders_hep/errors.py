"""What the package raises and warns."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a configuration, a file or an argument. The message names the cause and the remedy."""


class PDERSWarning(UserWarning):
    """The result stands, but may not be what was meant."""


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or else lists some."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    listed = list(names.values())
    if not listed:
        return "There are none to choose from."
    return f"Choose from: {', '.join(listed[:20])}{', ...' if len(listed) > 20 else '.'}"
