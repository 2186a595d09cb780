"""Progress bars for work outside coffea's executors. They follow coffea's console, once that is in use."""

import sys
import time
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from typing import TypeVar

_LEAST_SECONDS = 3.0  # quicker work shows no bar

Item = TypeVar("Item")


def tracked(items: Iterable[Item], total: int, title: str) -> Generator[Item, None, None]:
    """Yield the items, and show a bar once all ``total`` of them promise to take more than a few seconds."""
    from rich.console import Console
    from rich.progress import Progress

    coffea = sys.modules.get("coffea.util")
    console = coffea.coffea_console if coffea else Console(stderr=True)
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
