"""Find alternative samples that hold the very events that are in the trees, under other folds.

Such an event counts itself, which turns a null variation into a large one. Its features may have been shifted, so it
is known by a neighbour that is far nearer than the next, more often than among the trees' own events.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...classifier.ensemble import Ensemble
from ...classifier.folds import fold_of
from ...classifier.scaling import spread_sample
from ...config.complete import Config
from ...config.paths import identity
from ...errors import InputError
from ...reading.job import Job
from ...reading.survey import Files
from ...reading.work import ChunkInput, Work
from ...store.account import Stage
from ..events.chunk import open_chunk
from ..events.needs import for_selection
from ..training.compatibility import with_folds_of

_ENTRIES = 20_000
_PROBES = 400
_FEATURES = 6
# Shares of the probes that seem to be in the trees.
_BY_CHANCE = 0.02
_TOO_MANY = 0.12


@dataclass(frozen=True)
class _Probing:
    """A task that returns the features and identifiers of a few events in the reference region."""

    config: Config

    def __call__(self, chunk_input: ChunkInput) -> dict[str, list[tuple[Array, Array]]]:
        with suppress(InputError), open_chunk(self.config, chunk_input) as chunk:  # the user's Runner may add fields
            selected = chunk.nominal
            own = next(p for p in selected.placements if p.region == self.config.reference_region)
            at = np.arange(len(selected.rows))[own.at]
            at = at[spread_sample(len(at), _PROBES)]
            return {chunk_input.sample: [(selected.features[at], chunk.event_ids(selected.rows[at]))]}
        return {}


def _overlap_share(model: Ensemble, rows: Array, features: Array, event_ids: Array) -> float:
    """Return the share of these events that seem to be among the reference events ``rows``, in another fold."""
    from scipy.spatial import KDTree

    reference = np.nan_to_num(model.reference.features[rows])
    own = reference[spread_sample(len(rows), 2000)]
    columns = np.argsort([-len(np.unique(column)) for column in own.T], kind="stable")[:_FEATURES]
    units = np.ptp(np.quantile(own[:, columns], [0.1, 0.9], axis=0), axis=0) + 1e-30
    tree = KDTree(reference[:, columns] / units, balanced_tree=False)
    usual = tree.query(own[:, columns] / units, 3)[0]
    distances, nearest = tree.query(np.nan_to_num(features)[:, columns] / units, 2)
    ratios = np.divide(usual[:, 1], usual[:, 2], out=np.ones(len(own)), where=usual[:, 2] > 0)
    is_same_event = distances[:, 0] < np.quantile(ratios, _BY_CHANCE) * distances[:, 1]
    theirs = fold_of(model.origin.event_ids[rows[nearest[:, 0]]], model.folds)
    return float(np.mean(is_same_event & (theirs != fold_of(event_ids, model.folds))))


def overlap_warnings(job: Job, files: Files, model: Ensemble) -> list[str]:
    """Warn of each alternative sample that seems to share events with the sample that it stands in for."""
    config = with_folds_of(job.config, model)
    origin = model.origin
    stands_for = {
        o: name for s in config.systematics.values() for name, others in s.alternatives.items() for o in others
    }
    last = {name: [facts for facts in files[name] if facts.entries][-1:] for name in stands_for}
    tasks = {name: _Probing(for_selection(config, [name], [config.reference_region])) for name in last}
    works = [Work(Stage.CHECKS, f"overlap of {name}", tasks[name], {name: last[name]}, _ENTRIES) for name in last]
    probes = job.total(works, "Checking alternatives") or {}
    found = []
    for other, name in stands_for.items():
        paths = [{identity(facts.path) for facts in files[sample]} for sample in (other, name)]
        trees = [{facts.tree for facts in files[sample]} for sample in (other, name)]
        overlaps = config.observables.event_id is None and bool(paths[0] & paths[1]) and trees[0] != trees[1]
        if not overlaps and other in probes and name in origin.sample_names:
            ((features, event_ids),) = probes[other]
            features = features[:, [list(config.observables.features).index(n) for n in model.reference.names]]
            rows = np.flatnonzero(origin.samples == origin.sample_names.index(name))
            overlaps = (
                min(len(rows), len(event_ids)) > 50 and _overlap_share(model, rows, features, event_ids) > _TOO_MANY
            )
        if overlaps:
            found.append(
                f"The alternative '{other}' seems to hold the same events as '{name}', in other folds, so they count "
                "themselves and the variation is false. Set event_id to a number that an event has in both."
            )
    return found
