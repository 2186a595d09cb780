"""The luminosity mask, unique events and corrections."""

import gzip
import json

import awkward as ak
import ntuples
import numpy as np
import pytest
import uproot
from coffea import processor

from pders_hep import Analysis, InputError, run, train

KEY = ["run", "luminosityBlock", "event"]


@pytest.fixture
def streams(tmp_path, rng):
    """Two streams that share events, one of which also repeats some. Event numbers recur in other runs."""
    columns = ntuples.events(rng, 900, simulated=False)
    columns |= {
        "run": np.repeat(np.uint32([7, 8, 9]), 300),
        "luminosityBlock": rng.integers(1, 20, 900).astype(np.uint32),
    }
    columns["event"] = 2**60 + np.arange(900, dtype=np.uint64) % 300
    for name, rows in {"a_0": np.r_[:400], "a_1": np.r_[350:600, 350:360], "b_0": np.r_[500:900][::-1]}.items():
        ntuples.write(tmp_path / f"{name}.root", {key: values[rows] for key, values in columns.items()})
    (tmp_path / "golden.json").write_text(json.dumps({"7": [[10, 12], [1, 3]], "9": [[5, 19]]}))
    return columns


def with_streams(toy, folder, **keys):
    samples = {name: {"role": "data", "files": str(folder / f"{name}_?.root"), **keys} for name in "ab"}
    return toy.analysis(("sig", "bkg", "top"), samples)


def test_the_mask_keeps_certified_blocks_ends_included(toy, toy_model, streams, tmp_path):
    result = run(with_streams(toy, tmp_path, lumi_mask=tmp_path / "golden.json", unique=KEY), model=toy_model)
    runs, blocks = streams["run"], streams["luminosityBlock"]
    good = ((runs == 7) & np.isin(blocks, [1, 2, 3, 10, 11, 12])) | ((runs == 9) & (blocks >= 5))
    assert result.total("data").selected == np.count_nonzero(good & (streams["y"] > -1.5))


@pytest.mark.parametrize("workers", [0, 2])
def test_an_event_counts_once_in_the_first_sample_that_has_it(toy, toy_model, streams, tmp_path, workers):
    executor = processor.FuturesExecutor(workers=workers) if workers else None
    for _ in range(1 + (not workers)):  # the second time from the checkpoints
        options = {"executor": executor, "chunksize": 130, "checkpoints": tmp_path / "kept"}
        result = run(with_streams(toy, tmp_path, unique=KEY), model=toy_model, **options)
        selected = streams["y"] > -1.5
        assert [result.samples[name].selected for name in "ab"] == [selected[:600].sum(), selected[600:].sum()]


def annotated(command, model, path, folder):
    model.save(folder / "model.parquet")
    assert command("annotate", path, "--model", folder / "model.parquet", "-o", folder / "friends")[0] == 0
    with uproot.open(folder / "friends" / f"{path.stem}.pders.root") as file:
        return file[file.keys(filter_classname="TTree")[0]]["D"].array(library="np")


def test_annotate_scores_every_event_whatever_the_mask(toy, streams, command, tmp_path):
    model = train(with_streams(toy, tmp_path, lumi_mask=tmp_path / "golden.json", unique=KEY))
    assert len(annotated(command, model, tmp_path / "a_1.root", tmp_path)) == 260


