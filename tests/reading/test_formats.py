"""Every way to hand over a sample gives the yield that its numbers imply."""

import gzip
import sys

import awkward as ak
import ntuples
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from coffea.dataset_tools import DataGroupSpec
from coffea.nanoevents import BaseSchema, DelphesSchema, NanoAODSchema
from coffea.processor import FuturesExecutor, IterativeExecutor, Runner

from pders_hep import Analysis, InputError, PDERSProcessor, PDERSWarning, run, train
from pders_hep.config import xrootd
from pders_hep.reading.csv_file import open_csv

X = np.random.default_rng(5).normal(size=300)
N = np.arange(300) % 4


def analysis(background, **keys):
    samples = {"s": {"role": "signal", "files": {"x": X + 1}}, "b": {"role": "background", **background}}
    return Analysis(**{"features": ["x"], "bootstrap": 0, "bins": 2, "samples": samples} | keys)


def selected(chunksize=70, schema=None, **background):
    return run(analysis(background, schema=schema), chunksize=chunksize).samples["b"].selected


def in_own_runner(signal, background, schema=BaseSchema, **keys):
    samples = {"s": {"role": "signal", "files": signal}, "b": {"role": "background", **background}}
    whole = analysis({}, samples=samples, schema=schema, **keys)
    processor, kind = PDERSProcessor(whole, train(whole)), signal.suffix[1:]
    runner = Runner(IterativeExecutor(), schema=schema, format=kind, chunksize=100, metadata_cache={})
    return processor.result(runner(whole.fileset(), processor)).samples["b"].selected


@pytest.fixture
def awkward_parquet(tmp_path):
    columns = {
        "x": X,
        "n": pa.array([None, *N[1:]], pa.int32()),
        "ok": pa.array([True, None, False] * 100),
        "pt": pa.array([[1.0, None, 2.0], None, []] * 100),
        "jets": pa.array([[{"pt": 5, "tag": "b"}, {"pt": 7, "tag": None}], [], []] * 100),
        "channel": pa.array(["ee", "mm"] * 150).dictionary_encode(),
        "when": pa.array(np.zeros(300, "datetime64[s]")),
        "notes": pa.array([[("a", 1)]] * 300, pa.map_(pa.string(), pa.int8())),
    }
    pq.write_table(pa.table(columns), tmp_path / "b.parquet", row_group_size=64)
    return tmp_path / "b.parquet"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"selection": "n >= 2"}, 150),
        ({"selection": "n < 2"}, 149),
        ({"selection": "ok"}, 100),
        ({"weight": "Sum$(pt) + Sum$(jets.pt) + njets"}, 1700),
        ({"selection": 'channel == "ee" && Sum$(jets.tag == "b")'}, 50),
        ({"selection": lambda events: events.n >= 2}, 150),
        ({"weight": lambda events: ak.nansum(events.pt, axis=1) + ak.sum(events.jets.pt, axis=1)}, 1500),
    ],
    ids=range(7),
)
@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
def test_parquet_with_nulls_and_columns_of_every_kind(awkward_parquet, keys, expected):
    assert selected(files=awkward_parquet, **keys) == expected


def test_only_the_used_columns_and_row_groups_of_parquet_are_read(awkward_parquet):
    metadata, content = pq.read_metadata(awkward_parquet), bytearray(awkward_parquet.read_bytes())
    for group in range(metadata.num_row_groups):
        for column in map(metadata.row_group(group).column, range(metadata.num_columns)):
            if group > 1 or not column.path_in_schema.endswith(("x", ".pt")):
                start = column.dictionary_page_offset or column.data_page_offset
                content[start : start + column.total_compressed_size] = bytes(column.total_compressed_size)
    awkward_parquet.write_bytes(content)
    with pytest.warns(PDERSWarning, match="steps take 128 of 300"):
        assert selected(files={awkward_parquet: {"steps": [[0, 128]]}}, weight="Sum$(jets.pt)") == 43 * 12


@pytest.mark.parametrize("selection", ["n >= 2", lambda events: events.n >= 2], ids=["text", "function"])
def test_a_null_integer_in_the_users_own_runner(tmp_path, selection):
    pq.write_table(pa.table({"x": X + 1}), tmp_path / "s.parquet")
    pq.write_table(pa.table({"x": X, "n": pa.array([None, *N[1:]], pa.int64())}), tmp_path / "b.parquet")
    assert in_own_runner(tmp_path / "s.parquet", {"files": tmp_path / "b.parquet", "selection": selection}) == 150


