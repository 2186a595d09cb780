"""CSV, Parquet and RNTuple against what pandas, pyarrow and ROOT write and read."""

import csv

import awkward as ak
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import small
import uproot

from pders_hep import InputError
from pders_hep.expressions.columns import Column
from pders_hep.reading.csv_file import open_csv

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")
FRAME = pd.DataFrame(
    {
        "x": [1.5, np.nan, -2e-9, 4.0],
        "id": np.array([2**63 + 1, 5, 2**64 - 1, 0], np.uint64),
        "ok": [True, False, True, True],
        "note": ["e e", 'say "a, b"', None, "two\nlines"],
    }
)


def values(path):
    table = open_csv(str(path))
    columns = {
        key: Column.from_array(table.read((key,), 0, table.entries, {}), table.entries, key) for key in table.keys
    }
    return {key: column.to_awkward().tolist() for key, column in columns.items()}, table.warnings


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.to_csv(path, index=False),
        lambda path: FRAME.to_csv(path, index=False, sep="|", na_rep="nan", lineterminator="\r\n"),
        lambda path: pl.from_pandas(FRAME).write_csv(path, separator="\t", quote_style="non_numeric"),
        lambda path: path.write_text(
            ' x , id, ok,  note\n1.5, 9223372036854775809, True, e e \n NA, 5, False, "say ""a, b""" \n  \n'
            '-2e-9 ,18446744073709551615,True, \n4, 0, True, "two\nlines"'
        ),
    ],
)
def test_csv_holds_what_was_written(tmp_path, write):
    write(tmp_path / "b.csv")
    assert values(tmp_path / "b.csv") == (pa.table(FRAME).to_pydict(), ())


@pytest.mark.parametrize(
    ("text", "rows", "left_out"),
    [
        ("# x,y\n1,2\nnan,nan\n3,4\n", 3, 0),
        ('x\n1\n""\n3\n\n', 3, 0),
        ("x\n1\n\n3\n", 2, 1),
        ("x,y\n1,2\n,\n3,4\n, \n", 2, 2),
        ('x,y\n1,"a\n,\nb"\n,\n', 1, 1),
        ("x,y\n1," + "a" * 3_000_000 + "\n2,b\n", 2, 0),
        (",".join(f"long_name_{at:09d}" for at in range(8000)) + "\n" + ",".join("1" * 8000), 1, 0),
    ],
    ids=range(7),
)
def test_no_row_of_a_csv_file_is_dropped_unsaid(tmp_path, text, rows, left_out):
    (tmp_path / "b.csv").write_text(text)
    result = small.result({"files": tmp_path / "b.csv"})
    assert result.samples["b"].entries == rows
    assert [f"has {left_out} empty rows" in said for said in small.own_warnings(result)] == [True] * bool(left_out)


@pytest.mark.parametrize("text", ['x,y\n1,"a\n2,b\n', 'x,y\n1,"a\n2,b\n3,c\n4,d"\n5,e\n'])
def test_a_stray_quote_is_refused(tmp_path, text):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(InputError, match="quote"):
        values(tmp_path / "b.csv")


def test_a_partition_has_one_type(tmp_path):
    frame = pd.DataFrame({"x": np.arange(60), "year": ["2016APV", "2016_1", "2018"] * 20, "mass": [5, 12.5] * 30})
    frame.to_parquet(tmp_path / "all", partition_cols=["year", "mass"])
    frame[frame.year == "2018"].assign(x=-1).to_parquet(tmp_path / "late", partition_cols=["year"])
    (tmp_path / "all/year=2018").rename(tmp_path / "elsewhere")
    (tmp_path / "all/year=2018").symlink_to(tmp_path / "elsewhere")
    late = {"late": {"role": "background", "files": tmp_path / "late", "selection": 'year == "2018" && year > 2017'}}
    for files in ("all", "all/*", "all/**", "all/*/*/*.parquet"):
        sample = {"files": f"{tmp_path}/{files}", "selection": 'year != "2016_1" && mass > 6'}
        samples = small.result(sample, late).samples
        assert (samples["b"].entries, samples["late"].entries) == (20, 20)


