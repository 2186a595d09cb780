"""The statistical model. The reference band stays out: data and simulation share one frozen classifier."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._typing import Array
from ..config.samples import CLASSES
from ..config.systematics import FREE_RANGE
from ..results.counts import regroup
from ..results.fit_sums import WeightMoments
from ..results.names import unique_names
from ..results.pooled_variances import SampleSums, pooled_variances, sample_sums, variance_of_empty_bins
from ..results.region import RegionRecord
from ..results.run import RunRecord
from .parameters import Parameter, as_process, parameters_of
from .processes import Process, sound_processes
from .subtraction import before_subtraction, with_subtractions


@dataclass(frozen=True, eq=False)
class Channel:
    """One region as the fit sees it, with its bins merged until each expects background."""

    name: str
    edges: Array
    starts: list[int]  # the first of the region's bins that goes into each of the channel's
    processes: list[Process]
    variances: dict[str, Array]  # by class: the simulation's statistical variance
    observed: Array | None  # None without data, if any of it is blinded, or in a quick look

    def total(self, role: str) -> Array:
        """Return a class's own yields per bin, so for the signal without what it takes from a background from data."""
        own = (p for p in self.processes if p.role == role and p.is_in_yields)
        return sum((p.sign * p.values for p in own), np.zeros(len(self.starts)))

    def _scaled_yields(self, role: str) -> Array:
        """Return what a class's statistical factor scales: all but what is subtracted; infinite if that is nothing."""
        added = sum((p.values for p in self.processes if p.role == role and p.sign > 0), np.zeros(len(self.starts)))
        return np.where(added > 0, added, np.inf)

    def relative_variance(self, role: str) -> Array:
        """Return the variance of a class's statistical factor in each bin, which is 0 where the class is absent."""
        return np.asarray(self.variances[role] / self._scaled_yields(role) ** 2)

    def shared_variance(self, process: Process) -> Array:
        """A process's share of its class's variance, for formats that give each process a factor of its own.

        In proportion to the yields, independent Poisson factors add up to the one factor of the class.
        """
        shares = (process.sign > 0) * process.values / self._scaled_yields(process.role)
        return np.asarray(self.variances[process.role] * shares)

    @property
    def data(self) -> Array:
        """The observed counts, or else the expected background: a fit would take blinded bins for observed zeros."""
        return self.total("background") if self.observed is None else self.observed


@dataclass(frozen=True, eq=False)
class Model:
    """What is fitted: the channels, the constrained parameters and the free rates, with warnings in ``notes``."""

    channels: list[Channel]
    parameters: list[Parameter]
    free: dict[str, tuple[float, float]]  # each free rate's range
    notes: list[str]


def _merged_starts(background: Array) -> list[int]:
    """Join bins, from the top down, until each expects background: one without would fake a discovery."""
    starts, gathered = [], 0.0
    for position in reversed(range(len(background))):
        gathered += background[position]
        if gathered > 0:
            starts.append(position)
            gathered = 0.0
    while starts and starts[-1] > 0:
        if background[: starts[-2] if len(starts) > 1 else None].sum() > 0:
            starts[-1] = 0
        else:
            starts.pop()
    return starts[::-1]


