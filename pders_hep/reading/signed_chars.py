"""uproot reads an RNTuple's fields of type char as unsigned. ROOT, and uproot in a TTree, take them as signed."""

from collections.abc import Iterator
from typing import Any

import awkward as ak


def _bytes_in(form: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if form.get("primitive") == "uint8":
        yield form
    for inner in form.get("contents") or ([form["content"]] if "content" in form else []):
        yield from _bytes_in(inner)


def signed_leaves(field: Any) -> list[bool]:
    """For each of the field's columns of bytes, whether it is of chars."""
    fields, columns = field.ntuple.field_records, field.ntuple.column_records
    numbers = (leaf["form_key"].split("-")[1] for leaf in _bytes_in(field.to_akform()[0].to_dict()))
    return [fields[columns[int(number)].field_id].type_name == "char" for number in numbers]


def with_signs(array: Any, signed: list[bool]) -> Any:
    if not any(signed):
        return array
    form, length, buffers = ak.to_buffers(array)
    described = form.to_dict()
    for leaf, is_signed in zip(list(_bytes_in(described)), signed, strict=True):
        leaf["primitive"] = "int8" if is_signed else "uint8"
    return ak.from_buffers(described, length, buffers)
