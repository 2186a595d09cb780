"""Say a drawn analysis in other ways, and add the keys that do not bear on the rest of the drawing."""

from . import own_code
from .formulas import Formula as F
from .formulas import hashed, normal, value

OWN = own_code.__file__
SECOND_PILEUP = ([-9.0, 0.0, 9.0], [1.2, 0.7])


class Definitions(dict):
    """Their meanings by name, and what is ``given`` to the package."""

    def __init__(self, meanings, given):
        super().__init__(meanings)
        self.given = given


def draw_own_code(drawing):
    keys, define = drawing.keys, drawing.keys["define"]
    cuts = {"central": F(f"{OWN}:is_central", lambda e: abs(e.y) < 1.9)}
    if drawing.defines_by_function:
        keys["define"] = Definitions(define, drawing.rng.choice([own_code.objects, f"{OWN}:objects"]))
    elif drawing.maybe(0.25):
        texts = {name: getattr(formula, "given", formula) for name, formula in define.items() if name != "r"}
        keys["define"] = Definitions(define, [{"mass": texts.pop("mass")}, f"{OWN}:radius", texts])
        cuts["light"] = F(f"{OWN}:is_light", lambda e: e.mass < 6)
    if drawing.maybe(0.3):
        keys["selection"] = (cuts if drawing.maybe() else {}) | {"usual": keys.get("selection") or drawing.cut()}
        for sample in keys["samples"].values():
            if "extra_selection" in sample and drawing.maybe():
                sample["extra_selection"] = {"own": sample["extra_selection"]}


def draw_identifiers(drawing):
    keys = drawing.keys
    if "event_id" in keys and drawing.maybe(0.3):
        keys["event_id"] = F(["run", "luminosityBlock", "event"], lambda e: hashed(e.run, e.luminosityBlock, e.event))
    if "event_id" in keys and drawing.maybe(0.3):
        name = "Obj_pt" if drawing.has_lists and drawing.maybe() else "x"

        def factor(event, position=0):
            return 1 + 0.1 * normal(value(keys["event_id"], event), ("varied", name), position)

        def smeared(e):
            return e.x * factor(e) if name == "x" else [pt * factor(e, at) for at, pt in enumerate(e.Obj_pt)]

        up = {"x": F("x + 0.01", lambda e: e.x + 0.01), name: F(f"{name} * RandomGaus(1, 0.1)", smeared)}
        keys["systematics"]["smearing"] = {"type": "features", "up": up}


def draw_bookkeeping(drawing):
    keys = drawing.keys
    places = [{"tree": "Runs", "branch": "genEventSumw"}, {"histogram": "Cut*", "bin": 2}]
    for own in (keys, *keys["samples"].values()):
        if own.get("sum_of_weights") == "runs" and drawing.maybe(0.4):
            own["sum_of_weights"] = drawing.rng.choice(places)
    if drawing.eras != [None] and drawing.maybe():
        keys["corrections"] = keys["corrections"] | {"pileup": keys["corrections"]["pileup"] | {2018: SECOND_PILEUP}}
        for sample in keys["samples"].values():
            for event in (e for tree in ("events", "shifted_up", "shifted_down") for e in sample.get(tree, ())):
                event["year"] = int(sample["era"])


def draw_later_keys(drawing):
    keys = drawing.keys
    draw_own_code(drawing)
    draw_identifiers(drawing)
    draw_bookkeeping(drawing)
    for region in keys.get("regions", {}).values():
        region |= drawing.some(0.4, overflow=True) if "observable" in region else {}
    for source in keys["systematics"].values() if drawing.is_split else ():
        source |= drawing.some(0.25, regions=drawing.rng.choice([["low"], ["h*"], ["low", "high"]]))
    keys |= drawing.some(0.2, colours={"top": "orange"})
