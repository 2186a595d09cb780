"""The keys as the outputs record them."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..classifier.settings import stated_parameters
from ..expressions.expression import Expression
from .tables import is_table


def for_json(value: Any, functions: list[Any]) -> Any:
    """Return a value in a form that JSON can hold. ``functions`` gains every Python function that is met."""
    if is_table(value):
        return f"a {type(value).__name__} in memory"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "get_params"):
        value = stated_parameters(value)
    if isinstance(value, Mapping):
        return {str(key): for_json(item, functions) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item, functions) for item in value]
    if isinstance(value, type):
        return value.__name__
    if callable(value):
        functions.append(value)
        return Expression.of(value).record()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
