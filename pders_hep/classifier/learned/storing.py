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
    """The shortest decimals that give a float32 back."""
    return list((array.astype(str).astype(float) if array.dtype == np.float32 else array).tolist())


def _arrays(record: RisingMap | Forest | Network) -> dict[str, Any]:
    return {
        name: _listed(array)
        for name, array in (vars(record) if isinstance(record, RisingMap) else record._asdict()).items()
    }


def stored_form(learned: Learned) -> tuple[dict[str, Array], dict[str, Any]]:
    return {f"_place_{at}": places for at, places in enumerate(learned.places)}, {
        "settings": vars(learned.settings),
        "curves": list(map(_arrays, learned.curves)),
        "learners": [{name: _arrays(part) for name, part in vars(learner).items()} for learner in learned.learners],
        "axes": [vars(axis) | {"curve": _arrays(axis.curve)} for axis in learned.axes],
    }


def _require(holds: Any) -> None:
    """The kernels check no bounds, so a file that was made by other means must not reach them."""
    if not holds:
        raise InputError("The model's learned axes do not fit together. Train it anew.")


def _curve(stored: dict[str, Any]) -> RisingMap:
    _require(len(stored["knots"]) == len(stored["heights"]) > 1)
    return RisingMap(np.array(stored["knots"], np.float64), np.array(stored["heights"], np.float64))


def _forest(stored: dict[str, Any], features: int) -> Forest:
    starts, rows = np.array(stored["starts"], np.int32), np.array(stored["rows"], np.int32)
    cuts, leaves = (
        np.array(stored["cuts"], np.int8).reshape(-1, 3),
        np.array(stored["leaves"] or np.zeros((0, 1)), np.float32),
    )
    _require(len(starts) == len(leaves) + 1 and not len(leaves) % TREES and len(rows) == len(cuts))
    _require(((starts >= 0) & (starts <= len(rows))).all() and ((rows >= 0) & (rows < 2 * features)).all())
    _require(((cuts[:, 2] >= 0) & (cuts[:, 2] < leaves.shape[1])).all())
    return Forest(starts, rows, cuts, leaves)


def _network(stored: dict[str, Any], features: int) -> Network:
    rows, layers = (
        np.array(stored["rows"], np.int32),
        [np.array(stored[n], np.float32) for n in ("first", "second", "last")],
    )
    _require(((rows >= 0) & (rows < 2 * features)).all() and not (len(layers[0]) % NODES or len(layers[1]) % NODES))
    _require([layer.shape[1] - 1 for layer in layers] == [len(rows), len(layers[0]), len(layers[1])])
    return Network(rows, *layers)


def from_stored_form(columns: dict[str, Array], stored: dict[str, Any]) -> Learned:
    features = len(stored["curves"])
    learners = [
        Learner(network=_network(one["network"], features), **{name: _forest(one[name], features) for name in _FORESTS})
        for one in stored["learners"]
    ]
    axes = [
        Axis(tuple(a["learners"]), (a["mix"][0], a["mix"][1]), _curve(a["curve"]), a["half_width"], a["kernel"])
        for a in stored["axes"]
    ]
    places = np.stack([columns[f"_place_{at}"] for at in range(len(axes))])
    return Learned(LearnedSettings(**stored["settings"]), list(map(_curve, stored["curves"])), learners, axes, places)