def _along_d(region: RegionRecord, starts: list[int]) -> list[Array]:
    """List the merged bins of each category, which are neighbours. One that is not split goes with the middle one."""
    count = region.category_count
    is_one_cell = np.diff([*starts, len(region.blinded)]) == 1
    categories = np.where(is_one_cell, np.array(starts) % count, count // 2)
    return [np.flatnonzero(categories == category) for category in np.unique(categories)]


def _pooled_variances(run: RunRecord, region: RegionRecord, role: str, starts: list[int]) -> Array:
    """Return a class's statistical variance in the merged bins, that of the subtracted samples included."""
    merge = partial(np.add.reduceat, indices=starts, axis=-1)
    samples = {}
    of_subtracted = np.zeros(len(starts))
    for name, counts in region.with_role(role).items():
        moments = WeightMoments(*merge(region.fit_sums.moments[name])) if region.fit_sums else None
        added = before_subtraction(region, name)
        samples[name] = sample_sums(regroup(added, merge), moments)
        of_subtracted += merge(counts.variances - added.variances)
    variances = np.zeros(len(starts))
    for bins in _along_d(region, starts):
        own = [
            SampleSums(s.values[bins], s.variances[bins], WeightMoments(*np.array(s.moments)[:, bins]))
            for s in samples.values()
        ]
        variances[bins] = pooled_variances(own)
    total = np.sum([sums.values for sums in samples.values()], axis=0)
    for name, sums in samples.items():
        if run.normalisation[name].from_region:
            variances = np.maximum(variances, variance_of_empty_bins(sums, total))
    return np.asarray(variances + of_subtracted)


def channel_of(
    run: RunRecord, region: RegionRecord, parameters: list[Parameter], starts: list[int]
) -> tuple[Channel, list[str]]:
    """Build a region's channel, with merged bins that begin at ``starts``, and return it with its warnings."""
    merge = partial(np.add.reduceat, indices=starts, axis=-1)
    totals = {role: regroup(region.total(role), merge) for role in CLASSES}
    samples = [
        as_process(run, region.name, name, regroup(counts, merge), totals[counts.role], parameters)
        for name, counts in region.with_role(*CLASSES).items()
    ]
    samples, subtractions = with_subtractions(run, region, samples, parameters, merge)
    groups = {name: own.group for name, own in run.normalisation.items()}
    processes: list[Process] = []
    warnings: list[str] = []
    for role in CLASSES:
        sound, of_class = sound_processes([sample for sample in samples if sample.role == role], groups)
        processes += sound
        warnings += of_class
    channel = Channel(
        name=region.name,
        edges=region.edges[[*starts, -1]],
        starts=starts,
        processes=processes + subtractions,
        variances={role: _pooled_variances(run, region, role, starts) for role in CLASSES},
        observed=None if np.isnan(region.observed).any() or run.provenance.fraction else merge(region.observed),
    )
    return channel, warnings


def _with_unique_names(channels: list[Channel], samples: list[str]) -> list[Channel]:
    """Make the processes' names unique. A sample keeps its own; a sum gives way to it, or to an earlier sum."""
    wanted: dict[object, str] = {((name,), None): name for name in samples}
    wanted |= {(p.members, p.subtracted_from): p.name for channel in channels for p in channel.processes}
    names = unique_names(wanted)
    return [
        replace(channel, processes=[replace(p, name=names[p.members, p.subtracted_from]) for p in channel.processes])
        for channel in channels
    ]


def build_model(run: RunRecord) -> Model:
    """Build the model of one hypothesis, with a channel for each fitted region that expects background."""
    parameters = parameters_of(run)
    channels = []
    notes = []
    for region in (region.as_fitted for region in run.regions.values() if region.in_fit):
        wanted = region.categories.starts if region.categories else np.arange(len(region.blinded))
        starts = wanted[_merged_starts(np.add.reduceat(region.total("background").values, wanted))].tolist()
        warnings = []
        if not starts:
            warnings.append("left out, because it expects no background.")
        else:
            bins = len(wanted)
            if region.cuts_on_scores:  # which is meant to leave bins empty
                bins = int(np.count_nonzero(np.add.reduceat(region.total(*CLASSES).variances, wanted)))
            if len(starts) < bins:
                warnings.append(
                    "bins with empty or negative background are merged with their neighbours, which leaves "
                    f"{len(starts)} of {bins}."
                )
            channel, on_processes = channel_of(run, region, parameters, starts)
            channels.append(channel)
            warnings += on_processes
            if channel.observed is None and region.with_role("data"):
                cause = "a quick look's data is scaled" if run.provenance.fraction else "the data is blinded"
                warnings.append(f"{cause}, so the expected background stands in for it.")
        notes += [f"Workspace, channel '{region.name}': {warning}" for warning in warnings]
    free = {}
    for name in sorted({name for channel in channels for process in channel.processes for name in process.free}):
        low, high = run.sources[name].range or FREE_RANGE
        free[name] = low, high
    return Model(_with_unique_names(channels, list(run.normalisation)), parameters, free, notes)
