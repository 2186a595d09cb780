import ast
from pathlib import Path

import pders_hep

LAYERS = ["tree", "classifier", "results", "analysis", "report"]


def test_a_folder_imports_only_from_those_above_it():
    package = Path(pders_hep.__file__).parent
    for path in package.glob("*/**/*.py"):
        folders = path.relative_to(package).parts[:-1]
        imports = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        used = {node.module.split(".")[0] for node in imports if node.level > len(folders)}
        assert not used & set(LAYERS[LAYERS.index(folders[0]) + 1 :]), path


def test_every_public_name_exists():
    assert all(getattr(pders_hep, name) for name in pders_hep.__all__)
