"""Files that an analysis names besides its ntuples. They are read at once, so workers need not see them."""

import gzip
import io
import json
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._typing import Array
from ..errors import InputError
from ..expressions.corrections import Correction, called_as, era_key
from ..expressions.functions import FUNCTIONS
from .keys import CorrectionKeys
from .mistake import at
from .paths import located, open_bytes
from .yaml_file import encoding_of

MAX_JSON_BYTES = 1 << 29  # after unpacking


def _read_json(path: str) -> Any:
    """Return the content of a JSON file, which may be packed with gzip."""
    try:
        with open_bytes(path) as stream:
            content = stream.read(MAX_JSON_BYTES + 1)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_JSON_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is damaged, and cannot be unpacked ({error}). Fetch it again.") from None
    except (OSError, ImportError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    if len(content) > MAX_JSON_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_JSON_BYTES >> 20} MiB. Keep only what is needed.")
    try:
        return json.loads(content.decode(encoding_of(content)).lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it.") from None


def read_corrections(given: dict[str, CorrectionKeys], folder: str) -> dict[str, Correction]:
    """Read each correction from its file, and return them under their ``era_key``."""
    corrections = {}
    read = lru_cache(maxsize=1)(_read_json)
    for name, keys in given.items():
        with at("corrections", name):
            if not name.isidentifier() or name.lower() in FUNCTIONS:
                raise InputError("Expressions call it by this name, so it must be one word, and no built-in function.")
            by_era = [own for own in (keys.file, keys.name) if isinstance(own, dict)]
            if len({frozenset(own) for own in by_era}) > 1 or {} in by_era:
                raise InputError("Give file and name for the same eras, and for at least one.")
            for era in by_era[0] if by_era else [None]:
                file, wanted = (own[str(era)] if isinstance(own, dict) else own for own in (keys.file, keys.name))
                path = located(str(file), folder)
                content = read(path)
                try:
                    corrections[era_key(name, era)] = Correction.among(content, wanted)
                except InputError as error:
                    raise InputError(f"{path}: {error}") from None
            if len({len(own.inputs) for key, own in corrections.items() if called_as(key) == name}) > 1:
                raise InputError("Its eras take different numbers of inputs. Make two corrections of it.")
    return corrections


@lru_cache(maxsize=8)
def _coffeas_mask(text: str) -> Any:
    """Return coffea's LumiMask for a JSON text. It takes only a path, so the text goes to a file in memory."""
    import fsspec
    from coffea.lumi_tools import LumiMask as CoffeasMask

    path = f"memory://pders_hep/{hash(text)}.json"
    with fsspec.open(path, "w") as stream:
        stream.write(text)
    return CoffeasMask(path)


@dataclass(frozen=True)
class LumiMask:
    """The certified luminosity blocks of each run."""

    text: str  # sorted and without overlaps, as coffea's search assumes

    @classmethod
    def read(cls, path: str) -> "LumiMask":
        """Read a mask from a JSON file, and join the ranges of blocks that touch or overlap."""
        content = _read_json(path)
        runs = {}
        try:
            for run, ranges in content.items():
                joined: list[list[int]] = []
                for first, last in sorted((int(first), int(last)) for first, last in ranges):
                    if not 1 <= first <= last < 2**32:
                        raise ValueError
                    if joined and first <= joined[-1][1] + 1:
                        joined[-1][1] = max(last, joined[-1][1])
                    else:
                        joined.append([first, last])
                runs[int(run)] = joined
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f'{path} is no luminosity mask, such as {{"273158": [[1, 1283]]}}. Blocks count from 1.'
            ) from None
        return cls(json.dumps({run: ranges for run, ranges in runs.items() if ranges}, sort_keys=True))

    def __call__(self, runs: Array, blocks: Array) -> Array:
        """Return whether each event, given by its run and its luminosity block, is certified."""
        return np.asarray(_coffeas_mask(self.text)(runs.astype(np.uint32), blocks.astype(np.uint32)), bool)
