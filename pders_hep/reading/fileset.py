"""An analysis's samples as a fileset that coffea's Runner and its DataGroupSpec both take."""

from typing import Any

from ..config.paths import is_parquet
from ..config.samples import Sample
from ..errors import InputError
from .formats import is_csv
from .survey import inspect_now


def _files(sample: Sample) -> dict[str, Any]:
    """Return a sample's files as a fileset lists them: each path with its tree, and with its steps if it needs any."""
    files: dict[str, Any] = {}
    only_tree = None
    for file in sample.files:
        if file.table is not None or is_csv(file.path) or file.path in files or set(file.tree or "") & set("*?["):
            raise InputError(
                f"Sample '{sample.name}': a fileset holds ROOT and Parquet files with one tree each, so it cannot "
                f"hold {file.path}. Use run(analysis), which can."
            )
        tree = None
        if not is_parquet(file.path):
            if not file.tree and not only_tree:
                only_tree = inspect_now(sample.name, file).tree
            tree = file.tree or only_tree
        files[file.path] = tree
        # The Runner refuses steps, and needs none where they cover the file.
        if file.steps is not None and (facts := inspect_now(sample.name, file)).entries < facts.entries_in_file:
            files[file.path] = {"object_path": tree, "steps": [list(step) for step in file.steps]}
    return files


def coffea_fileset(samples: dict[str, Sample]) -> dict[str, Any]:
    """Return the samples that have files as a coffea fileset, each with its metadata."""
    return {
        name: {"files": _files(sample), "metadata": dict(sample.metadata)}
        for name, sample in samples.items()
        if sample.files
    }
