"""What a fit finds. The fields are the keys of fit.json."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..tree.jit import Array


class Pull(NamedTuple):
    """In units of the uncertainty before the fit; for a free rate, the factor itself."""

    value: float
    error: float


class Impact(NamedTuple):
    """The change of μ with a parameter held one of its fitted errors higher, and lower."""

    up: float
    down: float


@dataclass(frozen=True, eq=False)
class Prediction:
    """One channel's expectation at some values of the parameters."""

    edges: Array
    processes: dict[str, Array]
    errors: Array  # of their sum
    observed: Array | None


@dataclass(frozen=True)
class HypothesisFit:
    """Whatever would use blinded data is None, and so is every number of a fit that failed."""

    mu: float | None = None
    mu_error: float | None = None
    mu_interval: list[float | None] | None = None
    expected_mu_error: float | None = None
    expected_significance: float | None = None
    observed_significance: float | None = None
    expected_limit: list[float] | None = None
    observed_limit: float | None = None
    goodness_of_fit: float | None = None
    pulls: dict[str, Pull] | None = None
    impacts: dict[str, Impact] | None = None
    pruned: list[str] = field(default_factory=list)
    regions_with_data: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class FitRecord:
    numbers: HypothesisFit
    processes: dict[str, tuple[str, tuple[str, ...]]]  # each one's role and samples
    before: dict[str, Prediction] = field(default_factory=dict)  # by channel
    after: dict[str, Prediction] = field(default_factory=dict)
