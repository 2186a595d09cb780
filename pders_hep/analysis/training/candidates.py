"""Find entries that are candidates of one event, and that nothing has given one fold.

They count each other, which fakes a separation. They are known by lying much nearer to the next entry than to one
further down the file.
"""

import numpy as np

from ..._typing import Array
from ...classifier.folds import Origin
from ...classifier.reference import Reference
from ...config.complete import Config
from ...reading.survey import Files

_MOST_ENTRIES = 5000
_LEAST_ENTRIES = 200
_MOST_FEATURES = 32
_FAR = 37  # entries
_BY_CHANCE, _TOO_MANY = 0.02, 0.08  # shares of the entries


def has_candidates(config: Config, files: Files) -> bool:
    """Tell whether folds must follow the files' event numbers: there is no event_id, and a reference event repeats.

    It may do so in one tree, or in several trees of one file, as for channels.
    """
    if config.observables.event_id is not None:
        return False
    for name in config.sources_of(config.reference_samples):
        numbered = [facts for facts in files.get(name, ()) if facts.numbering.branch]
        if any(facts.numbering.has_candidates for facts in numbered) or len({f.path for f in numbered}) < len(numbered):
            return True
    return False


def split_candidate_warnings(config: Config, files: Files) -> list[str]:
    """Warn of the reference samples whose files show candidates that get different folds."""
    return [
        f"Sample '{name}': its files have several entries for an event, which get different folds. They count each "
        "other, which fakes a separation. Set event_id to a number that they share."
        for name in config.sources_of(config.reference_samples)
        if config.samples[name].role != "data" and any(facts.numbering.is_split for facts in files[name])
    ]


def _share_of_split_pairs(features: Array, folds: Array) -> float:
    """Return the share of consecutive entries that are unusually alike and lie in different folds."""
    columns = [np.unique(column, return_inverse=True)[1] for column in features.T[:_MOST_FEATURES]]
    ranks = np.array([column / column.max() for column in columns if column.max() > len(column) / 20])
    if len(ranks) < 2:  # a file may be sorted by one
        return 0.0
    near, far = (np.median(np.abs(ranks[:, step:] - ranks[:, :-step]), axis=0) for step in (1, _FAR))
    return float(np.mean((near < np.quantile(far, _BY_CHANCE)) & (folds[1:] != folds[:-1])))


def candidate_warnings(reference: Reference, origin: Origin, folds: Array) -> list[str]:
    """Warn of samples whose candidates seem split among folds. The events must be in their files' order."""
    found = []
    for position, name in enumerate(origin.sample_names):
        rows = np.flatnonzero(origin.samples == position)[:_MOST_ENTRIES]
        if len(rows) >= _LEAST_ENTRIES and _share_of_split_pairs(reference.features[rows], folds[rows]) > _TOO_MANY:
            found.append(
                f"Sample '{name}': many entries are nearly copies of the one before, as an event's candidates are, and "
                "are in other folds. They count each other, which fakes a separation. Set event_id to a number that "
                "they share, or else to Entry$ >> 7, which keeps neighbours together."
            )
    return found
