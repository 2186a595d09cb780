"""Copies of coffea's events that a function may change in place without harm to the original."""

import weakref
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from .branches import Path
from .fields import find_field, follow

FACTORY = "@events_factory"  # the attribute through which coffea resolves the likes of Muon.matched_jet


class Referent:
    """Stands in for coffea's factory, of which a cross-reference asks only the events."""

    def __init__(self, events: Callable[[], Any]) -> None:
        self.events = events


def referring_to(events: Any, target: Callable[[], Any] | None) -> Any:
    """Return a shallow copy whose cross-references lead into ``target``, or else into the copy itself."""
    attrs = {key: value for key, value in events.attrs.items() if key != "@original_array"}
    copy = ak.Array(events.layout, behavior=events.behavior, attrs=attrs)
    copy.attrs[FACTORY] = Referent(target or weakref.ref(copy))
    return copy


def shallow_copy(events: Any) -> Any:
    """Return a copy that shares the buffers. Cross-references that led into the original lead into the copy."""
    referent = events.attrs.get(FACTORY)
    if isinstance(referent, Referent) and isinstance(referent.events, weakref.ref):
        return referring_to(events, None)
    return ak.Array(events.layout, behavior=events.behavior, attrs=dict(events.attrs))


def _rebuilt(array: Any, change: Callable[[Any], Any]) -> Any:
    """Apply ``change`` to every buffer. One that has not been read yet is changed when it is read."""
    form, length, buffers = ak.to_buffers(array)
    changed = {key: change(b) if isinstance(b, np.ndarray) else partial(change, b) for key, b in buffers.items()}
    return shallow_copy(ak.from_buffers(form, length, changed, behavior=array.behavior, attrs=dict(array.attrs)))


def _locked(buffer: Any) -> Any:
    view = np.asarray(buffer).view()
    view.flags.writeable = False
    return view


def read_only(array: Any) -> Any:
    """Return a view of the array whose buffers cannot be written to."""
    return _rebuilt(array, _locked)


def writable_copy(array: Any) -> Any:
    """Return an array with its own buffers; those that are not read yet are copied on demand."""
    return _rebuilt(array, np.array)


def watched(array: Any, on_read: Callable[[], object]) -> Any:
    """Return a lazy array that calls ``on_read`` when its values are used."""

    def noted(buffer: Any) -> Any:
        on_read()
        return buffer

    form, length, buffers = ak.to_buffers(array)
    lazy = {key: partial(noted, buffer) for key, buffer in buffers.items() if key.endswith("-data")}
    return ak.from_buffers(form, length, buffers | lazy)


def with_fields(events: Any, replaced: Mapping[Path, Any]) -> Any:
    """Replace or add fields. A float32 field stays one, so that a function rounds as it does without the variation."""
    for field, array in replaced.items():
        is_single = find_field(events, ".".join(field)) and "float32" in str(follow(events, field).type)
        events = ak.with_field(events, _as_float32(array) if is_single else array, field)
    return events


def _as_float32(array: Any) -> Any:
    """Narrow the float64 buffers of an array, each when it is used."""
    form, length, buffers = ak.to_buffers(array)
    narrowed = {key: partial(np.asarray, b, np.float32) for key, b in buffers.items() if b.dtype == np.float64}
    return ak.from_buffers(form.to_json().replace('"float64"', '"float32"'), length, buffers | narrowed)


def share_buffers(one: Any, other: Any) -> bool:
    """Tell whether two arrays are made of the very same buffers, without reading them."""
    ours, theirs = (list(ak.to_buffers(array)[2].values()) for array in (one, other))
    return len(ours) == len(theirs) and all(a is b for a, b in zip(ours, theirs, strict=True))


def hold_the_same(one: Any, other: Any) -> bool:
    """Tell whether two arrays have equal values, whatever their types. Nothing is read if they share their buffers."""
    if share_buffers(one, other):
        return True
    loosely = dict.fromkeys(("dtype_exact", "same_content_types", "check_parameters", "check_regular"), False)
    return bool(ak.array_equal(one, other, equal_nan=True, **loosely))
