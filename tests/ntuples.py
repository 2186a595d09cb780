"""Small real files, with the numbers that went into them."""

from uuid import UUID, uuid4

import awkward as ak
import brute_force
import numpy as np
import uproot
import yaml

from pders_hep import Analysis
from pders_hep.analysis.result import run_of

LUMINOSITY = 2000.0
HALF_WIDTH = 0.35
EDGES = np.arange(11) / 10
# name: role, events, mean of x, cross section
SAMPLES = {
    "sig": ("signal", 700, 1.0, 0.05),
    "bkg": ("background", 900, -0.3, 0.4),
    "top": ("background", 500, 0.0, 0.1),
    "other": ("alternative", 600, -0.1, 0.4),
    "third": ("alternative", 600, -0.5, 0.4),
    "data": ("data", 800, 0.0, None),
}


def write(path, columns, tree="Events", runs=None, uuid=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    with uproot.recreate(path, uuid_function=uuid4 if uuid is None else lambda: UUID(int=uuid)) as file:
        written = file.mktree(tree, {name: ak.Array(values).type.content for name, values in columns.items()})
        if len(next(iter(columns.values()))):
            written.extend(columns)
        if runs:
            file.mktree("Runs", dict.fromkeys(runs, np.float64)).extend({k: np.array(v) for k, v in runs.items()})
    return path


def events(rng, size, mean=0.0, first_id=0, simulated=True):
    counts = rng.poisson(1.5, size)
    columns = {
        "x": rng.normal(mean, 1, size).astype(np.float32),
        "y": rng.normal(0, 1, size).astype(np.float32),
        "n": counts,
        "jet_pt": ak.unflatten((20 + rng.exponential(30, counts.sum())).astype(np.float32), counts),
        "event": 2**60 + first_id + np.arange(size, dtype=np.uint64),
    }
    if simulated:
        columns["gen"] = (rng.uniform(0.5, 2, size) * rng.choice([-1, 1], size, p=[0.1, 0.9])).astype(np.float32)
        columns["sf"] = rng.uniform(0.8, 1.2, size).astype(np.float32)
    return columns


class Toy:
    """An analysis with its files, and what it must give, worked out by brute force."""

    def __init__(self, folder):
        rng, self.folder, self.columns = np.random.default_rng(7), folder, {}
        for position, (name, (role, size, mean, _)) in enumerate(SAMPLES.items()):
            self.columns[name] = events(rng, size, mean, position * 10**6, role != "data")
            for part, rows in enumerate((slice(size // 3), slice(size // 3, None))):
                piece = {branch: values[rows] for branch, values in self.columns[name].items()}
                runs = None if role == "data" else {"genEventSumw": [piece["gen"].sum(dtype=float)] * 2}
                write(folder / f"{name}_{part}.root", piece, runs=runs)

    def keys(self, names=("sig", "bkg", "top", "data"), samples=None, **changes):
        listed = {name: {"role": SAMPLES[name][0], "files": [f"{name}_?.root"]} for name in names}
        for name in listed.keys() - {"data"}:
            listed[name]["cross_section"] = SAMPLES[name][3]
        for name, sample in (samples or {}).items():
            listed[name] = listed.get(name, {}) | sample
        return {
            "folder": str(self.folder),
            "luminosity": LUMINOSITY,
            "selection": "y > -1.5",
            "weight": "gen * sf",
            "generator_weight": "gen",
            "sum_of_weights": "events",
            "event_id": "event",
            "features": ["x", "y"],
            "classifier": {"half_width": HALF_WIDTH},
            "bins": 10,
            "bootstrap": 8,
            "samples": listed,
        } | changes

    def analysis(self, *names, **changes):
        return Analysis(**self.keys(*names, **changes))

    def yaml(self, path, *names, **changes):
        path.write_text(yaml.safe_dump(self.keys(*names, **changes), sort_keys=False))
        return str(path)

    def column(self, name, branch):
        return np.asarray(self.columns[name][branch], float)

    def weights(self, name):
        if name == "data":
            return np.ones(SAMPLES[name][1])
        gen = self.column(name, "gen")
        return gen * self.column(name, "sf") * SAMPLES[name][3] * LUMINOSITY / gen.sum()

    def selected(self, name):
        return self.column(name, "y") > -1.5

    def d(self, name, x=None, y=None):
        """For every event of the sample, selected or not."""
        parts = [
            (
                self.column(n, "x"),
                self.column(n, "y"),
                np.full(SAMPLES[n][1], n == "sig"),
                self.weights(n),
                self.columns[n]["event"],
            )
            for n in ("sig", "bkg", "top")
        ]
        rx, ry, labels, w, ids = (np.concatenate(column) for column in zip(*parts, strict=True))
        reference = (values[ry > -1.5] for values in (np.column_stack([rx, ry]), labels, w, ids))
        queries = np.column_stack(
            [self.column(name, "x") if x is None else x, self.column(name, "y") if y is None else y]
        )
        return brute_force.out_of_fold_d(*reference, queries, self.columns[name]["event"], HALF_WIDTH)

    def histogram(self, name, factor=1, selected=None, power=1, **moved):
        d = self.d(name, **moved)
        kept = (self.selected(name) if selected is None else selected) & ~np.isnan(d)
        return np.histogram(d[kept], EDGES, weights=(self.weights(name) * factor)[kept] ** power)[0]


def assert_same_results(one, other):
    """To the rounding of sums taken in another order."""
    assert run_of(one).provenance.model_hash == run_of(other).provenance.model_hash
    for name, region in one.regions.items():
        for sample, ours in region.samples.items():
            theirs = other.regions[name].samples[sample]
            assert ours.entries == theirs.entries
            for found, expected in zip(_arrays(ours), _arrays(theirs), strict=True):
                np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


def _arrays(yields):
    return [yields.values, yields.variances, yields.unclassified, *yields.bands.values(), *yields.sources.values()]