def test_the_mask_on_real_collisions(public_data, toy, tmp_path):
    path = public_data / "nanoaod" / "nano_dimuon.root"
    events = uproot.open(path)["Events"].arrays(["run", "luminosityBlock"], library="np")
    first, block = int(events["run"][0]), int(events["luminosityBlock"][0])
    define = {"x": "MET_pt / 100", "y": "MET_phi / 3", "gen": "1", "sf": "1"}
    for blocks in ([block, block], [block + 1, block + 9]):
        (tmp_path / "mask.json").write_text(json.dumps({first: [blocks]}))
        samples = {
            "s": {"role": "signal", "files": str(path.with_name("nano_dy.root"))},
            "b": {"role": "background", "files": str(path.with_name("nanoAOD_2015_CMS_Open_Data_ttbar.root"))},
            "data": {"role": "data", "files": str(path), "lumi_mask": tmp_path / "mask.json", "unique": KEY},
        }
        result = run(Analysis(define=define, features=["x", "y"], classifier={"n_neighbors": 5}, samples=samples))
        inside = (
            (events["run"] == first)
            & (events["luminosityBlock"] >= blocks[0])
            & (events["luminosityBlock"] <= blocks[1])
        )
        assert result.samples["data"].selected == inside.sum()


def corrections(folder, edges, values, flow="error"):
    binned = {"nodetype": "binning", "input": "v", "edges": list(map(float, edges)), "flow": flow}
    content = [
        {"key": key, "value": binned | {"content": [v * f for v in values]}}
        for key, f in (("nominal", 1.0), ("up", 1.1))
    ]
    correction = {
        "name": "SF",
        "version": 1,
        "inputs": [{"name": "v", "type": "real"}, {"name": "side", "type": "string"}],
        "output": {"name": "weight", "type": "real"},
        "data": {"nodetype": "category", "input": "side", "content": content},
    }
    (folder / "sf.json.gz").write_bytes(
        gzip.compress(json.dumps({"schema_version": 2, "corrections": [correction]}).encode())
    )
    return {"scale_factor": {"file": folder / "sf.json.gz", "name": "SF"}}


def test_a_correction_per_event_needs_its_range_for_selected_events_alone(toy, tmp_path):
    systematics = {"id": {"type": "weight", "up": 'scale_factor(y, "up") / scale_factor(y, "nominal")'}}
    keys = {"corrections": corrections(tmp_path, [-1.5, 0, 9], [0.9, 1.2]), "systematics": systematics}
    top = run(toy.analysis(weight='gen * sf * scale_factor(y, "nominal")', **keys)).samples["top"]
    assert top.selected == pytest.approx(
        (toy.weights("top") * np.where(toy.column("top", "y") < 0, 0.9, 1.2))[toy.selected("top")].sum()
    )
    np.testing.assert_allclose(top.varied("id")[0], 1.1 * top.values)


def test_a_correction_per_object_travels_in_the_model(toy, command, tmp_path):
    keys = {"corrections": corrections(tmp_path, [20, 40, 60], [0.9, 1.2], "clamp")}
    features = {"x": "x", "ht": 'Sum$(jet_pt * scale_factor(jet_pt, "nominal"))'}
    analysis = toy.analysis(weight='gen * sf * Prod$(scale_factor(jet_pt, "nominal"))', features=features, **keys)
    pt = toy.columns["top"]["jet_pt"]
    factors, model = ak.where(pt < 40, 0.9, 1.2), train(analysis)
    expected = (toy.weights("top") * ak.to_numpy(ak.prod(factors, axis=1)))[toy.selected("top")].sum()
    assert run(analysis, model=model).samples["top"].selected == pytest.approx(expected)
    (tmp_path / "sf.json.gz").unlink()
    d = annotated(command, model, toy.folder / "top_0.root", tmp_path)
    table = np.column_stack([toy.column("top", "x"), ak.sum(pt * factors, axis=1)])[: len(d)]
    direct = model.evaluate(table, toy.columns["top"]["event"][: len(d)]).d
    np.testing.assert_allclose(d, direct, rtol=1e-6)


@pytest.mark.parametrize("call", ['scale_factor(y, "nominal")', 'scale_factor(0.5, "nomnial")'])
def test_a_value_out_of_range_names_the_correction_and_the_sample(toy, tmp_path, call):
    analysis = toy.analysis(samples={"top": {"extra_weight": call}}, corrections=corrections(tmp_path, [0, 1], [1.0]))
    with pytest.raises(InputError, match=r"(?s)top.*scale_factor"):
        run(analysis)
