"""Which values a correction refuses.

correctionlib raises for a whole array if one value is out of range, even that of an event which is never selected. A
twin of the correction, with the same bins and categories, gives 1 where the correction would raise and else 0.
"""

from typing import Any

from .correction_format import children

FLAG = "pders_hep: out of range"  # a further input of the twin, which carries a rule's outcome past its transform


def _can_fail(node: Any) -> bool:
    if not isinstance(node, dict):
        return False
    is_strict = node.get("flow") == "error" or (node["nodetype"] == "category" and node.get("default") is None)
    return is_strict or any(map(_can_fail, children(node)))


def _failing(node: Any) -> Any:
    if not _can_fail(node):
        return 0.0
    if node["nodetype"] == "category":
        items = [item | {"value": _failing(item["value"])} for item in node["content"]]
        return node | {"content": items, "default": 1.0 if node.get("default") is None else _failing(node["default"])}
    if node["nodetype"] == "transform":
        transformed = node | {"content": _failing(node["content"])}
        unless_flagged = {"nodetype": "binning", "input": FLAG, "edges": [-0.5, 0.5], "flow": 1.0}
        return node | {
            "input": FLAG,
            "rule": _failing(node["rule"]),
            "content": unless_flagged | {"content": [transformed]},
        }
    flow = node["flow"]
    flow = 1.0 if flow == "error" else flow if isinstance(flow, str) else _failing(flow)
    return node | {"content": list(map(_failing, node["content"])), "flow": flow}


def twin_of(correction: dict[str, Any]) -> dict[str, Any]:
    """It takes the correction's inputs, and then any number."""
    inputs = [*correction["inputs"], {"name": FLAG, "type": "real"}]
    return correction | {"inputs": inputs, "data": _failing(correction["data"])}
