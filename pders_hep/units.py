"""Numbers with units, as physicists write them."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any

from .errors import InputError

_PICOBARN_EXPONENTS = {"mb": 9, "μb": 6, "ub": 6, "nb": 3, "pb": 0, "fb": -3, "ab": -6}
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)(.*)", re.DOTALL)
_INVERSE = re.compile(r"(?:1?/|inv|i)(\wb)|(\wb)(?:\^|\*\*)?[{(]?-1[})]?")


def _number_and_unit(value: Any, example: str) -> tuple[Decimal, str]:
    """Split a value into its exact number and its unit, in lower case without spaces. ``example`` is for errors."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return Decimal(float(value)), ""
    text = unicodedata.normalize("NFKC", value).replace("−", "-").lower() if isinstance(value, str) else ""
    if re.search(r"\d,\d", text):
        raise InputError(f"'{value}' has a comma. Write a decimal point, and no thousands separator.")
    found = _NUMBER_AND_UNIT.fullmatch(text.strip())
    if not found:
        raise InputError(f"{value!r} is not a number. Write something like {example}.")
    return Decimal(found[1]), "".join(found[2].split())


def _scaled_positive(number: Decimal, exponent: int | None, value: Any, example: str) -> float:
    """Return number × 10**exponent, which must be positive and finite. None stands for an unknown unit."""
    if exponent is None:
        raise InputError(f"The unit of '{value}' is not understood. Write something like {example}.")
    scaled = float(number * Decimal(10) ** exponent) if exponent else float(number)
    if not 0 < scaled < math.inf:
        raise InputError(f"{value} is not a positive number. Write something like {example}.")
    return scaled


def inverse_picobarns(value: Any) -> float:
    """Convert a luminosity, such as "139/fb" or "139 fb-1", to 1/pb. A bare number is in 1/pb already."""
    example = "139/fb, or 139000 for 1/pb"
    number, unit = _number_and_unit(value, example)
    inverse = _INVERSE.fullmatch(unit or "/pb")
    exponent = _PICOBARN_EXPONENTS.get(inverse[1] or inverse[2]) if inverse else None
    return _scaled_positive(number, None if exponent is None else -exponent, value, example)


def picobarns(value: Any) -> float:
    """Convert a cross section, such as "250 fb", to pb. A bare number is in pb already."""
    example = "19.6 pb or 250 fb"
    number, unit = _number_and_unit(value, example)
    return _scaled_positive(number, _PICOBARN_EXPONENTS.get(unit or "pb"), value, example)


def positive_number(value: Any) -> float:
    """Convert a positive number or a percentage, such as 0.02 or "2%", to a float."""
    number, unit = _number_and_unit(value, "0.25")
    return _scaled_positive(number, {"": 0, "%": -2}.get(unit), value, "0.25")
