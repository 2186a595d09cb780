"""The pass that finds collision events which are selected more than once, in any stream or sample."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...reading.job import Job
from ...reading.survey import Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..events.chunk import open_chunk
from ..events.cuts import Dropped
from ..events.features import whole_numbers
from ..events.needs import for_selection, named_parts, with_needed_definitions


@dataclass(frozen=True)
class _Identifying:
    """A task that lists each event's ``unique`` keys, sample, file and entry, as a row of integers.

    Only selected events are listed, so a copy that fails its stream's trigger does not hide one that passes.
    """

    config: Config

    def __call__(self, chunk_input: ChunkInput) -> list[Array]:
        with open_chunk(self.config, chunk_input) as chunk:
            rows = chunk.nominal.rows
            keys = [whole_numbers(chunk.scope, key, "unique", rows) for key in chunk.sample.unique]
        sample = list(self.config.samples).index(chunk_input.sample)
        file = chunk_input.facts.position if chunk_input.facts else 0
        entries = rows + chunk_input.branches.entries.start
        return [np.column_stack([*keys, np.tile([sample, file], (len(rows), 1)), entries])]


def _sorted_rows(table: Array) -> Array:
    """Sort a table's rows by the first column, then by the second, and so on."""
    return table[np.lexsort(table.T[::-1])]


def _repeats(names: list[str], parts: list[Array]) -> Dropped:
    """Find the repeats in the rows that ``_Identifying`` has listed for the samples ``names``."""
    table = _sorted_rows(np.concatenate(parts))
    keys, locations = table[:, :-3], table[:, -3:]  # a location is the sample, the file and the entry
    repeats_previous = (keys[1:] == keys[:-1]).all(axis=1)
    repeats = _sorted_rows(locations[1:][repeats_previous])
    places, starts = np.unique(repeats[:, :2], axis=0, return_index=True)
    entries = np.split(repeats[:, 2], starts[1:])
    return {(names[sample], file): own for (sample, file), own in zip(places.tolist(), entries, strict=False)}


def repeated_events(job: Job, files: Files) -> Dropped:
    """Find the entries that repeat an earlier event, by sample and file.

    The first copy stays, in the order of samples, files and entries, which no executor can change.
    """
    streams = {name: listed for name, listed in files.items() if job.config.samples[name].unique}
    if not any(facts.entries for listed in streams.values() for facts in listed):
        return {}
    config = with_needed_definitions(for_selection(job.config, streams, job.config.regions), streams)
    work = Work(Stage.REPEATS, "", _Identifying(config), streams, named_parts=named_parts(config))
    return job.derived(work, "Finding repeated events", partial(_repeats, list(config.samples)), needs={})
