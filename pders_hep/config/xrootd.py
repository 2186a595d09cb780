"""Folders and globs on an XRootD server, and limits on how long its client waits.

Listing goes through the client itself, since fsspec's view of it finds nothing under the top folder and keeps stale
listings.
"""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

TIMEOUT = 60  # seconds for a request
# Each setting's default in the client, and ours. By default it tries for ten minutes, and then shuns the server.
_SETTINGS = {
    "ConnectionWindow": (120, 15),
    "ConnectionRetry": (5, 1),
    "StreamErrorWindow": (1800, 0),
    "RequestTimeout": (1800, TIMEOUT),
    "TimeoutResolution": (15, 1),
}
_URL = re.compile(r"(x?roots?://[^/]+/?)(.*?)(\?[\w.]+=.*)?")
_ABSENT = (3011, 3015)  # the server's numbers for "no such file" and "not a directory"
_MOST_LEVELS = 40  # links may lead in a circle


def is_xrootd(path: str) -> bool:
    """Return whether a path is a URL on an XRootD server."""
    return bool(_URL.fullmatch(path))


@cache
def client() -> Any:
    """Return XRootD's client, set to give up sooner. What the user has set, as by XRD_CONNECTIONWINDOW, stays."""
    from XRootD import client

    for name, (default, ours) in _SETTINGS.items():
        if client.EnvGetInt(name) == default:
            client.EnvPutInt(name, ours)
    return client


class Server:
    """The server that a URL names. Its methods take and give paths on it, and raise OSError."""

    def __init__(self, url: str) -> None:
        parts = _URL.fullmatch(url)
        assert parts
        self._address = parts[1]
        self.path = parts[2]
        self._query = parts[3] or ""
        self._files = client().FileSystem(self._address)

    def url(self, path: str) -> str:
        """Return the URL of a path on this server, with the query of the original URL."""
        return f"{self._address}{path}{self._query}"

    def _answer(self, status: Any, answer: Any) -> Any:
        """Return the answer to a request, or None if the path is absent. Raise OSError for any other failure."""
        if not status.ok and status.errno not in _ABSENT and "not a directory" not in status.message.lower():
            raise OSError(status.message.strip())
        return answer if status.ok else None

    def is_folder(self, path: str) -> bool | None:
        """Return whether a path is a folder, or None if there is nothing of that name."""
        found = self._answer(*self._files.stat(path + self._query))
        return found and bool(found.flags & client().flags.StatInfoFlags.IS_DIR)

    def _listing(self, folder: str) -> dict[str, bool]:
        """Return the names in a folder, each with whether it is a folder. Hidden ones are left out."""
        flags = client().flags
        entries = self._answer(*self._files.dirlist((folder or "/") + self._query, flags.DirListFlags.STAT)) or ()
        visible = (entry for entry in entries if entry.name[0] != ".")
        return {entry.name: bool(entry.statinfo.flags & flags.StatInfoFlags.IS_DIR) for entry in visible}

    def glob(self, pattern: str) -> dict[str, bool]:
        """Return the paths that match a pattern, each with whether it is a folder."""
        parts = pattern.rstrip("/").split("/")
        fixed = next((at for at, part in enumerate(parts) if re.search(r"[*?[]", part)), len(parts) - 1)
        return dict(self._matches("/".join(parts[:fixed]), parts[fixed:]))

    def _matches(self, folder: str, parts: list[str]) -> Iterator[tuple[str, bool]]:
        """Yield the paths under ``folder`` that match the ``parts`` of a pattern, and whether each is a folder."""
        if folder.count("/") > _MOST_LEVELS:
            raise OSError(f"its folders are over {_MOST_LEVELS} deep")
        if parts[0] == "**":
            yield from self._matches(folder, parts[1:] or ["*"])
        for name, is_folder in self._listing(folder).items():
            if parts[0] == "**":
                rest = parts
            elif fnmatchcase(name, parts[0]):
                rest = parts[1:]
            else:
                continue
            if not rest:
                yield f"{folder}/{name}", is_folder
            elif is_folder:
                yield from self._matches(f"{folder}/{name}", rest)
