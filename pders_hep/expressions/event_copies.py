"""Copies of coffea's events that a function may change in place without harm to the original."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

FACTORY = "@events_factory"  # the attribute through which coffea resolves the likes of Muon.matched_jet


class Referent:
    """Stands in for coffea's factory, of which a cross-reference asks only the events."""

    def __init__(self, events: Callable[[], Any]) -> None:
        self.events = events


def referring_to(events: Any, target: Callable[[], Any] | None) -> Any:
    """A shallow copy whose cross-references lead into ``target``, or else into the copy itself."""
    attrs = {key: value for key, value in events.attrs.items() if key != "@original_array"}
    copy = ak.Array(events.layout, behavior=events.behavior, attrs=attrs)
    copy.attrs[FACTORY] = Referent(target or weakref.ref(copy))
    return copy


def shallow_copy(events: Any) -> Any:
    referent = events.attrs.get(FACTORY)
    if isinstance(referent, Referent) and isinstance(referent.events, weakref.ref):
        return referring_to(events, None)
    return ak.Array(events.layout, behavior=events.behavior, attrs=dict(events.attrs))


def _rebuilt(array: Any, change: Callable[[Any], Any]) -> Any:
    """A buffer that has not been read yet stays so."""
    form, length, buffers = ak.to_buffers(array)
    changed = {key: change(b) if isinstance(b, np.ndarray) else partial(change, b) for key, b in buffers.items()}
    return shallow_copy(ak.from_buffers(form, length, changed, behavior=array.behavior, attrs=dict(array.attrs)))


def _locked(buffer: Any) -> Any:
    view = np.asarray(buffer).view()
    view.flags.writeable = False
    return view


def read_only(array: Any) -> Any:
    return _rebuilt(array, _locked)


def writable_copy(array: Any) -> Any:
    return _rebuilt(array, np.array)


def hold_the_same(one: Any, other: Any) -> bool:
    """Nothing is read if they share their buffers."""
    ours, theirs = (list(ak.to_buffers(array)[2].values()) for array in (one, other))
    if len(ours) == len(theirs) and all(a is b for a, b in zip(ours, theirs, strict=True)):
        return True
    return bool(ak.array_equal(one, other, equal_nan=True, dtype_exact=False, same_content_types=False))
