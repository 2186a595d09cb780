"""Data beside the prediction, and a goodness of fit that allows for the correlated sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._typing import Array
from .counts import Counts, regroup
from .region import RegionRecord
from .run import RunRecord

_LEAST_EXPECTED = 10  # in a bin, for χ² to hold; neighbours are joined until it does
_FALSE_ALARMS = 0.01  # the chance that a sound analysis is warned of, in any of its plots


class Goodness(NamedTuple):
    chi2: float
    degrees: int

    @property
    def p(self) -> float:
        """The chance of a χ² at least this large."""
        return float(chdtrc(self.degrees, self.chi2))


def _joined_starts(expected: Array) -> list[int]:
    """Return the first bin of each run of bins that together expect enough events for χ². Empty if all do not."""
    starts = [0]
    gathered = 0.0
    for position, events in enumerate(expected):
        gathered += events
        if gathered >= _LEAST_EXPECTED:
            starts.append(position + 1)
            gathered = 0.0
    return starts[:-1]  # what is left over joins the last bin


def goodness(
    observed: Array, background: Counts, signal: Array, free: list[Array], data_weight: float = 1.0
) -> Goodness | None:
    """Return the χ² of the data against the background, or None if no degree of freedom is left.

    The free rates are fitted, and so is the signal if the data has an excess of its shape. ``observed`` is NaN in the
    bins to leave out, and ``free`` holds the yields that each free rate scales.
    """
    seen = ~np.isnan(observed)
    starts = _joined_starts(background.values[seen] / data_weight)
    if not starts:
        return None

    def joined(values: Array) -> Array:
        return np.add.reduceat(values[..., seen], starts, axis=-1)

    total = regroup(background, joined)
    data = joined(observed)
    directions = np.concatenate([np.zeros((0, len(starts))), *(shifts.directions for shifts in total.shifts.values())])
    # Where the data is higher, so is its variance if a source or the signal is the cause.
    statistical = np.maximum(total.values, (total.values + 2 * data) / 3) * data_weight + total.variances
    whiten = np.linalg.inv(np.linalg.cholesky(np.diag(statistical) + directions.T @ directions))
    residuals = whiten @ (data - total.values)
    for shapes in ([signal, *free], free):
        basis = whiten @ np.reshape([joined(shape) for shape in shapes], (len(shapes), len(starts))).T
        amounts, _, rank, _ = np.linalg.lstsq(basis, residuals)
        if shapes is free or amounts[0] > 0:
            break
    if rank >= len(starts):
        return None
    return Goodness(chi2=float(np.square(residuals - basis @ amounts).sum()), degrees=len(starts) - int(rank))


@dataclass(frozen=True, eq=False)
class Comparison:
    """All that one plot of data shows."""

    region: RegionRecord
    variable: str | None  # None for the region's own bins
    d_range: tuple[float, float] | None  # None unless D is cut
    values: dict[str, Array]  # by sample
    background: Counts
    observed: Array  # NaN where there is no data to show
    free: list[Array]
    data_weight: float

    @property
    def edges(self) -> Array:
        return self.background.edges

    @property
    def signal(self) -> Array:
        """The sum of the signal samples in each bin."""
        return np.asarray(np.sum([self.values[name] for name in self.region.with_role("signal")], axis=0))

    @cached_property
    def goodness(self) -> Goodness | None:
        """The χ² of this plot, or None with too little data or background for one."""
        return goodness(self.observed, self.background, self.signal, self.free, self.data_weight)

    @property
    def name(self) -> str:
        """The variable and any cut on D, as warnings and captions give them."""
        cut = f" at D from {self.d_range[0]:g} to {self.d_range[1]:g}" if self.d_range else ""
        return f"{self.variable or self.region.observable or 'D'}{cut}"


def compare(
    run: RunRecord, region: RegionRecord, variable: str | None = None, d_slice: int | None = None
) -> Comparison:
    """Put the data beside the prediction: in the region's own bins, or in those of a feature or histogram.

    ``d_slice`` picks one slice of D. Without it, the slices in which data may be shown are summed.
    """
    d_range = None
    if variable is None:
        values = {name: counts.values for name, counts in region.samples.items()}
        background = region.total("background")
        observed = region.observed
    else:
        distribution = region.distributions[variable]
        values, background = distribution.samples({name: c.role for name, c in region.samples.items()}, d_slice)
        chosen = distribution.chosen(d_slice)
        data = [values[name] for name in region.with_role("data")]
        is_seen = data and not distribution.blinded[chosen].any()
        observed = np.sum(data, axis=0) if is_seen else np.full(len(background.values), np.nan)
        if not chosen.all():
            shown = np.flatnonzero(chosen[1:])  # the first slice, of the unclassified events, has no edges
            d_range = float(distribution.slices[shown[0]]), float(distribution.slices[shown[-1] + 1])
    rates = (
        source.samples or [] for source in run.sources.values() if source.type == "free" and source.acts_in(region.name)
    )
    free = [np.sum([values[name] for name in names], axis=0) for names in rates]
    return Comparison(
        region=region,
        variable=variable,
        d_range=d_range,
        values=values,
        background=background,
        observed=observed,
        free=free,
        data_weight=run.provenance.data_weight,
    )


def asked_slices(run: RunRecord, region: RegionRecord, variable: str) -> range:
    """Return the slices of D to plot, which are none unless the analysis asks: blinding makes slices of its own."""
    if not run.provenance.configuration.get("slices"):
        return range(0)
    return range(len(region.distributions[variable].slices) - 1)


def comparisons(run: RunRecord, region: RegionRecord) -> Iterator[Comparison]:
    """Yield every comparison that the report shows for a region."""
    yield compare(run, region)
    for variable in region.distributions:
        for d_slice in (None, *asked_slices(run, region, variable)):
            yield compare(run, region, variable, d_slice)


def disagreements(run: RunRecord) -> list[str]:
    """Warn of each fitted region whose prediction does not describe the data, allowing for the number of plots.

    A region that is left out of the fit need not be described: a background from data is what it lacks.
    """
    regions = [region for region in run.regions.values() if region.in_fit and region.with_role("data")]
    judged = [(c.goodness.p, c) for region in regions for c in comparisons(run, region) if c.goodness]
    found = []
    for region in regions:
        bad = sorted(((p, c.name) for p, c in judged if c.region is region and p < _FALSE_ALARMS / len(judged)))
        if bad:
            whole = compare(run, region)
            named = ", ".join(f"{name} (p = {p:.1g})" if p else f"{name} (p < 1e-300)" for p, name in bad[:5])
            seen = ~np.isnan(whole.observed)
            ratio = ""
            if (total := whole.background.values[seen].sum()) > 0:
                ratio = f" In all, the data is {whole.observed[seen].sum() / total:.2f} times the background."
            place = f" in region '{region.name}'" if len(run.regions) > 1 else ""
            more = f" and {len(bad) - 5} more" if len(bad) > 5 else ""
            found.append(
                f"The prediction does not describe the data{place}, even with its uncertainties and any signal: "
                f"{named}{more}.{ratio}"
            )
    return found
