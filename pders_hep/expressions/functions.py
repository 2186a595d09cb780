"""The functions and constants that an expression can name, in lower case and without their namespace."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._typing import Array
from ..errors import InputError
from . import lists
from .columns import OUT_OF_RANGE, UNDEFINED, Column
from .operators import (
    OPERATORS,
    Operation,
    as_number,
    choose,
    dividing,
    elementwise,
    exact,
    plain,
    real,
    remainder,
    whole,
)
from .random_numbers import hash_of_pair

RANDOM = "randomgaus"
Number = Array | float


def _restricted(function: Callable[[Array], Any], in_root: Callable[[Array], Any] = np.zeros_like) -> Operation:
    """Make an operation that is undefined outside the function's domain, where ROOT goes on with ``in_root``."""

    def apply(column: Column) -> Column:
        values = column.values.astype(np.float64, copy=False)
        result = function(values)
        outside = np.isnan(result)
        if outside.any():
            result = np.where(outside, in_root(values), result)
        return Column(result, column.gaps | outside * UNDEFINED, column.counts)

    return Operation(1, apply)


def _extreme(function: Callable[..., Any]) -> Operation:
    """Make min or max of two arguments, in which booleans count as integers."""
    return plain(lambda a, b: function(as_number(a), as_number(b)), 2)


def _is_missing(column: Column) -> Column:
    return Column.of(column.missing, counts=column.counts)


def _alternative(first: Column, fallback: Column) -> Column:
    """Work out Alt$: the fallback where ``first`` is missing, unless that is for being out of a correction's range."""
    needs_fallback = first.missing & (first.gaps & OUT_OF_RANGE == 0)
    return choose(Column.of(needs_fallback, counts=first.counts), fallback, first)


def _is_finite(column: Column) -> Column:
    return Column.of(np.isfinite(column.to_floats()), counts=column.counts)


def _contains(text: Column, part: Column) -> Column:
    """Work out strstr, as whether ``part`` occurs in ``text``."""
    if not (text.is_text and part.is_text):
        raise InputError('strstr takes two texts, as in strstr(channel, "mu")')
    return elementwise(lambda a, b: np.strings.find(a, b) >= 0, text, part)


def _sign(value: Array, of: Array | None = None) -> Any:
    """Return -1 or 1, which is also that of 0; with two arguments, ``value`` with the sign of ``of``."""
    return np.where(value < 0, -1.0, 1.0) if of is None else np.copysign(value, of)


def _wrapped_angle(angle: Array) -> Any:
    """Shift an angle by whole turns into [-π, π)."""
    return (angle + math.pi) % math.tau - math.pi


def _gaus(x: Array, mean: Number = 0, sigma: Number = 1, normalised: Number = 0) -> Any:
    """Work out TMath::Gaus, whose peak is 1 unless it is ``normalised``."""
    return np.exp(-0.5 * ((x - mean) / sigma) ** 2) / np.where(normalised, math.tau**0.5 * sigma, 1)


def _breit_wigner(x: Array, mean: Number = 0, width: Number = 1) -> Any:
    """Work out TMath::BreitWigner, the non-relativistic density with this full width."""
    return width / ((x - mean) ** 2 + width**2 / 4) / math.tau


def _poisson(count: Array, mean: Array) -> Any:
    """Work out TMath::Poisson, which also takes counts that are not whole, and is 0 for negative ones."""
    return np.where(count < 0, 0, np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1)))


def _chi2_probability(chi2: Array, degrees: Array) -> Any:
    """Work out TMath::Prob, the upper tail of χ². It is 0 for a negative χ², or less than one degree of freedom."""
    return np.where((degrees < 1) | (chi2 < 0), 0, special.chdtrc(np.trunc(degrees), chi2))


