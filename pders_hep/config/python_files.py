"""Turn each FILE.py:NAME among an analysis's keys into a function."""

import ast
import re
import tokenize
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from ..expressions.file_functions import FileFunction, Modules, Source, absolute_name, users_error
from .mistake import at
from .paths import located

_REFERENCE = re.compile(r"([^?]*\.py)\s*:\s*(\w+)")  # a ? b.py : c is an expression
_TAKE_FUNCTIONS = {
    *("define", "features", "event_id", "selection", "extra_selection", "weight", "extra_weight", "generator_weight"),
    *("unique", "factor", "observable", "expression", "set", "up", "down"),
}
_HOLD_NAMED_KEYS = ("samples", "systematics", "histograms", "regions")


def _read(path: Path, is_package: bool = False) -> Source:
    """Read a Python file in the encoding that it declares, and refuse one that does not parse."""
    try:
        with tokenize.open(path) as stream:
            text = stream.read()
        ast.parse(text, str(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Its path starts from the analysis file.") from None
    except (SyntaxError, ValueError) as error:
        line, problem = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise InputError(f"{path}, line {line}: this is not valid Python ({problem}). Correct it.") from None
    return Source(str(path), text, is_package)


def _imported(name: str, source: Source) -> Iterator[str]:
    """Yield each name that a module may import, with its parent packages before it."""
    for node in ast.walk(ast.parse(source.text)):
        wanted = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            base = absolute_name(node.module, node.level, name, source.is_package)
            wanted = [f"{base}.{member}".lstrip(".") for member in wanted]
        for parts in (whole.split(".") for whole in wanted):
            yield from (".".join(parts[: depth + 1]) for depth in range(len(parts)))


def _modules_of(file: Path, main: str) -> Modules:
    """Gather a file, under the name ``main``, and all in its folder that it imports, however indirectly."""
    sources, pending = {main: _read(file)}, [main]
    while pending:
        importer = pending.pop()
        for name in (name for name in _imported(importer, sources[importer]) if name not in sources):
            path = file.parent.joinpath(*name.split("."))
            if (path / "__init__.py").is_file():
                sources[name] = _read(path / "__init__.py", is_package=True)
            elif (plain := path.with_name(f"{path.name}.py")).is_file():
                sources[name] = _read(plain)
                packages = (".".join(name.split(".")[:depth]) for depth in range(1, name.count(".") + 1))
                sources |= {own: Source(str(path.parent), "", True) for own in packages if own not in sources}
            else:
                continue
            pending.append(name)
    return Modules(sources)


class _Resolver:
    """Reads each file once, and gives the same function for the same reference."""

    def __init__(self, home: str) -> None:
        self._home = home
        self._modules: dict[Path, Modules] = {}
        self._functions: dict[tuple[Path, str], FileFunction] = {}

    def _function(self, file: str, name: str) -> FileFunction:
        """Load a file, and return its function of this name."""
        path = Path(located(file, self._home)).resolve()
        main = path.stem.replace(".", "_")
        if path not in self._modules:
            self._modules[path] = _modules_of(path, main)
        try:
            members = vars(self._modules[path].load(main))
        except (Exception, SystemExit) as error:
            raise InputError(users_error(error) or f"{path} cannot be run: {error}") from None
        if not callable(members.get(name)):
            functions = [key for key, member in members.items() if callable(member)]
            raise InputError(f"{path} has no function '{name}'. {suggest(name, functions)}")
        return self._functions.setdefault((path, name), FileFunction(f"{file}:{name}", self._modules[path], main, name))

    def value(self, given: Any) -> Any:
        """Resolve the references in a key's value, at any depth."""
        if isinstance(given, str):
            found = _REFERENCE.fullmatch(given.strip())
            return self._function(*found.groups()) if found else given
        if type(given) in (list, tuple):
            return [self._at(position, self.value, item) for position, item in enumerate(given)]
        return {key: self._at(key, self.value, item) for key, item in given.items()} if type(given) is dict else given

    def keys(self, given: Any) -> Any:
        """Resolve the references under those keys of a mapping that take functions."""
        if not isinstance(given, Mapping):
            return self.value(given)  # a region may be its selection alone
        return {key: self._at(key, self.value, own) if key in _TAKE_FUNCTIONS else own for key, own in given.items()}

    @staticmethod
    def _at(place: Any, resolve: Any, given: Any) -> Any:
        with at(place if isinstance(place, int) else str(place)):
            return resolve(given)

    def analysis(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Resolve the references in a whole analysis."""
        resolved: dict[str, Any] = self.keys(given)
        for key in (key for key in _HOLD_NAMED_KEYS if isinstance(given.get(key), Mapping)):
            with at(key):
                resolved[key] = {name: self._at(str(name), self.keys, own) for name, own in given[key].items()}
        return resolved


def with_functions(given: Mapping[str, Any], home: str) -> dict[str, Any]:
    """Return the keys with a function for each FILE.py:NAME. This runs those files, whose paths start at ``home``."""
    return _Resolver(home).analysis(given)
