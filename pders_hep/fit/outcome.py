"""What a fit finds. The fields are the keys of fit.json."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._typing import Array
from .model import Model


class Pull(NamedTuple):
    """In units of the uncertainty before the fit; for a free rate, the factor itself."""

    value: float
    error: float


class Impact(NamedTuple):
    """The change of μ with a parameter held one of its fitted errors higher, and lower."""

    up: float
    down: float


class FittedYields(NamedTuple):
    """Of a process or a sum of processes, with all correlations."""

    values: list[float]  # per bin
    errors: list[float]
    sum: float  # over the bins
    sum_error: float


class Prediction(NamedTuple):
    """One channel's expectation at some values of the parameters."""

    edges: list[float]
    processes: dict[str, FittedYields]
    signal: FittedYields
    background: FittedYields
    total: FittedYields


class LikelihoodScan(NamedTuple):
    """The rise of −2 ln L against μ."""

    mu: Array
    total: Array  # with all else fitted; NaN where a fit failed
    statistical: Array  # with the constrained parameters and the simulation's statistics held


@dataclass(frozen=True)
class HypothesisFit:
    """Whatever would use blinded data is None. So is a number that cannot be had, and ``notes`` then say why."""

    mu: float | None = None
    mu_error: float | None = None
    mu_interval: list[float | None] | None = None
    mu_error_statistical: float | None = None
    expected_mu_error: float | None = None
    held_out_mu_error: float | None = None
    expected_significance: float | None = None
    observed_significance: float | None = None
    expected_limit: list[float] | None = None
    observed_limit: float | None = None
    limit_method: str | None = None
    goodness_of_fit: float | None = None
    pulls: dict[str, Pull] | None = None
    impacts: dict[str, Impact] | None = None
    correlations: dict[str, dict[str, float]] | None = None
    post_fit_yields: dict[str, Prediction] | None = None
    pruned: list[str] = field(default_factory=list)
    regions_with_data: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The numbers, and what only the page shows."""

    numbers: HypothesisFit
    model: Model
    before: dict[str, Prediction] = field(default_factory=dict)  # by channel
    scan: LikelihoodScan | None = None  # of the data, or else the expected one
    simulation_impact: float | None = None  # on μ, of the simulation's statistics
