"""The nuisance parameters that stand for each source, and every sample's shifts under them."""

from dataclasses import dataclass

import numpy as np

from ..results.counts import Counts, Rule
from ..results.names import SafeNames
from ..results.run import RunRecord
from .processes import Process

SIGNAL_STRENGTH, LUMINOSITY = "mu", "lumi"


@dataclass(frozen=True)
class Parameter:
    name: str
    source: str
    is_rate: bool  # it is meant to scale, and does so wherever a process's members agree
    variant: int | None = None  # the alternative that it reaches at +1σ


def parameters_of(run: RunRecord) -> list[Parameter]:
    """An envelope is no template: a fit moves all bins together, so each alternative gets a signed one."""
    shifts = run.main.total("signal", "background").shifts
    names, parameters = SafeNames(r"\x00", *run.sources), []
    for source, described in run.sources.items():
        if source not in shifts:
            continue
        count = len(shifts[source].rows)
        if shifts[source].rule == Rule.PAIR:
            parameters.append(Parameter(source, source, described.type in ("normalisation", "luminosity")))
            continue
        for variant, label in enumerate(described.variants or range(1, count + 1)):
            parameters.append(
                Parameter(source if count == 1 else names.new(f"{source}_{label}"), source, False, variant)
            )
    return parameters


def as_process(name: str, counts: Counts, parameters: list[Parameter]) -> Process:
    shifts = {}
    for parameter in (parameter for parameter in parameters if parameter.source in counts.shifts):
        rows = counts.shifts[parameter.source].rows
        shifts[parameter.name] = rows if parameter.variant is None else np.outer([1, -1], rows[parameter.variant])
    mirrored = frozenset(parameter.name for parameter in parameters if parameter.variant is not None)
    return Process(name, counts.role, (name,), counts.values, counts.variances, shifts, mirrored)
