"""The user's handle on a checked configuration."""

import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from .._files import PathLike
from ..config.complete import Config, complete
from ..config.mistake import Mistake
from ..config.yaml_file import Lines, read_yaml
from ..errors import InputError
from ..reading.fileset import coffea_fileset


@dataclass(frozen=True)
class _Origin:
    """Where the keys were written."""

    home: Path
    file: Path | None = None
    lines: Lines = field(default_factory=dict)


class Analysis:
    """Samples, selection, features and everything else that docs/configuration.md lists, as keywords.

    Any expression may be a function of ``events``. Relative paths start from the working directory.

    Raises
    ------
    InputError
        For any mistake that can be found without opening the ntuples.
    """

    def __init__(self, origin: _Origin | None = None, /, **keys: Any) -> None:
        if not isinstance(origin, _Origin | None):
            raise InputError("Analysis takes its keys as keywords. For a YAML file, use Analysis.from_file.")
        self._config = _checked(keys, origin or _Origin(Path.cwd()))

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
        return cls(_Origin(file.absolute().parent, file, lines), **keys | overrides)

    def fileset(self) -> dict[str, Any]:
        """The samples as a coffea fileset. Where no tree is named, the sample's first file is opened to find it."""
        return coffea_fileset(self._config.samples)

    def to_dict(self) -> dict[str, Any]:
        """The keys as the outputs record them."""
        return copy.deepcopy(self._config.record)

    def __repr__(self) -> str:
        return f"<Analysis of {', '.join(self._config.samples)}>"


def config_of(analysis: Analysis) -> Config:
    return analysis._config


def _checked(keys: dict[str, Any], origin: _Origin) -> Config:
    try:
        return complete(keys, str(origin.home))
    except Mistake as mistake:
        path, file, lines = mistake.path, origin.file, origin.lines
        known = [lines[path[:depth]] for depth in range(len(path) + 1) if path[:depth] in lines]
        source = [f"{file}, line {known[-1]}" if known else str(file)] if file else []
        in_sample = len(path) > 1 and path[0] == "samples"
        words = [f"sample '{path[1]}'", *path[2:]] if in_sample else path
        place = [", ".join(word for word in words if isinstance(word, str))] if path else []
        raise InputError(": ".join([*source, *place, str(mistake)])) from None
