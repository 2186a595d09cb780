"""Check the estimator's parameters and fill in every automatic choice."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError, suggest, whole_number
from ..tree import volumes
from ..tree.volumes import KernelShape
from .merit import check_efficiency

MAX_FEATURES = 32
MAX_LEARNED_FEATURES = 1000
# Those of PDERS, for an analysis to use without importing scikit-learn.
DEFAULTS: dict[str, Any] = {
    "axes": "features",
    "c": "balanced",
    "edges": None,
    "half_width": None,
    "kernel": "auto",
    "kernel_width": 0.45,
    "max_error": None,
    "missing_category": False,
    "n_jobs": 1,
    "n_neighbors": None,
    "periodic": None,
    "scaling": "auto",
    "shape": "auto",
}
# These shape a volume in the features, so with learned axes they must keep their defaults.
_VOLUME_DEFAULTS = {
    name: DEFAULTS[name] for name in ("half_width", "edges", "kernel_width", "scaling", "shape", "kernel")
}
MERITS = ("area", "separation", "significance")
HELD_PARAMETERS = ("scaling", "c", "max_error", "periodic", "missing_category", "n_jobs", "axes")  # while tuning
SCALINGS = ("none", "std", "range", "rank", "decorrelate", "pca", "rms", "minmax")
PROFILES = {
    "flat": (volumes.FLAT, 0),
    "gauss": (volumes.GAUSS, 0),
    "teepee": (volumes.TEEPEE, 0),
    "trim": (volumes.TRICUBE, 0),
    **{f"sinc{lobes}": (volumes.SINC, (lobes + 1) // 2) for lobes in (3, 5, 7, 9, 11)},
    **{f"lanczos{order}": (volumes.LANCZOS, order) for order in (2, 3, 5, 8)},
}
# The parameters that take a word, each with its choices beside "auto".
WORDS = {"axes": ("features", "learned"), "kernel": tuple(PROFILES), "scaling": SCALINGS, "shape": ("box", "ball")}


@dataclass(frozen=True)
class Settings:
    """Everything that decides a score, besides the reference events and the fitted scaling."""

    edges: list[float | None]  # half-widths if n_neighbors is 0, else proportions; None ignores the feature
    n_neighbors: int
    scaling: str
    shape: str
    kernel: str
    kernel_width: float
    c: float | None  # None is balanced
    max_error: float | None
    periods: list[float | None]
    missing_category: list[bool]

    @property
    def used(self) -> list[int]:
        """The positions of the features that are not ignored."""
        return [feature for feature, edge in enumerate(self.edges) if edge is not None]

    @property
    def profile(self) -> KernelShape:
        """The kernel in the form that the tree reads."""
        kind, lobes = PROFILES[self.kernel]
        return KernelShape(kind, float(lobes or self.kernel_width))


@dataclass(frozen=True)
class LearnedSettings:
    n_neighbors: int | None  # in a typical volume; None leaves it to the events
    c: float | None
    max_error: float | None


def resolve(
    parameters: Mapping[str, Any], names: Sequence[str], class_sizes: tuple[int, int], most_features: int = MAX_FEATURES
) -> Settings:
    """Check the estimator's parameters, and return them with every automatic choice made.

    ``class_sizes`` are the numbers of signal and background reference events.
    """
    if not 1 <= len(names) <= most_features:
        raise InputError(
            f"There are {len(names)} features, and PDERS takes 1 to {MAX_FEATURES}. "
            "Use `axes: learned`, or choose the best with `pders-hep select`."
        )
    edges = _per_feature(parameters["edges"], names, "edges", default=1.0)
    fixed = parameters["half_width"] is not None
    if fixed and parameters["n_neighbors"] is not None:
        raise InputError("half_width fixes the volume and n_neighbors adapts it. Give only one of them.")
    if fixed:
        half_widths = _per_feature(parameters["half_width"], names, "half_width", default=None)
        edges = [edge * half_width for edge, half_width in zip(edges, half_widths, strict=True)]
        n_neighbors = 0
    elif parameters["n_neighbors"] is None:
        n_neighbors = automatic_neighbors(class_sizes)
    else:
        n_neighbors = whole_number(parameters["n_neighbors"], "n_neighbors", least=1)
    if all(map(math.isinf, edges)):
        raise InputError("Every edge is inf, so no feature is left. Give at least one a finite edge.")
    shape = _choice(parameters["shape"], "shape", "box" if fixed else "ball")
    smooth = shape == "ball" and not fixed
    c, max_error = parameters["c"], parameters["max_error"]
    thread_count(parameters["n_jobs"])
    return Settings(
        edges=[None if math.isinf(edge) else edge for edge in edges],
        n_neighbors=n_neighbors,
        scaling=_choice(parameters["scaling"], "scaling", "none" if fixed else "rank"),
        shape=shape,
        kernel=_choice(parameters["kernel"], "kernel", "gauss" if smooth else "flat"),
        kernel_width=_positive(parameters["kernel_width"], "kernel_width"),
        c=None if isinstance(c, str) and c == "balanced" else _positive(c, "c (unless 'balanced')"),
        max_error=None if max_error is None else _positive(max_error, "max_error", infinite=True),
        periods=_periods(parameters["periodic"], names),
        missing_category=_missing_category(parameters["missing_category"], names),
    )


def is_learned(parameters: Mapping[str, Any]) -> bool:
    """Tell whether the parameters ask for learned axes, and refuse an unknown ``axes``."""
    return _choice(parameters.get("axes", "features"), "axes", "features") == "learned"


def resolve_learned(parameters: Mapping[str, Any], names: Sequence[str]) -> LearnedSettings:
    """Check the parameters for learned axes, and refuse those that shape a volume in the features."""
    if not 1 <= len(names) <= MAX_LEARNED_FEATURES:
        raise InputError(f"There are {len(names)} features, and learned axes take 1 to {MAX_LEARNED_FEATURES:,}.")
    for name, unset in _VOLUME_DEFAULTS.items():
        if not (parameters[name] is unset or (np.ndim(parameters[name]) == 0 and parameters[name] == unset)):
            raise InputError(f"{name} shapes a volume in the features, and learned axes have their own. Leave it out.")
    plain = resolve(parameters, names, (1, 1), MAX_LEARNED_FEATURES)
    n_neighbors = None if parameters["n_neighbors"] is None else plain.n_neighbors
    return LearnedSettings(n_neighbors=n_neighbors, c=plain.c, max_error=plain.max_error)


def check(parameters: Mapping[str, Any], names: Sequence[str], most_features: int = MAX_FEATURES) -> None:
    """Raise InputError if the parameters are invalid for these features. No events are needed."""
    if is_learned(parameters):
        resolve_learned(parameters, names)
    else:
        resolve(parameters, names, (1, 1), most_features)


def check_request(merit: str, signal_efficiency: float, held: dict[str, Any]) -> None:
    """Refuse an unknown figure of merit, a bad efficiency, or parameters that tuning cannot hold fixed."""
    if merit not in MERITS:
        raise InputError(f"The figure of merit cannot be {merit!r}. {suggest(merit, MERITS)}")
    check_efficiency(signal_efficiency)
    if refused := held.keys() - HELD_PARAMETERS:
        name = next(iter(refused))
        raise InputError(f"Tuning cannot hold '{name}' fixed. It takes: {', '.join(HELD_PARAMETERS)}.")
    if held.get("scaling") in ("decorrelate", "pca"):
        raise InputError(f"Tuning sizes each feature's own edge, which {held['scaling']} mixes. Use rank or std.")


def stated_parameters(model: Any) -> dict[str, Any]:
    """Return the parameters without a default ``axes``, so that records of plain models keep their released form."""
    return {name: value for name, value in model.get_params().items() if (name, str(value)) != ("axes", "features")}


def automatic_neighbors(class_sizes: tuple[int, int]) -> int:
    """Choose n_neighbors: it grows with the sample, and further if the rarer class would hardly appear in a volume."""
    events = sum(class_sizes)
    usual = min(0.6 * math.sqrt(events), 80)
    for_rare_class = min(10 * events / max(min(class_sizes), 1), events / 20, 2000)
    return max(round(max(usual, for_rare_class)), min(3, events))


def thread_count(n_jobs: Any) -> int:
    """Turn ``n_jobs`` into a number of threads: None is 1, and -1 is one per core."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, Integral) and int(n_jobs) == -1:
        from loky import cpu_count

        return int(cpu_count())
    return whole_number(n_jobs, "n_jobs (unless -1, for all cores)", least=1)


