"""Functions that are named as FILE.py:NAME. Each carries its source, so a worker needs no access to the file."""

import builtins
import linecache
import sys
import threading
import traceback
import uuid
from collections.abc import Mapping, Sequence
from types import FrameType, ModuleType
from typing import Any, NamedTuple

from .reachable_code import note_constants, traits_of

_MARK = "__pders_hep_file__"  # among the globals of the user's modules
_LOCK = threading.RLock()


class Source(NamedTuple):
    path: str
    text: str
    is_package: bool = False


class Modules:
    """A Python file and those beside it that it imports, by their names in import statements.

    Each analysis loads them anew under names of its own: it may have another helpers.py, or they may read edited files.
    """

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self.sources = dict(sources)
        self._prefix = f"_pders_hep_{uuid.uuid4().hex}"

    def load(self, name: str) -> ModuleType:
        """Return a module, and run its source unless this process has done so."""
        parent, _, last = name.rpartition(".")
        with _LOCK:
            package = self.load(parent) if parent else None
            if (own_name := f"{self._prefix}.{name}") not in sys.modules:
                module = sys.modules[own_name] = ModuleType(own_name)
                try:
                    self._run(module, name)
                except BaseException:
                    del sys.modules[own_name]
                    raise
                if package:
                    setattr(package, last, module)
            return sys.modules[own_name]

    def _run(self, module: ModuleType, name: str) -> None:
        """Run a module's source, with an import statement that finds its neighbours among the sources."""
        path, text, _ = self.sources[name]
        linecache.cache[path] = len(text), None, text.splitlines(keepends=True), path  # for tracebacks
        own_builtins = vars(builtins) | {"__import__": self._import}
        vars(module).update({"__file__": path, "__builtins__": own_builtins, _MARK: name})
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))
        note_constants(module)

    def _import(self, name: str, scope: Any = None, _: Any = None, wanted: Sequence[str] = (), level: int = 0) -> Any:
        """Do what __import__ does."""
        if level:
            importer = scope[_MARK]
            name = absolute_name(name, level, importer, self.sources[importer].is_package)
        if name and name not in self.sources:
            return builtins.__import__(name, scope, None, wanted)
        members = {member: f"{name}.{member}".lstrip(".") for member in wanted or ()}
        module = self.load(name) if name else ModuleType("")  # the folder itself, as in `from . import helpers`
        for member, whole in members.items():
            if whole in self.sources and not hasattr(module, member):
                setattr(module, member, self.load(whole))
        return module if wanted else self.load(name.partition(".")[0])


def absolute_name(name: str | None, level: int, importer: str, is_package: bool) -> str:
    """Return the module that an import with ``level`` leading dots means. It is empty for the file's own folder."""
    parts = importer.split(".")
    base = parts[: max(len(parts) - level + is_package, 0)] if level else []
    return ".".join([*base, *filter(None, [name])])


class FileFunction:
    """Calls the function ``name`` of one of the ``modules``."""

    def __init__(self, reference: str, modules: Modules, module: str, name: str) -> None:
        self.reference, self.name = reference, name
        self._modules, self._module = modules, module

    def __call__(self, events: Any) -> Any:
        return getattr(self._modules.load(self._module), self.name)(events)

    def __repr__(self) -> str:
        return self.reference

    def traits(self) -> list[str]:
        """Return all source that the function may use, without comments and layout, and the constants that it names.

        Those may have been read from a file of settings.
        """
        texts = {name: source.text for name, source in self._modules.sources.items()}
        return traits_of(self.name, self._module, texts, self._modules.load(self._module))


def _is_users(frame: FrameType) -> bool:
    return _MARK in frame.f_globals


def users_error(error: BaseException) -> str | None:
    """Describe an error by the lines of the user's files that led to it, or return None if there are none."""
    frames = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if _is_users(frame)]
    if not frames:
        return None
    places = [
        f"\n  {frame.f_code.co_filename}, line {line}, in {frame.f_code.co_name}: "
        + linecache.getline(frame.f_code.co_filename, line).strip()
        for frame, line in frames[-5:]
    ]
    return f"Your Python code raised {type(error).__name__}: {str(error).strip()[:600]}{''.join(places)}"
