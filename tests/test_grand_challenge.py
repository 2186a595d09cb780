"""examples/agc-ttbar on small files, against a separate script of plain awkward that knows nothing of the package."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml

from pders_hep import Result

EXAMPLE = Path(__file__).parents[1] / "examples" / "agc-ttbar"
KEYS = yaml.safe_load((EXAMPLE / "analysis.yaml").read_text(encoding="utf-8"))
EDGES = np.linspace(110, 550, 12)
EVENTS = 1500


def collection(rng, counts, scale, **more):
    size = counts.sum()
    columns = {
        "pt": 15 + rng.exponential(scale, size),
        "eta": rng.normal(0, 1.3, size),
        "phi": rng.uniform(-3, 3, size),
    }
    columns = {name: np.float32(values) for name, values in (columns | {"mass": rng.uniform(0, 8, size)}).items()}
    return ak.unflatten(ak.zip(columns | {name: draw(size) for name, draw in more.items()}), counts)


def write_nanoaod(path, rng, hardness):
    def uniform(high):
        return lambda size: np.float32(rng.uniform(0, high, size))

    lepton = {"sip3d": uniform(4.5), "charge": lambda size: np.int32(rng.choice([-1, 1], size))}
    tight = {"tightId": lambda size: rng.random(size) < 0.9, "pfRelIso04_all": uniform(0.17)}
    identified = {"cutBased": lambda size: np.int32(rng.choice([3, 4, 4, 4], size))}
    tagged = {
        "btagCSVV2": uniform(0.5 + hardness / 250),
        "jetId": lambda size: np.int32(rng.choice([2, 6, 6, 6, 6], size)),
    }
    columns = {
        "run": np.ones(EVENTS, np.uint32),
        "luminosityBlock": np.uint32(rng.integers(1, 50, EVENTS)),
        "event": np.uint64(rng.integers(2**40, size=EVENTS)),
        "MET_pt": np.float32(rng.exponential(hardness, EVENTS)),
        "MET_phi": np.zeros(EVENTS, np.float32),
        "Electron": collection(rng, rng.poisson(0.7, EVENTS), 60, **lepton, **identified),
        "Muon": collection(rng, rng.poisson(0.9, EVENTS), 60, **lepton, **tight),
        "Jet": collection(rng, rng.poisson(8, EVENTS), hardness, **tagged),
    }
    path.parent.mkdir()
    with uproot.recreate(path) as file:
        file.mktree("Events", {name: ak.Array(own).type.content for name, own in columns.items()}).extend(columns)


def plain_script(path, cross_section, jet_scale=1.0, jet=0, slope=0.0):
    """The cutflow's entries, and each region's histogram."""
    with uproot.open(path) as file:
        e = file["Events"].arrays()
    electrons = (e.Electron_pt > 30) & (abs(e.Electron_eta) < 2.1) & (e.Electron_cutBased == 4) & (e.Electron_sip3d < 4)
    muons = (e.Muon_pt > 30) & (abs(e.Muon_eta) < 2.1) & e.Muon_tightId & (e.Muon_sip3d < 4)
    muons = muons & (e.Muon_pfRelIso04_all < 0.15)
    pt = ak.values_astype(e.Jet_pt * np.float64(jet_scale), np.float32)
    px, py, pz = pt * np.cos(e.Jet_phi), pt * np.sin(e.Jet_phi), pt * np.sinh(e.Jet_eta)
    energy = np.sqrt(px**2 + py**2 + pz**2 + e.Jet_mass**2)
    jets = ak.zip({"pt": pt, "x": px, "y": py, "z": pz, "t": energy, "b": (e.Jet_btagCSVV2 > 0.5) * 1})
    jets = jets[(pt > 30) & (abs(e.Jet_eta) < 2.4) & (e.Jet_jetId & 4 > 0)]
    cuts = [ak.sum(electrons, 1) + ak.sum(muons, 1) == 1, ak.num(jets) >= 4, ak.sum(jets.b, 1) >= 1]
    passing = np.logical_and.accumulate([cut.to_numpy() for cut in cuts])
    jets = jets[passing[-1]]
    triples = ak.unzip(ak.combinations(jets, 3))
    x, y, z, t, b = (sum(one[name] for one in triples) for name in "xyztb")
    best = ak.argmax(ak.where(b > 0, np.hypot(x, y), -1), axis=1, keepdims=True)
    mass = np.sqrt(t**2 - x**2 - y**2 - z**2)[best][:, 0].to_numpy()
    weights = cross_section * 3378 / len(e) * (1 + slope * np.float64(jets.pt[:, jet].to_numpy()))
    tags, ht = ak.sum(jets.b, 1).to_numpy(), ak.sum(jets.pt, 1).to_numpy()
    regions = {"4j2b": (tags >= 2, mass), "4j1b": (tags == 1, ht)}
    return passing.sum(axis=1), {
        n: np.histogram(v[at], EDGES, weights=weights[at])[0] for n, (at, v) in regions.items()
    }


def compare(result, path_of, names):
    for name in names:
        script = lambda sample=name, **changes: plain_script(  # noqa: E731
            path_of(sample), KEYS["samples"][sample]["cross_section"], **changes
        )
        entries, nominal = script()
        assert [cut["entries"] for cut in result.cutflow[name].values()] == entries.tolist()
        varied = {("jet scale", 0): script(jet_scale=1.03)[1]}
        varied |= {(f"b tag {at}", at % 2): script(jet=at, slope=0.0015 * (-1) ** at)[1] for at in range(4)}
        if name == "ttbar":
            others = {("top scale", 0): "scaleup", ("top scale", 1): "scaledown", ("parton shower", 0): "PS_var"}
            varied |= {source: script(f"ttbar_{other}")[1] for source, other in others.items()}
        for region, expected in nominal.items():
            yields = result.regions[region].samples[name]
            np.testing.assert_allclose(yields.values, expected, rtol=1e-6)
            for (source, side), own in varied.items():
                np.testing.assert_allclose(yields.varied(source)[side], own[region], rtol=1e-6, atol=1e-6)


@pytest.fixture(scope="module")
def ntuples(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("challenge"), np.random.default_rng(2015)
    for name in KEYS["samples"]:
        write_nanoaod(folder / name / "part.root", rng, 50 if name.startswith("ttbar") else 38)
    return folder


def test_from_ntuples_to_the_fit(ntuples, tmp_path, command):
    status, _, messages = command("run", EXAMPLE / "analysis.yaml", "--folder", ntuples, "-o", tmp_path, "--fit")
    assert status == 0, messages
    result = Result.load(tmp_path)
    compare(result, lambda name: ntuples / name / "part.root", ["ttbar", "wjets", "single_top_tW"])
    assert result.total("signal").sources["jet resolution"].up.any()
    assert json.loads((tmp_path / "fit.json").read_text())["hypotheses"]["signal"]["expected_mu_error"] > 0.03


def test_the_public_listing_replaces_the_folders(ntuples, tmp_path, monkeypatch):
    copy = shutil.copytree(EXAMPLE, tmp_path / "example")
    files = {"files": [{"path": f"root://host//{number}.root", "nevts": 5} for number in range(3)]}
    (tmp_path / "inputs.json").write_text(
        json.dumps({"data": {"nominal": files}, "ttbar": {"nominal": files, "ME_var": files}})
    )
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "inputs.json"), "2"])
    runpy.run_path(str(copy / "public_files.py"), run_name="__main__")
    samples = yaml.safe_load((copy / "public.yaml").read_text())["samples"]
    assert (
        samples["ttbar"]["files"] == samples["ttbar_ME_var"]["files"] == ["root://host//0.root", "root://host//1.root"]
    )
    assert samples.keys() == KEYS["samples"].keys()
