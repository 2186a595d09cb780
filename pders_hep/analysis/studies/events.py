"""Read a study's events, once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._version import __version__
from ...classifier.folds import Origin, hashed
from ...classifier.reference import Reference
from ...errors import InputError
from ...tree.jit import Array
from ..collecting import collect
from ..config.complete import Config
from ..job import open_job
from ..jobs import prepare, warn_of
from ..normalisation import doubts
from ..summary import skipping_notes

_SPLIT_SALT = 0x57D


@dataclass(frozen=True)
class StudyEvents:
    events: Reference
    origin: Origin
    lots: Array  # uniform in [0, 1), and equal for equal event_id, to split the events by
    provenance: dict[str, Any]

    def of_samples(self, names: list[str]) -> Array:
        return np.isin(self.origin.samples, [self.origin.sample_names.index(name) for name in names])


def read_events(config: Config, names: list[str], **options: Any) -> StudyEvents:
    with open_job(config, **options) as job:
        events, origin = job.finish(lambda: collect(job, prepare(job, names, {}), names))
    warnings = [*skipping_notes(config, job.skipped), *doubts(job)]
    warn_of(warnings)
    lots = (hashed(origin.event_ids, config.seed ^ _SPLIT_SALT) >> np.uint64(11)) / 2.0**53
    provenance = {
        "version": __version__,
        "configuration": config.record,
        "skipped_files": job.skipped,
        "warnings": warnings,
    }
    return StudyEvents(events, origin, lots, provenance)


def fixed_parameters(config: Config, study: str) -> dict[str, Any]:
    if config.recipe.merit is not None:
        raise InputError(
            f"{study} compares fixed classifiers, so it cannot tune. Give parameters, or leave classifier out."
        )
    return config.recipe.parameters
