"""Run the steps of an expression on columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._typing import Array
from ..errors import InputError
from . import lists
from .columns import ABSENT, UNDEFINED, Column, aligned
from .functions import FUNCTIONS, REDUCTIONS
from .operators import OPERATORS, WRAPPING, Operation
from .parser import Step
from .random_numbers import standard_normal

LOOP_NAMES = {"Iteration$": lists.iteration, "Length$": lists.length}

Steps = Sequence[Step]


class UnknownName(InputError):
    """Nothing has this name. Within the first argument of Alt$, that is no error."""

    def __init__(self, name: str, advice: Callable[[], str] = str) -> None:
        super().__init__(name)
        self.name, self._advice = name, advice

    def __str__(self) -> str:
        return f"There is no branch '{self.name}'. {self._advice()}"  # only now, since a suggestion takes time


@dataclass(frozen=True)
class Machine:
    """A stack machine for one expression in one chunk. It gets the values of names through its callbacks."""

    events: int
    column: Callable[[str], Column]
    collection: Callable[[str], Column]
    missing_branches: Callable[[str], None]  # hears of each name for which Alt$ stands in
    call: Callable[[str, list[Column]], list[Column]]  # a function that the user has named
    what: str  # the expression, for messages
    adapted: Callable[[str, Operation], Operation]  # from an operation's name and its usual meaning
    seeds: Callable[[], Array]  # of each event's random numbers
    wrap: bool = False  # integers overflow instead of turning into floats

    def loop(self, *parts: Steps) -> list[Column]:
        """Evaluate expressions whose lists are walked together, a second time if they count or draw for each."""
        columns = [self._run(part, None) for part in parts]
        counts = any(_uses(part, _is_loop_name) for part in parts)
        if not counts and not any(_uses(part, lambda step: step.kind == "random") for part in parts):
            return columns
        loop = self._checked(lambda: aligned(columns))[0]
        if not loop.counts and not counts:
            return columns
        if not loop.counts:
            raise InputError(
                f"Cannot evaluate {self.what}: Iteration$ and Length$ need a list beside them to count. "
                "Write them in the same expression, as in Sum$(pt * (Iteration$ < 2))."
            )
        return [self._run(part, loop) for part in parts]

    def _run(self, steps: Steps, loop: Column | None) -> Column:
        """Run the steps. ``loop`` has the lists that Iteration$ and Length$ count, or is None before they are known."""
        stack: list[Column] = []
        for step in steps:
            kind, value = step.kind, step.value
            if kind == "constant":
                stack.append(Column.constant(value, self.events))
            elif kind == "random":
                stack += self._checked(partial(self._normal, int(value), loop))
            elif value in LOOP_NAMES:  # until the loop's lists are known, any number will do
                stack.append(Column.constant(1, self.events) if loop is None else LOOP_NAMES[str(value)](loop))
            elif kind == "name":
                stack.append(self.column(str(value)))
            elif kind == "collection":
                stack.append(self.collection(str(value)))
            elif kind == "function" and value in REDUCTIONS:
                terms = self.loop(*step.parts)
                stack.append(lists.keeping_out_of_range(self._apply(step, terms), terms))
            elif kind == "call":
                stack[-step.arguments :] = self._checked(partial(self.call, str(value), stack[-step.arguments :]))
            elif step.parts:
                stack.append(self._alternative(step, loop))
            else:
                taken = step.arguments or _operation(step).arguments
                stack[-taken:] = [self._apply(step, stack[-taken:])]
        return stack[0]

    def _normal(self, draw: int, loop: Column | None) -> list[Column]:
        """Draw a normal number for each element of the loop's lists, or else for each event."""
        if loop is None:
            return [Column.of(standard_normal(self.seeds(), draw, 0))]
        events = loop.event_of_each()
        positions = np.arange(len(events)) - np.searchsorted(events, events)
        return [Column.of(standard_normal(self.seeds()[events], draw, positions), counts=loop.counts)]

    def _alternative(self, step: Step, loop: Column | None) -> Column:
        """Evaluate Alt$, whose fallback also stands in if the first argument names an unknown branch."""
        fallback = self._run(step.parts[1], loop)
        try:
            first = self._run(step.parts[0], loop)
        except UnknownName as unknown:
            self.missing_branches(unknown.name)
            return fallback
        return self._apply(step, [first, fallback])

    def _apply(self, step: Step, columns: list[Column]) -> Column:
        """Apply a step's operation to its arguments, converting text to numbers unless it takes text."""
        operation = self.adapted(str(step.value) if isinstance(step.value, str) else step.kind, _operation(step))
        if self.wrap and all(column.values.dtype.kind != "f" for column in columns):
            operation = WRAPPING.get(str(step.value), operation)
        if not operation.takes_text:
            columns = self._checked(lambda: [column.numeric("a value") for column in columns])
        return self._checked(lambda: [operation.apply(*columns)])[0]

    def _checked(self, work: Callable[[], list[Column]]) -> list[Column]:
        """Do the work without NumPy's warnings, and name the expression in any InputError."""
        try:
            with np.errstate(all="ignore"):
                return work()
        except InputError as error:
            raise InputError(f"Cannot evaluate {self.what}: {error}.") from None


def _operation(step: Step) -> Operation:
    """Return the operation of a function, operator, size or index step."""
    if isinstance(step.value, str):
        return (FUNCTIONS if step.kind == "function" else OPERATORS)[step.value]
    level = int(step.value)
    if step.kind == "size":
        return Operation(1, lambda column: lists.size(column, level), takes_text=True)
    gap = ABSENT if step.kind == "fixed index" else UNDEFINED
    return Operation(2, lambda column, index: lists.element(column, index, level, gap), takes_text=True)


def split_and(steps: tuple[Step, ...]) -> list[tuple[Step, ...]]:
    """Return the steps of each term of a && b && ..., or the steps themselves if they are no such chain."""
    starts: list[int] = []  # of each value on the stack
    chains: list[list[tuple[Step, ...]]] = []  # its terms, if it is such a chain
    for at, step in enumerate(steps):
        if step.kind in ("constant", "name", "collection", "random") or step.parts:
            taken = 0
        else:
            taken = step.arguments or _operation(step).arguments
        kept = len(starts) - taken
        terms = []
        if (step.kind, step.value) == ("operator", "&&"):
            terms = (chains[-2] or [steps[starts[-2] : starts[-1]]]) + (chains[-1] or [steps[starts[-1] : at]])
        starts[kept:], chains[kept:] = [starts[kept] if taken else at], [terms]
    return chains[0] or [steps]


def _is_loop_name(step: Step) -> bool:
    return step.kind == "name" and step.value in LOOP_NAMES


def _uses(steps: Steps, is_sought: Callable[[Step], bool]) -> bool:
    """Tell whether the steps have a sought one outside any reduction, which has a loop of its own."""
    return any(
        is_sought(step) or (step.value not in REDUCTIONS and any(_uses(part, is_sought) for part in step.parts))
        for step in steps
    )
