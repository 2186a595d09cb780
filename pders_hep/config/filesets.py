"""Turn coffea filesets, with the metadata that people put in them, into samples."""

import json
import os
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from .keys import SampleKeys
from .mistake import Mistake, at
from .paths import located
from .values import listed
from .yaml_file import read_text

_SPELLINGS = {
    "cross_section": ("xsec", "crosssection", "xs"),
    "sum_of_weights": ("sumofweights", "nsumofweights", "sumw", "sumofgenweights", "geneventsumw"),
    "k_factor": ("kfactor",),
    "filter_efficiency": ("filterefficiency", "filtereff", "genfilteff"),
    "group": ("group", "sample", "histaxisname", "process"),
    "era": ("year", "era"),
    "tree": ("treename", "tree"),
    "role": ("role",),
}
_NORMALISING = ("cross_section", "sum_of_weights", "k_factor", "filter_efficiency")
_COFFEAS_KEYS = ("files", "metadata", "preload", "format", "form", "compressed_form", "did")
_VARIATION_KEYS = ("variation", "systematic", "syst", "shift")
_NOMINAL = ("nominal", "nom", "central", "none", "")
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return the pairs of a JSON object as a dict, and refuse a key that is given twice."""
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"'{key}' is given twice")
        content[key] = value
    return content


def _datasets(source: Any, folder: str) -> dict[str, Any]:
    """Return the datasets of one fileset: a mapping, coffea's DataGroupSpec or the path of a JSON file."""
    if hasattr(source, "model_dump"):  # coffea's DataGroupSpec
        source = source.model_dump()
    if isinstance(source, Mapping):
        return dict(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError("A fileset is a mapping of datasets, or the path of a JSON file.")
    path = Path(located(os.fspath(source), folder))
    text = read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=_unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} does not map names to datasets. Give a coffea fileset.")
    return {path.stem: content} if isinstance(content.get("files"), list) else content


def _is_data(metadata: dict[str, Any]) -> bool | None:
    """Return whether isData or isMC marks a dataset as data, or None if the metadata has neither."""
    said = set()
    for key, means_data in (("isdata", True), ("ismc", False)):
        if key in metadata:
            word = str(metadata[key]).strip().lower()
            if word not in _TRUTH:
                raise InputError(f"'{metadata[key]}' in isMC or isData is neither true nor false. Correct it.")
            said.add(_TRUTH[word] == means_data)
    if len(said) > 1:
        raise InputError("isMC and isData contradict each other. Correct one.")
    return said.pop() if said else None


def _variation(dataset: dict[str, Any]) -> str | None:
    """Return the variation that a dataset's metadata names, or None if it is nominal or names none."""
    for key, value in dataset.get("metadata", {}).items():
        if str(key).lower() in _VARIATION_KEYS and isinstance(value, str) and value.strip().lower() not in _NOMINAL:
            return value
    return None


def _plain(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return the metadata that has a value, under keys in lower case and without underscores."""
    given = {key: value for key, value in metadata.items() if value is not None and str(value).strip()}
    return {str(key).lower().replace("_", ""): value for key, value in given.items()}


def _keys_in(plain: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of a sample that such metadata spells in one of the usual ways."""
    spelt = {key: [own for own in spellings if own in plain] for key, spellings in _SPELLINGS.items()}
    return {key: plain[present[0]] for key, present in spelt.items() if present}


def _sample(dataset: Any) -> dict[str, Any]:
    """Translate a dataset into a sample's keys, from the usual spellings in its metadata."""
    if hasattr(dataset, "model_dump"):
        dataset = dataset.model_dump()
    if not isinstance(dataset, Mapping):
        return {"files": dataset}
    metadata = {key: value for key, value in dataset.items() if key not in _COFFEAS_KEYS}
    if not isinstance(dataset.get("metadata") or {}, Mapping):
        raise InputError("Its metadata must be a mapping.")
    metadata |= dataset.get("metadata") or {}
    plain = _plain(metadata)
    sample = {"files": dataset.get("files"), "metadata": metadata, **_keys_in(plain)}
    is_data = _is_data(plain)
    if is_data:  # some frameworks give data a cross section of 1
        return {key: value for key, value in sample.items() if key not in _NORMALISING} | {"role": "data"}
    if is_data is False or "cross_section" in sample:
        sample.setdefault("role", "background")
    return sample


def _only_noted(name: str, amended: dict[str, Any], dataset: dict[str, Any]) -> Iterator[str]:
    """Warn of amended metadata that would have set a key in the fileset itself, such as xsec, and here sets none."""
    own, whole = dataset.get("metadata") or {}, amended.get("metadata")
    if not isinstance(whole, Mapping):
        return
    added = {key: value for key, value in whole.items() if repr(own.get(key)) != repr(value)}
    for key, value in _keys_in(_plain(added)).items():
        matters = key in _NORMALISING or (key == "era" and key in dataset)
        if matters and amended.get(key) == dataset.get(key) and str(value) != str(dataset.get(key)):
            yield f"Sample '{name}': metadata under samples only reaches your functions. To set {key}, write that key."


def with_filesets(
    samples: dict[str, Any], filesets: Any, stand_ins: set[str], folder: str
) -> tuple[dict[str, Any], list[str]]:
    """Return the keys of all samples, with the filesets' datasets among them, and warnings.

    An entry of ``samples`` amends the datasets that it matches by name, glob or group. ``stand_ins`` are the names that
    systematics use as alternatives.
    """
    datasets: dict[str, dict[str, Any]] = {}
    for source in listed(filesets):
        with at("fileset"):
            found = _datasets(source, folder)
        for name, dataset in found.items():
            with at("samples", str(name)):
                if str(name) in datasets:
                    raise InputError("Two filesets have a dataset of this name. Rename one.")
                datasets[str(name)] = _sample(dataset)
    merged: dict[str, Any] = dict(datasets)
    amended: set[str] = set()
    for pattern, keys in samples.items():
        if not isinstance(keys, Mapping) or ({"files", "from_region"} & keys.keys() and pattern not in datasets):
            merged[pattern] = keys
            continue
        names = [
            name
            for name, dataset in datasets.items()
            if pattern in (name, str(dataset.get("group"))) or fnmatchcase(name, pattern)
        ]
        if not names:
            raise Mistake(f"It has no files and matches no dataset. {suggest(pattern, datasets)}", "samples", pattern)
        if "weight" in keys or "cross_section" in keys:
            amended |= set(names)
        for name in names:
            earlier, merged[name] = merged[name], merged[name] | dict(keys)
            if isinstance(keys.get("metadata"), Mapping):
                merged[name]["metadata"] = {**(earlier.get("metadata") or {}), **keys["metadata"]}
    varied = [name for name in datasets if _variation(datasets[name]) and "role" not in (samples.get(name) or {})]
    for name in varied:
        if name in stand_ins:
            merged[name] = merged[name] | {"role": "alternative"}
        else:
            del merged[name]
    for name in sorted((datasets.keys() & merged.keys()) - amended):
        with at("samples", name):
            sample = SampleKeys.checked(merged[name])
            if sample.role != "data" and sample.cross_section is None:
                raise InputError("Its metadata has no xsec. Give it a cross_section, or a final weight, under samples.")
    ignored = [own for name in datasets for own in _only_noted(name, merged.get(name, {}), datasets[name])]
    unused = ", ".join(f"'{name}'" for name in varied if name not in merged)
    warning = (
        f"The fileset marks {unused} as a variation, which is left out so as not to be summed as nominal. "
        "Name it in a systematic of type generator, or give it a role under its own name in samples."
    )
    return merged, [warning, *ignored] if unused else ignored
