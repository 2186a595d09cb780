"""Formats, places and failures of input files."""

import shutil
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import awkward as ak
import ntuples
import numpy as np
import pytest
import uproot

from pders_hep import Analysis, InputError, PDERSWarning, report, run, train
from pders_hep.config.inputs import Input
from pders_hep.reading import dispatch
from pders_hep.reading.formats import open_table


def top_yield(toy, **changes):
    return run(toy.analysis(**changes)).samples["top"].values


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning", "ignore::RuntimeWarning:coffea")
def test_ttree_rntuple_and_parquet_agree_under_either_schema(public_data):
    def result(schema, *files):
        samples = {
            "dy": {"role": "signal", "files": files, "cross_section": 2, "sum_of_weights": "events"},
            "tt": {"role": "background", "files": "nanoAOD_2015_CMS_Open_Data_ttbar.root", "weight": 1},
        }
        keys = {"selection": "nMuon > 0", "weight": "genWeight", "generator_weight": "genWeight", "event_id": "event"}
        features = ["Muon.pt[0]", "MET_pt", "Sum$(Jet_pt)"]
        return run(
            Analysis(
                folder=public_data / "nanoaod", schema=schema, luminosity=5, features=features, samples=samples, **keys
            )
        )

    tree = uproot.open(public_data / "nanoaod" / "nano_dy.root")["Events"].arrays(["nMuon", "genWeight"], library="np")
    expected = result("base", "nano_dy.root")
    assert expected.samples["dy"].selected == pytest.approx(
        10 * tree["genWeight"][tree["nMuon"] > 0].sum() / tree["genWeight"].sum()
    )
    assert any("is a skim" in warning for warning in expected.warnings)
    for arguments in (["NanoAOD", "nano_dy_rntuple.root"], ["base", "nano_dy.parquet", "nano_dy_empty.root"]):
        for name, yields in result(*arguments).samples.items():
            np.testing.assert_allclose(yields.values, expected.samples[name].values)


def test_nanoaods_runs_tree_and_a_weight_that_lacks_the_generators(public_data):
    folder = public_data / "nanoaod"
    samples = {
        "dy": {"role": "signal", "files": "nano_dy.root", "cross_section": 1, "sum_of_weights": "runs"},
        "tt": {"role": "background", "files": "nanoAOD_2015*.root"},
    }
    with pytest.warns(PDERSWarning, match="sum of genWeight, but its weight '1' is on average 3.8e-05 times that"):
        result = run(Analysis(folder=folder, luminosity=1, features="MET_pt", samples=samples))
    assert (
        result.normalisation["dy"].sum_of_weights
        == uproot.open(folder / "nano_dy.root")["Runs/genEventSumw_"].array()[0]
    )


def test_two_trees_of_one_file_are_two_samples(public_data):
    samples = {
        tree: {"role": role, "tree": tree, "files": "tmva_class_example.root"}
        for tree, role in (("TreeS", "signal"), ("TreeB", "background"))
    }
    result = run(
        Analysis(folder=public_data / "tmva", features=["var1+var2", "var1-var2", "var3", "var4"], samples=samples)
    )
    assert result.samples["TreeB"].entries == 6000
    assert result.auc > 0.85
    with pytest.raises(InputError, match="several trees: TreeS, TreeB"):
        run(
            Analysis(
                folder=public_data / "tmva",
                features="var1",
                samples=samples | {"TreeS": samples["TreeS"] | {"tree": None}},
            )
        )


@pytest.mark.parametrize("layout", ["directory", "dotted", "record", "rntuple", "parquet", "fixed array", "odd path"])
def test_layouts_of_a_file(own_toy, toy_result, layout):
    columns, path = dict(own_toy.columns["top"]), own_toy.folder / "new.root"
    sample = {"files": path}
    if layout == "directory":
        ntuples.write(path, columns, "a/b/mini")
    elif layout == "dotted":
        ntuples.write(path, columns | {"w.sf": columns["sf"], "sf": 0 * columns["sf"]})
        sample["weight"] = "gen * w.sf"
    elif layout in ("record", "rntuple"):
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", columns | ({"w": ak.zip({"sf": columns["sf"]})} if layout == "record" else {}))
        sample["weight"] = "gen * w.sf" if layout == "record" else None
    elif layout == "parquet":
        ak.to_parquet(ak.Array(columns), sample.setdefault("files", path).with_suffix(".parquet"), extensionarray=False)
        sample["files"] = [path.with_suffix(".parquet"), ntuples.write(path, {k: v[:0] for k, v in columns.items()})]
    elif layout == "fixed array":
        ntuples.write(path, columns | {"both": np.column_stack([columns["gen"], columns["sf"]])})
        sample["weight"] = "both[0] * both[1]"
    else:
        ntuples.write(path, columns)
        sample["files"] = path.rename(own_toy.folder / "é [1]: x.root.1")
    np.testing.assert_allclose(top_yield(own_toy, samples={"top": sample}), toy_result.samples["top"].values)


