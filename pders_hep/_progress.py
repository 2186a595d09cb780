"""Progress bars for work outside coffea's executors. They follow coffea's console, once that is in use."""

import sys
import time
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from typing import TypeVar

from rich.console import Console

_LEAST_SECONDS = 3.0  # quicker work shows no bar
_CONSOLE = Console(stderr=True)  # for commands that do not load coffea

Item = TypeVar("Item")


def _console() -> Console:
    coffea = sys.modules.get("coffea.util")
    return coffea.coffea_console if coffea else _CONSOLE


def set_quiet(is_quiet: bool) -> None:
    """Send all bars to standard error, or with ``is_quiet`` show none."""
    _console().stderr = True
    _console().quiet = is_quiet


def tracked(items: Iterable[Item], total: int, title: str) -> Generator[Item, None, None]:
    """Yield the items, and show a bar once all ``total`` of them promise to take more than a few seconds."""
    from rich.progress import Progress

    console = _console()
    progress = Progress(console=console, disable=console.quiet)
    start = time.monotonic()
    task = progress.add_task(title, total=total)
    is_shown = False
    with ExitStack() as stack:
        for done, item in enumerate(items, 1):
            progress.update(task, completed=done)
            expected_seconds = (time.monotonic() - start) * total / done
            if not is_shown and done < total and expected_seconds > _LEAST_SECONDS:
                stack.enter_context(progress)
                is_shown = True
            yield item
