"""The datacard, read by the rules of Combine's documentation and its parser, against the workspace."""

import re

import ntuples
import numpy as np
import pyhf
import pytest
import records
import uproot

from pders_hep import run

IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


@pytest.fixture(scope="module")
def saved(toy, tmp_path_factory):
    systematics = {
        "lumi": {"type": "luminosity", "size": "2%"},
        "2017 rate": {"type": "normalisation", "samples": "bkg", "up": 1.1, "down": 0.95},
        "r": {"type": "weight", "up": "1 + 0.1 * x", "down": "1 - 0.05 * x"},
        "top_rate": {"type": "free", "samples": "top"},
        "model": {"type": "generator", "alternatives": {"bkg": ["other", "third"]}},
    }
    regions = {"1 jet+": "n > 0", "none": {"selection": "n == 0", "observable": "x", "bins": [-3, 0, 1, 3]}}
    result, folder = (
        run(toy.analysis(ntuples.SAMPLES, systematics=systematics, regions=regions, bins=4)),
        tmp_path_factory.mktemp("card"),
    )
    result.save(folder)
    lines = [line.split() for line in (folder / "datacard.txt").read_text().splitlines() if line[0] not in "#-"]
    return result, folder, lines


def test_the_card_keeps_the_parsers_rules(saved):
    imax, jmax, kmax, shapes, channels, observation, bins, names, numbers, rates, *rest = saved[2]
    assert [line[0] for line in saved[2][:10]] == [
        "imax",
        "jmax",
        "kmax",
        "shapes",
        "bin",
        "observation",
        "bin",
        "process",
        "process",
        "rate",
    ]
    nuisances = [line for line in rest if line[1] in ("lnN", "shape")]
    assert [int(imax[1]), int(jmax[1]), int(kmax[1])] == [len(channels) - 1, len(set(names[1:])) - 1, len(nuisances)]
    assert len(observation) == len(channels)
    assert {len(line) - 1 for line in (bins, names, numbers, rates)} == {len(line) - 2 for line in nuisances}
    assert {name for name, number in zip(names[1:], numbers[1:], strict=True) if int(number) <= 0} == {"sig"}
    assert all(
        IDENTIFIER.fullmatch(name) and name != "r" for name in (*channels, *names, *(line[0] for line in rest[:-1]))
    )
    assert [line[2:4] for line in rest if line[1] == "rateParam"] == [[channel, "top"] for channel in channels[1:]]
    assert [line[:2] for line in rest[-2:]] == [[channel, "autoMCStats"] for channel in channels[1:]]
    assert shapes[1:4] == ["*", "*", "shapes.root"]


def test_every_line_moves_the_prediction_as_the_workspace_does(saved):
    result, folder, (_, _, _, shapes, channels, observation, bins, names, _, rates, *rest) = saved
    file, workspace = uproot.open(folder / shapes[3]), pyhf.Workspace(result.workspace())
    model = workspace.model()

    def shape(channel, process, systematic=None):
        path = shapes[5].replace("$SYSTEMATIC", systematic) if systematic else shapes[4]
        return file[path.replace("$CHANNEL", channel).replace("$PROCESS", process)].values()

    def prediction(line=None, side=None):
        totals = dict.fromkeys(channels[1:], 0)
        for at, (channel, process) in enumerate(zip(bins[1:], names[1:], strict=True)):
            values, entry = shape(channel, process), line[2 + at] if line else "-"
            assert values.sum() == pytest.approx(float(rates[1 + at]))
            if entry != "-":
                values = (
                    values * float(entry.split("/")[side == "Up"])
                    if line[1] == "lnN"
                    else shape(channel, process, line[0] + side)
                )
            totals[channel] = totals[channel] + values
        return np.concatenate(list(totals.values()))

    data = [shape(channel, "data_obs") for channel in channels[1:]]
    assert [values.sum() for values in data] == list(map(float, observation[1:]))
    assert np.concatenate(data).tolist() == workspace.data(model, include_auxdata=False)
    np.testing.assert_allclose(prediction(), records.expected(model)[:7])
    lines = {line[0]: line for line in rest if line[1] in ("lnN", "shape")}
    in_workspace = {
        "lumi": "lumi",
        "x2017_rate": "2017 rate",
        "r_2": "r",
        "model_other": "model_other",
        "model_third": "model_third",
    }
    assert lines.keys() == in_workspace.keys()
    for name, line in lines.items():
        for side, value in (("Up", 1), ("Down", -1)):
            value = 1 + 0.02 * value if name == "lumi" else value  # pyhf's is the factor itself
            np.testing.assert_allclose(
                prediction(line, side), records.expected(model, **{in_workspace[name]: value})[:7], rtol=1e-6
            )
