"""An expression as the user gave it: text, a number, or a function of the events."""

import hashlib
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from types import CodeType
from typing import Any

from ..errors import InputError
from .fields import splits
from .file_functions import FileFunction
from .machine import split_and
from .parser import Step, parse
from .tokens import shortened


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[Step, ...] = ()
    warnings: tuple[str, ...] = ()  # where ROOT reads the text otherwise
    function: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, source: Any) -> "Expression":
        """Parse text or a finite number, or wrap a function; an Expression passes unchanged."""
        if isinstance(source, Expression):
            return source
        if callable(source):
            if isinstance(source, FileFunction):
                return cls(source.reference, function=source)
            return cls(getattr(source, "__qualname__", type(source).__name__), function=source)
        if isinstance(source, str):
            return cls(source.strip(), *parse(source))
        if isinstance(source, Real) and math.isfinite(source):
            return cls.of(str(source))
        raise InputError(f"{shortened(repr(source))} is not an expression. Write one as text, in quotes if need be.")

    def __str__(self) -> str:
        return f"the function {self.text}" if self.function else f"'{shortened(self.text)}'"

    @property
    def names(self) -> set[str]:
        """The names of the branches and definitions that the text uses; none for a function."""
        return _names(self.steps, "name", "collection")

    @property
    def roots(self) -> set[str]:
        """The names, and the definitions that they may be members or counters of."""
        heads = {head for name in self.names for head, _ in splits(name)}
        return self.names | heads | {name[1:] for name in self.names if name.startswith("n")}

    @property
    def calls(self) -> set[str]:
        """The names of the corrections that the text calls."""
        return _names(self.steps, "call")

    @property
    def bare_text(self) -> str:
        """The text without any spaces."""
        return "".join(self.text.split())

    @property
    def is_constant(self) -> bool:
        """Whether it is the same for every event."""
        return not (self.function or self.names or self.is_random)

    @property
    def is_random(self) -> bool:
        """Whether the text draws random numbers."""
        return bool(_names(self.steps, "random"))

    @property
    def lone_name(self) -> str | None:
        """The name, if the whole expression is just one, and else None."""
        return str(self.steps[0].value) if [step.kind for step in self.steps] == ["name"] else None

    @property
    def alternatives(self) -> tuple["Expression", ...]:
        """The two arguments, if the whole expression is a call of Alt$."""
        is_alt = [(step.kind, step.value) for step in self.steps] == [("function", "alt$")]
        return tuple(Expression(self.text, part) for part in self.steps[0].parts) if is_alt else ()

    @property
    def conjuncts(self) -> tuple["Expression", ...]:
        """The terms of a && b && ..., each of which an event must pass. Any other text is its own only term."""
        return tuple(Expression(self.text, part) for part in split_and(self.steps)) if self.steps else (self,)

    def record(self) -> str | dict[str, str]:
        """Return the text for JSON. A function is known by a digest, which only the same version of Python repeats."""
        if self.function is None:
            return self.text
        digest = hashlib.sha256(repr(_traits(self.function)).encode()).hexdigest()[:16]
        return {"function": self.text, "python": "{}.{}".format(*sys.version_info), "digest": digest}


def names_behind(expression: Expression | None, define: Mapping[str, Expression] | Expression) -> set[str]:
    """Return the names that an expression uses, itself or through definitions."""
    names: set[str] = set()
    pending = [expression] if expression else []
    while pending:
        new = pending.pop().names - names
        names |= new
        pending += [] if isinstance(define, Expression) else [define[name] for name in new if name in define]
    return names


def _names(steps: tuple[Step, ...], *kinds: str) -> set[str]:
    """Collect the values of the steps of these kinds, also inside the arguments that functions keep."""
    own = {str(step.value) for step in steps if step.kind in kinds}
    return own.union(*(_names(part, *kinds) for step in steps for part in step.parts))


def _traits(value: Any, depth: int = 6) -> Any:
    """Return what defines a function, down to ``depth``, without its place in a file or in memory."""
    inner = partial(_traits, depth=depth - 1)
    if value is None or isinstance(value, str | Real):
        return value
    if isinstance(value, FileFunction):
        return value.traits()
    if depth and isinstance(value, tuple | list):
        return list(map(inner, value))
    if depth and isinstance(value, CodeType):
        return inner([value.co_code.hex(), value.co_names, value.co_consts])
    if depth and isinstance(value, partial):
        return inner([value.func, value.args, sorted(value.keywords.items())])
    if depth and hasattr(value, "__code__"):
        return inner([value.__code__, value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()]])
    return type(value).__name__