def test_a_parquet_folder_with_partitions(tmp_path):
    pd.DataFrame({"x": X, "n": N}).to_parquet(tmp_path / "set.parquet", partition_cols=["n"])
    (tmp_path / "set.parquet" / "_SUCCESS").touch()
    for files in ("set.parquet", "*.parquet"):
        assert selected(files=tmp_path / files, weight="n") == N.sum()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
        {"compression": "gzip"},
    ],
    ids=str,
)
def test_csv(tmp_path, options):
    path = tmp_path / ("b.csv.gz" if "compression" in options else "b.csv")
    frame = pd.DataFrame({" x": X, "n": pd.array([None, *N[1:]], "Int64"), "label": ["ττ", "a,b"] * 150})
    frame.reindex(range(302)).to_csv(path, index=False, **options)  # with two empty rows
    assert selected(files=path, selection='label == "ττ"', weight="Alt$(n, 9)") == N[::2].sum() + 9
    assert selected(files=path, selection=lambda events: events.x > 0) == (X > 0).sum()


def test_csv_that_was_typed_with_spaces(tmp_path):
    (tmp_path / "b.csv").write_text("x, n\n1.5, 2\n  \n-3, \n ")
    table = open_csv(str(tmp_path / "b.csv"))
    assert [ak.to_list(table.read((name,), 0, 9, {})) for name in "xn"] == [[1.5, -3], [2, None]]


def test_csv_with_decimal_commas_is_not_guessed_at(tmp_path):
    pd.DataFrame({"x": X, "n": N}).to_csv(tmp_path / "b.csv", sep=";", decimal=",")
    with pytest.raises(InputError, match=r"'x' is text, such as '-0,8.*decimal point"):
        selected(files=tmp_path / "b.csv")


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table, ak.Array, dict])
def test_a_table_in_memory(kind):
    table = kind({"x": X, "n": N, "label": np.array(["a", "b"] * 150)})
    assert selected(files=table, weight="n", selection='label == "b"') == N[1::2].sum()
    assert selected(files=[table, kind({"x": -X, "n": N})], weight=lambda events: events.n) == 2 * N.sum()
    with pytest.raises(InputError, match="listed twice"):
        selected(files=[table, table])


def test_tables_reach_workers_and_outdate_checkpoints(tmp_path):
    for factor in (1, 2):
        table = pd.DataFrame({"x": X, "n": factor * N, "anything": [object()] * 300})
        options = {"executor": FuturesExecutor(workers=1)} if factor == 1 else {}
        result = run(analysis({"files": table, "weight": "n"}), chunksize=100, checkpoints=tmp_path, **options)
        assert result.samples["b"].selected == factor * N.sum()


def test_trees_after_a_colon(tmp_path):
    with uproot.recreate(tmp_path / "b.root") as file:
        for tree, factor in (("one", 1), ("in/two", 2)):
            file.mktree(tree, {"x": "f8", "n": "i8"}).extend({"x": X, "n": factor * N})
    assert selected(files=[f"{tmp_path}/b.root:one", f"{tmp_path}/?.root:in/two"], weight="n") == 3 * N.sum()


def test_coffeas_data_group_spec_in_both_directions(toy, toy_result):
    spec = DataGroupSpec(toy.analysis().fileset())
    samples = {
        name: {"role": role, "cross_section": xsec}
        for name, (role, _, _, xsec) in ntuples.SAMPLES.items()
        if name in spec
    }
    keys = toy.keys() | {"samples": samples}
    assert run(Analysis(**keys | {"fileset": spec})).to_dict()["samples"] == toy_result.to_dict()["samples"]
    fileset = spec.model_dump()
    for name in ("top", "data"):
        first = next(iter(fileset[name]["files"]))
        fileset[name]["files"] = {first: {"object_path": "Events", "steps": [[100, 150], [0, 40], [40, 60]]}}
    partial = Analysis(**keys | {"fileset": DataGroupSpec(fileset)})
    with pytest.warns(PDERSWarning, match="'data': its steps take 110 of 266 entries"):
        result = run(partial)
    rows = np.r_[0:60, 100:150]
    assert result.samples["data"].entries == toy.selected("data")[rows].sum()
    scale = toy.column("top", "gen").sum() / toy.column("top", "gen")[rows].sum()
    assert result.samples["top"].selected == pytest.approx(
        scale * (toy.weights("top") * toy.selected("top"))[rows].sum()
    )
    assert [file.steps for file in DataGroupSpec(partial.fileset())["top"].files.values()] == [[[0, 60], [100, 150]]]
    with pytest.raises(InputError, match="steps leave entries out"):
        run(Analysis(**keys | {"fileset": fileset, "sum_of_weights": "runs"}))


