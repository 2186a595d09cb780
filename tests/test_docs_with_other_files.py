"""The manual's examples that need other files than the demo's. Their fences say yml, and each gets its files here."""

import gzip
import json
import re
from pathlib import Path

import awkward as ak
import jsonschema
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
import xrootd_server
import yaml

from pders_hep import Analysis, run
from pders_hep.config.keys import json_schema

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
DOCS = "\n".join(page.read_text() for page in (Path(__file__).parents[1] / "docs").glob("*.md"))
EXAMPLES = re.findall(r"^```yml\n(.*?)^```", DOCS, re.DOTALL | re.MULTILINE)
SIZE = 400
SCALES = np.array([1.2, 1.1, 2, 1.05, 1, 0.95, 0.5, 0.9, 0.85])
EIGENVECTORS = np.array([1, 1.03, 0.96])


def events(rng, **more):
    muons = ak.unflatten(np.ones(2 * SIZE), 2)
    plain = {"x": rng.normal(size=SIZE), "event": np.arange(SIZE), "genWeight": np.ones(SIZE)}
    blocks = {"run": np.ones(SIZE, int), "luminosityBlock": np.arange(SIZE) % 4 + 1}
    return plain | blocks | {"Pileup_nTrueInt": np.full(SIZE, 30.0), "Muon_pt": 40 * muons, "Muon_eta": muons} | more


def write(path, **trees):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            file.mktree(name, {key: ak.Array(own).type.content for key, own in columns.items()}).extend(columns)


def lists(row, count=SIZE):
    return ak.from_regular(np.tile(row, (count, 1)))


def correction(name, inputs, value):
    variables = [*({"name": own, "type": "real"} for own in inputs), {"name": "variation", "type": "string"}]
    data = {"nodetype": "category", "input": "variation", "content": [{"key": "nominal", "value": value}]}
    made = {"name": name, "version": 1, "inputs": variables, "output": {"name": "w", "type": "real"}, "data": data}
    return json.dumps({"schema_version": 2, "corrections": [made]})


def example(mark):
    (text,) = (text for text in EXAMPLES if mark in text)
    return yaml.safe_load(text)


@pytest.fixture
def analyse(tmp_path, monkeypatch, rng):
    """Run an example's keys on top of a signal in s.root and a background in b.root."""
    monkeypatch.chdir(tmp_path)
    for name in "sb":
        write(f"{name}.root", Events=events(rng))

    def analyse(keys, of_both=(), **more):
        roles = {"s": "signal", "b": "background"}
        samples = {n: {"role": role, "files": [f"{tmp_path}/{n}.root"], **dict(of_both)} for n, role in roles.items()}
        keys = {"features": ["x"], "bootstrap": 0, **more} | keys | {"samples": samples | keys.get("samples", {})}
        jsonschema.validate(json.loads(json.dumps(keys)), json_schema())
        return run(Analysis(**keys))

    return analyse


def test_every_such_example_has_a_test():
    marks = re.findall(r'example\("(.*?)"\)', Path(__file__).read_text())
    assert all(any(mark in text for mark in marks) for text in EXAMPLES)


def test_numbered_folders(analyse, rng):
    trees = {f"DF_{n}/{tree}": own for n in (1, 2) for tree, own in (("O2hfcand", "x"), ("O2other", "y"))}
    for name in "sb":
        write(f"{name}.root", **{tree: {branch: rng.normal(size=SIZE)} for tree, branch in trees.items()})
    assert analyse(example("DF_*/O2hfcand"), features=["x", "y"]).samples["b"].entries == 2 * SIZE


def test_a_partitioned_folder(analyse, rng):
    for year, size in ((2017, 100), (2018, 150)):
        Path(f"skims/top/year={year}").mkdir(parents=True)
        pq.write_table(pa.table({"x": rng.normal(size=size)}), f"skims/top/year={year}/part-0.parquet")
    for name in "sb":
        write(f"{name}.root", Events=events(rng, year=np.full(SIZE, 2018)))
    assert analyse(example("skims/top")).samples["top"].entries == 150


@pytest.mark.skipif(not xrootd_server.is_available(), reason="there is no xrootd program that can keep to loopback")
def test_a_server(analyse, rng):
    with xrootd_server.Server() as server:
        for path in ("s", "b", "store/mc/top/1", "store/mc/top/2"):
            write(server.folder / f"{path}.root", Events=events(rng))
        keys = example("root://") | {"folder": server.url}
        keys["samples"] |= {
            "s": {"role": "signal", "files": ["/s.root"]},
            "b": {"role": "background", "files": "/b.root"},
        }
        assert analyse(keys).samples["top"].entries == 2 * SIZE


def test_a_mask_and_two_streams(analyse, rng):
    Path("golden.json").write_text('{"1": [[1, 3]]}')
    write("SingleMuon/a.root", Events=events(rng))
    write("EGamma/a.root", Events=events(rng, event=np.arange(SIZE) + SIZE // 2))
    assert analyse(example("golden.json")).total("data").entries == 1.5 * SIZE * 3 / 4


def test_corrections(analyse):
    Path("muon.json.gz").write_bytes(gzip.compress(correction("NUM_TightID", ["eta", "pt"], 0.9).encode()))
    for year, factor in ((2017, 2.0), (2018, 3.0)):
        Path(f"pileup_{year}.json").write_text(correction("pileup", ["interactions"], factor))
    result = analyse(example("NUM_TightID"), of_both={"era": 2018})
    assert result.samples["b"].selected == pytest.approx(SIZE * 3 * 0.9**2)


def test_varied_trees(analyse, rng):
    for name in "sb":
        nominal = events(rng)
        fewer = {key: own[: SIZE // 2] for key, own in nominal.items()}
        write(f"{name}.root", Events=nominal, JES_up=nominal, JES_down=fewer)
    result = analyse(example("JES_up"), tree="Events", event_id="event")
    assert np.sum(result.samples["b"].varied("jet_scale"), axis=1).tolist() == [SIZE, SIZE / 2]


def test_sets_of_weights(analyse, rng):
    sets = {"LHEScaleWeight": lists(SCALES), "LHEPdfWeight": lists(EIGENVECTORS), "pdf_weights": lists(EIGENVECTORS)}
    runs = {"genEventSumw": [float(SIZE)], "genEventCount": [SIZE], "LHEScaleSumw": lists(SCALES, 1)}
    for name in "sb":
        write(f"{name}.root", Events=events(rng, **sets), Runs=runs)

    def relative(keys):
        scaled = {"cross_section": 1, "sum_of_weights": "runs"}
        found = analyse(keys, of_both=scaled, luminosity=100, weight="genWeight", bins=1).samples["b"]
        return {name: np.ravel(found.sources[name]) / found.values for name in keys["systematics"]}

    both = relative(example("LHEPdfWeight, combine"))
    np.testing.assert_allclose([both["scale"], both["pdf"]], [[0.2, 0.15], [0.05, 0.05]])
    np.testing.assert_allclose(relative(example("sum_of_weights: runs"))["scale"], 0, atol=1e-9)
    np.testing.assert_allclose(relative(example("central: 0"))["pdf"], 0.05)
