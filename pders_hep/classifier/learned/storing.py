"""Learned axes in a model file: lists of numbers in its JSON, and a column of coordinates for each axis."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...errors import InputError
from ...tree.learners import NODES, TREES, Forest, Network
from ..settings import LearnedSettings
from .axis import Axis, Learned
from .learner import Learner, RisingMap

_FORESTS = ("forest", "signal_sign", "background_sign")


def _listed(array: Array) -> list[Any]:
    """Convert an array to lists, writing a float32 as the shortest decimal that gives it back."""
    return list((array.astype(str).astype(float) if array.dtype == np.float32 else array).tolist())


def _as_lists(record: RisingMap | Forest | Network) -> dict[str, Any]:
    """Return a record's arrays as lists, by the names of its fields."""
    arrays = vars(record) if isinstance(record, RisingMap) else record._asdict()
    return {name: _listed(array) for name, array in arrays.items()}


def stored_form(learned: Learned) -> tuple[dict[str, Array], dict[str, Any]]:
    """Return a column of the reference events' coordinates for each axis, and the JSON of all else."""
    columns = {f"_place_{at}": places for at, places in enumerate(learned.places)}
    return columns, {
        "settings": vars(learned.settings),
        "curves": list(map(_as_lists, learned.curves)),
        "learners": [{name: _as_lists(part) for name, part in vars(learner).items()} for learner in learned.learners],
        "axes": [vars(axis) | {"curve": _as_lists(axis.curve)} for axis in learned.axes],
    }


def _require(holds: Any) -> None:
    """Refuse the file unless this holds. The kernels check no bounds, so a file made by other means must not pass."""
    if not holds:
        raise InputError("The model's learned axes do not fit together. Train it anew.")


def _curve(stored: dict[str, Any]) -> RisingMap:
    """Read a stored map, which needs at least two knots."""
    _require(len(stored["knots"]) == len(stored["heights"]) > 1)
    return RisingMap(np.array(stored["knots"], np.float64), np.array(stored["heights"], np.float64))


def _forest(stored: dict[str, Any], features: int) -> Forest:
    """Read a stored forest, and check that its indices are in range."""
    starts, rows = np.array(stored["starts"], np.int32), np.array(stored["rows"], np.int32)
    cuts = np.array(stored["cuts"], np.int8).reshape(-1, 3)
    leaves = np.array(stored["leaves"] or np.zeros((0, 1)), np.float32)
    _require(len(starts) == len(leaves) + 1 and not len(leaves) % TREES and len(rows) == len(cuts))
    _require(((starts >= 0) & (starts <= len(rows))).all() and ((rows >= 0) & (rows < 2 * features)).all())
    _require(((cuts[:, 2] >= 0) & (cuts[:, 2] < leaves.shape[1])).all())
    return Forest(starts, rows, cuts, leaves)


def _network(stored: dict[str, Any], features: int) -> Network:
    """Read a stored network, and check that its layers fit each other and the features."""
    rows = np.array(stored["rows"], np.int32)
    layers = [np.array(stored[name], np.float32) for name in ("first", "second", "last")]
    _require(((rows >= 0) & (rows < 2 * features)).all() and not (len(layers[0]) % NODES or len(layers[1]) % NODES))
    _require([layer.shape[1] - 1 for layer in layers] == [len(rows), len(layers[0]), len(layers[1])])
    return Network(rows, *layers)


def from_stored_form(columns: dict[str, Array], stored: dict[str, Any]) -> Learned:
    """Rebuild the learned axes from what ``stored_form`` returned."""
    features = len(stored["curves"])
    learners = [
        Learner(network=_network(one["network"], features), **{name: _forest(one[name], features) for name in _FORESTS})
        for one in stored["learners"]
    ]
    axes = [
        Axis(
            learners=tuple(axis["learners"]),
            mix=(axis["mix"][0], axis["mix"][1]),
            curve=_curve(axis["curve"]),
            half_width=axis["half_width"],
            kernel=axis["kernel"],
        )
        for axis in stored["axes"]
    ]
    places = np.stack([columns[f"_place_{at}"] for at in range(len(axes))])
    return Learned(
        settings=LearnedSettings(**stored["settings"]),
        curves=list(map(_curve, stored["curves"])),
        learners=learners,
        axes=axes,
        places=places,
    )
