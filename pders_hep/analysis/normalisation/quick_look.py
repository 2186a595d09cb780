"""Which entries a quick look takes of each sample.

Every entry has the same chance, and the taken ones are spread over every file, since files are often sorted or binned.
A small sample or file is read whole, and thinned evenly. Of a large one, only some blocks are read.
"""

import math
from dataclasses import replace

import numpy as np

from ...config.complete import Config
from ...config.inputs import Steps
from ...reading.survey import FileFacts, Files, Share

OF_A_QUICK_LOOK = "The model is from a quick look"
_READ_OF_SAMPLE, _READ_OF_FILE = 1_000_000, 20_000  # entries, which cost less to read than to skip
_LEAST_BLOCKS = 128  # of a sample
_BLOCK_ENTRIES = 50_000  # at most


def _blocks(steps: Steps, share: float, per_entry: float, rng: np.random.Generator) -> Steps:
    """Cut the steps into equal parts, about ``per_entry`` for each entry, and take a block of each at random."""
    blocks = []
    for start, stop in steps:
        entries = stop - start
        count = min(math.ceil(entries * max(per_entry, share / _BLOCK_ENTRIES)), entries)
        for at in range(count):
            low, high = start + entries * at // count, start + entries * (at + 1) // count
            first = int(rng.integers(low, high))
            end = first + math.ceil(share * (high - low))
            blocks += [(low, low + end - high), (first, min(end, high))]  # what passes the part's end wraps around
    return tuple(block for block in blocks if block[0] < block[1])


def _with_shares(
    files: list[FileFacts], fraction: float, by_event_id: bool, rng: np.random.Generator
) -> list[FileFacts]:
    """Give each of a sample's files its share."""
    entries = max(sum(facts.entries for facts in files), 1)
    offset = int(rng.integers(2**32))  # or the first entry would always be kept
    shared = []
    for facts in files:
        share = max(fraction, _READ_OF_SAMPLE / entries, _READ_OF_FILE / max(facts.entries, 1))
        steps = facts.steps if by_event_id or share >= 1 else _blocks(facts.steps, share, _LEAST_BLOCKS / entries, rng)
        read = sum(stop - start for start, stop in steps)
        kept = min(fraction * facts.entries / read, 1) if read else 1
        shared.append(replace(facts, share=Share(steps, kept, None if by_event_id else offset)))
        offset += facts.entries_in_file
    return shared


def shares_of(config: Config, files: Files, fraction: float | None) -> Files:
    """Return the files with the share that a quick look takes of each, or unchanged without a ``fraction``.

    A sample with varied trees is thinned by event_id, so that all its trees keep the same events.
    """
    if fraction is None:
        return files
    with_trees = {name for source in config.systematics.values() if source.trees for name in source.samples}
    return {
        name: _with_shares(own, fraction, name in with_trees, np.random.default_rng([config.seed, *name.encode()]))
        for name, own in files.items()
    }


def quick_look_warning(fraction: float) -> str:
    """Return the warning that marks every output of a quick look."""
    return (
        f"This is a quick look at {fraction * 100:.3g}% of each sample, scaled to the full luminosity. Its statistical "
        "errors are larger than those of a full run. Do not publish it."
    )


def trained_on_a_share(fraction: float) -> str:
    """Return the warning that a quick look's model carries into every later use."""
    return f"{OF_A_QUICK_LOOK} at {fraction * 100:.3g}% of each sample, so it separates less well than it could."
