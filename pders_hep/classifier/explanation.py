"""List the reference events behind one score."""

from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError
from .inputs import FeatureTable, is_awkward, read_table
from .learned.scorer import LearnedScorer
from .scorer import Scorer


def read_one_event(event: Any, names: tuple[str, ...] | None) -> FeatureTable:
    """Read one event from a row, a mapping, a record, a Series or a table of one row."""
    if hasattr(event, "to_list") and hasattr(event, "fields") and not is_awkward(event):
        event = event.to_list()
    if hasattr(event, "keys") and not hasattr(event, "columns"):
        named = all(isinstance(name, str) for name in event.keys())  # noqa: SIM118 (a Series iterates values)
        event = {name: np.atleast_1d(value) for name, value in event.items()} if named else list(event)
    if hasattr(event, "_asdict"):  # a row from itertuples
        event = {name: np.atleast_1d(value) for name, value in event._asdict().items()}
    if not hasattr(event, "keys") and not hasattr(event, "columns") and not is_awkward(event):
        event = np.atleast_1d(event) if np.asarray(event).dtype.names else np.atleast_2d(event)
    table = read_table(event, names)
    if len(table.values) != 1:
        raise InputError(f"explain takes one event, not {len(table.values)}. Pass a single row.")
    return table


def counted_events(scorer: Scorer | LearnedScorer, event: Array, **columns: Any) -> Any:
    """Return the reference events in the event's volume as awkward records, from the largest kernel value down.

    ``columns`` map each further field's name to a function of the reference rows.
    """
    import awkward as ak

    rows, kernel, _ = scorer.members(event)
    order = np.lexsort((rows, -kernel))
    rows, kernel = rows[order], kernel[order]
    reference = scorer.reference
    features = ak.zip(dict(zip(reference.names, reference.features[rows].T, strict=True)))
    return ak.Array(
        {
            "row": rows,
            "is_signal": reference.is_signal[rows],
            "weight": reference.weights[rows],
            "kernel": kernel,
            **{name: column(rows) for name, column in columns.items()},
            "features": features,
        }
    )
