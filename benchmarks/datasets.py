"""Tables as (features, labels, weights): public data, the instanton example's simulation, and made-up ones."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import uproot
from numpy.typing import NDArray
from scipy.special import expit

Events = tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.float64]]

HIGGS_FEATURES = ["m_vis", "pt_1", "pt_2", "mt_1", "pt_met", "pt_vis"]
MORE_HIGGS_FEATURES = ["eta_1", "eta_2", "iso_1", "iso_2", "m_2", "mt_2", "njets", "mjj", "jdeta"]
_HIGGS_SIGNAL = ["GluGluToHToTauTau", "VBF_HToTauTau"]
_HIGGS_BACKGROUND = ["DYJetsToLL", "TTbar", "W1JetsToLNu", "W2JetsToLNu", "W3JetsToLNu"]


def magic(folder: Path) -> Events:
    """The MAGIC gamma telescope's simulated showers, by R. K. Bock and P. Savicky (UCI repository)."""
    table = pd.read_csv(folder / "magic" / "magic04.data")
    return table.iloc[:, :10].to_numpy(float), (table["class"] == "g").to_numpy(int), np.ones(len(table))


def higgs(folder: Path, features: list[str]) -> Events:
    """CMS Open Data H→ττ simulation, weighted to the luminosity, without a selection."""
    tables = []
    for name in _HIGGS_SIGNAL + _HIGGS_BACKGROUND:
        with uproot.open(folder / "cms-htautau" / f"{name}Skim.root") as file:
            columns = file["Events"].arrays([*features, "weight"], library="np")
        tables.append(pd.DataFrame(columns).assign(signal=name in _HIGGS_SIGNAL))
    table = pd.concat(tables).replace(-999, np.nan)
    return table[features].to_numpy(float), table.signal.to_numpy(int), table.weight.to_numpy(float)


def instantons(model: Path, names: list[str] | None = None) -> Events:
    """The 35 observables of the events in the model that `python -m examples.instanton` leaves."""
    table = pd.read_parquet(model)
    features = table[names or [name for name in table if not name.startswith("_")]]
    return features.to_numpy(float), table["_is_signal"].to_numpy(int), np.ones(len(table))


def with_noise(events: Events, features: int) -> Events:
    X, y, w = events
    return np.column_stack([X, np.random.default_rng(0).normal(size=(len(X), features))]), y, w


def signed(rng: np.random.Generator, events: int, features: int = 10) -> Events:
    """30% of the background's weights are negative, most of them where the signal is."""
    y = rng.integers(2, size=events)
    X = rng.normal(size=(events, features))
    X[:, :3] += y[:, None] * [0.8, 0.5, 0.3]
    negative = rng.random(events) < np.where(y, 0.1, 0.1 + 0.38 * expit(2 * X[:, 0] + 2 * X[:, 3] + 0.2))
    return X, y, np.where(negative, -1.0, 1.0)


def curved(rng: np.random.Generator, events: int, features: int) -> Events:
    """Every feature tells a little, and some only together."""
    y = rng.integers(2, size=events)
    X = rng.normal(size=(events, features)) + y[:, None] * np.linspace(0.5, 0, features)
    X[:, 1] *= 1 + 0.5 * y
    X[:, 2] += y * np.sin(2 * X[:, 3])
    X[:, 4] += 0.5 * y * X[:, 5] * X[:, 6]
    return X, y, np.ones(events)


def rules(rng: np.random.Generator, events: int) -> Events:
    """Sharp cuts on skewed and discrete features, which suit trees and not networks."""
    X = np.column_stack([rng.lognormal(size=(events, 8)), rng.poisson(2, (events, 4))])
    odds = (
        2.5 * ((X[:, 0] > 1.5) & (X[:, 8] > 1)) + 2 * (np.abs(X[:, 1] - 1) < 0.3) - 1.5 * (X[:, 9] % 2) * (X[:, 2] < 1)
    )
    return X, (rng.random(events) < expit(odds - 1.5)).astype(int), rng.lognormal(0, 0.5, events)


def split(events: Events, seed: int, reference: int | None = None) -> tuple[Events, Events]:
    """The reference events, by default half, and the others."""
    X, y, w = events
    first, second = np.split(np.random.default_rng(seed).permutation(len(y)), [reference or len(y) // 2])
    return (X[first], y[first], w[first]), (X[second], y[second], w[second])


def write_ntuple(path: Path, features: NDArray[np.floating], names: Sequence[str]) -> None:
    with uproot.recreate(path) as file:
        tree = file.mktree("Events", dict.fromkeys(names, np.float32))
        for start in range(0, len(features), 100_000):
            tree.extend(dict(zip(names, features[start : start + 100_000].T, strict=True)))