def _positive(value: Any, what: str, infinite: bool = False) -> float:
    """Return the value as a float, if it is a positive number; inf passes only with ``infinite``."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not float(value) > 0 or (math.isinf(value) and not infinite):
        raise InputError(f"{what} must be a positive number, not {value!r}.")
    return float(value)


def _choice(value: Any, what: str, automatic: str) -> str:
    """Return the parameter ``what`` in lower case, if it is among its WORDS; "auto" gives ``automatic``."""
    choices = WORDS[what]
    word = value.lower() if isinstance(value, str) else None
    if word == "auto":
        return automatic
    if word is None or word not in choices:
        raise InputError(f"{what} cannot be {value!r}. {suggest(value, choices)}")
    return word


def _position(feature: Any, names: Sequence[str], what: str) -> int:
    """Return the position of a feature that is given by name or by position."""
    if isinstance(feature, Integral) and not isinstance(feature, bool) and 0 <= int(feature) < len(names):
        return int(feature)
    if feature not in names:
        raise InputError(f"{what} names {feature!r}, which is not a feature. {suggest(feature, names)}")
    return names.index(feature)


def _per_feature(value: Any, names: Sequence[str], what: str, default: float | None) -> list[float]:
    """Expand a number, a list or a mapping to one positive number per feature, which may be inf."""
    if isinstance(value, Mapping):
        given = {_position(feature, names, what): number for feature, number in value.items()}
        values = [given.get(position, default) for position in range(len(names))]
    elif np.ndim(value) == 0:
        values = [default if value is None else value] * len(names)
    else:
        values = list(value)
    if len(values) != len(names):
        raise InputError(f"{what} has {len(values)} values for {len(names)} features. Give one per feature.")
    return [_positive(v, f"{what} of '{name}'", infinite=True) for v, name in zip(values, names, strict=True)]


def _listed(features: Any) -> list[Any]:
    return [features] if np.ndim(features) == 0 else list(features)


def _periods(periodic: Any, names: Sequence[str]) -> list[float | None]:
    """Return each feature's period, or None. Features that are only listed have the period 2π."""
    if periodic is None:
        return [None] * len(names)
    if not isinstance(periodic, Mapping):
        periodic = dict.fromkeys(_listed(periodic), math.tau)
    given = {_position(name, names, "periodic"): _positive(p, "A period") for name, p in periodic.items()}
    return [given.get(position) for position in range(len(names))]


def _missing_category(features: Any, names: Sequence[str]) -> list[bool]:
    """Return a flag per feature, from one flag for all or from a list of features."""
    if isinstance(features, bool | np.bool_):
        return [bool(features)] * len(names)
    given = {_position(feature, names, "missing_category") for feature in _listed(features)}
    return [position in given for position in range(len(names))]
