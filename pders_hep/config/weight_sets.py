"""A source that is a set of weights, such as a generator's scales or the members of a PDF."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ..errors import InputError
from ..expressions.expression import Expression
from .keys import SourceKeys
from .mistake import Mistake

SET_KEYS = {"set", "members", "combine", "central", "sum_of_weights"}
WITHOUT_RUNS = (
    "If no skim has touched the files, use events. Otherwise remove sum_of_weights from the source, which then varies "
    "the cross section too."
)


@dataclass(frozen=True)
class WeightSet:
    """A list of factors on each event's weight, and how its members combine into one uncertainty."""

    expression: Expression  # a list of factors on the weight
    members: tuple[int, ...] | None  # None is all
    combine: str
    sum_of_weights: str | None  # where each member's own sum comes from, if it is to keep the cross section
    central: int | bool | None  # the member that shifts are taken from; False is the nominal; None is to be found
    fallback: Expression | None  # the factor of an event whose list is empty
    branch: str  # the name, if the set is nothing more

    @property
    def runs_branch(self) -> str:
        """The branch of NanoAOD's Runs tree that holds the members' sums."""
        return self.branch.replace("Weight", "Sumw")


def _unwrapped(expression: Expression, define: Mapping[str, Expression]) -> Iterator[Expression]:
    """Yield the expression, and in turn what it stands for through definitions and Alt$."""
    define = dict(define)
    while True:
        yield expression
        if expression.lone_name in define:
            expression = define.pop(str(expression.lone_name))
        elif expression.alternatives:
            expression = expression.alternatives[0]
        else:
            return


def complete_weight_set(keys: SourceKeys, define: Mapping[str, Expression] | Expression) -> WeightSet:
    """Check the keys of a source that is a set of weights, and return the set."""
    if keys.set is None or keys.combine is None or keys.sides:
        raise InputError(
            "A set of weights needs `set` and `combine` (envelope, hessian or rms), and takes no up or down."
        )
    fewest = 2 if keys.combine == "rms" else 1
    if keys.members is not None and len(set(keys.members)) < max(len(keys.members), fewest):
        raise Mistake("List each member once, and at least two for rms.", "members")
    layers = list(_unwrapped(keys.set, {} if isinstance(define, Expression) else define))
    branch = layers[-1].lone_name or ""
    if keys.sum_of_weights == "runs" and "Weight" not in branch:
        problem = "The Runs tree has the sums of plain branches only, such as LHEScaleWeight or Alt$(LHEPdfWeight, 1)."
        raise Mistake(f"{problem} {WITHOUT_RUNS}", "sum_of_weights")
    return WeightSet(
        expression=keys.set,
        members=None if keys.members is None else tuple(keys.members),
        combine=keys.combine,
        sum_of_weights=keys.sum_of_weights,
        central=keys.central,
        fallback=next((layer.alternatives[1] for layer in layers if layer.alternatives), None),
        branch=branch,
    )
