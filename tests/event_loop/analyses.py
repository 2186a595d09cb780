"""Draw an analysis and its events from a seed. Formulas stand where the package takes expressions."""

import math
import random

from .formulas import Formula as F
from .later_keys import draw_later_keys

PLACEHOLDER = -999.0
TABLES = {
    "pileup": {"table": ([-9.0, -0.5, 0.5, 9.0], [0.8, 1.0, 1.3])},
    "tag": {"table": {side: ([15.0, 30.0, 1e4], [f, 2 - f]) for side, f in (("nominal", 0.95), ("up", 0.85))}},
}


def tagging(side):
    """Softer objects are out of the correction's range, and no event needs them."""
    return F(
        f'Prod$(Obj_pt > 15 ? tag(Obj_pt, "{side}") : 1)',
        lambda e: math.prod(e.corrected("tag", pt, side) for pt in e.Obj_pt if pt > 15),
    )


def times(*parts):
    return F(" * ".join(f"({part.given})" for part in parts), lambda e: math.prod(part.meaning(e) for part in parts))


def branch(name):
    return F(name, lambda e: getattr(e, name), [name])


class Drawing:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.has_lists, self.has_candidates = self.maybe(0.75), self.maybe(0.2)
        self.eras = rng.choice([[None], [None], ["2017", "2018"]])
        self.keys = {"classifier": {"half_width": rng.uniform(0.7, 1.3)}, "bootstrap": 0}
        self.draw_observables()
        self.draw_weights()
        self.draw_regions()
        self.draw_samples()
        self.draw_sources()
        self.draw_the_rest()
        self.draw_scores()
        self.draw_categories()
        draw_later_keys(self)

    def maybe(self, chance=0.5):
        return self.rng.random() < chance

    def some(self, chance=0.3, **keys):
        return {key: given for key, given in keys.items() if self.maybe(chance)}

    def draw_observables(self):
        keys, rng = self.keys, self.rng
        keys["define"] = {
            "mass": F("m * 1.1", lambda e: e.m * 1.1),
            "r": F("abs(x) + abs(y)", lambda e: abs(e.x) + abs(e.y)),
            "rate": 0.4,
        }
        self.defines_by_function = self.has_lists and self.maybe(0.35)
        if self.has_lists:
            keys["define"]["ht"] = F("Sum$(Obj_pt * (Obj_pt > 25))", lambda e: sum(pt for pt in e.Obj_pt if pt > 25))
        second = [branch("y"), F("r - 1", lambda e: e.r - 1), F("mass / 2", lambda e: e.mass / 2)]
        second.append(F(lambda events: events.y * 2, lambda e: e.y * 2))
        if self.maybe():
            keys["missing"] = [PLACEHOLDER]
            second.append(F("q + 0.5", lambda e: e.q + 0.5))
        if self.has_lists:
            second += [F("ht / 60", lambda e: e.ht / 60), F("Obj_pt[0] / 40", lambda e: e.Obj_pt[0] / 40)]
        keys["features"] = {"first": branch("x"), "second": rng.choice(second)}
        keys |= self.some(0.8, selection=self.cut())
        if self.maybe(0.7):
            keys["event_id"] = rng.choice([branch("event"), F("event * 3 + run", lambda e: e.event * 3 + e.run)])

    def cut(self):
        low = round(self.rng.uniform(-2, -1), 2)
        cuts = [
            F(f"y > {low}", lambda e: e.y > low),
            F("r < 3 && mass > 0.2", lambda e: e.r < 3 and e.mass > 0.2),
            F("k == 0 || y / k < 0.8", lambda e: e.k == 0 or e.y / e.k < 0.8),
            F("q < 1.2", lambda e: e.q < 1.2),
            F(f"first > {low}", lambda e: e.first > low),
            F(lambda events: events.y < -low, lambda e: e.y < -low),
        ]
        if self.has_lists:
            cuts += [F("ht < 140", lambda e: e.ht < 140), F("Obj_pt[0] > 14", lambda e: e.Obj_pt[0] > 14)]
        if self.defines_by_function:
            cuts += [
                F(
                    "Length$(hard) < 3 && Sum$(hard.pt) < 150",
                    lambda e: sum(p > 25 for p in e.Obj_pt) < 3 and e.ht < 150,
                )
            ] * 3
        return self.rng.choice(cuts)

    def draw_weights(self):
        keys = self.keys
        keys["corrections"] = TABLES
        self.factors = [branch("genWeight"), branch("sf")]
        self.factors += [F("pileup(y)", lambda e: e.corrected("pileup", e.y))] * self.maybe()
        self.tags = self.has_lists and self.maybe()
        keys["weight"] = times(*self.factors, *[tagging("nominal")] * self.tags)
        keys["luminosity"] = 50.0 if self.eras == [None] else dict(zip(self.eras, (20.0, 35.0), strict=True))
        keys["generator_weight"] = branch("genWeight")
        keys["sum_of_weights"] = self.rng.choice(["runs", "events", "events", 95.0])

    def binning(self):
        return self.rng.choice([2, 3, 5, [0, 0.31, 0.77, 1]])

    def draw_regions(self):
        keys, rng = self.keys, self.rng
        keys["bins"] = self.binning()
        keys |= self.some(0.2, blind=rng.choice([True, 0.5, 0.8]))
        self.is_split = self.maybe(0.7)
        if not self.is_split:
            return
        regions = {
            "low": {"selection": F("z < 0.55", lambda e: e.z < 0.55)},
            "high": {"selection": F("z >= 0.55", lambda e: e.z >= 0.55)},
        }
        if self.maybe(0.4):
            regions["wide"] = {"selection": F("y > 0 && z < 0.5", lambda e: e.y > 0 and e.z < 0.5), "fit": self.maybe()}
        if self.maybe(0.4):
            part = F("y > -0.4 && z < 0.55", lambda e: e.y > -0.4 and e.z < 0.55)
            part.beyond_low = F("", lambda e: e.y > -0.4)
            regions["part"] = {"selection": part, "fit": self.maybe()} | self.some(0.25, model="own")
        for name, region in regions.items():
            region |= self.some(0.25, bins=self.binning(), blind=rng.choice([True, False, 0.6]))
            if name == "high":
                region |= self.some(0.25, model="own")
            if self.maybe(0.25):
                region["observable"] = rng.choice([branch("r"), branch("q"), branch("mass")])
                region |= rng.choice([{"bins": 3, "range": [0, 2]}, {"bins": [-1, 0.5, 1, 2.5]}])
            elif self.maybe(0.15):
                region |= {"bins": "auto", "blind": False}
        if self.maybe(0.3):
            regions, keys["reference_region"] = dict(reversed(regions.items())), "low"
        keys["regions"] = regions

    def event(self, number, mean, is_data, scales):
        rng = self.rng
        event = {
            "run": rng.randint(1, 2),
            "luminosityBlock": rng.randint(1, 9),
            "event": number,
            "x": rng.gauss(mean, 1),
            "y": rng.gauss(0, 1),
            "z": rng.random(),
            "m": rng.expovariate(0.6),
            "k": rng.randint(0, 3),
            "q": PLACEHOLDER if self.maybe(0.1) else rng.gauss(0, 1),
        }
        if self.has_lists:
            event["Obj_pt"] = [10 + rng.expovariate(0.04) for _ in range(rng.choice([0, 1, 1, 2, 2, 3, 4]))]
        if is_data:
            return event
        event["genWeight"] = rng.uniform(0.5, 2) * (-1 if self.maybe(0.08) else 1)
        event["sf"], event["sf_up"] = 0.0 if self.maybe(0.06) else rng.uniform(0.8, 1.2), rng.choice([0.0, *[1.15] * 9])
        if self.has_lists:
            nine = [1 + (member - 4) * 0.03 * (1.5 + math.tanh(event["x"])) for member in range(9)]
            is_empty = self.has_empty_sets and self.maybe(0.1)
            event["LHEScaleWeight"] = [] if is_empty else nine if scales == 9 else nine[:4] + nine[5:]
            centre = 1.04 + 0.05 * math.tanh(event["y"])
            event["pdf"] = [centre] + [centre + rng.gauss(0.004 * (-1) ** member, 0.004) for member in range(6)]
        return event

    def events(self, mean, is_data=False, scales=9):
        first = self.rng.randrange(10**9) * 1000
        events = [self.event(first + number, mean, is_data, scales) for number in range(self.rng.randint(45, 70))]
        for event in list(events) if self.has_candidates and not is_data else ():
            events += [event | {"x": event["x"] + self.rng.gauss(0, 0.05)}] * self.maybe(0.3)
        return sorted(events, key=lambda event: event["event"])

    def simulation(self, role, mean, era):
        rng, scales = self.rng, self.rng.choice(self.scale_lengths)
        sample = {"role": role, "events": self.events(mean, scales=scales), "scales": scales}
        sample["skimmed away"] = [self.event(0, mean - 1, False, scales) for _ in range(rng.choice([0, 0, 20]))]
        if era:
            sample["era"] = era
        if self.maybe(0.85):
            sample["cross_section"] = rng.uniform(0.2, 1.5)
            sample |= self.some(k_factor=1.3, filter_efficiency=0.7, sum_of_weights=rng.choice(["runs", "events", 80]))
            sample |= self.some(0.15, generator_weight=F("2 * genWeight", lambda e: 2 * e.genWeight))
        sample |= self.some(0.2, selection=self.cut(), extra_selection=self.cut(), metadata={"note": "any"})
        sample |= self.some(0.2, extra_weight=F("1 + z", lambda e: 1 + e.z))
        return sample | self.some(0.15, weight=times(*self.factors[:2], *[tagging("nominal")] * self.tags))

    def draw_samples(self):
        rng, samples = self.rng, {}
        self.scale_lengths, self.has_empty_sets = rng.choice([[9], [9], [8], [8, 9]]), self.maybe(0.3)
        for at, name in enumerate(["X_1", "X_2"][: rng.randint(1, 2)]):
            samples[name] = self.simulation("signal", 1.0 - at / 2, rng.choice(self.eras))
        if len(samples) > 1 and self.maybe(0.6):
            self.keys["hypotheses"] = ["X_*"]
        for at, era in enumerate(self.eras):
            samples[f"Z_{at}"] = self.simulation("background", -0.3, era) | self.some(0.5, group="bosons")
        samples["top"] = self.simulation("background", 0.1, self.eras[-1]) | self.some(0.2, train=False)
        if self.maybe(0.15):
            samples["top"] |= {"shares_files": True, "extra_selection": F("k < 2", lambda e: e.k < 2)}
            samples["top_b"] = samples["top"] | {"extra_selection": F("k >= 2", lambda e: e.k >= 2)}
        for at, era in enumerate(self.eras if self.maybe(0.8) else ()):
            samples |= self.data(f"data_{at}", era)
        if self.is_split and "data_0" in samples and self.maybe(0.65):
            samples["fakes"] = self.background_from_data()
        self.keys["samples"] = samples

    def data(self, name, era):
        stream = {"role": "data", "events": self.events(0, is_data=True)} | ({"era": era} if era else {})
        stream |= self.some(lumi_mask={1: [[1, 4], [6, 9]], 2: [[2, 8]]}, extra_selection=self.cut())
        if not self.maybe(0.3):
            return {name: stream}
        stream["unique"] = [branch("run"), branch("event")]
        events = [dict(event) for event in stream["events"][::3]] + self.events(0, is_data=True)[:20]
        return {name: stream, f"{name}b": stream | {"events": events, "extra_selection": self.cut()}}

    def background_from_data(self):
        rng = self.rng
        factor = rng.choice([0.3, branch("rate"), F("rate * (1 + y * y)", lambda e: e.rate * (1 + e.y**2), ["rate"])])
        sample = {"role": "background", "from_region": "high", "factor": factor}
        sample |= self.some(0.4, to_region="low", train=False, group="reducible")
        sample |= self.some(0.3, subtract=rng.choice([["top*"], ["Z_*"], ["Z_0", "top"]]))
        if self.eras != [None] and "subtract" not in sample:
            sample |= self.some(0.4, era=rng.choice(self.eras))
        return sample

    def shifted(self, size):
        """Mappings that each replace something which every analysis reads."""
        x = {"x": F(f"x + {size}", lambda e: e.x + size)}
        others = [
            {"y": F(f"y * {1 + size}", lambda e: e.y * (1 + size))},
            {"y": F(lambda events: events.y - size, lambda e: e.y - size)},
            {"z": F(f"z + {size / 3}", lambda e: e.z + size / 3)},
            {"q": F(f"q * {1 + size}", lambda e: e.q * (1 + size))},
            {"m": F(f"m * {1 + size}", lambda e: e.m * (1 + size))},
            {"r": F(f"r + {size}", lambda e: e.r + size)},
        ]
        if self.has_lists:
            others += [{"Obj_pt": F(f"Obj_pt * {1 + size}", lambda e: [pt * (1 + size) for pt in e.Obj_pt])}] * 2
        feature = {"first": F(f"first * {1 + size}", lambda e: e.first * (1 + size))}
        return [x, feature, *(x | other for other in others)]

    def weight_variations(self):
        ratio = F("sf_up / sf", None)
        ratio.stands_for = {"sf": branch("sf_up")}
        pairs = [
            (
                F("1 + 0.1 * y", lambda e: 1 + 0.1 * e.y),
                F(lambda events: 1 - 0.05 * events.k, lambda e: 1 - 0.05 * e.k),
            ),
            (ratio, 0.9),
            ({"sf": branch("sf_up")}, {"sf": F("sf * 0.9", lambda e: e.sf * 0.9)}),
        ]
        if self.tags:
            up, nominal = tagging("up"), tagging("nominal")
            pairs.append((F(f"{up.given} / {nominal.given}", lambda e: up.meaning(e) / nominal.meaning(e)), 1))
        return self.rng.choice(pairs)

    def weight_set(self):
        rng, samples = self.rng, self.keys["samples"]
        if self.maybe():
            text = "Alt$(LHEScaleWeight, 1)" if self.has_empty_sets or self.maybe(0.2) else "LHEScaleWeight"
            formula, keys = F(text, lambda e: e.LHEScaleWeight), {"combine": "envelope"}
            formula.central, formula.lengths = None, {name: sample.get("scales") for name, sample in samples.items()}
            keys |= self.some(0.6, members=rng.choice([[0, 1, 3, 5, 7], [1, 6]]))
            # Without a nominal member, the Runs tree does not tell the share of the empty sets.
            origin = "events" if self.has_empty_sets and 8 in self.scale_lengths else rng.choice(["runs", "events"])
            return keys | {"set": formula} | self.some(0.5, sum_of_weights=origin)
        formula = F(rng.choice(["pdf", "pdf * 1", lambda events: events.pdf]), lambda e: e.pdf)
        keys = {"combine": rng.choice(["hessian", "rms", "envelope"])}
        formula.central, formula.lengths = 0 if keys["combine"] == "hessian" else None, dict.fromkeys(samples, 7)
        keys |= self.some(members=[1, 2, 4, 5], central=rng.choice([0, 2, False]), sum_of_weights="events")
        return keys | {"set": formula}

    def sided(self, up, down):
        sides = self.rng.choice([{"up": up, "down": down}, {"up": up, "down": down}, {"up": up}, {"down": down}])
        return sides | (self.some(symmetrise=False) if len(sides) == 1 else {})

    def limits(self):
        names = self.rng.choice([["background"], ["signal"], ["top*"], ["Z_*", "X_1"], ["Z_0"]])
        if self.eras != [None] and self.maybe(0.3):
            return {"eras": [self.rng.choice(self.eras)]}
        return self.some(0.5, samples=names)

    def alternatives(self):
        samples, count = self.keys["samples"], self.rng.randint(1, 2)
        names = self.rng.choice([["top"], ["X_1"], ["Z_0", "top"]])
        others = {name: [f"other_{name}_{len(samples)}_{at}" for at in range(count)] for name in names}
        for name in names:
            samples |= {other: self.simulation("alternative", 0.2, samples[name].get("era")) for other in others[name]}
        if self.maybe():
            return {"alternatives": others}
        return {side: {name: others[name][at] for name in names} for at, side in enumerate(["up", "down"][:count])}

    def source(self, kind):
        rng, samples = self.rng, self.keys["samples"]
        shapes = self.some(0.2, shape_only=True) | self.some(0.1, smooth=True)
        if kind == "generator":
            return {"type": kind} | self.alternatives() | shapes
        if kind == "free":
            return {"type": kind, "samples": ["top"]} | self.some(range=[0, 5])
        if kind == "fake rate":
            up, down = ({"rate": F(f"rate * {f}", lambda e, f=f: e.rate * f)} for f in (1.3, 0.8))
            return {"type": "weight", "samples": rng.choice([["fakes"], ["fakes", "top"]])} | self.sided(up, down)
        if kind in ("normalisation", "luminosity"):
            by_era = dict(zip(self.eras, (0.02, 0.05), strict=False))
            sizes = [{"size": 0.1}, {"up": 1.2, "down": 0.9}] + [{"size": by_era}] * (self.eras != [None])
            if kind == "normalisation" and "fakes" in samples and self.maybe():
                return {"type": kind, "samples": rng.choice([["fakes"], ["fakes", "top"]])} | rng.choice(sizes[:2])
            return {"type": kind} | rng.choice(sizes) | self.limits()
        at = rng.randrange(len(self.shifted(0)))
        keys = {
            "weight": lambda: self.sided(*self.weight_variations()),
            "set": self.weight_set,
            "features": lambda: self.sided(self.shifted(0.2)[at], self.shifted(-0.1)[at]),
            "null": lambda: {"up": self.shifted(0)[at], "down": self.shifted(0)[at - 1]},
            "trees": lambda: self.sided("shifted_up", "shifted_down"),
        }[kind]()
        return {"type": {"set": "weight", "null": "features"}.get(kind, kind)} | keys | self.limits() | shapes

    def draw_sources(self):
        samples = self.keys["samples"]
        kinds = ["weight", "features"] * 2 + ["null", "normalisation", "luminosity", "free", "generator"]
        kinds += ["set"] * 4 * self.has_lists + ["trees"] * ("event_id" in self.keys)
        kinds += ["fake rate"] * 3 * ("rate" in getattr(samples.get("fakes", {}).get("factor"), "reads", ()))
        chosen = self.rng.choices(kinds, k=self.rng.randint(1, 4))
        self.keys["systematics"] = sources = {f"{kind} {at}": self.source(kind) for at, kind in enumerate(chosen)}
        if any("set" in source and source.get("sum_of_weights") == "events" for source in sources.values()):
            for sample in samples.values():  # such a sum over a skim is refused
                sample |= {"skimmed away": []} if "skimmed away" in sample else {}
        for sample in samples.values() if "trees" in chosen else ():
            for side, size in (("up", 0.3), ("down", -0.2)) if "scales" in sample else ():
                kept = (event for event in sample["events"] if event["z"] > 0.05)
                sample[f"shifted_{side}"] = [
                    event | {"x": event["x"] + size, "z": event["z"] - size / 9} for event in kept
                ]

    def draw_the_rest(self):
        histograms = {"radius": {"expression": branch("r"), "bins": 3, "range": [0.5, 2]}}
        histograms["charge"] = {"expression": branch("q"), "bins": [-1, 0, 2]}
        if self.has_lists:
            histograms["momenta"] = {"expression": branch("Obj_pt"), "bins": [20, 40, 80]}
        self.keys |= self.some(histograms=histograms, folds=self.rng.choice([2, 3, 7]))
        self.keys |= self.some(0.2, bootstrap=4, seed=5, max_reference_events=10**6, min_effective_background=2)
        label = {"experiment": "CMS", "status": "Simulation", "energy": "13 TeV"}
        self.keys |= self.some(0.2, slices=[0.5], label=label, titles={"top": "Top"})

    def draw_scores(self):
        keys, rng = self.keys, self.rng
        if not self.is_split or not self.maybe(0.4):
            return
        cut = round(rng.uniform(0.3, 0.6), 4)
        keys["define"]["likely"] = F(f"D > {cut}", lambda e: cut < e.D)
        likely = f"D > {cut}" if self.defines_by_function else rng.choice(["likely", f"D > {cut}"])
        regions = {"tight": {"selection": F(f"z < 0.55 && {likely}", lambda e: e.z < 0.55 and e.likely)}}
        regions["tight"]["selection"].beyond_low = F("", lambda e: e.likely)
        regions["tight"] |= rng.choice([{}, {"observable": branch("r"), "bins": [0, 1, 2.5]}])
        if self.maybe(0.6):
            keys["scores"] = {"Z": rng.choice([["Z_*"], ["Z_0", "X_1"]])}
            text = f"(D <= {cut} || y > 1) && D_Z > 0.2137 && z < 0.55"
            selection = F(text, lambda e: (e.y > 1 or cut >= e.D) and e.D_Z > 0.2137 and e.z < 0.55)
            selection.beyond_low = F("", lambda e: (e.y > 1 or cut >= e.D) and e.D_Z > 0.2137)
            regions["control"] = {"selection": selection, "observable": branch("D_Z")}
            regions["control"] |= rng.choice([{}, {"bins": [0.4, 0.61, 1]}, {"bins": "auto"}])
            if "histograms" in keys:
                keys["histograms"]["score"] = {"expression": branch("D_Z"), "bins": [0.1234, 0.5678]}
        for region in regions.values():
            region |= self.some(0.5, blind=rng.choice([True, False, False]))
        if "fakes" in keys["samples"] and self.maybe():
            regions["loose"] = {"selection": F(f"{likely} && z >= 0.55", lambda e: e.likely and e.z >= 0.55)}
            template = {"role": "background", "from_region": "loose", "to_region": "tight", "factor": 0.3}
            keys["samples"]["tight fakes"] = template
        for region in regions.values():
            region["selection"].uses_scores = True
        keys["regions"] |= regions

    def draw_categories(self):
        low = self.keys.get("regions", {}).get("low", {})
        if self.maybe(0.3) and "observable" not in low:
            (low if low and self.maybe() else self.keys)["categories"] = self.rng.choice([2, 3, "auto"])


def draw(seed):
    """The keys. In place of files, a sample has its `events`, those that were `skimmed away`, and varied trees."""
    return Drawing(seed).keys
