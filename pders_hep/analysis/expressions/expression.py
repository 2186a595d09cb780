"""An expression as the user gave it: text, a number, or a function of the events."""

import hashlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np

from ...errors import InputError
from .columns import Column
from .operations import FUNCTIONS, OPERATORS, WRAPPING
from .parser import Step, parse, shortened


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[Step, ...] = ()
    function: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, source: Any) -> "Expression":
        if isinstance(source, Expression):
            return source
        if callable(source):
            return cls(getattr(source, "__qualname__", type(source).__name__), function=source)
        if isinstance(source, str):
            return cls(source.strip(), parse(source))
        if isinstance(source, Real) and math.isfinite(source):
            return cls.of(str(source))
        raise InputError(f"{shortened(repr(source))} is not an expression. Write one as text, in quotes if need be.")

    def __str__(self) -> str:
        return f"the function {self.text}" if self.function else f"'{shortened(self.text)}'"

    @property
    def names(self) -> set[str]:
        return {str(step.value) for step in self.steps if step.kind == "name"}

    @property
    def lone_name(self) -> str | None:
        return self.names.pop() if len(self.steps) == 1 and self.names else None

    def record(self) -> str | dict[str, str]:
        """For JSON. A function is known by a digest, which only the same version of Python repeats."""
        if self.function is None:
            return self.text
        digest = hashlib.sha256(repr(_traits(self.function)).encode()).hexdigest()[:16]
        return {"function": self.text, "python": "{}.{}".format(*sys.version_info), "digest": digest}

    def evaluate(self, lookup: Callable[[str], Column], events: int, wrap: bool = False) -> Column:
        """Run the steps. With ``wrap``, integers overflow instead of turning into floats."""
        stack: list[Column] = []
        for kind, value in self.steps:
            if kind == "name":
                stack.append(lookup(str(value)))
                continue
            if not isinstance(value, str):
                stack.append(Column.constant(value, events))
                continue
            operation = (FUNCTIONS if kind == "function" else OPERATORS)[value]
            arguments = stack[-operation.arguments :]
            if wrap and all(column.values.dtype.kind != "f" for column in arguments):
                operation = WRAPPING.get(value, operation)
            try:
                with np.errstate(all="ignore"):
                    stack[-operation.arguments :] = [operation.apply(*arguments)]
            except InputError as error:
                raise InputError(f"Cannot evaluate {self}: {error}.") from None
        return stack[0]


def _traits(value: Any, depth: int = 6) -> Any:
    """What defines a function, without its place in a file or in memory."""
    inner = partial(_traits, depth=depth - 1)
    if value is None or isinstance(value, str | Real):
        return value
    if depth and isinstance(value, tuple | list):
        return list(map(inner, value))
    if depth and isinstance(value, CodeType):
        return inner([value.co_code.hex(), value.co_names, value.co_consts])
    if depth and isinstance(value, partial):
        return inner([value.func, value.args, sorted(value.keywords.items())])
    if depth and hasattr(value, "__code__"):
        return inner([value.__code__, value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()]])
    return type(value).__name__
