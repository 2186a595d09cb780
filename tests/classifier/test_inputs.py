import awkward as ak
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pders_hep import PDERS, InputError, PDERSWarning, Status


@pytest.fixture
def model(rng):
    X = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["pt", "eta"])
    return PDERS(0.5).fit(X, X.pt + rng.normal(size=2000) > 0)


def test_named_columns_are_matched_by_name(model, rng):
    pt, eta = rng.normal(size=(2, 9))
    expected = model.evaluate(np.column_stack([pt, eta])).d
    columns = {"other": pt * 0, "eta": eta, "pt": pt}
    for table in (columns, pd.DataFrame(columns), ak.Array(columns), pd.DataFrame(columns).to_records()):
        np.testing.assert_array_equal(np.asarray(model.evaluate(table).d), expected)
    assert model.evaluate(ak.Array(np.column_stack([pt, eta]))).d.tolist() == list(expected)


def test_jagged_and_optional_input_keeps_its_structure(model):
    a, b = {"pt": 0.1, "eta": 0.2}, {"pt": 1.0, "eta": -1.0}
    d_a, d_b = model.evaluate(pd.DataFrame([a, b])).d
    jets = ak.Array([[a, b], [], None, [None, {"pt": None, "eta": 0.0}, b]])
    r = model.evaluate(jets, bootstrap=3)
    assert ak.nan_to_num(r.d, nan=-1).tolist() == [[d_a, d_b], [], None, [-1, -1, d_b]]
    assert r.status.tolist() == [[0, 0], [], None, [Status.MISSING_FEATURE] * 2 + [0]]
    assert len(r.replicas[3][2]) == 3
    assert model.predict_proba(jets)[3].tolist() == [[0.5, 0.5], [0.5, 0.5], [1 - d_b, d_b]]
    assert model.evaluate(ak.Array([[[a], []], [[b, a]]])).d.tolist() == [[[d_a], []], [[d_b, d_a]]]
    assert model.evaluate(jets[[3, 0]][:, -1:]).d.tolist() == [[d_b], [d_b]]
    assert model.evaluate(ak.firsts(jets[:2])).status.tolist() == [0, Status.MISSING_FEATURE]
    assert str(model.evaluate(ak.to_regular(ak.Array([[a, b]]))).d.type) == "1 * 2 * float64"


def test_event_level_columns_labels_and_weights_spread_over_jets():
    X = ak.Array({"pt": [[0.0, 0.1], [], [0.2]], "met": [0.0, 5.0, 0.1]})
    r = PDERS(1.0).fit(X, [1, 1, 0], sample_weight=np.array([2.0, 100.0, 3.0])).evaluate(X)
    assert r.n_s.tolist() == [[4, 4], [], [4]]
    assert r.n_b.tolist() == [[3, 3], [], [3]]


def test_every_kind_of_missing_value(model):
    masked = np.ma.array(np.zeros((2, 2)), mask=[[0, 0], [0, 1]])
    nullable = pd.DataFrame({"pt": pd.array([0, None], "Int64"), "eta": [0, 0]})
    integers = ak.Array({"pt": [0, None], "eta": [0, 0]})
    for table in (masked, nullable, integers, [[0, 0], [None, 0]], [[0, 0], [1e300, 0]]):
        assert list(model.evaluate(table).status) == [0, Status.MISSING_FEATURE]


def test_no_events_in_gives_no_events_out(model):
    no_jets = ak.Array([[{"pt": 0.0, "eta": 0.0}], []])
    for table in (np.zeros((0, 2)), pd.DataFrame({"pt": [], "eta": []}), no_jets[:0]):
        assert len(model.evaluate(table, bootstrap=2).d) == 0
    assert model.evaluate(no_jets[1:]).d.tolist() == [[]]


def test_the_callers_arrays_are_neither_changed_nor_kept(rng):
    X, y, w = np.float32(rng.normal(size=(500, 2))), np.arange(500) % 2, np.ones(500)
    X[0, 0] = np.inf
    before = X.copy()
    model = PDERS(missing_category=True).fit(X, y, w)
    d = model.evaluate(X).d
    np.testing.assert_array_equal(X, before)
    X[:], w[:] = 0, 5
    before.flags.writeable = False
    np.testing.assert_array_equal(model.evaluate(before).d, d)
    assert set(model.explain(before[1]).weight) == {1}


def test_reference_events_with_a_missing_feature_are_left_out_and_counted():
    X = pd.DataFrame({"a": [0, 0, 0, np.nan], "b": [np.nan, 0, 0, 0]})
    with pytest.warns(PDERSWarning, match="2 of 4 reference events.*'a' in 1, 'b' in 1"):
        model = PDERS(1.0).fit(X, [1, 1, 0, 0], [50, 1, 2, 70])
    assert (model.n_missing_, model.c_) == (2, 0.5)


def test_a_box_too_narrow_for_float32_warns(rng):
    with pytest.warns(PDERSWarning, match="too narrow for float32 in 'x0'"):
        PDERS(0.01).fit(1e6 + rng.normal(size=(100, 1)), np.arange(100) % 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"pt": [0.0], "Eta": [0.0]}, "no column 'eta'.*Did you mean 'Eta'"),
        (np.zeros((1, 3)), "3 features"),
        ({"pt": ["x"], "eta": [0.0]}, "'pt' does not hold plain numbers"),
        (ak.Array({"pt": ["x"], "eta": [0.0]}), "'pt' does not hold plain numbers"),
        (ak.Array({"pt": [[0.0]], "eta": [[0.0, 1.0]]}), "do not fit each other"),
        (ak.Array([[0.0], [0.0, 1.0]]), "named field per feature"),
    ],
)
def test_unusable_tables_are_refused(model, table, message):
    with pytest.raises(InputError, match=message):
        model.evaluate(table)


@pytest.mark.parametrize(
    ("y", "w", "message"),
    [
        ([1, 1, 1], None, "one class"),
        ([0, 1, 2], None, "3 classes"),
        ([0, 1, 1], [1, np.nan, 1], "not finite"),
        ([0, 1, 1], [1, 1, -1], "signal class sum to 0"),
        ([0, 1, 1], [1, 1], "one per row"),
        ([0, 1, 1], ak.Array([1, None, 1]), "holds None"),
    ],
)
def test_unusable_labels_and_weights_are_refused(y, w, message):
    with pytest.raises(InputError, match=message):
        PDERS().fit(np.eye(3), y, w)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch, ak.Array, dict])
def test_every_kind_of_table_is_matched_by_name(rng, kind):
    X, y = rng.normal(size=(300, 2)) * [1, 5], np.arange(300) % 2
    expected = PDERS(1).fit(X, y).evaluate(X).d
    model = PDERS(1).fit(kind({"a": X[:, 0], "b": X[:, 1]}), y)
    swapped = kind({"label": ["text"] * 300, "b": X[:, 1], "a": X[:, 0]})
    assert list(model.feature_names_in_) == ["a", "b"]
    np.testing.assert_array_equal(np.asarray(model.evaluate(swapped).d), expected)
    assert model.explain(kind({"b": X[:1, 1], "a": X[:1, 0]})).row.tolist() == model.explain(X[0]).row.tolist()
    assert model.evaluate(kind({"b": [None, 0.0], "a": [0.0, 0.0]})).status[0] == 3
