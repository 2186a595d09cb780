"""The key `classifier`: parameters, a request to tune, or a TMVA booking string."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..classifier.settings import DEFAULTS, check, check_request
from ..classifier.tmva.booking import is_booking, parameters_from, parse_booking
from ..errors import InputError, suggest
from .mistake import Mistake

_NUMERIC = ("half_width", "n_neighbors", "edges", "kernel_width", "c", "max_error", "n_jobs", "signal_efficiency")


@dataclass(frozen=True)
class Recipe:
    """The classifier's parameters, and the figure of merit to tune the others for, if any."""

    given: dict[str, Any]  # when tuning, those that are held fixed
    merit: str | None = None  # None unless tuning
    signal_efficiency: float = 0.5

    @property
    def parameters(self) -> dict[str, Any]:
        """All parameters of PDERS, with the defaults filled in."""
        return DEFAULTS | self.given


def _numbers(value: Any) -> Any:
    """Turn every text that spells a number into a float, at any depth, since numbers may be in quotes."""
    if isinstance(value, Mapping):
        return {key: _numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_numbers, value))
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _as_mapping(value: Any) -> dict[str, Any]:
    """Return the parameters that any form of the key stands for."""
    if isinstance(value, Mapping):
        return {key: item for key, item in value.items() if item is not None}
    if isinstance(value, str) and value.strip().lower() == "tune":
        return {"tune": "area"}
    if isinstance(value, str) and is_booking(value):
        return parameters_from(parse_booking(value))
    from ..classifier.estimator import PDERS

    if isinstance(value, PDERS):
        return dict(value.get_params())
    raise InputError(f"{value!r} is not a mapping of PDERS parameters, the word tune or a TMVA booking string.")


def read_recipe(value: Any, features: list[str]) -> Recipe:
    """Return the recipe that the key stands for, and refuse parameters that are unknown or invalid."""
    given = {key: _numbers(item) if key in _NUMERIC else item for key, item in _as_mapping(value).items()}
    merit = given.pop("tune", False)
    known = [*DEFAULTS, "tune"]
    if merit:
        known.append("signal_efficiency")
    for key in given:
        if key not in known:
            raise Mistake(f"There is no such parameter. {suggest(key, known)}", str(key))
    recipe = Recipe(given)
    if merit:
        efficiency = given.pop("signal_efficiency", 0.5)
        recipe = Recipe(given, "area" if merit is True else str(merit).lower(), efficiency)
        check_request(str(recipe.merit), efficiency, given)
    check(recipe.parameters, features, most_features=len(features))  # many may be candidates for `select`
    return recipe
