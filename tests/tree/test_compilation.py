import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import pders_hep
from pders_hep.classifier.discriminant import discriminate
from pders_hep.tree import boxes, build, volumes

HASH_SOMETHING = """
import numpy as np
from pders_hep.tree import replicas
out = np.empty(1, np.uint64)
replicas.hash_all(np.zeros(1, np.uint64), np.uint64(0), out)
print(hex(out[0]), sum(replicas.hash_all.stats.cache_hits.values()))
"""


def python(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_kernels_are_cached_and_a_damaged_cache_heals(tmp_path):
    def hash_and_hits():
        return python(HASH_SOMETHING, NUMBA_CACHE_DIR=str(tmp_path))

    value, hits = hash_and_hits()
    assert hits == "0"
    assert hash_and_hits() == [value, "1"]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert hash_and_hits() == [value, "0"]
    assert hash_and_hits() == [value, "1"]


def test_the_cache_serves_no_code_of_another_version_or_cpu(tmp_path):
    package = tmp_path / "pders_hep"
    shutil.copytree(Path(pders_hep.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))

    def hits(**environment):
        return python(HASH_SOMETHING, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"), **environment)[1]

    assert [hits(), hits(NUMBA_CPU_NAME="generic"), hits()] == ["0", "0", "1"]
    assert len(list(tmp_path.rglob("*.nbi"))) == 2  # with no index in common, there is none to race for
    with (package / "tree" / "lanes.py").open("a") as helper:
        helper.write("# another file than the kernel's own\n")
    assert hits() == "0"


def test_the_cache_can_be_switched_off(tmp_path):
    python(HASH_SOMETHING, NUMBA_CACHE_DIR=str(tmp_path), PDERS_HEP_NO_CACHE="1")
    assert not list(tmp_path.rglob("*.nb?"))


def test_kernels_work_when_no_folder_is_writable(tmp_path):
    # Permissions do not stop root, but a file in the place of each folder does.
    package = tmp_path / "pders_hep"
    shutil.copytree(Path(pders_hep.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    blocker = package / "tree" / "__pycache__"
    blocker.touch()
    nowhere = {name: str(blocker / "x") for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    printed = python(HASH_SOMETHING + "print(replicas.__file__)", cwd=tmp_path, **nowhere)
    assert Path(printed[2]).is_relative_to(tmp_path)
    assert not list(tmp_path.rglob("*.nb?"))


def test_kernels_are_vectorised_and_release_the_gil(tmp_path):
    code = """
import numpy as np, sys
from pders_hep import PDERS
from pders_hep.tree.boxes import sum_boxes
PDERS(1.0).fit(np.eye(2), [0, 1]).evaluate(np.eye(2))
open("kernel.s", "w").write(next(iter(sum_boxes.inspect_asm().values())))
print("coffea" in sys.modules, "matplotlib" in sys.modules)
"""
    assert python(code, cwd=tmp_path, PDERS_HEP_NO_CACHE="1") == ["False", "False"]
    assembly = (tmp_path / "kernel.s").read_text()
    assert re.search(r"subps|fsub.*4s", assembly)
    assert "PyEval_SaveThread" in assembly


def test_no_kind_of_input_compiles_a_kernel_again(rng):
    for features, events in ((1, 1), (3, 0), (3, 700), (9, 2)):
        X, queries = rng.normal(size=(200, features)), np.asfortranarray(rng.normal(size=(events, features)))
        queries.flags.writeable = False
        for model in (
            pders_hep.PDERS(1, n_jobs=2),
            pders_hep.PDERS(),
            pders_hep.PDERS(1, kernel="sinc3", periodic=[0]),
        ):
            model.fit(X, np.arange(200) % 2).evaluate(queries, bootstrap=features - 1)
    kernels = boxes.sum_boxes, volumes.sum_volumes, build.sort_queries, build.sort_into_leaves, discriminate
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5
