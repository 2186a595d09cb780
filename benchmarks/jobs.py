"""Whole jobs, beside the uproot and XGBoost script that they replace: `python -m benchmarks.jobs`."""

import argparse
import statistics
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import uproot
from coffea.processor import FuturesExecutor
from coffea.util import coffea_console
from xgboost import XGBClassifier

from examples.comparisons import print_table
from pders_hep import Analysis, run

from .measuring import machine, require, timings

ROLES = ("signal", "background", "data")
FEATURES = [f"x{at}" for at in range(8)]
NANO = {
    "met": "MET_pt",
    "sum_et": "MET_sumEt",
    "ht": "Sum$(Jet_pt)",
    "jet_pt": "Jet_pt[0]",
    "jet_eta": "Jet_eta[0]",
    "jet_mass": "Jet_mass[0]",
}


class Job(NamedTuple):
    events: int
    files: int = 3
    variations: int = 0  # two for each source
    learned: bool = False
    workers: int = 1
    nano: bool = False
    basket: int = 50_000  # entries


JOBS = {
    "small": ("150,000 events", Job(150_000)),
    "large": ("1,500,000 events", Job(1_500_000)),
    "learned": ("1,500,000 events, learned axes", Job(1_500_000, learned=True)),
    "workers": ("1,500,000 events, both on two cores", Job(1_500_000, workers=2)),
    "source": ("150,000 events, 2 variations of features", Job(150_000, variations=2)),
    "sources": ("150,000 events, 20 variations of features", Job(150_000, variations=20)),
    "some-files": ("150,000 events in 60 files", Job(150_000, 60)),
    "files": ("150,000 events in 600 files", Job(150_000, 600)),
    "nano": ("150,000 events in 6 wide NanoAOD files", Job(150_000, 6, nano=True)),
}


def _flat(rng: np.random.Generator, events: int, is_signal: bool) -> dict[str, Any]:
    """Gaussian features whose pairs all correlate by 0.4."""
    table = 0.6**0.5 * rng.normal(size=(events, 8)) + 0.4**0.5 * rng.normal(size=(events, 1))
    table += is_signal * np.linspace(0.8, 0, 8)
    return dict(zip(FEATURES, np.ascontiguousarray(table.T, np.float32), strict=True))


def _nano(rng: np.random.Generator, events: int, is_signal: bool, template: Path) -> dict[str, Any]:
    """Every branch of a real file, with its events drawn again; those in use are smeared so that none repeats."""
    with uproot.open(template) as file:
        real = file["Events"].arrays(how=dict)
    rows = rng.integers(len(real["event"]), size=events)
    columns = {name: values[rows] for name, values in real.items() if not name.startswith("n")}
    for name in ("MET_pt", "MET_sumEt", "Jet_pt", "Jet_eta", "Jet_mass"):
        columns[name] = columns[name] * rng.lognormal(0.2 * is_signal, 0.3, events).astype(np.float32)
    for collection in {name.partition("_")[0] for name, values in columns.items() if values.ndim > 1 and "_" in name}:
        members = [name for name in columns if name.startswith(f"{collection}_")]  # which share one counter
        columns[collection] = ak.zip({name.partition("_")[2]: columns.pop(name) for name in members})
    return columns


def write_files(folder: Path, job: Job, template: Path | None) -> None:
    rng, events = np.random.default_rng(1), job.events // job.files
    for part in range(job.files):
        role = ROLES[part % 3]
        columns = _nano(rng, events, role == "signal", template) if job.nano else _flat(rng, events, role == "signal")
        columns["event"] = np.arange(events) + part * events
        columns["weight"] = np.float32(rng.uniform(0.5, 1.5, events) * rng.choice([1, -1], events, p=[0.9, 0.1]))
        with uproot.recreate(folder / f"{role}_{part}.root", compression=uproot.LZ4(1)) as file:
            tree = file.mktree("Events", {name: ak.Array(values).type.content for name, values in columns.items()})
            for start in range(0, events, job.basket):
                tree.extend({name: values[start : start + job.basket] for name, values in columns.items()})


