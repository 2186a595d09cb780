"""Which entries a quick look takes of each sample.

They are spread over the whole sample, since files are often sorted or binned. A small sample is read whole, and thinned
evenly. Of a large one, only evenly spaced blocks are read.
"""

from dataclasses import replace

from ...config.complete import Config
from ...config.inputs import Steps
from ...reading.survey import FileFacts, Files, Share, read_share

_READ_WHOLE = 200_000  # entries, which cost less to read than to skip
_LEAST_BLOCKS = 64
_BLOCK_ENTRIES = 50_000  # at most


def _blocks(entries: int, read: int, files: int) -> list[tuple[int, int]]:
    """Return evenly spaced ranges that hold ``read`` of a sample's ``entries``: about one per file, or more."""
    if read >= entries:
        return [(0, entries)]
    count = min(max(_LEAST_BLOCKS, files, read // _BLOCK_ENTRIES), read)
    blocks = []
    for at in range(count):
        size = read * (at + 1) // count - read * at // count
        start = read * at // count + (entries - read) * (2 * at + 1) // (2 * count)
        blocks.append((start, start + size))
    return blocks


def _steps_in(facts: FileFacts, offset: int, blocks: list[tuple[int, int]]) -> Steps:
    """Return a file's part of the sample's blocks, in its own entry numbers. ``offset`` entries come before it."""
    found = []
    for start, stop in facts.steps:
        shift = start - offset
        clipped = ((max(low + shift, start), min(high + shift, stop)) for low, high in blocks)
        found += [(low, high) for low, high in clipped if low < high]
        offset += stop - start
    return tuple(found)


def _with_shares(files: list[FileFacts], fraction: float, by_event_id: bool) -> list[FileFacts]:
    """Give each of a sample's files its share."""
    entries = sum(facts.entries for facts in files)
    if not entries:
        return files
    read = entries if by_event_id else min(max(round(fraction * entries), _READ_WHOLE), entries)
    kept = min(fraction * entries / read, 1)
    blocks = _blocks(entries, read, len(files))
    shared, offset = [], 0
    for facts in files:
        share = Share(_steps_in(facts, offset, blocks), kept, None if by_event_id else offset)
        shared.append(replace(facts, share=share))
        offset += facts.entries
    return shared


def shares_of(config: Config, files: Files, fraction: float | None) -> Files:
    """Return the files with the share that a quick look takes of each, or unchanged without a ``fraction``.

    A sample with varied trees is thinned by event_id, so that all its trees keep the same events.
    """
    if fraction is None:
        return files
    with_trees = {name for source in config.systematics.values() if source.trees for name in source.samples}
    return {name: _with_shares(own, fraction, name in with_trees) for name, own in files.items()}


def taken_share(files: list[FileFacts]) -> float:
    """Return the share of a sample's entries that its histograms are filled from."""
    return read_share(files) * (files[0].share.kept if files and files[0].share else 1)


def quick_look_warning(fraction: float) -> str:
    """Return the warning that marks every output of a quick look."""
    return (
        f"This is a quick look at {fraction * 100:.3g}% of each sample, scaled to the full luminosity. Its classifier "
        "is weaker and its statistical errors are larger than those of a full run. Do not publish it."
    )


def trained_on_a_share(fraction: float) -> str:
    """Return the warning that a quick look's model carries into every later use."""
    return f"The model is from a quick look, and was trained on {fraction * 100:.3g}% of each sample."
