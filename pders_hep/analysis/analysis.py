"""The user's handle on a checked configuration."""

import copy
from pathlib import Path
from typing import Any, Self

from .._files import PathLike
from ..errors import InputError
from .config.complete import Config, complete
from .config.mistake import Mistake
from .config.yaml_file import Lines, read_yaml
from .survey import tree_of


class Analysis:
    """Samples, selection, features and everything else that docs/configuration.md lists, as keywords.

    Any expression may be a function of ``events``. Relative paths start from the working directory.

    Raises
    ------
    InputError
        For any mistake that can be found without opening the ntuples.
    """

    def __init__(self, **keys: Any) -> None:
        self._config = _checked(keys, Path.cwd())

    @classmethod
    def from_file(cls, path: PathLike, **overrides: Any) -> Self:
        """Read YAML. Its relative paths start from its own folder; ``overrides`` replace its keys."""
        file = Path(path)
        keys, lines = read_yaml(file)
        if not isinstance(keys, dict):
            raise InputError(f"{file} is not an analysis: it has no keys. `pders-hep demo` writes a template.")
        if isinstance(overrides.get("folder"), Path):
            overrides["folder"] = overrides["folder"].absolute()
        lines = {place: line for place, line in lines.items() if place and place[0] not in overrides}
        analysis = cls.__new__(cls)
        analysis._config = _checked(keys | overrides, file.absolute().parent, file, lines)
        return analysis

    def fileset(self) -> dict[str, Any]:
        """The samples as a coffea fileset. Where no tree is named, the sample's first file is opened to find it."""
        fileset = {}
        for name, sample in self._config.samples.items():
            unnamed = [path for path, tree in sample.files.items() if tree is None]
            found = tree_of(sample.name, unnamed[0]) if unnamed else None
            fileset[name] = {
                "files": {path: tree or found for path, tree in sample.files.items()},
                "metadata": dict(sample.metadata),
            }
        return fileset

    def to_dict(self) -> dict[str, Any]:
        """The keys as the outputs record them."""
        return copy.deepcopy(self._config.record)

    def __repr__(self) -> str:
        return f"<Analysis of {', '.join(self._config.samples)}>"


def _checked(keys: dict[str, Any], home: Path, file: Path | None = None, lines: Lines | None = None) -> Config:
    try:
        return complete(keys, str(home))
    except Mistake as mistake:
        path = mistake.path
        known = [lines[path[:depth]] for depth in range(len(path) + 1) if lines and path[:depth] in lines]
        source = [f"{file}, line {known[-1]}" if known else str(file)] if file else []
        in_sample = len(path) > 1 and path[0] == "samples"
        words = [f"sample '{path[1]}'", *path[2:]] if in_sample else path
        place = [", ".join(word for word in words if isinstance(word, str))] if path else []
        raise InputError(": ".join([*source, *place, str(mistake)])) from None
