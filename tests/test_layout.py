import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import pders_hep

LAYERS = [
    "tree",
    "classifier",
    "expressions",
    "config",
    "store",
    "reading",
    "results",
    "fit",
    "analysis",
    "studies",
    "report",
    "demo",
    "cli",
]
ANALYSIS = [
    "weight_sets",
    "events",
    "checking",
    "normalisation",
    "training",
    "scoring",
    "yields",
    "categories",
    "annotation",
]
UNKNOWN_TO = {"expressions": {"classifier"}, "reading": {"classifier"}, "results": {"reading"}, "fit": {"reading"}}
PACKAGE = Path(pders_hep.__file__).parent
SOURCES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The package's own modules, also those that are imported inside a function or only for types."""
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for name in node.names:
                yield next(m for m in (target, (*target, name.name), (*target, "__init__")) if m in SOURCES)


def test_every_folder_has_a_place_and_its_tests():
    assert {module[0] for module in SOURCES if len(module) > 1} == set(LAYERS)
    assert all(any((Path(__file__).parent / layer).glob("test_*.py")) for layer in LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    used = {other[0] for module in SOURCES if module[0] == layer for other in imports(module)}
    assert not used & {*LAYERS[LAYERS.index(layer) + 1 :], *UNKNOWN_TO.get(layer, ())}


@pytest.mark.parametrize("package", ANALYSIS)
def test_a_pass_imports_only_from_earlier_ones(package):
    modules = (module for module in SOURCES if module[:2] == ("analysis", package))
    used = {other[1] for module in modules for other in imports(module) if other[0] == "analysis"}
    assert not used & {*ANALYSIS[ANALYSIS.index(package) + 1 :], "pipeline", "processor", "result"}


def test_no_files_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter({module: set(imports(module)) for module in SOURCES}).static_order())) == len(
        SOURCES
    )


def test_no_folder_holds_more_than_a_quarter_of_the_package():
    lines = [sum(len(path.read_text().splitlines()) for path in (PACKAGE / layer).rglob("*.py")) for layer in LAYERS]
    assert max(lines) < sum(lines) / 4


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_an_underscore_name_is_used_only_in_the_file_that_defines_it(layer):
    for module in (module for module in SOURCES if module[0] == layer):
        nodes = list(ast.walk(SOURCES[module]))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute) and node.attr.startswith("_")]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in attributes if getattr(node.value, "id", None) == "self"}
        own |= {
            "_replace",
            "_asdict",
            "_fields",
            "_extract_base_form",
            "_exit",
        }  # of named tuples, what coffea's mappings must have, and the public os._exit
        foreign = {node.attr for node in attributes if node.attr == "__new__" or not node.attr.endswith("__")} - own
        assert not foreign, module


def test_every_public_name_exists():
    assert all(getattr(pders_hep, name) for name in pders_hep.__all__)
