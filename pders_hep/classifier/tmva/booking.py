"""Translate TMVA's PDERS options into ours."""

import math
import os
from pathlib import Path
from typing import Any

from ..._files import PathLike
from ...errors import InputError, suggest
from ..reference import Reference
from ..settings import PROFILES
from .weights_file import read_weights

_DEFAULTS = {
    "VolumeRangeMode": "Adaptive",
    "KernelEstimator": "Box",
    "DeltaFrac": "3",
    "NEventsMin": "100",
    "NEventsMax": "200",
    "GaussSigma": "0.1",
}
# These steer TMVA's logging, its iteration, its tree's balance or extra output, and never the volume's meaning.
_WITHOUT_EFFECT = ("V", "H", "Verbose", "VerbosityLevel", "MaxVIterations", "InitialScale", "NormTree")
_WITHOUT_EFFECT_TOO = ("CreateMVAPdfs", "NbinsMVAPdf", "NsmoothMVAPdf", "TxtWeightFilesOnly", "VarTransformType")
_MUST_BE_OFF = ("VarTransform", "Normalise", "D", "IgnoreNegWeightsInTraining")
_KNOWN = {name.lower(): name for name in (*_DEFAULTS, *_WITHOUT_EFFECT, *_WITHOUT_EFFECT_TOO, *_MUST_BE_OFF)}
_SCALING_OF_MODE = {"unscaled": "none", "minmax": "minmax", "rms": "rms", "adaptive": "rms", "knn": "rms"}
# TMVA's sphere passes through the corners of its box, so the two count the same events.
_KERNELS = {"box": "flat", "sphere": "flat", **{name: name for name in PROFILES if name != "flat"}}


def is_booking(text: str) -> bool:
    """Tell whether the text looks like a booking string rather than a file's path."""
    first = text.split(":")[0].split("=")[0].strip().lstrip("!").lower()
    return first in _KNOWN or ("=" in text and not text.lower().endswith(".xml"))


def parse_booking(booking: str) -> dict[str, str]:
    """Split a booking string into its options. A bare flag becomes "True", and one with ! becomes "False"."""
    options = {}
    for item in filter(None, map(str.strip, booking.split(":"))):
        name, has_value, value = item.partition("=")
        options[name.strip().lstrip("!")] = value.strip() if has_value else str(not name.startswith("!"))
    return options


def _canonical(options: dict[str, str]) -> dict[str, str]:
    """Spell the options' names as TMVA does, whatever their case, and refuse unknown ones."""
    for name in options:
        if name.lower() not in _KNOWN:
            raise InputError(f"TMVA option '{name}' is unknown. {suggest(name, _KNOWN.values())}")
    return {_KNOWN[name.lower()]: value for name, value in options.items()}


def parameters_from(*layers: dict[str, str]) -> dict[str, Any]:
    """Return the PDERS parameters for TMVA's options; later layers override earlier ones."""
    options = dict(_DEFAULTS)
    for layer in layers:
        options |= _canonical(layer)
    for name in _MUST_BE_OFF:
        if options.get(name, "").lower() not in ("", "none", "false", "f", "0", "kfalse"):
            raise InputError(
                f"TMVA option {name}={options[name]} cannot be honoured. Remove it; in place of a "
                "transformation, train with scaling: rank, decorrelate or pca."
            )

    def word(name: str, choices: dict[str, str]) -> str:
        if options[name].lower() not in choices:
            raise InputError(f"TMVA option {name} cannot be '{options[name]}'. {suggest(options[name], choices)}")
        return options[name].lower()

    def number(name: str) -> float:
        try:
            if 0 < float(options[name]) < math.inf:
                return float(options[name])
        except ValueError:
            pass
        raise InputError(f"TMVA option {name} must be a positive number, not '{options[name]}'.")

    mode = word("VolumeRangeMode", _SCALING_OF_MODE)
    kernel = _KERNELS[word("KernelEstimator", _KERNELS)]
    parameters: dict[str, Any] = {"scaling": _SCALING_OF_MODE[mode], "shape": "box", "kernel": kernel}
    if kernel == "gauss":
        parameters["kernel_width"] = number("GaussSigma")
    if mode == "adaptive":
        return parameters | {"n_neighbors": round((number("NEventsMin") + number("NEventsMax")) / 2)}
    if mode == "knn":
        return parameters | {"n_neighbors": int(number("NEventsMin")), "shape": "ball"}
    return parameters | {"half_width": number("DeltaFrac") / 2}


def import_tmva(source: PathLike, overrides: str) -> tuple[dict[str, Any], Reference | None]:
    """Return the PDERS parameters, and the events of a weights file or None for a booking string."""
    if isinstance(source, str) and not os.path.exists(source) and is_booking(source):  # noqa: PTH110 (never raises)
        return parameters_from(parse_booking(source), parse_booking(overrides)), None
    file, reference = read_weights(Path(source))
    parameters = parameters_from(file.options, parse_booking(overrides))
    if parameters["scaling"] == "minmax":
        # TMVA sizes the box by the ranges in the file's header, which need not be those of its events.
        try:
            ranges = [float(variable["Max"]) - float(variable["Min"]) for variable in file.variables]
        except (KeyError, ValueError):
            raise InputError(f"Cannot import {source}: MinMax needs each variable's Min and Max.") from None
        parameters |= {"scaling": "none", "half_width": [parameters["half_width"] * size for size in ranges]}
    return parameters, reference