def test_files_that_differ_in_one_value_are_no_copies(tmp_path):
    for name, n in (("a", N), ("b", N + (np.arange(300) == 7))):
        with uproot.recreate(
            tmp_path / f"{name}.root", compression=None, uuid_function=lambda: ntuples.UUID(int=0)
        ) as file:
            columns = {"x": X, "n": n, **{f"same{index}": X for index in range(40)}}
            file.mktree("t", {key: values.dtype for key, values in columns.items()}).extend(columns)
    assert selected(files=tmp_path / "?.root", weight="n") == 2 * N.sum() + 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.h5", b"\x89HDF\r\n\x1a\n", "HDF5"),
        ("b.lhe.gz", gzip.compress(b"<LesHouchesEvents>"), "gzip"),
        ("b.json", b"[1]", "unknown format"),
        ("b.root", None, "only TH1D"),
        ("root://127.0.0.1:1//b.root", None, r"\.\[xrootd\]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sound_input_that_is_not_supported_is_never_skipped(own_toy, monkeypatch, name, content, message):
    monkeypatch.setitem(sys.modules, "XRootD", None)  # so nothing is contacted
    xrootd.client.cache_clear()
    if content:
        (own_toy.folder / name).write_bytes(content)
    with uproot.recreate(own_toy.folder / "b.root") as file:
        file["histogram"] = np.histogram(X)
    with pytest.raises(InputError, match=message) as raised:
        run(own_toy.analysis(samples={"top": {"files": ["top_0.root", name]}}), skip_bad_files=True)
    assert "skip" not in str(raised.value).rpartition(name)[2]


def test_a_stored_chain_is_refused_as_such(root):
    with pytest.raises(InputError, match="TChain"):
        selected(files=root.folder / "chain.root")


@pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
@pytest.mark.parametrize("weight", ["factor * half", "other.y", "y * x * x"])
def test_stored_friends_an_index_and_the_trees_weight_give_draws_sum(root, tmp_path, weight):
    path = root.folder / "befriended.root"
    ((_, values, weights),) = root.draw(path, "t", [weight])
    sample = {"files": path, "tree": "t", "weight": f"Alt$({weight}, 0)"}
    signal = ntuples.write(tmp_path / "s.root", {"x": X})
    assert [selected(**sample), in_own_runner(signal, sample)] == pytest.approx([np.dot(values, weights)] * 2)


@pytest.mark.parametrize(
    "friends",
    ["sf/{stem}.root", ["sf/a.root:sf", "sf/b.root:sf"], "sf/*.root", {"scale": "{folder}/sf/{stem}.parquet"}],
    ids=str,
)
def test_friends_as_input(tmp_path, friends):
    for name, rows in (("a", slice(100)), ("b", slice(100, None))):
        ntuples.write(tmp_path / f"{name}.root", {"x": X[rows]})
        ntuples.write(tmp_path / "sf" / f"{name}.root", {"n": N[rows], "x": 0 * X[rows]}, "sf")
        pq.write_table(pa.table({"n": N[rows]}), tmp_path / "sf" / f"{name}.parquet")
    prefix = "scale" if isinstance(friends, dict) else "sf"
    for weight in (f"(x > 0) * {prefix}.n", lambda events: (events.x > 0) * events.n):
        result = run(analysis({"files": "?.root", "friends": friends, "weight": weight}, folder=tmp_path))
        assert result.samples["b"].selected == N[X > 0].sum()


@pytest.mark.parametrize(
    ("friends", "message"),
    [
        (["sf/b.root", "sf/a.root"], "has 200 entries, not 100"),
        ("sf/a.root", "1 friend files for 2"),
        ("{stem}.sf.root", "its friend"),
    ],
    ids=str,
)
def test_friends_that_do_not_fit_are_refused(tmp_path, friends, message):
    for name, rows in (("a", slice(100)), ("b", slice(100, None))):
        ntuples.write(tmp_path / f"{name}.root", {"x": X[rows]})
        ntuples.write(tmp_path / "sf" / f"{name}.root", {"n": N[rows]})
    with pytest.raises(InputError, match=message):
        run(analysis({"files": ["a.root", "b.root"], "friends": friends}, folder=tmp_path))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_branch_has_its_stored_value_under_a_schema_that_renames_it(tmp_path):
    def lists(value, size):
        return ak.unflatten(np.full(300 * size, value, "f4"), np.full(300, size))

    members = {"pt": 10, "eta": 0, "phi": 0, "mass": 0, "charge": 1, "energy": 50}
    columns = {name: np.ones(300, "u4") for name in ("run", "luminosityBlock", "event")}
    columns |= {"Electron": ak.zip({k: lists(v, 2) for k, v in members.items()}), "LHEScaleWeight": lists(1, 9)}
    signal, path = (ntuples.write(tmp_path / f"{name}.root", {"x": X} | columns) for name in "sb")
    sample = {
        "files": path,
        "weight": "Electron_energy[0] + Electron.energy[1] + nLHEScaleWeight + @Electron.size() + Electron.px[0]",
    }
    assert in_own_runner(signal, sample, NanoAODSchema) == 300 * 121
    shift = {"scale": {"type": "features", "samples": "b", "up": {"Electron_pt": "2 * Electron_pt"}}}
    samples = {"s": {"role": "signal", "files": signal}, "b": {"role": "background", **sample}}
    yields = run(analysis({}, samples=samples, schema="nanoaod", systematics=shift)).samples["b"]
    assert [yields.selected, yields.varied("scale")[0].sum()] == [300 * 121, 300 * 131]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("path", "schema"),
    [
        ("root-objects/uproot-issue513.root", BaseSchema),
        ("root-objects/uproot-issue513.root", DelphesSchema),
        ("nanoaod/nano_dy.root", NanoAODSchema),
    ],
)
def test_a_misspelt_name_gets_a_suggestion_under_any_schema(public_data, path, schema):
    samples = {
        role: {"role": role, "files": public_data / path, "shares_files": True} for role in ("signal", "background")
    }
    with pytest.raises(InputError, match=r"no branch 'Jet.Etta'. Did you mean 'Jet.[Ee]ta'|schema does not fit"):
        run(Analysis(features=["Jet.Etta[0]"], samples=samples, schema=schema))


