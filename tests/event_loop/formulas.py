"""An expression's text, with what it means for one event."""

import contextlib
from functools import reduce
from hashlib import sha256
from statistics import NormalDist

from brute_force import mix


def hashed(*integers):
    return reduce(lambda first, second: mix(mix(first) ^ second), integers)


def normal(event_id, stream, position):
    """The first random number of an expression, for an event or for the element at a position."""
    salt = int.from_bytes(sha256(repr(stream).encode()).digest()[:8], "little")
    return NormalDist().inv_cdf(((hashed(event_id, salt, 0, position) >> 12) + 0.5) / 2**52)


class Missing(Exception):
    """The value is undefined for this event."""


class Formula:
    """``given`` is for the package, as text or a function of arrays. ``meaning`` takes an Event."""

    def __init__(self, given, meaning, reads=()):
        self.given, self.meaning, self.reads = given, meaning, set(reads)

    def __repr__(self):
        return repr(self.given)


def value(formula, event, default=None):
    """None where it is missing."""
    if formula is None or isinstance(formula, int | float):
        return default if formula is None else formula
    with contextlib.suppress(Missing, IndexError, ZeroDivisionError):
        return formula.meaning(event)
    return None


class Event:
    """Its attributes are looked up among the replacements, the definitions, the branches and the features."""

    def __init__(self, branches, keys, replaced=None, masked=False):
        self.branches, self.keys, self.replaced, self.masked = branches, keys, replaced or {}, masked

    def __getattr__(self, name):
        if name in self.replaced:
            found = self.replaced[name]
        elif name in self.keys["define"]:
            found = value(self.keys["define"][name], self)
        elif name in self.branches:
            found = self.branches[name]
        else:
            found = value(self.keys["features"][name], self)
        if found is None or (self.masked and found in self.keys.get("missing", [])):
            raise Missing
        return found

    def for_plots(self):
        """In features, observables and histograms, a placeholder is missing."""
        return Event(self.branches, self.keys, self.replaced, masked=True)

    def replacing(self, replacements):
        """New values come from the nominal ones, and a placeholder stays one."""
        replaced = {}
        for name, formula in replacements.items():
            old = value(Formula("", lambda event, name=name: getattr(event, name)), self)
            replaced[name] = old if old in self.keys.get("missing", []) else value(formula, self)
        return Event(self.branches, self.keys, replaced)

    def corrected(self, name, *inputs):
        """A correction of one binned input, or of a text and such an input."""
        tables = self.keys["corrections"][name]
        table = tables.get(self.branches.get("year"), tables["table"])
        edges, factors = table if len(inputs) == 1 else table[inputs[1]]
        return factors[sum(inputs[0] >= edge for edge in edges[1:-1])]
