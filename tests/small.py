"""One sample's yields, where its D does not matter."""

import awkward as ak
import numpy as np
import uproot

from pders_hep import Analysis, run


def write(path, **trees):
    path.parent.mkdir(parents=True, exist_ok=True)
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            file.mktree(name, {key: ak.Array(values).type.content for key, values in columns.items()}).extend(columns)
    return path


def analysis(sample, more=None, **keys):
    """Two tables that only fill the trees, and the background "b"."""
    samples = {
        "s0": {"role": "signal", "files": {"unused": np.arange(60)}},
        "b0": {"role": "background", "files": {"unused": np.arange(61)}},
        "b": {"role": "background", "train": False} | sample,
    }
    return Analysis(**{"samples": samples | (more or {}), "features": ["Entry$ % 5"], "bootstrap": 0, "bins": 1} | keys)


def result(sample, more=None, chunksize=130, **keys):
    return run(analysis(sample, more, **keys), chunksize=chunksize)


def selected(sample, **keys):
    return result(sample, **keys).samples["b"].selected


def own_warnings(found):
    """Without those of the fit's model, which such small samples always get."""
    return [warning for warning in found.warnings if warning.startswith(("Sample", "Systematic", "A function"))]