class RangeHandler(SimpleHTTPRequestHandler):
    def do_GET(self):
        path = Path(self.translate_path(self.path))
        if "Range" not in self.headers or not path.is_file():
            return super().do_GET()
        content, (first, last) = path.read_bytes(), self.headers["Range"].removeprefix("bytes=").split("-")
        part = content[int(first) : int(last) + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{int(first) + len(part) - 1}/{len(content)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return self.wfile.write(part)

    def log_message(self, *_):
        pass


def test_urls(own_toy, toy_result, monkeypatch):
    monkeypatch.setattr(dispatch, "FIRST_PAUSE", 0.01)
    ak.to_parquet(ak.Array(own_toy.columns["top"]), own_toy.folder / "top.parquet", extensionarray=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(RangeHandler, directory=own_toy.folder)) as server:
        threading.Thread(target=server.serve_forever).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            for files in ([f"{url}/top_0.root", f"{url}/top_1.root"], f"{url}/top_*.root", f"{url}/top.parquet"):
                np.testing.assert_allclose(
                    top_yield(own_toy, samples={"top": {"files": files}}), toy_result.samples["top"].values
                )
            with pytest.raises(InputError, match=r"gone\.root cannot be read"):
                top_yield(own_toy, samples={"top": {"files": f"{url}/gone.root"}})
        finally:
            server.shutdown()


def test_a_remote_read_outlasts_a_short_outage(own_toy, toy_model, toy_result):
    requests = []

    class Faltering(RangeHandler):
        def do_GET(self):
            requests.append(time.monotonic())
            if len(requests) > 3 and requests[-1] < requests[3] + 0.4:
                return self.send_error(503)
            return super().do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Faltering, directory=own_toy.folder)) as server:
        threading.Thread(target=server.serve_forever).start()
        files = [f"http://127.0.0.1:{server.server_port}/top_{part}.root" for part in (0, 1)]
        try:
            result = run(own_toy.analysis(samples={"top": {"files": files}}), model=toy_model)
        finally:
            server.shutdown()
    np.testing.assert_allclose(result.samples["top"].values, toy_result.samples["top"].values)


