"""What a correction's JSON must hold before correctionlib sees it.

The library's C++ takes some of it on trust, and then crashes, hangs or reads beyond an array.
"""

import math
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from ..errors import InputError

MAX_DEPTH = 50  # of nodes in nodes, and of brackets in a formula
MAX_OPERATORS = 1000  # in a formula
MAX_INPUTS = 1000


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise InputError(problem)


def _is_list_of(items: Any, *kinds: type) -> bool:
    """Tell whether ``items`` is a list of exactly these types, so that a bool is no int."""
    return isinstance(items, list) and all(type(item) in kinds for item in items)


def children(node: dict[str, Any]) -> Iterator[Any]:
    """Yield the nodes and numbers directly below a node."""
    kind = node["nodetype"]
    if kind in ("binning", "multibinning"):
        yield from node["content"]
        if not isinstance(node["flow"], str):
            yield node["flow"]
    elif kind == "category":
        yield from (item["value"] for item in node["content"])
        if node.get("default") is not None:
            yield node["default"]
    elif kind == "transform":
        yield from (node["rule"], node["content"])


def _check_formula(formula: dict[str, Any]) -> None:
    """Refuse a formula that is too long or too deep, or whose variables or parameters have the wrong type."""
    text = formula["expression"]
    operators = len(re.findall(r"[-+*/^<>=|&,(]", text))
    _require(operators <= MAX_OPERATORS, f"a formula has more than the limit of {MAX_OPERATORS} operators")
    depth = max(accumulate(1 if bracket == "(" else -1 for bracket in re.findall(r"[()]", text)), default=0)
    _require(depth <= MAX_DEPTH, f"a formula is nested deeper than the limit of {MAX_DEPTH} levels")
    _require(_is_list_of(formula["variables"], str), "a formula's variables are not names")
    _require(_is_list_of(formula.get("parameters") or [], int, float), "a formula's parameters are not numbers")


def _bins(edges: Any) -> int:
    """Check the edges of one axis, uniform or listed, and return its number of bins."""
    if isinstance(edges, dict):
        _require(0 < edges["high"] - edges["low"] < math.inf, "a uniform binning does not run from low to high")
        return int(edges["n"])
    _require(len(edges) > 1 and not any(edge != edge for edge in edges), "a binning lacks edges")
    return len(edges) - 1


def _check_node(node: dict[str, Any], generic: list[dict[str, Any]]) -> None:
    """Check one node, without its children. ``generic`` are the formulas that a formularef may point to."""
    kind = node["nodetype"]
    if kind == "formula":
        _check_formula(node)
    elif kind == "formularef":
        _require(0 <= node["index"] < len(generic), "a formularef points to no generic formula")
        used = map(int, re.findall(r"(?<!x)\[\s*(\d+)\s*\]", generic[node["index"]]["expression"]))
        _require(_is_list_of(node["parameters"], int, float), "a formularef's parameters are not numbers")
        _require(max(used, default=-1) < len(node["parameters"]), "a formularef has too few parameters")
    elif kind in ("binning", "multibinning"):
        axes = [node["edges"]] if kind == "binning" else node["edges"]
        _require(kind == "binning" or 0 < len(axes) == len(node["inputs"]), "a multibinning's inputs and edges differ")
        _require(math.prod(map(_bins, axes)) == len(node["content"]), "a binning's content does not fit its edges")
    elif kind == "hashprng":
        _require(len(node["inputs"]) <= MAX_INPUTS, f"a hashprng has more than {MAX_INPUTS} inputs")


def check_correction(correction: dict[str, Any]) -> None:
    """Check a correction's JSON. Raises InputError, or whatever a missing or mistyped key leads to."""
    generic = correction.get("generic_formulas") or []
    _require(len(correction["inputs"]) <= MAX_INPUTS, f"it has more than {MAX_INPUTS} inputs")
    for formula in generic:
        _check_formula(formula)
    level = [correction["data"]]
    for _ in range(MAX_DEPTH):
        level = [node for node in level if isinstance(node, dict)]
        for node in level:
            _check_node(node, generic)
        level = [child for node in level for child in children(node)]
    _require(not level, f"its nodes are nested deeper than the limit of {MAX_DEPTH} levels")
