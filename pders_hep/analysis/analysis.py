"""The user's handle on a checked configuration."""

import copy
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any, Self

from .._files import PathLike
from ..config.complete import Config, Observables
from ..config.completing import complete, observables_alone
from ..config.keys import AnalysisKeys, LooksKeys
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


def _signature_with_keys() -> Signature:
    """Build the signature that ``help`` shows for ``Analysis``: every key as a keyword, the main ones first."""
    defaults: dict[str, Any] = {}
    for name, key in AnalysisKeys.model_fields.items():
        if key.is_required():
            defaults[key.alias or name] = Parameter.empty
        else:
            defaults[key.alias or name] = key.default if isinstance(key.default, int | str) else None
    names = dict.fromkeys(["samples", "features", "luminosity", "selection", "weight", *defaults])
    keywords = [Parameter(name, Parameter.KEYWORD_ONLY, default=defaults[name]) for name in names]
    return Signature([Parameter("self", Parameter.POSITIONAL_OR_KEYWORD), *keywords])


class Analysis:
    """A checked description of an analysis: its samples, selection, features and systematics.

    The keywords are the keys of an analysis file, which ``from_file`` reads. The main ones follow, and
    docs/configuration.md has them all. Any expression may be a function of ``events``, also as "FILE.py:NAME". None
    stands for a key's default. Relative paths start from the working directory.

    Parameters
    ----------
    samples : dict
        Each sample's ``role``, ``files``, ``cross_section`` and so on, by name. A signal and a background are needed.
    features : list or dict
        The classifier's inputs: expressions, or a mapping from name to expression.
    luminosity : str, float or dict, optional
        Such as "139/fb", or a number in 1/pb. A mapping gives one per era.
    selection : str or dict, optional
        The cut that events must pass, or named cuts in their order, which give a cutflow. All pass by default.
    weight : str, optional
        The whole weight of a simulated event, the generator's included. It is never applied to data.
    sum_of_weights : float, {"runs", "events"} or dict, optional
        What the weights of a sample with a cross section are divided by, unless the sample has its own.
        A mapping names a ``tree`` and its ``branch``, or a ``histogram`` and its ``bin``.
    tree : str, optional
        The tree to read. By default it is the file's only one.
    define : dict, callable or list, optional
        Named expressions that all others may use, a function that returns named arrays, or a list of both.
    event_id : str or list of str, optional
        An integer, or several together, that decides an event's fold. By default it is the entry number.
    classifier : dict, str or PDERS, optional
        The parameters of ``PDERS``, the word "tune", or a TMVA booking string.
    folds : int, default 5
        The number of folds. An event is scored with the reference events of the other folds.
    bins : int, list of float or "auto", default 20
        The bins of D: their number, or edges from 0 to 1.
    categories : int or "auto", default 1
        Splits each bin of D along an axis that tells the systematic sources from the signal.
    scores : dict, optional
        Further discriminants: ``{"top": ["tt"]}`` gives ``D_top``, on which regions may cut.
    bootstrap : int, default 32
        The number of replicas for the reference band. 0 turns it off.
    systematics : dict, optional
        The sources of systematic uncertainty, by name.
    regions : dict, optional
        Signal and control regions, by name.
    hypotheses : list of str, optional
        Signals that are trained and fitted one at a time.
    blind : float or bool, optional
        Keeps collision data from this D upwards out of every output. True is all data.

    Raises
    ------
    InputError
        For any mistake that can be found without opening the ntuples.

    Examples
    --------
    >>> from pders_hep import Analysis
    >>> small = Analysis(
    ...     samples={
    ...         "ZX": {"role": "signal", "files": "ntuples/ZX.root", "cross_section": "60 fb"},
    ...         "Z+jets": {"role": "background", "files": "ntuples/Zjets_*.root", "cross_section": "1.2 pb"},
    ...     },
    ...     features=["m_ll", "met"],
    ...     luminosity="10/fb",
    ...     weight="genWeight",
    ...     sum_of_weights="runs",
    ... )
    """

    def __init__(self, origin: _Origin | None = None, /, **keys: Any) -> None:
        if not isinstance(origin, _Origin | None):
            raise InputError("Analysis takes its keys as keywords. For a YAML file, use Analysis.from_file.")
        origin = origin or _Origin(Path.cwd())
        with _located(origin):
            self._config = complete(keys, str(origin.home))

    # The keys stay in **keys, so that config/ alone declares them and can suggest the right one for a misspelling.
    __init__.__signature__ = _signature_with_keys()  # type: ignore[attr-defined]

    @classmethod
    def from_file(cls, path: PathLike, **overrides: Any) -> Self:
        """Read an analysis from a YAML file.

        Parameters
        ----------
        path : str or path-like
            The file. Relative paths in it start from its own folder.
        **overrides
            Keys that replace those of the file, each as a whole.

        Returns
        -------
        Analysis

        Raises
        ------
        InputError
            If the file cannot be read or has a mistake, whose line the message gives.

        Examples
        --------
        >>> from pders_hep import Analysis
        >>> coarse = Analysis.from_file("analysis.yaml", bins=10, bootstrap=0)
        """
        file = Path(path)
        keys, lines = _keys_in(file)
        if isinstance(overrides.get("folder"), Path):
            overrides["folder"] = overrides["folder"].absolute()
        lines = {place: line for place, line in lines.items() if place and place[0] not in overrides}
        return cls(_Origin(file.absolute().parent, file, lines), **keys | overrides)

    def fileset(self) -> dict[str, Any]:
        """Return the samples as a fileset for coffea's Runner.

        Where no tree is named, the sample's first file is opened to find it.
        """
        return coffea_fileset(self._config.samples)

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the keys, in the form in which the outputs record them."""
        return copy.deepcopy(self._config.record)

    def __repr__(self) -> str:
        return f"<Analysis of {', '.join(self._config.samples)}>"


def config_of(analysis: Analysis) -> Config:
    """Return the checked configuration that an Analysis wraps, for the package's own use."""
    return analysis._config


