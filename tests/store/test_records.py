"""The stored files themselves."""

import json
import zipfile
from fractions import Fraction

import numpy as np
import pytest

from pders_hep.classifier.parts import Part
from pders_hep.errors import SkippedFile
from pders_hep.store import records
from pders_hep.store.account import Stage
from pders_hep.store.digests import Digests, Unknowable

PRODUCT = {
    Part("a", "b"): [np.arange(6, dtype=np.float32).reshape(2, 3).T, np.zeros((0, 2)), np.array(3), np.uint64(2**63)],
    None: (Fraction(1, 3), b"\0", frozenset({1}), {"x"}, float("inf"), True, Stage.MODEL, SkippedFile("s", "f", "é")),
}


def test_a_product_comes_back_with_its_types(tmp_path):
    records.write(tmp_path / "a.zip", {"key": 1}, PRODUCT)
    assert repr(records.read(tmp_path / "a.zip", {"key": 1})) == repr(PRODUCT)


def test_no_flipped_bit_gives_another_product(tmp_path):
    records.write(path := tmp_path / "a.zip", {}, PRODUCT)
    whole, refused = path.read_bytes(), 0
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        try:
            assert repr(records.read(path, {})) == repr(PRODUCT)
        except records.Damaged:
            refused += 1
    assert refused > len(whole) / 2


@pytest.mark.parametrize("module_and_name", [("os", "mkdir"), ("pders_hep._files", "Path"), ("this", "s")])
def test_nothing_but_the_packages_own_records_is_built(tmp_path, module_and_name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        content = ["record", *module_and_name, str(tmp_path / "made")]
        for name, text in (("label.json", "{}"), ("content.json", json.dumps(content)), ("arrays", "")):
            archive.writestr(name, text)
    with pytest.raises(records.Damaged):
        records.read(tmp_path / "a.zip", {})
    assert not (tmp_path / "made").exists()


def test_values_that_differ_have_different_digests():
    values = [1, 1.0, True, "1", [1], (1,), {1}, {1: 2, 3: 4}, {3: 4, 1: 2}, [[1], 2], [1, [2]], None]
    values += [np.zeros(4, np.int32), np.zeros(4, np.float32), np.zeros((2, 2), np.int32)]
    assert len({Digests().of(value) for value in values}) == len(values)
    for unknowable in ([len], {"a": object()}, int):
        with pytest.raises(Unknowable):
            Digests().of(unknowable)
