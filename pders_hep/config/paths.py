"""From the paths a user wrote to the files they mean."""

import glob
import os
import re
from pathlib import Path, PurePosixPath

from ..errors import InputError

_URL = re.compile(r"[A-Za-z][\w+.-]+://")

_WITH_TREE = re.compile(r"(.*(?:\.root(?:\.\d+)?|\{path\}|\{name\})):(?!\d+/)([^:]+)", re.IGNORECASE)


def is_url(path: str) -> bool:
    return bool(_URL.match(path))


def is_parquet(path: str) -> bool:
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
        keeps_root = folder.startswith("root")  # XRootD marks an absolute path by a double slash
        return f"{folder.removesuffix('/')}/{path if keeps_root else path.lstrip('/')}"
    return str(Path(folder) / os.path.expanduser(path))  # noqa: PTH111 (Path raises on an unknown user)


def matching(pattern: str, folder: str) -> list[str]:
    """A plain path need not exist yet: that is found out, and may be skipped, when files are opened."""
    path = located(pattern, folder)
    if is_url(path):
        is_glob = "*" in path.partition("?")[0]
        found = _remote_matches(path) if is_glob else [path]
    elif not re.search(r"[*?[]", pattern) or Path(path).exists():
        found = [path]
    else:
        escaped = located(pattern, glob.escape(folder))
        matches = glob.glob(escaped, recursive=True)  # noqa: PTH207
        found = sorted(match for match in matches if is_parquet(match) or not Path(match).is_dir())
    if not found:
        raise InputError(f"'{pattern}' matches no file (as {path}). Check the pattern, or the key folder.")
    return found


def _remote_matches(url: str) -> list[str]:
    import fsspec

    try:
        filesystem, pattern = fsspec.url_to_fs(url)
        server = url[: url.rindex(pattern)] if url.endswith(pattern) else ""
        return sorted(match if is_url(match) else server + match for match in filesystem.glob(pattern))
    except ImportError as error:
        raise InputError(f"Cannot list {url}. {library_advice(url, error)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot list {url} ({error}). Check the address, or name each file.") from None


def library_advice(path: str, error: Exception) -> str:
    if re.match(r"x?roots?://", path):
        return "XRootD's client is not installed. Install pders_hep with its extra: pip install '.[xrootd]'."
    return f"A library that it needs is not installed ({' '.join(str(error).split())[:200]}). Install it."


def identity(path: str) -> str:
    """The same for two paths to one file."""
    return path if is_url(path) else os.path.realpath(path)


def stamp(path: str) -> tuple[int, int] | None:
    """Changes when a local file does."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_size, status.st_mtime_ns
