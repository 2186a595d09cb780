"""Public data sets as (features, labels, weights)."""

from pathlib import Path

import numpy as np
import pandas as pd
import uproot
from numpy.typing import NDArray

Events = tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.float64]]

HIGGS_FEATURES = ["m_vis", "pt_1", "pt_2", "mt_1", "pt_met", "pt_vis"]
_HIGGS_SIGNAL = ["GluGluToHToTauTau", "VBF_HToTauTau"]
_HIGGS_BACKGROUND = ["DYJetsToLL", "TTbar", "W1JetsToLNu", "W2JetsToLNu", "W3JetsToLNu"]


def magic(folder: Path) -> Events:
    """The MAGIC gamma telescope's simulated showers, by R. K. Bock and P. Savicky (UCI repository)."""
    table = pd.read_csv(folder / "magic" / "magic04.data")
    return table.iloc[:, :10].to_numpy(float), (table["class"] == "g").to_numpy(int), np.ones(len(table))


def higgs(folder: Path) -> Events:
    """CMS Open Data H→ττ simulation, weighted to the luminosity, without a selection."""
    tables = []
    for name in _HIGGS_SIGNAL + _HIGGS_BACKGROUND:
        with uproot.open(folder / "cms-htautau" / f"{name}Skim.root") as file:
            columns = file["Events"].arrays([*HIGGS_FEATURES, "weight"], library="np")
        tables.append(pd.DataFrame(columns).assign(signal=name in _HIGGS_SIGNAL))
    table = pd.concat(tables)
    return table[HIGGS_FEATURES].to_numpy(float), table.signal.to_numpy(int), table.weight.to_numpy(float)


def with_noise(events: Events, features: int) -> Events:
    X, y, w = events
    return np.column_stack([X, np.random.default_rng(0).normal(size=(len(X), features))]), y, w


def halves(events: Events, seed: int) -> tuple[Events, Events]:
    X, y, w = events
    first, second = np.array_split(np.random.default_rng(seed).permutation(len(y)), 2)
    return (X[first], y[first], w[first]), (X[second], y[second], w[second])
