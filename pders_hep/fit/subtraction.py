"""A background from data as the fit sees it: the data times its factor, less one process for each subtracted sample.

These follow μ, the free rates and the sources, each as it does elsewhere, and the data keeps its own Poisson error.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from .._typing import Array
from ..results.counts import Counts, regroup, scale
from ..results.region import RegionRecord
from ..results.run import RunRecord
from .parameters import Parameter, as_process, free_rates
from .processes import Process, floored, summed

_NOTABLE_CONTAMINATION = 0.01  # of the signal in the region itself
_ROUNDING = 1e-10


def _without_rounding(values: Array, sizes: Array) -> Array:
    """Set to zero what is only the rounding error of a difference between numbers of these sizes."""
    return np.where(np.abs(values) > _ROUNDING * sizes, values, 0)


def before_subtraction(region: RegionRecord, name: str) -> Counts:
    """A sample with the values and variances that it has before anything is subtracted from it."""
    counts = region.samples[name]
    parts = region.fit_sums.subtracted.get(name, {}) if region.fit_sums else {}
    values, variances = counts.values, counts.variances
    for part in (part for part in parts.values() if part.role == "background"):
        values = _without_rounding(values - part.values, np.abs(values) + np.abs(part.values))
        variances = _without_rounding(variances - part.variances, counts.variances)
    return replace(counts, values=values, variances=variances)


def _added_back(net: Process, parts: list[Process]) -> Process:
    """Return a background from data as it was before these parts were subtracted from it."""
    whole = replace(summed(net.name, [net, *parts]), members=net.members)
    sizes = np.abs(net.values) + sum(part.stated.max(axis=0) for part in parts)
    shifts = {name: _without_rounding(rows, sizes) for name, rows in whole.shifts.items()}
    values = _without_rounding(whole.values, sizes)
    return replace(whole, values=values, shifts={name: rows for name, rows in shifts.items() if rows.any()})


def with_subtractions(
    run: RunRecord,
    region: RegionRecord,
    samples: list[Process],
    parameters: list[Parameter],
    merge: Callable[[Array], Array],
) -> tuple[list[Process], list[Process]]:
    """Return the samples before any subtraction, and the processes that are subtracted from them.

    Without signal, the two make the nominal yields.
    """
    by_name = {sample.name: sample for sample in samples}
    subtractions: list[Process] = []
    subtracted = region.fit_sums.subtracted if region.fit_sums else {}
    for target, stored in subtracted.items():
        parts = []
        for origin, counts in stored.items():
            # An envelope's members are picked as for the class that the part stands beside.
            total = regroup(region.total(counts.role), merge)
            own = regroup(scale(counts, -1), merge)
            total = replace(total, shifts=own.shifts | total.shifts)
            part = floored(as_process(run, str(run.normalisation[target].from_region), origin, own, total, parameters))
            if part.values.any():
                free = part.free | by_name[target].free
                parts.append(replace(part, name=f"{origin} in {target}", free=free, subtracted_from=target))
        if backgrounds := [part for part in parts if part.role == "background"]:
            by_name[target] = _added_back(by_name[target], backgrounds)
        subtractions += parts
    return list(by_name.values()), subtractions


def empty_estimates(run: RunRecord) -> list[str]:
    """Warn of each background from data whose source region has no data, and which so has no statistical error."""
    return [
        f"The data has no event in '{own.from_region}' that falls in a bin, so the fit has no statistical error for "
        f"'{name}', and its significances are too high. Widen that region, or the bins."
        for name, own in run.normalisation.items()
        if own.from_region and not any(before_subtraction(r, name).variances.any() for r in run.regions.values())
    ]


def stale_subtractions(run: RunRecord) -> list[str]:
    """Warn if a stored result lacks the sums of what is subtracted, where they would matter."""
    warnings = []
    stale = [region for region in run.regions.values() if region.in_fit and not region.fit_sums]
    for region, name in product(stale, run.normalisation):
        if (origin := run.normalisation[name].from_region) and region.samples[name].entries:
            source = run.regions[origin]
            has_signal = source.total("signal").selected > _NOTABLE_CONTAMINATION * region.total("signal").selected
            subtracted = {n: counts for n, counts in source.with_role("background").items() if counts.entries}
            if has_signal or any(counts.shifts or free_rates(run, n, origin) for n, counts in subtracted.items()):
                warnings.append(
                    f"'{name}' is taken from '{origin}', which holds signal or a sample that the fit varies. This "
                    "stored result lacks the sums with which the fit would subtract them. Run the analysis again."
                )
    return warnings
