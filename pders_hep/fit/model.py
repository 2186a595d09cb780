"""The statistical model. The reference band stays out: data and simulation share one frozen classifier."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..results.counts import regroup
from ..results.region import RegionRecord
from ..results.run import RunRecord
from ..tree.jit import Array
from .parameters import Parameter, as_process, free_rates, parameters_of
from .processes import Process, sound_processes


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    edges: Array
    processes: list[Process]
    observed: Array | None  # None without data, or if any of it is blinded

    def total(self, role: str) -> Array:
        return sum((p.values for p in self.processes if p.role == role), np.zeros(len(self.edges) - 1))

    @property
    def data(self) -> Array:
        """A fit would take blinded bins for observed zeros, so the expected background stands in."""
        return self.total("background") if self.observed is None else self.observed


@dataclass(frozen=True, eq=False)
class Model:
    channels: list[Channel]
    parameters: list[Parameter]
    notes: list[str]

    @property
    def free(self) -> list[str]:
        return sorted({name for channel in self.channels for process in channel.processes for name in process.free})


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


def channel_of(
    run: RunRecord, region: RegionRecord, parameters: list[Parameter], starts: list[int]
) -> tuple[Channel, list[str]]:
    """``starts`` are the first of the region's bins that go into each of the channel's."""
    merge = partial(np.add.reduceat, indices=starts, axis=-1)
    groups, processes, notes = {name: n.group for name, n in run.normalisation.items()}, list[Process](), list[str]()
    for role in ("signal", "background"):
        total = regroup(region.total(role), merge)
        samples = [
            as_process(n, regroup(c, merge), total, parameters, free_rates(run, n))
            for n, c in region.with_role(role).items()
        ]
        sound, said = sound_processes(samples, groups)
        processes, notes = processes + sound, notes + said
    observed = None if np.isnan(region.observed).any() else merge(region.observed)
    return Channel(region.name, region.edges[[*starts, -1]], processes, observed), notes


def build_model(run: RunRecord) -> Model:
    parameters, channels, notes = parameters_of(run), [], []
    for region in (region for region in run.regions.values() if region.in_fit):
        starts, said = _merged_starts(region.total("background").values), []
        if not starts:
            said.append("left out, because it expects no background.")
        else:
            if len(starts) < len(region.blinded):
                said.append(
                    "bins with empty or negative background are merged with their neighbours, which leaves "
                    f"{len(starts)} of {len(region.blinded)}."
                )
            channel, on_processes = channel_of(run, region, parameters, starts)
            channels.append(channel)
            said += on_processes
            if channel.observed is None and region.with_role("data"):
                said.append("the data is blinded, so the expected background stands in for it.")
        notes += [f"Workspace, channel '{region.name}': {note}" for note in said]
    return Model(channels, parameters, notes)
