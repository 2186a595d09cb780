"""histograms.root, named as Combine expects."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .json_format import plain
from .names import SafeNames, root_keys
from .region import Region
from .yields import Yields

if TYPE_CHECKING:
    from .result import Result

_OBSERVED, _PROVENANCE = "data_obs", "provenance"


def _titled(yields: Yields, title: str) -> Any:
    histogram = yields.to_hist()
    histogram.name = histogram.label = title
    return histogram


def _contents(region: Region, keys: SafeNames) -> dict[str, Any]:
    key_of = {name: keys.new(name) for name in region.samples}
    contents = {key_of[name]: _titled(yields, name) for name, yields in region.samples.items()}
    for name, yields in region.samples.items():
        for source in yields._shifts:
            for direction, values in zip(("Up", "Down"), yields.varied(source), strict=True):
                varied = _titled(replace(yields, values=values), f"{name}, {source} {direction.lower()}")
                contents[keys.new(f"{key_of[name]}_{source}{direction}")] = varied
        for title, by_sample in region.histograms.items():
            contents[keys.new(f"{key_of[name]}_{title}_vs_D")] = by_sample[name]
    # A fit would take blinded bins for observed zeros.
    if np.isfinite(region._observed).all():
        return contents | {_OBSERVED: _titled(region.total("data"), "collision data")}
    return contents | {_OBSERVED: _titled(region.total("background"), "expected background, in place of data")}


def write(result: "Result", path: Path) -> None:
    import uproot

    keys = root_keys(_OBSERVED, _PROVENANCE)
    contents = _contents(result, keys)
    if "regions" in result._provenance.configuration:
        for name, region in result.regions.items():
            folder = keys.new(name)
            contents |= {f"{folder}/{key}": item for key, item in _contents(region, root_keys(_OBSERVED)).items()}
    contents[_PROVENANCE] = json.dumps(plain(asdict(result._provenance) | {"warnings": result.warnings}))
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        file.update(contents)
