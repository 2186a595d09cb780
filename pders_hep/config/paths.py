"""From the paths a user wrote to the files they mean."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from ..errors import InputError
from .xrootd import Server, client, is_xrootd

_URL = re.compile(r"[A-Za-z][\w+.-]+://")
_WILDCARD = re.compile(r"[*?[]")
_PLAIN_FILE = re.compile(r"\w+://[^/]+[^*?[]+\.(root(\.\d+)?|parquet|[ct]sv(\.\w+)?)(\?[\w.]+=.*)?")  # spares a request
_WITH_TREE = re.compile(r"(.*(?:\.root(?:\.\d+)?|\{path\}|\{name\})):(?!\d+/)([^:]+)", re.IGNORECASE)


def is_url(path: str) -> bool:
    """Return whether a path starts with a scheme, such as root:// or https://."""
    return bool(_URL.match(path))


def is_parquet(path: str) -> bool:
    """Return whether a path has one of Parquet's extensions, before any query."""
    return PurePosixPath(path.partition("?")[0]).suffix.lower() in (".parquet", ".parq", ".pq")


def split_tree(path: str, folder: str) -> tuple[str, str | None]:
    """Take file.root:tree apart, unless a file has that very name."""
    found = _WITH_TREE.fullmatch(path)
    if not found or os.path.exists(located(path, folder)):  # noqa: PTH110 (never raises)
        return path, None
    return found[1], found[2]


def located(path: str, folder: str) -> str:
    """Expand ${VARIABLE} and ~, and start from ``folder``. A URL for a folder also prefixes absolute paths."""
    for variable in re.findall(r"\$\{(\w+)\}", path):
        if variable not in os.environ:
            raise InputError(f"'{path}' needs the environment variable {variable}. Set it, or write the path out.")
        path = path.replace(f"${{{variable}}}", os.environ[variable])
    path = path.removeprefix("file://")
    if is_url(path):
        return path
    if is_url(folder):
        keeps_root = is_xrootd(folder)  # XRootD marks an absolute path by a double slash
        return f"{folder.removesuffix('/')}/{path if keeps_root else path.lstrip('/')}"
    return str(Path(folder) / os.path.expanduser(path))  # noqa: PTH111 (Path raises on an unknown user)


def _is_table_folder(path: str) -> bool:
    """Return whether a folder is named as a Parquet table or a partition of one. A glob keeps only such folders."""
    return is_parquet(path) or "=" in path.rpartition("/")[2]


def matching(pattern: str, folder: str) -> list[str]:
    """Return the sorted files and table folders that a path or a glob stands for.

    A plain path need not exist yet: that is found out, and may be skipped, when files are opened. A folder on a server
    ends in a slash.
    """
    path = located(pattern, folder)
    if is_url(path):
        with _listing(path):
            found = _xrootd_matches(path) if is_xrootd(path) else _remote_matches(path)
    elif not _WILDCARD.search(pattern) or Path(path).exists():
        found = [path]
    else:
        escaped = located(pattern, glob.escape(folder))
        matches = glob.glob(escaped, recursive=True)  # noqa: PTH207
        found = [match for match in matches if _is_table_folder(match) or not Path(match).is_dir()]
    if not found:
        raise InputError(f"'{pattern}' matches no file (as {path}). Check the pattern, or the key folder.")
    folders = {match.rstrip("/") for match in found}  # ** finds both a folder and its files
    return sorted(match for match in found if folders.isdisjoint(_above(match)))


def _above(path: str) -> Iterator[str]:
    """Return the paths of all the folders that a path lies in."""
    path = path.rstrip("/")
    return (path[:at] for at, character in enumerate(path) if character == "/")


@contextmanager
def _listing(url: str) -> Iterator[None]:
    """Turn a failure to list ``url`` in the block into an InputError."""
    try:
        yield
    except ImportError as error:
        raise InputError(f"Cannot list {url}. {library_advice(url, error)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot list {url} ({error}). Check the address, or name each file.") from None


def _xrootd_matches(url: str) -> list[str]:
    """Return the URLs that a path or a glob on an XRootD server stands for. A folder's path ends in a slash."""
    if _PLAIN_FILE.fullmatch(url):
        return [url]
    server = Server(url)
    if _WILDCARD.search(server.path) and (found := server.glob(server.path)):
        kept = (path for path, is_folder in found.items() if not is_folder or _is_table_folder(path))
        return [server.url(f"{path}/" if found[path] else path) for path in kept]
    is_folder = None
    with suppress(OSError):  # that is found out again when it is opened
        is_folder = server.is_folder(server.path)
    if is_folder is None and _WILDCARD.search(server.path):
        return []
    return [server.url(server.path.rstrip("/") + "/") if is_folder else url]


def _remote_matches(url: str) -> list[str]:
    """Return the URLs that fsspec finds for a glob with a star. Any other URL stands for itself."""
    import fsspec

    if "*" not in url.partition("?")[0]:
        return [url]
    filesystem, pattern = fsspec.url_to_fs(url)
    server = url[: url.rindex(pattern)] if url.endswith(pattern) else ""
    return [match if is_url(match) else server + match for match in filesystem.glob(pattern)]


def is_folder(path: str) -> bool:
    """Return whether a path that ``matching`` has found is a folder."""
    return path.partition("?")[0].endswith("/") if is_url(path) else os.path.isdir(path)  # noqa: PTH112 (never raises)


def files_under(folder: str) -> list[str]:
    """Return the files in a folder at any depth, also through links.

    On a server other than XRootD, only those that end in .parquet are found.
    """
    if not is_url(folder):
        found = glob.glob(f"{glob.escape(folder.rstrip('/'))}/**", recursive=True)  # noqa: PTH207
        return sorted((path for path in found if not Path(path).is_dir()), key=Path)
    with _listing(folder):
        if not is_xrootd(folder):
            return sorted(_remote_matches(f"{folder}**/*.parquet"))
        server = Server(folder)
        matches = server.glob(f"{server.path}**")
        return sorted(server.url(path) for path, is_subfolder in matches.items() if not is_subfolder)


@contextmanager
def open_bytes(path: str) -> Iterator[IO[bytes]]:
    """Open a local or remote file for reading bytes."""
    import fsspec

    if is_xrootd(path):
        client()
        path = re.sub("^xroot", "root", path)
    filesystem, inner = fsspec.url_to_fs(path) if is_url(path) else (fsspec.filesystem("file"), path)
    with filesystem.open(inner, "rb") as stream:
        yield stream


def library_advice(path: str, error: Exception) -> str:
    """Return advice on what to install, for a path whose reader could not be imported."""
    if is_xrootd(path):
        return "XRootD's client is not installed. Install pders_hep with its extra: pip install '.[xrootd]'."
    return f"A library that it needs is not installed ({' '.join(str(error).split())[:200]}). Install it."


def identity(path: str) -> str:
    """Return a file's real path, which is the same for two local paths to one file. A URL stays as it is."""
    return path if is_url(path) else os.path.realpath(path)


class Stamp(NamedTuple):
    """What a file system knows of a file. A replacement can copy the first two, but not the others."""

    size: int
    modified_ns: int
    changed_ns: int
    inode: int


def stamp(path: str) -> Stamp | None:
    """Return a local file's stamp, or None if there is no such file."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
