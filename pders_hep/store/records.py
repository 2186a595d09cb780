"""A product as a file: a zip archive of JSON and raw arrays, whose checksums reveal any damage.

Reading imports nothing and calls nothing but the constructors of the package's own plain records.
"""

import json
import sys
import uuid
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from enum import Enum
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._typing import Array

UNFINISHED = ".part"  # the suffix of a file while it is written
_PACKAGE = __name__.partition(".")[0]
_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_BLOCK_BYTES = 1 << 22
_DAMAGE = (OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error)


class Damaged(Exception):
    """A stored file is absent, incomplete or altered."""


def is_own_record(kind: Any) -> bool:
    """Tell whether a class is one of the package's dataclasses, named tuples or enumerations."""
    if not isinstance(kind, type) or kind.__module__.partition(".")[0] != _PACKAGE:
        return False
    return is_dataclass(kind) or issubclass(kind, Enum) or (issubclass(kind, tuple) and hasattr(kind, "_fields"))


def fields_of(record: Any) -> list[Any]:
    """Return the arguments from which the class of such a record makes it again."""
    if isinstance(record, Enum):
        return [record.value]
    return list(record) if isinstance(record, tuple) else [getattr(record, field.name) for field in fields(record)]


def _encoded(value: Any, arrays: list[Array]) -> Any:
    """Return a value as JSON, where a list is a tag and its content. Arrays are appended to ``arrays`` instead."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
        arrays.append(np.asarray(value))
        return ["array" if kind is np.ndarray else "scalar", value.dtype.str, value.shape]
    if kind is bytes:
        return ["bytes", value.hex()]
    if kind is Fraction:
        return ["fraction", value.numerator, value.denominator]
    if kind is dict:
        return ["dict", *([_encoded(key, arrays), _encoded(item, arrays)] for key, item in value.items())]
    if kind in _CONTAINERS.values():
        return [kind.__name__, *(_encoded(item, arrays) for item in value)]
    if is_own_record(kind):
        return ["record", kind.__module__, kind.__name__, *(_encoded(item, arrays) for item in fields_of(value))]
    raise TypeError(f"A {kind.__name__} cannot be stored.")


def _next_array(stream: IO[bytes], dtype: str, shape: list[int]) -> Array:
    """Read an array of numbers from the stream, a block at a time, so that no second copy of it is held."""
    if np.dtype(dtype).kind not in "biuf":
        raise ValueError(dtype)
    array = np.empty(shape, dtype)
    raw = array.reshape(-1).view(np.uint8)
    for start in range(0, len(raw), _BLOCK_BYTES):
        block = raw[start : start + _BLOCK_BYTES]
        block.data[:] = stream.read(len(block))
    return array


def _decoded(stored: Any, arrays: IO[bytes]) -> Any:
    """Undo ``_encoded``. The arrays follow each other in the stream as they are met."""
    if not isinstance(stored, list):
        return stored
    tag, *content = stored
    if tag in ("array", "scalar"):
        array = _next_array(arrays, *content)
        return array if tag == "array" else array[()]
    if tag == "bytes":
        return bytes.fromhex(*content)
    if tag == "fraction":
        return Fraction(*content)
    if tag == "dict":
        return {_decoded(key, arrays): _decoded(item, arrays) for key, item in content}
    if tag != "record":
        return _CONTAINERS[tag](_decoded(item, arrays) for item in content)
    module, name, *items = content
    kind = vars(sys.modules[module])[name]
    if not is_own_record(kind):
        raise TypeError(name)
    return kind(*(_decoded(item, arrays) for item in items))


def write(path: Path, label: dict[str, Any], product: Any) -> None:
    """Write a product with a ``label`` of plain JSON. The file appears under its name only once it is complete."""
    arrays: list[Array] = []
    content = json.dumps(_encoded(product, arrays))
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(uuid.uuid4().hex + UNFINISHED)
    try:
        with zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr("label.json", json.dumps(label))
            archive.writestr("content.json", content)
            with archive.open("arrays", "w", force_zip64=True) as stream:
                for array in arrays:
                    stream.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def read_label(path: Path) -> dict[str, Any]:
    """Return a file's label alone, or raise Damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return dict(json.loads(archive.read("label.json")))
    except _DAMAGE as error:
        raise Damaged from error


def read(path: Path, label: dict[str, Any]) -> Any:
    """Return a file's product. Raise Damaged unless it is whole and has this label, which a renamed file has not."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("arrays") as arrays:
            if json.loads(archive.read("label.json")) != label:
                raise Damaged
            product = _decoded(json.loads(archive.read("content.json")), arrays)
            if arrays.read(1):  # the checksum is compared at the stream's end
                raise Damaged
            return product
    except _DAMAGE as error:
        raise Damaged from error
