"""The text that `inspect` prints."""

from typing import Any

import yaml

from ..reading.contents import Contents

_MOST_OTHERS = 30


def inline(value: Any) -> str:
    """Write a value as YAML on one line."""
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**9, allow_unicode=True).strip()[
        1:-1
    ]


def as_keys(keys: dict[str, Any]) -> str:
    """Write keys as they would stand among those of a sample."""
    return ", ".join(f"{key}: {inline(value)}" for key, value in keys.items())


def listing(contents: Contents) -> str:
    """List a file's trees with their branches, its other objects, and last its sums of weights."""
    lines = [contents.path]
    for tree in contents.trees:
        title = f"Tree {tree.name}" if tree.name else "Table"
        lines.append(f"  {title}: {tree.entries:,} entries, {len(tree.types):,} branches")
        width = max(map(len, tree.types), default=0)
        lines += [f"    {name:{width}}  {kind}" for name, kind in tree.types.items()]
    if others := [f"{name} ({kind})" for name, kind in contents.others.items()]:
        more = f" and {len(others) - _MOST_OTHERS} more" * (len(others) > _MOST_OTHERS)
        lines.append(f"  Other objects: {', '.join(others[:_MOST_OTHERS])}{more}")
    lines.append(
        "  Sums of weights, each with the keys that take it:" if contents.sums else "  No sum of weights found."
    )
    for keys, value in contents.sums:
        caveat = "  (right only if no skim has touched the file)" * (keys["sum_of_weights"] == "events")
        lines.append(f"    {value:<16.10g}  {as_keys(keys)}{caveat}")
    return "\n".join(lines)