def _scales(job: Job) -> list[tuple[int, float]]:
    return [(at // 2 % 8, 1 + (0.02 + 0.01 * (at // 16)) * (-1) ** at) for at in range(job.variations)]


def keys_of(folder: Path, job: Job) -> dict[str, Any]:
    """The job's analysis."""
    sides = [{FEATURES[column]: f"{FEATURES[column]} * {factor}"} for column, factor in _scales(job)]
    return dict(  # noqa: C408
        folder=str(folder),
        selection="nJet > 0" if job.nano else None,
        features=NANO if job.nano else FEATURES,
        weight="weight",
        event_id="event",
        classifier={"axes": "learned"} if job.learned else None,
        samples={role: {"role": role, "files": f"{role}_*.root"} for role in ROLES},
        systematics={
            f"s{at}": {"type": "features", "up": sides[at], "down": sides[at + 1]} for at in range(0, len(sides), 2)
        },
    )


def ours(folder: Path, job: Job) -> list[float]:
    """The selected yield of each role."""
    result = run(
        Analysis(**keys_of(folder, job)), executor=FuturesExecutor(workers=job.workers) if job.workers > 1 else None
    )
    return [result.samples[role].selected for role in ROLES]


def _read(path: Path, job: Job) -> Any:
    with uproot.open(path) as file:
        if not job.nano:
            return np.column_stack(list(file["Events"].arrays([*FEATURES, "weight", "event"], library="np").values()))
        e = file["Events"].arrays(
            filter_name=["MET_pt", "MET_sumEt", "Jet_pt", "Jet_eta", "Jet_mass", "weight", "event"]
        )
    e = e[ak.num(e.Jet_pt) > 0]
    columns = e.MET_pt, e.MET_sumEt, ak.sum(e.Jet_pt, axis=1), e.Jet_pt[:, 0], e.Jet_eta[:, 0], e.Jet_mass[:, 0]
    return np.column_stack([*map(ak.to_numpy, (*columns, e.weight, e.event))])


def script(folder: Path, job: Job) -> list[float]:
    """Reads each file once, trains in two folds, scores every event and variation, and fills histograms."""
    tables = [np.concatenate([_read(path, job) for path in folder.glob(f"{role}_*.root")]) for role in ROLES]
    table, role = np.concatenate(tables), np.repeat(range(3), list(map(len, tables)))
    X, weights, fold = np.float32(table[:, :-2]), np.where(role == 2, 1, table[:, -2]), table[:, -1] % 2
    filled = np.zeros((job.variations + 1, 3, 20))
    for scored in (0, 1):
        taught = (fold != scored) & (role < 2)
        tree = XGBClassifier(n_estimators=200, max_depth=6, n_jobs=job.workers)
        tree.fit(X[taught], role[taught] == 0, sample_weight=np.abs(weights[taught]))
        for at, (column, factor) in enumerate([(0, 1.0), *_scales(job)]):
            rows = (fold == scored) & ((role < 2) | (at == 0))
            varied = X[rows]
            varied[:, column] *= factor
            scores = tree.predict_proba(varied)[:, 1]
            filled[at] += np.histogram2d(role[rows], scores, (3, 20), [[0, 3], [0, 1]], weights=weights[rows])[0]
    return filled[0].sum(axis=1).tolist()


def measured(title: str, job: Job, rounds: int, template: Path | None) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        folder, yields = Path(name), []
        write_files(folder, job, template)
        times = timings(*(lambda f=f: yields.append(f(folder, job)) for f in (ours, script)), rounds=rounds)
    require(np.allclose(yields, yields[0], rtol=1e-6), f"the yields differ: {yields}")
    ratios = np.divide(*times)
    return [
        title,
        *(f"{statistics.median(own):.3g} s" for own in times),
        f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
    ]


def rows(names: list[str], rounds: int, template: Path | None) -> Iterator[list[str]]:
    for learned in {JOBS[name][1].learned for name in names}:
        measured("", Job(30_000, learned=learned), 1, None)  # to compile and import
    for title, job in (JOBS[name] for name in names):
        if template or not job.nano:
            yield measured(title, job, rounds, template)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--nanoaod", type=Path, help="a simulated NanoAOD file, whose branches the wide files copy")
    options, coffea_console.quiet = parser.parse_args(), True
    warnings.simplefilter("ignore")
    print(machine())
    print_table(["Job", "Ours", "Script", "Ratio"], rows(options.only, options.rounds, options.nanoaod))


if __name__ == "__main__":
    main()