def mistakes_in(file: Path) -> AbstractContextManager[None]:
    """Return a context that gives any mistake the line of its key in this analysis file."""
    return _located(_Origin(file.parent, file, _keys_in(file)[1]))


def looks_in(file: Path) -> LooksKeys:
    """Read only the titles, the label and the colours of an analysis file, whose ntuples need not be there."""
    keys, _ = _keys_in(file)
    with mistakes_in(file):
        AnalysisKeys.require_known(keys)
        return LooksKeys.checked({key: keys.get(key) for key in LooksKeys.model_fields})


def observables_in(file: Path) -> Observables:
    """Read only what makes a classifier's input from an analysis file, whose ntuples need not be there."""
    with mistakes_in(file):
        return observables_alone(_keys_in(file)[0], str(file.absolute().parent))


def metadata_in(file: Path) -> dict[str, dict[str, Any]]:
    """Read only each sample's metadata from an analysis file. That of a fileset's datasets is not there to be read."""
    keys, _ = _keys_in(file)
    samples = None if keys.get("fileset") else keys.get("samples")
    listed = samples.items() if isinstance(samples, dict) else ()
    found = {str(name): own.get("metadata") or {} for name, own in listed if isinstance(own, dict)}
    return {name: own for name, own in found.items() if isinstance(own, dict)}


def _keys_in(file: Path) -> tuple[dict[str, Any], Lines]:
    """Read an analysis file's keys, and the line of each."""
    keys, lines = read_yaml(file)
    if not isinstance(keys, dict):
        raise InputError(f"{file} is not an analysis: it has no keys. `pders-hep demo` writes a template.")
    return keys, lines


@contextmanager
def _located(origin: _Origin) -> Iterator[None]:
    """Turn any mistake in the block into an InputError that says where it was written."""
    try:
        yield
    except Mistake as mistake:
        raise InputError(": ".join([*_location(mistake, origin), str(mistake)])) from None


def _location(mistake: Mistake, origin: _Origin) -> list[str]:
    """Return what a mistake's message starts with: the file and line, then the keys, as far as they are known."""
    path = mistake.path
    parts = []
    if origin.file:
        lines = [origin.lines[path[:depth]] for depth in range(len(path) + 1) if path[:depth] in origin.lines]
        parts.append(f"{origin.file}, line {lines[-1]}" if lines else str(origin.file))
    if path:
        in_sample = len(path) > 1 and path[0] == "samples"
        words = [f"sample '{path[1]}'", *path[2:]] if in_sample else path
        parts.append(", ".join(word for word in words if isinstance(word, str)))
    return parts
