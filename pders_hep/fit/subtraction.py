"""Let a background from data follow μ and the free rates, through processes that are subtracted from it."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ..results.counts import regroup, scale
from ..results.region import RegionRecord
from ..results.run import RunRecord
from ..tree.jit import Array
from .parameters import Parameter, as_process, free_rates
from .processes import Process, floored, summed

_NOTABLE_CONTAMINATION = 0.01  # of the signal in the region itself


def with_subtractions(
    run: RunRecord,
    region: RegionRecord,
    samples: list[Process],
    parameters: list[Parameter],
    merge: Callable[[Array], Array],
) -> tuple[list[Process], list[Process]]:
    """The samples, and the processes that are subtracted from them.

    A subtracted background with a free rate is added back to the sample, so at nominal rates the two make its yields.
    """
    by_name, subtractions = {sample.name: sample for sample in samples}, []
    for target, parts in region.fit_sums.subtracted.items() if region.fit_sums else ():
        alike: dict[tuple[str, frozenset[str]], list[Process]] = {}
        for origin, counts in parts.items():
            # An envelope's members are picked as for the class that the part stands beside.
            total = regroup(region.total(counts.role), merge)
            own = regroup(scale(counts, -1), merge)
            part = as_process(run, origin, own, replace(total, shifts=own.shifts | total.shifts), parameters)
            if part.role == "signal" or not part.free <= by_name[target].free:
                alike.setdefault((part.role, part.free | by_name[target].free), []).append(part)
        for (role, free), members in alike.items():
            part = floored(summed(f"{'+'.join(member.name for member in members)} in {target}", members))
            if part.values.any():
                subtractions.append(replace(part, free=free, subtracted_from=target))
                if role == "background":
                    returned = replace(part, members=(), variances=np.zeros(len(part.values)))
                    by_name[target] = summed(target, [by_name[target], returned])
    return list(by_name.values()), subtractions


def empty_estimates(run: RunRecord) -> list[str]:
    return [
        f"'{name}' has no event in '{own.from_region}', so the fit takes it to be zero, without any uncertainty."
        for name, own in run.normalisation.items()
        if own.from_region and not any(region.samples[name].entries for region in run.regions.values())
    ]


def stale_subtractions(run: RunRecord) -> list[str]:
    """Notes for a stored result that lacks the sums, where they would matter."""
    notes, stale = [], [region for region in run.regions.values() if region.in_fit and not region.fit_sums]
    for region, name in product(stale, run.normalisation):
        if (origin := run.normalisation[name].from_region) and region.samples[name].entries:
            source = run.regions[origin]
            has_signal = source.total("signal").selected > _NOTABLE_CONTAMINATION * region.total("signal").selected
            if has_signal or any(c.entries and free_rates(run, n) for n, c in source.with_role("background").items()):
                notes.append(
                    f"'{name}' is taken from '{origin}', which holds signal or a sample with a free rate. This stored "
                    "result lacks the sums with which the fit would subtract them. Run the analysis again."
                )
    return notes
