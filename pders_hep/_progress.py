"""Progress bars for work outside coffea's executors. They follow coffea's console, once that is in use."""

import sys
import time
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from typing import TypeVar

_PATIENCE = 1.0  # seconds; quick work shows no bar

Item = TypeVar("Item")


def tracked(items: Iterable[Item], total: int, title: str) -> Generator[Item, None, None]:
    from rich.console import Console
    from rich.progress import Progress

    coffea = sys.modules.get("coffea.util")
    console = coffea.coffea_console if coffea else Console(stderr=True)
    progress, start = Progress(console=console, disable=console.quiet), time.monotonic()
    task, shown = progress.add_task(title, total=total), False
    with ExitStack() as stack:
        for done, item in enumerate(items, 1):
            progress.update(task, completed=done)
            if not shown and done < total and (time.monotonic() - start) * total / done > 3 * _PATIENCE:
                shown = bool(stack.enter_context(progress))
            yield item
