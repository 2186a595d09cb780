"""An error that knows where in the configuration it is."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError

KeyPath = tuple[str | int, ...]


class Mistake(InputError):
    """An InputError whose ``path`` holds the keys and list positions that lead to the wrong value."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


@contextmanager
def at(*path: str | int) -> Iterator[None]:
    """Place any InputError from the block under these keys."""
    try:
        yield
    except InputError as error:
        raise Mistake(str(error), *path, *getattr(error, "path", ())) from None
