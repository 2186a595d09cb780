"""What a fit finds. The fields are the keys of fit.json."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._typing import Array
from .model import Model


class Pull(NamedTuple):
    """A parameter's fitted value and error, in units of its pre-fit uncertainty; for a free rate, the factor itself."""

    value: float
    error: float


class Impact(NamedTuple):
    """The change of μ with a parameter held one of its fitted errors higher, and lower."""

    up: float
    down: float


class FittedYields(NamedTuple):
    """The yields of a process or a sum of processes, with errors that include all correlations."""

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
    """The numbers of one hypothesis's fit.

    Whatever would use blinded data is None. So is a number that cannot be had, and ``notes`` then say why.

    Attributes
    ----------
    mu, mu_error : float
        The fitted signal strength, and its error from the Hessian.
    mu_interval : list of float or None
        The two values of μ at which −2 ln L has risen by 1; None for an end at which it never does.
    mu_error_statistical : float
        The error with only μ and the free rates floating.
    expected_mu_error, held_out_mu_error : float
        The error expected at μ = 1, and what it becomes on simulation that the fit has not seen.
    expected_significance, observed_significance : float
        In standard deviations. The expected one is for μ = 1.
    expected_limit : list of float
        The five 95% CLs limits on μ that are expected without a signal, from −2σ to +2σ.
    observed_limit : float
        The 95% CLs limit on μ.
    limit_method : str
        "asymptotic" or "toys".
    goodness_of_fit : float
        The p-value of the fitted model against the saturated one.
    pulls, impacts, correlations : dict
        By nuisance parameter. Without all of the data, the impacts and correlations are those expected.
    post_fit_yields : dict of str to Prediction
        By region.
    pruned : list of str
        The nuisance parameters that were left out as negligible.
    regions_with_data : list of str
        The fitted regions whose data may be seen.
    notes : list of str
        Warnings about this fit.
    failure : str or None
        Why there is no fit at all.
    """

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
    digest: str = ""  # of the yields that were fitted
