import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pders_hep import PDERS, InputError, load

PARAMETERS = [
    {"half_width": [0.5, 0.7, np.inf]},
    {"edges": {"a": 2}, "periodic": ["c"], "missing_category": ["b"], "max_error": 0.2},
    {"half_width": 0.9, "scaling": "pca", "kernel": "sinc3", "c": 1, "missing_category": True},
]


@pytest.fixture
def table(rng):
    X = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    return X, np.where(X.a + rng.normal(size=500) > 0, "signal", "background"), rng.normal(1, 1, 500)


@pytest.fixture
def saved(table, tmp_path):
    PDERS().fit(*table).save(tmp_path / "model.parquet")
    return tmp_path / "model.parquet"


@pytest.mark.parametrize("parameters", PARAMETERS)
def test_a_loaded_model_gives_the_same_scores(table, tmp_path, parameters):
    model = PDERS(**parameters).fit(*table)
    model.save(tmp_path / "m")
    loaded = load(tmp_path / "m")
    np.testing.assert_equal(vars(loaded.evaluate(table[0], bootstrap=3)), vars(model.evaluate(table[0], bootstrap=3)))
    assert loaded.get_params() == model.get_params()
    assert list(loaded.predict(table[0])) == list(model.predict(table[0]))


def test_anyone_can_open_the_file(table, saved):
    stored = pd.read_parquet(saved)
    np.testing.assert_array_equal(stored[list("abc")], table[0].astype(np.float32))
    np.testing.assert_array_equal(stored["_weight"], table[2])


def rewrite(path, header=lambda text: text, weights=1):
    stored = pq.read_table(path)
    stored = stored.set_column(3, "_weight", pa.array(stored["_weight"].to_numpy() * weights))
    pq.write_table(
        stored.replace_schema_metadata({"pders_hep": header(stored.schema.metadata[b"pders_hep"].decode())}), path
    )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: rewrite(path, weights=1.001), "checksum"),
        (lambda path: rewrite(path, lambda text: text.replace("0.45", "0.46")), "checksum"),
        (lambda path: rewrite(path, lambda text: json.dumps(json.loads(text) | {"format": 4})), "newer.*Upgrade"),
        (lambda path: pq.write_table(pa.table({"a": [1]}), path), "not a pders_hep model"),
        (lambda path: path.unlink(), "no model file"),
    ],
)
def test_a_bad_file_is_refused(saved, damage, message):
    damage(saved)
    with pytest.raises(InputError, match=message):
        load(saved)


def test_no_flipped_byte_changes_a_score_unnoticed(table, saved, rng):
    content, expected = saved.read_bytes(), load(saved).evaluate(table[0]).d
    refused = 0
    for position in rng.integers(len(content), size=60):
        saved.write_bytes(content[:position] + bytes([content[position] ^ 0x10]) + content[position + 1 :])
        try:
            np.testing.assert_array_equal(load(saved).evaluate(table[0]).d, expected)
        except InputError:
            refused += 1
    assert refused > 10
