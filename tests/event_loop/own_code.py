"""A user's functions, which analyses take from Python or as FILE.py:NAME."""

import awkward as ak


def objects(events):
    """As coffea's users write it: a correction in place, and a collection."""
    events["m"] = events.m * 1.1
    pt = events.Obj.pt if "Obj" in events.fields else events.Obj_pt
    hard = ak.zip({"pt": pt})[pt > 25]
    return {"mass": events.m, "r": abs(events.x) + abs(events.y), "rate": 0.4, "hard": hard, "ht": ak.sum(hard.pt, -1)}


def radius(events):
    return {"r": abs(events.x) + abs(events.y)}


def is_central(events):
    return abs(events.y) < 1.9


def is_light(events):
    """It needs an earlier definition, and the cut before it."""
    assert ak.all(is_central(events))
    return events.mass < 6