CONSTANTS = {
    "pi": math.pi,
    "twopi": math.tau,
    "piover2": math.pi / 2,
    "piover4": math.pi / 4,
    "invpi": 1 / math.pi,
    "e": math.e,
    "sqrt2": math.sqrt(2),
    "ln10": math.log(10),
    "loge": math.log10(math.e),
    "radtodeg": 180 / math.pi,
    "degtorad": math.pi / 180,
    "c": 299_792_458.0,
    "infinity": math.inf,
}
# Each of these loops over the lists in its arguments.
REDUCTIONS = {
    "sum$": Operation(1, lists.total),
    "prod$": Operation(1, lists.product),
    "length$": Operation(1, lists.length, takes_text=True),
    "max$": Operation(1, partial(lists.extreme, np.fmax)),
    "min$": Operation(1, partial(lists.extreme, np.fmin)),
    "maxif$": Operation(2, partial(lists.extreme, np.fmax)),
    "minif$": Operation(2, partial(lists.extreme, np.fmin)),
}
_EVERYWHERE_DEFINED = ("exp", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "asinh", "cbrt", "log1p", "expm1")
FUNCTIONS = {
    **{name: real(getattr(np, name)) for name in (*_EVERYWHERE_DEFINED, "log2", "floor", "ceil", "trunc")},
    **{name: _restricted(getattr(np, name)) for name in ("log", "log10", "asin", "acos", "acosh", "atanh")},
    "sqrt": _restricted(np.sqrt, lambda values: np.sqrt(np.abs(values))),
    "abs": exact(np.abs, 1),
    "fabs": real(np.abs),
    "sq": real(np.square),
    "int": whole(np.asarray, 1),
    "float": real(np.asarray),
    "double": real(np.asarray),
    "bool": plain(lambda values: values != 0),
    "nint": real(lambda values: np.rint(values).astype(np.int64)),
    "floornint": real(lambda values: np.floor(values).astype(np.int64)),
    "ceilnint": real(lambda values: np.ceil(values).astype(np.int64)),
    "round": real(lambda values: np.trunc(values) + np.trunc(2 * np.fmod(values, 1))),
    "even": whole(lambda values: values % 2 == 0, 1),
    "odd": whole(lambda values: values % 2 == 1, 1),
    "atan2": real(np.atan2, 2),
    "hypot": real(np.hypot, 2),
    "sign": real(_sign, 2, optional=1),
    "copysign": real(np.copysign, 2),
    "pow": OPERATORS["^"],
    "power": OPERATORS["^"],
    "fmod": dividing(remainder),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "range": real(lambda low, high, x: np.where(x < low, low, np.minimum(x, high)), 3),
    "isnan": Operation(1, _is_missing, takes_text=True),
    "finite": Operation(1, _is_finite),
    "isfinite": Operation(1, _is_finite),
    "erf": real(special.erf),
    "erfc": real(special.erfc),
    "erfinverse": real(special.erfinv),
    "freq": real(special.ndtr),
    "normquantile": real(special.ndtri),
    "gamma": real(special.gamma),
    "lngamma": real(special.gammaln),
    "factorial": whole(lambda n: special.gamma(np.maximum(n, 0) + 1), 1),
    "binomial": whole(lambda n, k: np.where((k < 0) | (n < k), np.nan, special.binom(n, k))),
    "gaus": real(_gaus, 4, optional=3),
    "breitwigner": real(_breit_wigner, 3, optional=2),
    "poisson": real(_poisson, 2),
    "prob": real(_chi2_probability, 2),
    "phi_mpi_pi": real(_wrapped_angle),
    "phi_0_2pi": real(lambda angle: angle % math.tau),
    "deltaphi": real(lambda first, second: _wrapped_angle(second - first), 2),
    "deltar": real(lambda eta1, eta2, phi1, phi2: np.hypot(eta1 - eta2, _wrapped_angle(phi1 - phi2)), 4),
    "strstr": Operation(2, _contains, takes_text=True),
    "hash$": plain(hash_of_pair, 2),
    RANDOM: real(lambda normal, mean=0, sigma=1: mean + sigma * normal, 2, optional=2),  # the machine adds the first
    "alt$": Operation(2, _alternative, takes_text=True),
    **REDUCTIONS,
}
