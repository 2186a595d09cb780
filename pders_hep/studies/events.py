"""Read a study's events, once."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .._version import __version__
from ..analysis.pipeline import collect_samples
from ..classifier.folds import Origin, hashed
from ..classifier.reference import Reference
from ..classifier.settings import is_learned
from ..config.complete import Config
from ..errors import InputError, warn_of
from ..reading.job import Options

_SPLIT_SALT = 0x57D


@dataclass(frozen=True)
class StudyEvents:
    events: Reference
    origin: Origin
    split_values: Array  # uniform in [0, 1), and equal for equal event_id, to split the events by
    provenance: dict[str, Any]

    def of_samples(self, names: list[str]) -> Array:
        """Return a mask of the events that come from these samples."""
        return np.isin(self.origin.samples, [self.origin.sample_names.index(name) for name in names])


def read_events(config: Config, names: list[str], options: Options) -> StudyEvents:
    """Read these samples' events in the reference region, and issue the warnings that come of it."""
    normalised, collected = collect_samples(config, names, [config.reference_region], options)
    events, origin = collected.events[config.reference_region]
    warnings = normalised.warnings(collected.diagnostics)
    warn_of(warnings)
    split_values = (hashed(origin.event_ids, config.seed ^ _SPLIT_SALT) >> np.uint64(11)) / 2.0**53
    provenance = {
        "version": __version__,
        "configuration": config.record,
        "skipped_files": [asdict(lost) for lost in normalised.skipped],
        "warnings": warnings,
    }
    return StudyEvents(events=events, origin=origin, split_values=split_values, provenance=provenance)


def fixed_parameters(config: Config, study: str) -> dict[str, Any]:
    """Return the classifier's parameters, and raise InputError if it is tuned or has learned axes."""
    if config.recipe.merit is not None:
        raise InputError(
            f"{study} compares fixed classifiers, so it cannot tune. Give parameters, or leave classifier out."
        )
    if is_learned(config.recipe.parameters):
        raise InputError(f"{study} studies volumes in the features, which learned axes do not have. Leave axes out.")
    return config.recipe.parameters