def test_alt_covers_a_branch_that_some_files_lack(tmp_path):
    ntuples.write(tmp_path / "early.root", {"x": X, "HLT_A": N == 0})
    ntuples.write(tmp_path / "late.root", {"x": -X, "HLT_A": N == 0, "HLT_B": N == 1})
    with pytest.warns(PDERSWarning, match="lack the branch 'HLT_B'.* 1 of 2 in 'b'"):
        assert selected(files=tmp_path / "*.root", selection="HLT_A || Alt$(HLT_B, 0)") == 75 + 150
    with pytest.raises(InputError, match="no branch 'HLT_BB' in any file"):
        selected(files=tmp_path / "*.root", selection="HLT_A || Alt$(HLT_BB, 0)")


@pytest.mark.parametrize(
    ("keys", "expected", "message"),
    [
        ({"weight": "n % 3 * 2"}, 450, "groups the operators"),
        ({"weight": "n + 1 << 2"}, 3000, "groups the operators"),
        ({"selection": "(n > 1) * n"}, 150, "would take for weights"),
        ({"selection": "1 / n < 0.4"}, 75, "would select them"),
    ],
    ids=str,
)
def test_where_root_reads_otherwise_the_value_stands_with_one_warning(keys, expected, message):
    with pytest.warns(PDERSWarning, match=message) as caught:
        assert selected(files={"x": X, "n": N}, **keys) == expected
    assert len(caught) == 1