@pytest.mark.parametrize("kind", ["extension", "nullable", "awkward"])
def test_parquet_lists_make_nanoaods_collections(public_data, tmp_path, kind):
    tree = uproot.open(public_data / "nanoaod/nano_dy.root")["Events"]
    source = tree.arrays(filter_name=["run", "luminosityBlock", "event", "nMuon", "Muon_*", "nJet", "Jet_*"])
    columns = {name: ak.to_arrow(source[name], extensionarray=True) for name in source.fields}
    if kind == "awkward":
        ak.to_parquet(source, tmp_path / "b.parquet")
    else:
        pq.write_table(
            pa.table(columns if kind == "extension" else {n: source[n].tolist() for n in columns}),
            tmp_path / "b.parquet",
        )
    sample = {"files": tmp_path / "b.parquet", "weight": lambda events: ak.sum(events.Muon.matched_jet.pt, axis=1)}
    tables = {
        name: {"role": role, "files": source[at:]}
        for at, (name, role) in enumerate((("s0", "signal"), ("b0", "background")))
    }
    expected = ak.sum(source.Jet_pt[source.Muon_jetIdx[source.Muon_jetIdx >= 0]])
    assert small.result(sample, tables, schema="nanoaod").samples["b"].selected == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("weight", "expected"),
    [
        ("charge", -3),
        (lambda events: events.charge, -3),
        ("byte", 1215),
        ("Sum$(charges)", 1),
        ("pair.first + pair._1", -7.5),
        ("Sum$(pairs.first * pairs.second)", 75),
        ("Alt$(maybe, 100)", 309),
    ],
)
def test_an_rntuple_that_root_wrote(root, weight, expected):
    assert small.selected({"files": root.folder / "rntuple.root", "weight": weight}, chunksize=4) == expected


@pytest.mark.parametrize("files", ["t", "t/*", "t/**/*.parquet"])
def test_what_spark_keeps_beside_a_table_is_no_part_of_it(tmp_path, files):
    for folder, rows in (("t/year=2016", 30), ("t/year=2016APV", 20), ("t/_temporary/0/year=2016", 7)):
        (tmp_path / folder).mkdir(parents=True)
        pd.DataFrame({"x": np.arange(rows)}).to_parquet(tmp_path / folder / "part-0.parquet")
    (tmp_path / "t/_SUCCESS").touch()
    sample = {"files": str(tmp_path / files)}
    assert [small.selected(sample | {"selection": cut}) for cut in ("1", "year == 2016", "year != 2016")] == [
        50,
        30,
        20,
    ]


def test_a_hidden_part_is_warned_of(tmp_path):
    for name, rows in (("a", 30), ("_b", 20)):
        pd.DataFrame({"x": np.arange(rows)}).to_parquet(tmp_path / f"{name}.parquet")
    result = small.result({"files": tmp_path})
    assert result.samples["b"].selected == 30
    assert "_b.parquet is left out" in small.own_warnings(result)[0]


@pytest.mark.parametrize("kind", [list, np.array])
def test_lists_and_quoted_texts_as_pandas_writes_them(tmp_path, kind):
    frame = pd.DataFrame(
        {"jets": [kind([1.5, 2.0]), kind([]), kind([4.0])], "veto": ["", "mu", "None"], "x": [1, np.nan, 2]}
    )
    frame.to_csv(tmp_path / "t.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    weights = {"Length$(jets)": 3, "Sum$(jets)": 7.5, 'veto != "mu"': 2, "Alt$(x, 10)": 13}
    assert {text: small.selected({"files": tmp_path / "t.csv", "weight": text}) for text in weights} == weights


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_nanoaod_collection_without_its_counter(tmp_path):
    jets = {f"Jet_{name}": [[1.0, 2.0]] * 40 for name in ("pt", "eta", "phi", "mass")}
    pd.DataFrame(jets).assign(run=1, luminosityBlock=1, event=range(40)).to_parquet(tmp_path / "t.parquet")
    numbered = [{"run": np.ones(n), "luminosityBlock": np.ones(n), "event": np.arange(n)} for n in (60, 61)]
    others = {"s0": {"role": "signal", "files": numbered[0]}, "b0": {"role": "background", "files": numbered[1]}}
    sample = {"files": tmp_path / "t.parquet", "weight": lambda events: ak.sum(events.Jet.pt, axis=1)}
    assert small.selected(sample, more=others, schema="nanoaod") == 120
