"""A first analysis.yaml for some files. It runs, and marks all that only the user can know."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from .._typing import Array
from ..config.inputs import Input
from ..config.paths import is_url, split_tree
from ..errors import InputError
from ..expressions.columns import Column
from ..reading.contents import Contents, Sum, contents_of
from ..reading.failures import Unreadable
from ..reading.formats import open_table
from ..reading.identifiers import event_numbers, identifier_names
from ..reading.stored_sums import USUAL_GENERATOR_WEIGHTS
from ..reading.table import EventTable
from ..results.names import SafeNames
from .inspecting import as_keys, inline

_ENTRIES, _FEATURES, _MOST_TRIED = 2000, 4, 300
_NO_FEATURE = re.compile(
    r"weight|wgt|scale|xsec|section|sumw|gen|truth|lhe|^mc|(^|_)sf|pileup|label|index", re.IGNORECASE
)
_KINEMATIC = re.compile(r"(^|[_.])(met|ht|pt|mass|m)(_?(pt|et|vis|\d|ll|jj))?$", re.IGNORECASE)
_OF_ONE_RUN = re.compile(r"(?<=CutBookkeeper_)\d+(_\d+)*")  # ATLAS names it after the dataset and the run
_LEADING = re.compile(r"^(met|jet|lep)", re.IGNORECASE)


@dataclass(frozen=True)
class _Sample:
    """What the first file of one argument shows."""

    files: str  # as the analysis names them
    contents: Contents
    tree: str | None
    features: list[str]  # the likeliest first
    weight: str | None
    event_id: str | None


def _tree_of(contents: Contents) -> str | None:
    """Return the one tree that holds events."""
    trees = [tree for tree in contents.trees if not tree.is_bookkeeping] or contents.trees
    if not trees:
        raise InputError(f"{contents.path}: It has no tree, and so no events. Name an ntuple.")
    if len(trees) > 1:
        names = ", ".join(str(tree.name) for tree in trees)
        raise InputError(f"{contents.path}: It has several trees: {names}. Name the one with the events in --tree.")
    return trees[0].name


def _values(table: EventTable, key: str) -> tuple[str, Array]:
    """Return an expression with one number per event from a column, and its values. A list gives its first."""
    entries = min(table.entries, _ENTRIES)
    column = Column.from_array(table.read((key,), 0, entries, {}), entries, key).numeric(key)
    name = key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else f"`{key}`"
    if not column.counts:
        return name, column.to_floats()
    (counts,) = column.counts
    firsts = np.append(column.to_floats(), np.nan)[np.where(counts > 0, np.cumsum(counts) - counts, -1)]
    return f"{name}[0]", firsts


def _features(table: EventTable) -> Iterator[str]:
    """Yield expressions that nearly every event has, and that vary. Names of momenta and masses go first."""
    identifiers = set(identifier_names(table))
    keys = [key for key in table.keys if key not in identifiers and not _NO_FEATURE.search(key)]
    keys.sort(key=lambda key: (not _KINEMATIC.search(key), not _LEADING.search(key), len(key), key))
    for key in keys[:_MOST_TRIED]:
        with suppress(InputError, Unreadable, ValueError):
            text, values = _values(table, key)
            counts = np.unique(values[np.isfinite(values)], return_counts=True)[1]
            if len(counts) > 1 and counts.sum() - counts.max() + 1 >= 0.8 * len(values):
                yield text


def _path_from(folder: Path, pattern: str) -> str:
    """Return a path or a glob as an analysis file in ``folder`` must name it."""
    pattern, _ = split_tree(pattern, str(Path.cwd()))
    if is_url(pattern) or pattern.startswith(("/", "~", "$")):
        return pattern
    return os.path.relpath(Path(pattern).resolve(), folder.resolve()) + "/" * pattern.endswith("/")


def _sample(file: Input, pattern: str, folder: Path) -> _Sample:
    contents = contents_of(file)
    tree = _tree_of(contents)
    with closing(open_table(replace(file, tree=tree))) as table:
        weights = [name for name in USUAL_GENERATOR_WEIGHTS if name in table.keys]
        if "weight" in table.keys and (_values(table, "weight")[1] != 1).any():  # data may have one that is all 1
            weights.append("weight")
        weight = next(
            (name for name in weights if (found := _values(table, name))[0] == name and found[1].sum() > 0), None
        )
        numbers = (name for name in event_numbers(table) if "int" in str(getattr(table.empty(name), "type", "")))
        event_id = next((name for name in numbers if _tells_events_apart(table, name)), None)
        return _Sample(_path_from(folder, pattern), contents, tree, list(_features(table)), weight, event_id)


def _tells_events_apart(table: EventTable, key: str) -> bool:
    text, values = _values(table, key)
    return text == key and len(np.unique(values)) > len(values) / 10


def _sample_lines(name: str, role: str, sample: _Sample, with_tree: bool, half: int | None = None) -> Iterator[str]:
    """Yield one sample's lines. With ``half`` it takes the even or the odd entries."""
    yield from (f"  {inline(name)}:", f"    role: {role}  # TODO: signal, background or data")
    yield f"    files: {inline([sample.files])}"
    if with_tree and sample.tree:
        yield f"    tree: {inline(sample.tree)}"
    if half is not None:
        yield f"    extra_selection: Entry$ % 2 == {half}  # TODO: with real samples, drop this line and the next"
        yield "    shares_files: true"
    if role == "data":
        return
    if sample.weight:
        yield f"    weight: {sample.weight}  # TODO: times any scale factors"
    yield "    # TODO: to scale it to the luminosity, fill in:"
    yield "    # cross_section: 1 pb"
    for keys, value in sample.contents.sums[:1] or [Sum({"sum_of_weights": "NUMBER"}, 0)]:
        yield from (_OF_ONE_RUN.sub("*", f"    # {as_keys({key: own})}") for key, own in keys.items())
        if value:
            yield f"    # That gives {value:.8g} in the first file. Is it from before any skim?"


