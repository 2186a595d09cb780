"""Corrections against correctionlib itself, one value at a time."""

import gzip
import json
import random

import correctionlib
import numpy as np
import pytest

from pders_hep import Analysis, InputError
from pders_hep.config import external
from pders_hep.expressions.columns import OUT_OF_RANGE, Column
from pders_hep.expressions.corrections import Correction

INPUTS = [{"name": name, "type": kind} for name, kind in zip("xykt", ("real", "real", "int", "string"), strict=True)]


def formula(text, **more):
    return {"nodetype": "formula", "parser": "TFormula", "variables": ["x", "y"], "expression": text} | more


def correction(data, name="c"):
    generic = [formula("[0] + [1] * x")]
    described = {"name": name, "version": 1, "inputs": INPUTS, "output": {"name": "f", "type": "real"}}
    return described | {"generic_formulas": generic, "data": data}


def node(rng, depth):
    def inner():
        return node(rng, depth - 1)

    def edges():
        return rng.choice([[-1.5, 0.2, 2.0], {"n": 2, "low": -2.0, "high": 1.5}, ["-inf", 0.5, 1.8]])

    def flow():
        return rng.choice(["error", "error", "clamp", None]) or inner()

    def category(name, keys):
        default = {"default": inner()} if rng.random() < 0.4 else {}
        return {
            "nodetype": "category",
            "input": name,
            "content": [{"key": k, "value": inner()} for k in keys],
        } | default

    leaves = [
        lambda: rng.choice([0.5, 1.25, -1.0, 0.0, 1e150]),
        lambda: formula(rng.choice(["0.5 * x + y", "abs(x) + 0.1", "max(y, 0.3)"])),
        lambda: {"nodetype": "formularef", "index": 0, "parameters": [1.0, rng.random()]},
        lambda: {"nodetype": "hashprng", "inputs": ["x", "k"], "distribution": "stdflat"},
    ]
    binning, multibinning = {"nodetype": "binning"}, {"nodetype": "multibinning", "inputs": ["y", "x"]}
    branches = [
        lambda: binning | {"input": rng.choice("xyk"), "edges": edges(), "content": [inner(), inner()], "flow": flow()},
        lambda: binning | {"input": "x", "edges": [0.0, 0.5, 1.0], "content": [inner(), inner()], "flow": "wrap"},
        lambda: multibinning | {"edges": [edges(), edges()], "content": [inner(), 2.0] * 2, "flow": flow()},
        lambda: category("k", [0, 1, 2]),
        lambda: category("t", ["up", "down"]),
        lambda: {"nodetype": "transform", "input": rng.choice("xy"), "rule": inner(), "content": inner()},
        lambda: {"nodetype": "transform", "input": "k", "rule": formula("abs(x)"), "content": inner()},
    ]
    return rng.choice(branches if depth > 0 else leaves)()


@pytest.mark.parametrize("seed", range(60))
def test_values_and_refusals_are_the_librarys(seed):
    rng, arrays = random.Random(seed), np.random.default_rng(seed)
    content = {"schema_version": 2, "corrections": [correction(node(rng, rng.randint(1, 3)), name) for name in "abc"]}
    updates = {"inputs_update": rng.choice([[], ["x"], ["x", "y"]]), "input_op": rng.choice("+*")}
    compound = {"name": "all", "inputs": INPUTS, "output": INPUTS[0], "output_op": rng.choice(["+", "*", "last"])}
    content["compound_corrections"] = [compound | updates | {"stack": rng.choices("abc", k=2)}]
    library = correctionlib.CorrectionSet.from_string(json.dumps(content))
    given = [*arrays.normal(0, 1.2, (2, 150)), arrays.integers(0, 4, 150), arrays.choice(["up", "down", "other"], 150)]
    for name, evaluator in (("a", library["a"]), ("all", library.compound["all"])):
        expected = np.full(150, np.nan)
        for row, values in enumerate(zip(*(column.tolist() for column in given), strict=True)):
            try:
                expected[row] = evaluator.evaluate(*values)
            except (RuntimeError, IndexError):
                continue
        found, complaint = Correction.among(content, name)(*map(Column.of, given))
        np.testing.assert_array_equal(found.to_floats(), np.where(np.isfinite(expected), expected, np.nan))
        np.testing.assert_array_equal(found.gaps == OUT_OF_RANGE, ~np.isfinite(expected))
        assert bool(complaint) != np.isfinite(expected).all()


def nested(depth):
    return {"nodetype": "transform", "input": "x", "rule": 1.0, "content": nested(depth - 1)} if depth else 1.0


def whole(*data):
    return json.dumps({"schema_version": 2, "corrections": list(map(correction, data))}).encode()


BINNING = {"nodetype": "multibinning", "inputs": ["x", "y"], "content": [], "flow": "clamp"}
EMPTY_STACK = {"name": "c", "inputs": [], "output": {"name": "w", "type": "real"}, "stack": []}
EMPTY_STACK |= {"inputs_update": [], "input_op": "*", "output_op": "*"}
PACKED = gzip.compress(whole(formula("x")))
DAMAGED = {
    "brackets": whole(formula("(" * 20000 + "x" + ")" * 20000)),
    "some brackets": whole(formula("(" * 200 + "x" + ")" * 200)),
    "a long sum": whole(formula("+".join("x" * 100_000))),
    "powers": whole(formula("^".join("x" * 20000))),
    "syntax": whole(formula("(x $")),
    "variables": whole(formula("x", variables=[5])),
    "parameters": whole(formula("[0]", parameters=["one"])),
    "too few parameters": whole({"nodetype": "formularef", "index": 0, "parameters": [1.0]}),
    "no such formula": whole({"nodetype": "formularef", "index": -1, "parameters": []}),
    "nodes": whole(nested(300)),
    "lists": b"[" * 100_000,
    "no edges": whole(BINNING | {"edges": [[], []]}),
    "one edge": whole({"nodetype": "binning", "input": "x", "edges": [1.0], "content": [], "flow": "clamp"}),
    "too few inputs": whole(BINNING | {"inputs": [], "edges": [[0.0, 1.0]], "content": [1.0]}),
    "2 to the 64 bins": whole(BINNING | {"inputs": ["x"] * 4, "edges": [{"n": 2**16, "low": 0.0, "high": 1.0}] * 4}),
    "no width": whole(BINNING | {"edges": [{"n": 1, "low": 1.0, "high": 1.0}] * 2, "content": [1.0]}),
    "one name twice": whole(1.0, 2.0),
    "an empty stack": json.dumps({"schema_version": 2, "compound_corrections": [EMPTY_STACK]}).encode(),
    "no object": b"5",
    "empty": b"",
    "truncated": PACKED[:-20],
    "garbled": PACKED[:20] + bytes(30) + PACKED[50:],
    "huge": gzip.compress(b" " * 2_000_000 + whole(1.0)),
}


@pytest.mark.parametrize("kind", DAMAGED)
def test_a_damaged_or_absurd_file_is_refused_by_name(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(external, "MAX_JSON_BYTES", 1 << 20)
    (tmp_path / "factors.json").write_bytes(DAMAGED[kind])
    with pytest.raises(InputError, match=r"factors\.json"):
        Analysis(features=["x"], corrections={"c": {"file": tmp_path / "factors.json", "name": "c"}})
