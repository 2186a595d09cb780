"""The model file: reference events as Parquet columns, everything else as JSON in its metadata."""

import hashlib
import json
import re
from dataclasses import asdict
from typing import Any

import numpy as np

from .._files import PathLike, replacing
from .._typing import Array
from .._version import __version__
from ..errors import InputError
from .reference import Reference
from .scaling import Scaling
from .settings import Settings

FORMAT = 3  # the newest; a file has the lowest that can hold its model
_FORMAT_OF_KEY = {
    **dict.fromkeys(("learned", "parts", "corrections"), 2),
    **dict.fromkeys(("groups_candidates", "digests_with_data", "spot_checks", "score", "categories"), 3),
}
_KEY = b"pders_hep"
_OWN_COLUMNS = re.compile(r"_weight|_is_signal|_event_id|_sample|_place_\d+")

Columns = dict[str, Array]


def reference_columns(reference: Reference) -> Columns:
    """Return a column per feature, then the weights and the classes. Reserved feature names are refused."""
    for name in reference.names:
        if _OWN_COLUMNS.fullmatch(name):
            raise InputError(f"The model file needs the column name '{name}' for itself. Rename that feature.")
    features = dict(zip(reference.names, reference.features.T, strict=True))
    return {**features, "_weight": reference.weights, "_is_signal": reference.is_signal}


def reference_from(columns: Columns, names: list[str]) -> Reference:
    """Rebuild the reference events from the file's columns, with the features in the order of ``names``."""
    features = np.stack([columns[name] for name in names], axis=1)
    return Reference(tuple(names), features, columns["_weight"], columns["_is_signal"])


def fitted_to_json(settings: Settings, scaling: Scaling) -> dict[str, Any]:
    return {"settings": asdict(settings), "scaling": asdict(scaling)}


def fitted_from_json(stored: dict[str, Any]) -> tuple[Settings, Scaling]:
    return Settings(**stored["settings"]), Scaling(**stored["scaling"])


def checksum(columns: Columns, description: dict[str, Any]) -> str:
    """Return a SHA-256 of the description and the columns, which does not depend on the machine's byte order."""
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for name, values in columns.items():
        little_endian = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        digest.update(f"{name}:{little_endian.dtype.str}:{len(values)}:".encode())
        digest.update(little_endian.data)
    return digest.hexdigest()


def _lowest_format(description: dict[str, Any]) -> int:
    """Return the oldest format that has every key of this model, so that older releases can read what they know."""
    parts = (description, *description.get("parts", ()))
    keys = (key for part in parts for key in (*part, *part.get("analysis", ())))
    return max(_FORMAT_OF_KEY.get(key, 1) for key in keys)


def _as_arrow(values: Array) -> Any:
    """Wrap a column for Arrow. Its own conversion would first import pandas, which takes longer than the writing."""
    import pyarrow as pa

    raw = np.packbits(values, bitorder="little") if values.dtype == bool else np.ascontiguousarray(values)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(raw)])


def write(path: PathLike, columns: Columns, description: dict[str, Any], known_checksum: str | None = None) -> None:
    """Write a model file atomically, with its format, the package's version and a checksum."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    digest = known_checksum or checksum(columns, description)
    header = {"format": _lowest_format(description), "version": __version__, "checksum": digest}
    table = pa.table(
        {name: _as_arrow(values) for name, values in columns.items()},
        metadata={_KEY: json.dumps({**header, "model": description})},
    )
    with replacing(path) as temporary:
        pq.write_table(table, temporary, compression="zstd", use_dictionary=["_sample"], store_schema=True)


def is_model(path: PathLike) -> bool:
    """Tell from its metadata alone whether a file is a model; one that cannot be read is not."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return _KEY in (pq.read_metadata(path).metadata or {})
    except (pa.ArrowException, OSError):
        return False


def read(path: PathLike) -> tuple[Columns, dict[str, Any]]:
    """Return a model file's columns and description, once its format and checksum are verified."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    remedy = "Copy it again or train anew."
    try:
        with pq.ParquetFile(path) as file:
            metadata = file.metadata.metadata or {}
            if _KEY not in metadata:
                raise InputError(f"{path} is Parquet, but not a pders_hep model. Pass a file written by save().")
            header = json.loads(metadata[_KEY])
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path} has model format {header['format']}, which is newer than this pders_hep "
                    f"({__version__}) reads. Upgrade pders_hep."
                )
            table = file.read(use_threads=False)
        columns = {name: np.array(table[name].to_numpy()) for name in table.column_names}
        intact = header["format"] in range(1, FORMAT + 1) and checksum(columns, header["model"]) == header["checksum"]
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no model file {path}. Check the path, or train a model first.") from None
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is truncated, damaged or not a model file ({error}). {remedy}") from None
    if not intact:
        raise InputError(f"{path} fails its checksum: it was altered or damaged after it was saved. {remedy}")
    return columns, header["model"]


def to_json(value: Any) -> Any:
    """Put a parameter in a form that strict JSON holds, which has no inf, and no keys but strings."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and np.isinf(value):
        return "inf"
    if hasattr(value, "items"):
        return {"pairs": [[to_json(key), to_json(item)] for key, item in value.items()]}
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        return value
    return [to_json(item) for item in value]


def from_json(value: Any) -> Any:
    """Undo ``to_json``. Arrays and tuples come back as lists."""
    if isinstance(value, dict):
        return {key: from_json(item) for key, item in value["pairs"]}
    if isinstance(value, list):
        return [from_json(item) for item in value]
    return np.inf if value == "inf" else value