def template_for(inputs: list[list[Input]], patterns: list[str], folder: Path) -> str:
    """Return an analysis with a sample for each pattern, whose files are ``inputs``, to be saved in ``folder``."""
    samples = [_sample(files[0], pattern, folder) for files, pattern in zip(inputs, patterns, strict=True)]
    features = [text for text in samples[0].features if all(text in sample.features for sample in samples)]
    if not features:
        raise InputError("The files share no branch of numbers that vary from event to event, so there is no feature.")
    trees = {sample.tree for sample in samples}
    lines = [
        "# A first analysis. It runs, but its yields mean nothing until you have seen to each TODO.",
        "",
        "# luminosity: 139/fb  # TODO: needed once a sample has a cross section",
        *([f"tree: {inline(samples[0].tree)}"] if len(trees) == 1 and samples[0].tree else []),
        *([f"event_id: {samples[0].event_id}"] if {s.event_id for s in samples} == {samples[0].event_id or ""} else []),
        "# selection:  # TODO: named cuts make a cutflow",
        f"#   first: {inline(f'{features[0]} > 0')}",
        f"features: {inline(features[:_FEATURES])}  # TODO: these are only the first plausible branches",
        "blind: true  # TODO: a D such as 0.8 shows the data below it",
        "",
        "samples:",
    ]
    names = SafeNames(r"[*?\[\]]")
    stems = [names.new(PurePosixPath(sample.files).stem.strip("*?_-") or "sample") for sample in samples]
    has_weights = any(sample.weight for sample in samples)
    roles = ["signal", *("data" if has_weights and not sample.weight else "background" for sample in samples[1:])]
    if "background" in roles:
        lines += _sample_lines(stems[0], "signal", samples[0], len(trees) > 1)
    else:
        for half, role in enumerate(("signal", "background")):
            lines += _sample_lines(f"{stems[0]} as {role}", role, samples[0], len(trees) > 1, half)
    for stem, role, sample in zip(stems[1:], roles[1:], samples[1:], strict=True):
        lines += _sample_lines(stem, role, sample, len(trees) > 1)
    return "\n".join([*lines, ""])
