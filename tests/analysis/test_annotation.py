import json
import shutil

import awkward as ak
import ntuples
import numpy as np
import pyarrow.parquet as pq
import pytest
import uproot

from pders_hep import Status, train


@pytest.fixture(scope="module")
def model(toy_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.parquet"
    toy_model.save(path)
    return path


def friend(path):
    with uproot.open(path) as file:
        assert file["pders"].classname == "TTree"
        return file["pders"].arrays(library="np")


@pytest.mark.parametrize("options", [["--chunksize", 70], ["--workers", 2]])
def test_a_row_per_entry_in_order_out_of_fold(toy, toy_model, model, command, tmp_path, options):
    before = {path: path.read_bytes() for path in toy.folder.iterdir()}
    assert command("annotate", toy.folder / "sig_*.root", "--model", model, "-o", tmp_path, *options)[0] == 0
    parts = [friend(tmp_path / f"sig_{part}.pders.root") for part in (0, 1)]
    d, error, status = (np.concatenate([part[name] for part in parts]) for name in ("D", "delta_D", "status"))
    np.testing.assert_allclose(d, toy.d("sig"), atol=1e-6)
    np.testing.assert_array_equal(status == 0, (error > 0) & ~np.isnan(d))
    assert {path: path.read_bytes() for path in toy.folder.iterdir()} == before
    assert json.loads(uproot.open(tmp_path / "sig_0.pders.root")["provenance"])["model_hash"] == toy_model.hash


def test_entry_numbers_decide_the_fold_as_in_the_analysis(toy, command, tmp_path):
    model, columns = train(toy.analysis(event_id=None)), toy.columns["bkg"]
    model.save(tmp_path / "m")
    command("annotate", toy.folder / "bkg_0.root", "--model", tmp_path / "m", "-o", tmp_path, "--chunksize", 70)
    expected = model.evaluate({name: columns[name][:300] for name in "xy"}, np.arange(300)).d
    np.testing.assert_array_equal(friend(tmp_path / "bkg_0.pders.root")["D"], expected)


def test_parquet_and_empty_files(toy, model, command, tmp_path):
    ak.to_parquet(ak.Array(toy.columns["top"]), tmp_path / "top.parquet", extensionarray=False)
    ntuples.write(tmp_path / "top.root", {name: values[:0] for name, values in toy.columns["top"].items()}, "other")
    assert (
        command("annotate", tmp_path / "top.*", "--model", model, "-o", tmp_path / "out", "--format", "parquet")[0] == 0
    )
    np.testing.assert_allclose(
        pq.read_table(tmp_path / "out" / "top.parquet.pders.parquet")["D"], toy.d("top"), atol=1e-6
    )
    assert len(pq.read_table(tmp_path / "out" / "top.root.pders.parquet")) == 0


def test_equal_names_in_two_folders_do_not_collide(toy, model, command, tmp_path):
    for folder, name in (("a", "sig_0"), ("b", "top_0")):
        (tmp_path / folder).mkdir()
        shutil.copy(toy.folder / f"{name}.root", tmp_path / folder / "x.root")
    common = "--model", model, "-o", tmp_path / "out"
    assert command("annotate", tmp_path / "?" / "x.root", *common)[0] == 0
    assert [len(friend(tmp_path / "out" / folder / "x.pders.root")["D"]) for folder in "ab"] == [233, 166]
    assert [command("annotate", tmp_path / folder / "x.root", *common)[0] for folder in "aab"] == [0, 0, 2]


def test_a_blind_model_withholds_the_scores_of_data_only(toy, command, tmp_path):
    train(toy.analysis(blind=0.8)).save(tmp_path / "m")
    common = toy.folder / "data_0.root", toy.folder / "sig_0.root", "--model", tmp_path / "m", "-o", tmp_path
    assert "blinded" in command("annotate", *common)[2]
    data, hidden = friend(tmp_path / "data_0.pders.root"), toy.d("data")[:266] >= 0.8
    np.testing.assert_array_equal(data["status"] == Status.BLINDED, hidden)
    assert np.isnan([data["D"][hidden], data["delta_D"][hidden]]).all()
    assert np.nanmax(friend(tmp_path / "sig_0.pders.root")["D"]) > 0.8
    command("annotate", *common, "--unblind")
    assert np.nanmax(friend(tmp_path / "data_0.pders.root")["D"]) > 0.8


def test_a_file_that_cannot_be_scored_is_named_and_leaves_no_friend(toy, model, command, tmp_path):
    ntuples.write(tmp_path / "lacking.root", {"x": np.zeros(3), "event": np.arange(3)})
    for name, message in (("lacking.root", "no branch 'y'"), ("absent.root", "cannot be read")):
        status, _, said = command("annotate", tmp_path / name, "--model", model, "-o", tmp_path / "out")
        assert status == 2
        assert name in said
        assert message in said
    assert not list(tmp_path.glob("out/*"))


def test_each_tree_of_a_file_has_its_own_friend(toy, model, command, tmp_path):
    with uproot.recreate(tmp_path / "two.root") as file:
        for name in ("sig", "top"):
            columns = {branch: toy.columns[name][branch] for branch in ("x", "y", "event")}
            file.mktree(name, {branch: values.dtype for branch, values in columns.items()}).extend(columns)
    common = "--model", model, "-o", tmp_path / "out"
    for name in ("sig", "top", "sig"):
        assert command("annotate", tmp_path / "two.root", "--tree", name, *common)[0] == 0
    assert command("annotate", f"{tmp_path}/two.root:top", f"{tmp_path}/two.root:sig", *common)[0] == 0
    for name, stem in (("sig", "two"), ("sig", "two.sig"), ("top", "two.top")):
        np.testing.assert_allclose(friend(tmp_path / "out" / f"{stem}.pders.root")["D"], toy.d(name), atol=1e-6)


def test_data_stays_blind_although_it_shares_the_simulations_uuid(toy, command, tmp_path):
    for name in ("sig", "bkg", "data"):
        ntuples.write(tmp_path / f"{name}_0.root", toy.columns[name], uuid=0)
    train(toy.analysis(("sig", "bkg"), folder=tmp_path, blind=0.8)).save(tmp_path / "m")
    command("annotate", tmp_path / "*_0.root", "--model", tmp_path / "m", "-o", tmp_path / "out")
    highest = [np.nanmax(friend(tmp_path / "out" / f"{name}_0.pders.root")["D"]) for name in ("data", "sig")]
    assert highest[0] < 0.8 < highest[1]
