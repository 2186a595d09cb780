"""The pass that finds collision events which are selected more than once, in any stream or sample."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...config.complete import Config
from ...reading.job import ChunkInput, Job
from ...reading.survey import Files
from ..events.chunk import Dropped, open_chunk
from ..events.features import whole_numbers


@dataclass(frozen=True)
class _Identifying:
    """Only selected events are kept, so a copy that fails its stream's trigger does not hide one that passes."""

    config: Config

    def __call__(self, chunk_input: ChunkInput) -> list[Array]:
        with open_chunk(self.config, chunk_input) as chunk:
            rows = chunk.nominal.rows
            keys = [whole_numbers(chunk.scope, key, "unique", rows) for key in chunk.sample.unique]
        sample, file = (
            list(self.config.samples).index(chunk_input.sample),
            chunk_input.facts.position if chunk_input.facts else 0,
        )
        return [
            np.column_stack([*keys, np.tile([sample, file], (len(rows), 1)), rows + chunk_input.branches.entries.start])
        ]


def repeated_events(job: Job, files: Files) -> Dropped:
    """The first copy stays, in the order of samples, files and entries, which no executor can change."""
    streams = {name: listed for name, listed in files.items() if job.config.samples[name].unique}
    parts = job.process(_Identifying(job.config.without_files()), streams, "Finding repeated events")
    if not parts:
        return {}
    table = np.concatenate(parts)
    table = table[np.lexsort(table.T[::-1])]
    repeats = table[1:, -3:][(table[1:, :-3] == table[:-1, :-3]).all(axis=1)]
    repeats, names = repeats[np.lexsort(repeats.T[::-1])], list(job.config.samples)
    places, starts = np.unique(repeats[:, :2], axis=0, return_index=True)
    entries = np.split(repeats[:, 2], starts[1:])
    return {(names[sample], file): own for (sample, file), own in zip(places.tolist(), entries, strict=False)}
