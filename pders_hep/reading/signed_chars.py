"""uproot reads an RNTuple's fields of type char as unsigned. ROOT, and uproot in a TTree, take them as signed."""

from collections.abc import Iterator
from typing import Any

import awkward as ak


def _bytes_in(form: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the leaves of a form that hold unsigned bytes, in order."""
    if form.get("primitive") == "uint8":
        yield form
    if form.get("contents"):
        for inner in form["contents"]:
            yield from _bytes_in(inner)
    elif "content" in form:
        yield from _bytes_in(form["content"])


def signed_leaves(field: Any) -> list[bool]:
    """Return, for each of the field's columns of bytes, whether it is of chars."""
    fields = field.ntuple.field_records
    columns = field.ntuple.column_records
    numbers = (leaf["form_key"].split("-")[1] for leaf in _bytes_in(field.to_akform()[0].to_dict()))
    return [fields[columns[int(number)].field_id].type_name == "char" for number in numbers]


def with_signs(array: Any, signed: list[bool]) -> Any:
    """Return the array with those of its columns of bytes that ``signed`` marks taken as int8."""
    if not any(signed):
        return array
    form, length, buffers = ak.to_buffers(array)
    described = form.to_dict()
    for leaf, is_signed in zip(list(_bytes_in(described)), signed, strict=True):
        leaf["primitive"] = "int8" if is_signed else "uint8"
    return ak.from_buffers(described, length, buffers)
