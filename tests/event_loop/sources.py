"""What each source of uncertainty does to the event loop's yields."""

from fnmatch import fnmatchcase

import numpy as np

from .formulas import value
from .meaning import CLASSES, is_named

SIDES = ("up", "down")


def for_era(given, sample):
    return given[sample["era"]] if isinstance(given, dict) else given


class Source:
    def __init__(self, loop, keys):
        self.loop, self.keys, self.filled = loop, keys, {}
        self.sides = [side for side in SIDES if side in keys]
        if keys["type"] == "generator":
            named = keys.get("alternatives") or {n: [keys[side][n] for side in self.sides] for n in keys[self.sides[0]]}
            self.alternatives = {name: others for name, others in named.items() if name in loop.samples}
            self.samples = list(self.alternatives)
        else:
            self.samples = loop.named(keys.get("samples", list(CLASSES)), loop.with_role(*CLASSES))
            eras = keys.get("eras")
            self.samples = [name for name in self.samples if not eras or loop.samples[name].get("era") in eras]

    def variations(self, name):
        """The entries of each of a sample's variations; None if the source leaves it alone."""
        loop, keys = self.loop, self.keys
        if name not in self.samples:
            templates = [n for n, sample in loop.samples.items() if "from_region" in sample and name in loop.origins(n)]
            replaced = {part for side in self.sides if isinstance(keys[side], dict) for part in keys[side]}
            for target in templates:
                is_in_factor = replaced & getattr(loop.samples[target].get("factor"), "reads", set()) & {"rate"}
                if is_in_factor and {target, *loop.origins(target)} & set(self.samples):
                    return [loop.entries(name, keys[side], factor_only=True) for side in self.sides]
            return None
        if keys["type"] == "generator":
            return [loop.entries(other, stands_for=name) for other in self.alternatives[name]]
        if keys["type"] == "trees":
            return [loop.entries(name, tree=keys[side]) for side in self.sides]
        if isinstance(keys[self.sides[0]], dict):
            return [loop.entries(name, keys[side]) for side in self.sides]
        return [loop.entries(name, factor=keys[side]) for side in self.sides]

    def rates(self, name):
        keys, sample = self.keys, self.loop.samples[name]
        if "size" in keys:
            return np.array([1, -1]) * for_era(keys["size"], sample)
        return np.array([for_era(keys[side], sample) - 1 for side in SIDES])

    def longest_set(self):
        """Members are numbered as in the longest set, also if that is another hypothesis's."""
        keys, analysis = self.keys, self.loop.keys
        patterns, eras = keys.get("samples", list(CLASSES)), keys.get("eras")
        return max(
            keys["set"].lengths[name]
            for name, sample in analysis["samples"].items()
            if sample["role"] in CLASSES and "files" in sample
            if is_named(name, sample, patterns) and (not eras or sample.get("era") in eras)
        )

    def members(self, name, target, region):
        """The histograms of the members, and last that of the centre."""
        loop, keys = self.loop, self.keys
        central = keys.get("central", keys["set"].central)
        length = self.longest_set()

        def factor(event, member):
            own = value(keys["set"], event)
            if member is None or member is False or not own:
                return 1
            return ([*own[:4], 1, *own[4:]] if len(own) < length else own)[member]

        rows = []
        for member in (*keys.get("members", range(length)), central):
            row = loop.histogram(loop.nominal[name], target, region, lambda e, m=member: e.weight * factor(e.event, m))
            if "sum_of_weights" in keys:
                generated = loop.generated(loop.samples[name], keys["sum_of_weights"])
                row *= sum(w for _, w in generated) / sum(w * factor(event, member) for event, w in generated)
            rows.append(row)
        return rows

    def of_origin(self, name, target, region):
        """(variants, bins): how much each variation changes what the sample ``name`` gives to ``target``."""
        loop, keys = self.loop, self.keys
        nominal = loop.histogram(loop.nominal[name], target, region)[:-1]
        if keys["type"] == "free" or ("set" in keys and name not in self.samples):
            return None
        if keys["type"] in ("normalisation", "luminosity"):
            return np.outer(self.rates(name), nominal) if name in self.samples else None
        if "set" in keys:
            varied = [row[:-1] for row in self.members(name, target, region)]
        else:
            if name not in self.filled:
                self.filled[name] = self.variations(name)
            if self.filled[name] is None:
                return None
            varied = [loop.histogram(entries, target, region)[:-1] for entries in self.filled[name]]
        if keys.get("shape_only"):
            varied = [row * nominal.sum() / row.sum() if row.sum() * nominal.sum() > 0 else nominal for row in varied]
        if "set" in keys:
            return np.array(varied[:-1]) - varied[-1]
        shifts = dict(zip(self.sides or range(len(varied)), np.array(varied) - nominal, strict=True))
        if len(self.sides) == 1:
            shifts = {side: shifts.get(side, -shifts[self.sides[0]] * keys.get("symmetrise", True)) for side in SIDES}
        return np.array(list(shifts.values()))

    def acts_in(self, region):
        return any(fnmatchcase(region, pattern) for pattern in self.keys.get("regions", ["*"]))

    def shifts(self, target, region):
        """None if the source does not vary the sample."""
        loop, acts_here = self.loop, self.acts_in(region) and target in self.samples
        if target in loop.scales:
            return self.of_origin(target, target, region) if acts_here else None
        is_named_itself = target in self.samples and target in self.keys.get("samples", ())
        if self.keys["type"] == "normalisation" and is_named_itself:
            return np.outer(self.rates(target), loop.histogram(loop.all_nominal(), target, region)[:-1]) * acts_here
        if not (acts_here and is_named_itself) and not self.acts_in(loop.samples[target]["from_region"]):
            return None
        return total(self.of_origin(name, target, region) for name in loop.origins(target))

    def band(self, shifts):
        if self.keys.get("combine") == "hessian":
            return [np.sqrt((shifts**2).sum(axis=0))] * 2
        if self.keys.get("combine") == "rms":
            central = self.keys.get("central")
            members = self.keys.get("members", range(len(shifts)))
            return [shifts[[central is False or member != central for member in members]].std(axis=0, ddof=1)] * 2
        return [np.maximum(shifts.max(axis=0), 0), np.maximum(-shifts.min(axis=0), 0)]


def total(parts):
    parts = [part for part in parts if part is not None]
    return sum(parts) if parts else None
