"""Find a dotted name among the fields and properties of records."""

from collections.abc import Mapping
from typing import Any

import awkward as ak

from .branches import Path


def splits(name: str) -> list[tuple[str, str]]:
    """List every way to cut the name in two at a dot or an underscore."""
    return [(name[:at], name[at + 1 :]) for at, character in enumerate(name) if character in "._"]


def fields_of(record: Any) -> list[str]:
    """Return the fields of an awkward array or the keys of a mapping, and none for anything else."""
    if isinstance(record, ak.Array):
        return list(record.fields)
    return list(record) if isinstance(record, Mapping) else []


def find_field(record: Any, name: str) -> Path | None:
    """Return the fields that lead to ``name`` in nested records, or None. Nothing is read."""
    fields = fields_of(record)
    spellings = dict(zip(fields, fields, strict=True))
    if isinstance(record, ak.Array) and record.is_tuple:  # as C++ and RNTuple name the members of a pair
        spellings |= {f"_{field}": field for field in fields} | dict(zip(("first", "second"), fields, strict=False))
    if name in spellings:
        return (spellings[name],)
    for head, rest in splits(name):
        if head in spellings and (inner := find_field(record[spellings[head]], rest)):
            return (spellings[head], *inner)
    return None


def _is_property(record: Any, name: str) -> bool:
    """Tell whether the record's behaviour adds this property, which a plain awkward array lacks."""
    return isinstance(getattr(type(record), name, None), property) and not hasattr(ak.Array, name)


def find_in(record: Any, name: str) -> Path | None:
    """Like ``find_field``, but also through the properties of coffea's collections, such as Muon.px.

    A property may lead on to further fields, as in Muon.matched_jet.pt.
    """
    if path := find_field(record, name):
        return path
    if isinstance(record, ak.Array) and _is_property(record, name):
        return (name,)
    for head, rest in splits(name):
        is_known = head in fields_of(record) or (name[len(head)] == "." and _is_property(record, head))
        if is_known and (inner := find_in(follow(record, (head,)), rest)):
            return (head, *inner)
    return None


def follow(record: Any, path: Path) -> Any:
    """Return what lies at the end of a path of fields and properties."""
    for field in path:
        record = record[field] if field in fields_of(record) else getattr(record, field)
    return record
