"""Awkward names give the numbers that plain ones do: in the fit, in pyhf, and in Combine if it is installed."""

import re
import shutil
import subprocess

import numpy as np
import pyhf
import pytest
import records
import uproot
from records import counts, rate

AWKWARD = {
    "regions": ["e/mu", "e_mu", "mu"],
    "samples": ["a_e", "a", "a+b", "b", "data_obs", "t t̄"],
    "sources": ["mu", "mu_", "lumi", "r", "r_In", "staterror_selected_signal", "J/ψ", "J_ψ", "e_b", "b"],
}
PLAIN = {kind: [f"{kind}{at}" for at in range(len(names))] for kind, names in AWKWARD.items()}


def named(names):
    rng, regions = np.random.default_rng(0), {}
    for region in ["selected", *names["regions"]]:
        samples = {"sig": counts("signal", [5, 30], [0.1, 0.5])}
        for at, name in enumerate(names["samples"]):
            values = rng.uniform(20, 40, 2) * [3, 1] * {1: 0.4, 3: [1, -0.1]}.get(at, 1)  # these two are summed
            shifts = {source: rate(values, 1.03, 0.97) * rng.uniform(0, 1, 2) for source in names["sources"]}
            samples[name] = counts("background", values, np.abs(values) / 50, **shifts)
        total = sum(sample.values for sample in samples.values())
        regions[region] = samples | {"data": counts("data", rng.poisson(total))}
    return records.result(regions.pop("selected"), **regions)


def test_the_fit_and_pyhf_tell_all_names_apart(with_minuit):
    result, plain = named(AWKWARD), named(PLAIN).fit()
    fit, workspace = result.fit(), pyhf.Workspace(result.workspace())
    assert (fit.mu, fit.mu_error, fit.observed_limit) == pytest.approx((plain.mu, plain.mu_error, plain.observed_limit))
    assert list(fit.pulls) == AWKWARD["sources"]
    assert len(fit.correlations) == 11
    assert all(len(yields.processes) == 6 for yields in fit.post_fit_yields.values())
    model = workspace.model()
    assert len(model.config.parameters) == len(pyhf.Workspace(named(PLAIN).workspace()).model().config.parameters)
    assert pyhf.infer.hypotest(fit.observed_limit, workspace.data(model), model) == pytest.approx(0.05, rel=0.02)


def test_the_card_tells_all_names_apart(tmp_path):
    named(AWKWARD).save(tmp_path)
    lines = [line.split() for line in (tmp_path / "datacard.txt").read_text().splitlines() if line[0] not in "#-"]
    columns = list(zip(lines[7][1:], lines[6][1:], strict=True))
    assert len({"_".join(column) for column in columns}) == len(columns) == 24
    sources = [line[0] for line in lines if line[1] == "shape"]
    assert len(set(sources) - {"r", "r_In"}) == 10
    assert len({f"{process}_{source}" for process in set(lines[7][1:]) for source in sources}) == 6 * 10
    with uproot.open(tmp_path / "shapes.root") as file:
        assert len(file.keys(filter_classname="TH1*")) == 4 * (2 + 5 * 21)


@pytest.mark.skipif(not shutil.which("combine"), reason="needs Combine on the PATH")
def test_combine_finds_our_limits(tmp_path):
    result = named(AWKWARD)
    result.save(tmp_path)
    command = ["combine", "datacard.txt", "-M", "AsymptoticLimits", "--rMax", "5"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    fit, limits = result.fit(), list(map(float, re.findall(r"r < (\S+)", printed)))
    assert limits == pytest.approx([fit.observed_limit, *fit.expected_limit], rel=0.03)
