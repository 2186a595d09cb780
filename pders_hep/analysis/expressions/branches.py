"""Find a branch in a chunk of events, whichever schema arranged it."""

from typing import Any

Path = tuple[str, ...]


def find(events: Any, name: str) -> Path | None:
    """The fields that lead to ``name``. Nothing is read."""
    fields = events.fields
    if name in fields:
        return (name,)
    # The members of a split object are stored as "object/member" or "object/object.member".
    nested = [field for field in fields if "/" in field and name in _spellings(field)]
    if len(nested) == 1:
        return (nested[0],)
    for separator in "._":  # a schema turns the branch Muon_pt into the field Muon.pt
        for at in (i for i, character in enumerate(name) if character == separator):
            head, rest = name[:at], name[at + 1 :]
            if head in fields and (inner := _find_member(events[head], rest)):
                return (head, *inner)
    flat = name.replace(".", "_")  # and without that schema, Muon.pt is the branch Muon_pt
    return (flat,) if flat in fields else None


def _spellings(field: str) -> tuple[str, ...]:
    return field.rsplit("/", 1)[1], field.replace("/", ".")


def _find_member(record: Any, name: str) -> Path | None:
    if not record.fields:
        return None
    is_computed = isinstance(getattr(type(record), name, None), property) and type(record).__name__ != "Array"
    return find(record, name) or ((name,) if is_computed else None)


def read(events: Any, path: Path) -> Any:
    for field in path:
        events = events[field] if field in events.fields else getattr(events, field)
    return events


def names(events: Any) -> list[str]:
    """Every branch's name, to suggest one from."""
    members = {field: events[field].fields for field in events.fields}
    return [f"{field}.{member}" if member else field for field, inner in members.items() for member in inner or [""]]