def damage(path, how):
    content = bytearray(path.read_bytes())
    if how == "absent":
        path.unlink()
    elif how == "no tree":
        uproot.recreate(path).close()
    elif how.startswith("basket"):  # opens well, and fails only when that branch is read
        branch = uproot.open(path)["Events"][how.split()[1]]
        end = int(branch.member("fBasketSeek")[0] + branch.member("fBasketBytes")[0])
        path.write_bytes(content[: end - 40] + bytes(40) + content[end:])
    else:
        path.write_bytes({"truncated": content[: len(content) // 2], "empty": b"", "text": b"<html>" * 200}[how])


DAMAGES = ["absent", "truncated", "empty", "text", "no tree", "basket x"]
LISTED = {"top": {"files": ["top_0.root", "top_1.root"]}, "data": {"files": ["data_0.root", "data_1.root"]}}


@pytest.mark.parametrize("how", DAMAGES)
def test_an_unreadable_file_stops_the_run_and_is_named(own_toy, how):
    damage(own_toy.folder / "top_1.root", how)
    with pytest.raises(InputError, match=r"Sample 'top', file .*top_1.root cannot be read .*--skip-bad-files"):
        run(own_toy.analysis(samples=LISTED))


@pytest.mark.parametrize(("how", "source"), [*((how, "events") for how in DAMAGES), ("basket x", "runs")])
def test_a_skipped_file_leaves_the_normalisation_right(own_toy, how, source):
    expected = top_yield(own_toy, sum_of_weights=source, samples={"top": {"files": "top_0.root"}})
    damage(own_toy.folder / "top_1.root", how)
    with pytest.warns(PDERSWarning, match=r"Skipped .*top_1.root"):
        result = run(own_toy.analysis(sum_of_weights=source, samples=LISTED), skip_bad_files=True)
    np.testing.assert_allclose(result.samples["top"].values, expected)


def test_a_file_that_fails_only_in_the_scoring_is_also_taken_out_of_the_sum(own_toy):
    keys = {"histograms": {"n": {"bins": [0, 9]}}}
    expected = top_yield(own_toy, samples={"top": {"files": "top_0.root"}})
    damage(own_toy.folder / "top_1.root", "basket n")
    with pytest.warns(PDERSWarning, match="Skipped"):
        np.testing.assert_allclose(run(own_toy.analysis(**keys), skip_bad_files=True).samples["top"].values, expected)


@pytest.mark.parametrize("sample", [{"sum_of_weights": 500}, {"cross_section": None}, {"files": "top_1.root"}])
def test_skipping_is_refused_where_the_yield_would_be_wrong(own_toy, sample):
    damage(own_toy.folder / "top_1.root", "truncated")
    with pytest.raises(InputError, match="cannot be skipped"):
        run(own_toy.analysis(samples={"top": sample}), skip_bad_files=True)


def test_every_output_lists_lost_data_and_says_the_luminosity_is_wrong(own_toy, tmp_path):
    damage(own_toy.folder / "data_0.root", "truncated")
    with pytest.warns(PDERSWarning, match="luminosity is now WRONG"):
        report.write(run(own_toy.analysis(), skip_bad_files=True), tmp_path / "out")
    for name in ("yields.json", "workspace.json", "report.html"):
        assert "data_0.root" in (tmp_path / "out" / name).read_text()
    assert "data_0.root" in uproot.open(tmp_path / "out" / "histograms.root")["provenance"]


def test_a_users_own_missing_file_is_not_taken_for_a_bad_ntuple(toy, tmp_path):
    def weight(events):
        return uproot.open(tmp_path / "factors.root") if "top_1" in events.metadata["filename"] else events.gen

    with pytest.raises(RuntimeError, match=r"factors\.root"):
        run(toy.analysis(weight=weight), skip_bad_files=True)


def test_a_model_remembers_the_files_it_lost(own_toy):
    damage(own_toy.folder / "top_1.root", "truncated")
    with pytest.warns(PDERSWarning, match="Skipped"):
        model = train(own_toy.analysis(), skip_bad_files=True)
    with pytest.warns(PDERSWarning, match="trained without the unreadable file"):
        run(own_toy.analysis(samples={"top": {"files": "top_0.root"}}), model=model)


@pytest.mark.parametrize("repeat", ["top_0.root", "./sub/../top_0.root", "link.root", "copy.root", "bkg_0.root"])
def test_a_file_listed_twice_is_refused(own_toy, repeat):
    (own_toy.folder / "sub").mkdir()
    (own_toy.folder / "link.root").symlink_to("top_0.root")
    shutil.copy(own_toy.folder / "top_0.root", own_toy.folder / "copy.root")
    with pytest.raises(InputError, match="listed twice"):
        run(own_toy.analysis(samples={"top": {"files": ["top_?.root", repeat]}}))


def test_samples_may_share_files_on_purpose(toy, toy_result):
    halves = {
        name: {
            "role": "background",
            "files": "top_?.root",
            "cross_section": 0.1,
            "shares_files": True,
            "selection": f"y > -1.5 && {cut}",
        }
        for name, cut in (("top", "n < 2"), ("rest", "n >= 2"))
    }
    np.testing.assert_allclose(
        run(toy.analysis(samples=halves)).total("top", "rest").values, toy_result.samples["top"].values
    )


def test_objects_are_read_up_to_the_end_of_their_basket(public_data):
    path = str(next(public_data.glob("root-objects/*HZZ-objects.root")))
    with uproot.open(path) as file:
        whole, boundary = file["events/MET"].array().fX, int(file["events/MET"].entry_offsets[1])
    table = open_table(Input(path))
    assert table.read(("MET", "fX"), 0, boundary, {}).tolist() == whole[:boundary].tolist()
