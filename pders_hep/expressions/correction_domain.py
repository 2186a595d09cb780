"""Which values a correction refuses.

correctionlib raises for a whole array if one value is out of range, even that of an event which is never selected. A
*range check* is a correction with the same bins and categories, which gives 1 where the original would raise, else 0.
"""

from typing import Any

from .correction_format import children

FLAG = "pders_hep: out of range"  # a further input of the check, which carries a rule's outcome past its transform


def _can_fail(node: Any) -> bool:
    """Tell whether the node, or one below it, raises for a value outside its bins or categories."""
    if not isinstance(node, dict):
        return False
    is_strict = node.get("flow") == "error" or (node["nodetype"] == "category" and node.get("default") is None)
    return is_strict or any(map(_can_fail, children(node)))


def _range_check_node(node: Any) -> Any:
    """Return a node that gives 1 where this one would raise, and else 0."""
    if not _can_fail(node):
        return 0.0
    if node["nodetype"] == "category":
        items = [item | {"value": _range_check_node(item["value"])} for item in node["content"]]
        return node | {
            "content": items,
            "default": 1.0 if node.get("default") is None else _range_check_node(node["default"]),
        }
    if node["nodetype"] == "transform":
        transformed = node | {"content": _range_check_node(node["content"])}
        unless_flagged = {"nodetype": "binning", "input": FLAG, "edges": [-0.5, 0.5], "flow": 1.0}
        return node | {
            "input": FLAG,
            "rule": _range_check_node(node["rule"]),
            "content": unless_flagged | {"content": [transformed]},
        }
    flow = node["flow"]
    if flow == "error":
        flow = 1.0
    elif not isinstance(flow, str):
        flow = _range_check_node(flow)
    return node | {"content": list(map(_range_check_node, node["content"])), "flow": flow}


def range_check_of(correction: dict[str, Any]) -> dict[str, Any]:
    """Return the JSON of a correction's range check, which takes the same inputs and then any number."""
    inputs = [*correction["inputs"], {"name": FLAG, "type": "real"}]
    return correction | {"inputs": inputs, "data": _range_check_node(correction["data"])}
