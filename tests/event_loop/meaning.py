"""An analysis's yields, from a loop over its events. NumPy only counts the reference events in a box."""

import math
from bisect import bisect_right
from collections import defaultdict
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

import numpy as np
from brute_force import fold

from .formulas import Event, value

CLASSES = ("signal", "background")


class Undecided(Exception):
    """Rounding decides an event's bin, or there are too few events for a model."""


class Entry(NamedTuple):
    """An event as it counts for a sample in a region."""

    target: str
    region: str
    weight: float
    features: tuple
    event_id: int
    event: Event


def listed(given):
    return given if isinstance(given, list) else [given]


def is_named(name, sample, patterns):
    return any(fnmatchcase(name, p) or p in (sample["role"], sample.get("group")) for p in listed(patterns))


def cuts_on_scores(region):
    return hasattr(region.get("selection"), "uses_scores")


class Model:
    def __init__(self, entries, is_signal, half_width, folds):
        whole = [
            (entry, signal) for entry, signal in zip(entries, is_signal, strict=True) if None not in entry.features
        ]
        self.x = np.float32([entry.features for entry, _ in whole]).astype(float)
        self.w, self.is_signal = np.array([entry.weight for entry, _ in whole]), np.array([s for _, s in whole])
        self.fold = np.array([fold(entry.event_id, folds) for entry, _ in whole])
        self.half_width, self.folds, self.known = half_width, folds, {}
        for own in range(folds):
            for members in (self.is_signal, ~self.is_signal):
                if self.w[members & (self.fold != own)].sum() <= 0 or np.count_nonzero(members) < 8:
                    raise Undecided

    def d(self, entry):
        if None in entry.features:
            return None
        if (key := (entry.features, entry.event_id)) not in self.known:
            others = self.fold != fold(entry.event_id, self.folds)
            inside = others & (np.abs(self.x - np.float32(entry.features)) <= self.half_width).all(axis=1)
            n_s, n_b = (self.w[inside & members].sum() for members in (self.is_signal, ~self.is_signal))
            if any(0 < abs(n) < 1e-6 * np.abs(self.w[inside]).max() for n in (n_s, n_b) if n):
                raise Undecided
            c = self.w[others & self.is_signal].sum() / self.w[others & ~self.is_signal].sum()
            n_s, n_b = max(n_s, 0), max(n_b, 0)
            self.known[key] = n_s / (n_s + c * n_b) if n_s + n_b else None
        return self.known[key]


class Loop:
    """Under one hypothesis. A sample's `files` are mappings from the name of a tree to its events."""

    def __init__(self, keys, hypothesis, automatic_edges):
        self.keys, self.automatic_edges = keys, automatic_edges
        self.regions = keys.get("regions") or {"selected": {}}
        self.reference_region = keys.get("reference_region") or next(iter(self.regions))
        rivals = set(self.hypotheses(keys)) - {hypothesis}
        self.samples = {name: sample for name, sample in keys["samples"].items() if name not in rivals}
        self.scales = {name: self.scale(sample) for name, sample in self.samples.items() if "files" in sample}
        self.has_candidates = self.finds_candidates()
        self.scores, self.categories = {}, {}  # with categories, a region's histograms are of those
        self.repeats = self.repeated_events()
        self.nominal = {name: self.entries(name) for name in self.scales}
        self.models = {name: self.model(name) for name in {self.model_region(name) for name in self.regions}}
        if any(map(cuts_on_scores, self.regions.values())):
            self.scores = {
                f"D_{name}": self.model(self.reference_region, own) for name, own in keys.get("scores", {}).items()
            }
            self.scores["D"] = self.models[self.reference_region]
            self.nominal = {name: self.entries(name) for name in self.scales}

    @staticmethod
    def hypotheses(keys):
        patterns = keys.get("hypotheses") or []
        return [name for name in keys["samples"] if any(fnmatchcase(name, pattern) for pattern in patterns)]

    def setting(self, sample, key):
        return sample[key] if key in sample else self.keys.get(key)

    def named(self, patterns, names):
        return [name for name in names if is_named(name, self.samples[name], patterns)]

    def with_role(self, *roles):
        return [name for name, sample in self.samples.items() if sample["role"] in roles]

    # Scaling

    def generated(self, sample, origin):
        """The events that a sum of weights is taken over, each with its generator weight."""
        trees = [file["Events"] + (file["skimmed away"] if origin == "runs" else []) for file in sample["files"]]
        events = [Event(branches, self.keys) for tree in trees for branches in tree]
        weight = self.setting(sample, "generator_weight")
        return [(event, event.genWeight if origin == "runs" else value(weight, event)) for event in events]

    def scale(self, sample):
        if "cross_section" not in sample:
            return 1.0
        luminosity, total = self.keys["luminosity"], self.setting(sample, "sum_of_weights")
        luminosity = luminosity[sample["era"]] if isinstance(luminosity, dict) else luminosity
        if isinstance(total, str | dict):  # a tree or a histogram holds what the Runs tree does
            total = sum(weight for _, weight in self.generated(sample, "events" if total == "events" else "runs"))
        factors = sample.get("k_factor", 1) * sample.get("filter_efficiency", 1)
        return sample["cross_section"] * factors * luminosity / total

    # Selection

    def cuts(self, sample):
        named = {}
        for key in ("selection", "extra_selection"):
            if given := self.setting(sample, key):
                named |= given if isinstance(given, dict) else {key: given}
        return named

    @staticmethod
    def is_certified(sample, event):
        ranges = sample["lumi_mask"].get(event.run, []) if "lumi_mask" in sample else [(0, math.inf)]
        return any(first <= event.luminosityBlock <= last for first, last in ranges)

    def cutflow(self, name):
        """The weights of the events that pass each cut and all before it."""
        sample, found = self.samples[name], {}
        events = [Event(b, self.keys) for file in sample["files"] for b in file["Events"] if id(b) not in self.repeats]
        events = [event for event in events if self.is_certified(sample, event)]
        for title, cut in self.cuts(sample).items():
            events = [event for event in events if value(cut, event)]
            found[title] = [self.weight(sample, event, None) * self.scales[name] for event in events]
        return found

    def regions_of(self, sample, event):
        if not self.is_certified(sample, event) or not all(value(cut, event) for cut in self.cuts(sample).values()):
            return []
        regions = {n: r for n, r in self.regions.items() if "D" in event.replaced or not cuts_on_scores(r)}
        return [name for name, region in regions.items() if value(region.get("selection"), event, 1)]

    def repeated_events(self):
        seen, repeats = set(), set()
        for sample in (sample for sample in self.samples.values() if "unique" in sample):
            for branches in (branches for file in sample["files"] for branches in file["Events"]):
                if self.regions_of(sample, event := Event(branches, self.keys)):
                    key = tuple(value(part, event) for part in sample["unique"])
                    repeats |= {id(branches)} if key in seen else set()
                    seen.add(key)
        return repeats

    def event_ids(self, tree):
        if "event_id" in self.keys:
            return [value(self.keys["event_id"], Event(branches, self.keys)) for branches in tree]
        return [branches["event"] for branches in tree] if self.has_candidates else range(len(tree))

    def finds_candidates(self):
        """Whether an event repeats in a reference file, of any hypothesis."""
        trained = [s for s in self.keys["samples"].values() if s["role"] in CLASSES and s.get("train", True)]
        trees = [file["Events"] for sample in trained for file in sample.get("files", ())]
        return any(len({(b["run"], b["luminosityBlock"], b["event"]) for b in tree}) < len(tree) for tree in trees)

    def origins(self, target):
        """The samples that a background from data is made of, each with its sign."""
        template = self.samples[target]
        own = [n for n in self.scales if template.get("era") in (None, self.samples[n].get("era"))]
        simulation = [name for name in own if self.samples[name]["role"] == "background"]
        subtracted = self.named(template.get("subtract", "background"), simulation)
        return {name: 1 for name in own if self.samples[name]["role"] == "data"} | dict.fromkeys(subtracted, -1)

    def entries(self, name, replaced=None, factor=None, tree="Events", stands_for=None, factor_only=False):
        """With ``factor_only``, the replacements reach the factor of a background from data and nothing else."""
        sample, found = self.samples[name], []
        templates = {n: (s, self.origins(n)) for n, s in self.samples.items() if "from_region" in s}
        for file in sample["files"]:
            for branches, event_id in zip(file[tree], self.event_ids(file[tree]), strict=True):
                nominal = Event(branches, self.keys)
                varied = nominal.replacing(replaced or {})
                event = nominal if factor_only else varied
                if id(branches) in self.repeats or not self.regions_of(sample, event):
                    continue
                weight = self.weight(sample, event, factor) * self.scales[name]
                features = tuple(value_of(event.for_plots(), feature) for feature in self.keys["features"])
                scores = {n: own.d(Entry("", "", 0, features, event_id, event)) for n, own in self.scores.items()}
                event = Event(branches, self.keys, event.replaced | scores)
                regions = self.regions_of(sample, event)
                found += [Entry(stands_for or name, r, weight, features, event_id, event) for r in regions]
                for target, (template, signs) in templates.items():
                    if (stands_for or name) in signs and template["from_region"] in regions:
                        share = signs[stands_for or name] * value(template.get("factor"), varied, 1)
                        region = template.get("to_region", self.reference_region)
                        targets = [region, *self.following(region, event)]
                        found += [Entry(target, r, weight * share, features, event_id, event) for r in targets]
        return found

    def following(self, to_region, event):
        """The regions that an event of a background from data passes on to, by their further cuts."""
        served = {sample.get("to_region") for sample in self.samples.values()}
        decided = {n: r for n, r in self.regions.items() if "D" in event.replaced or not cuts_on_scores(r)}
        cuts = {name: getattr(region.get("selection"), "beyond_low", None) for name, region in decided.items()}
        return [name for name, cut in cuts.items() if to_region == "low" and name not in served and value(cut, event)]

    def weight(self, sample, event, factor):
        if sample["role"] == "data":
            return 1.0
        if cancelled := getattr(factor, "stands_for", None):  # a ratio to a part of the weight, which may be 0
            event, factor = event.replacing(cancelled), None
        own = value(self.setting(sample, "weight"), event, 1) * value(sample.get("extra_weight"), event, 1)
        return own and own * value(factor, event, 1)

    # Histograms

    def model_region(self, region):
        return region if self.regions[region].get("model") == "own" else self.reference_region

    def model(self, region, sought="signal"):
        trained = [name for name in self.with_role(*CLASSES) if self.samples[name].get("train", True)]
        entries = [e for own in self.nominal.values() for e in own if e.region == region and e.target in trained]
        is_signal = [is_named(entry.target, self.samples[entry.target], sought) for entry in entries]
        return Model(entries, is_signal, self.keys["classifier"]["half_width"], self.keys.get("folds", 5))

    def edges(self, name):
        region = self.regions.get(name, {})
        bins = self.setting(region, "bins") or 20
        if isinstance(bins, int):
            low, high = region.get("range", (0, 1))
            return [low + (high - low) * step / bins for step in range(bins + 1)]
        return self.automatic_edges[name] if bins == "auto" else bins

    def d(self, entry):
        return self.models[self.model_region(entry.region)].d(entry)

    def bin(self, entry):
        """None for an unclassified event."""
        edges, observable = self.edges(entry.region), self.regions[entry.region].get("observable")
        if observable:
            x = value(observable, entry.event.for_plots())
            if x is not None and self.regions[entry.region].get("overflow"):
                x = min(max(x, edges[0]), math.nextafter(edges[-1], -math.inf))
            if observable.given == "D_Z" and x is not None:
                return self.bin_of_score(x, edges) if x >= edges[0] else None
            return bisect_right(edges, x) - 1 if x is not None and edges[0] <= x < edges[-1] else None
        return self.bin_of_score(self.d(entry), edges)

    @staticmethod
    def bin_of_score(d, edges):
        if d is None:
            return None
        if any(abs(d - edge) < 1e-7 for edge in edges if 0 < edge < 1):
            raise Undecided
        return min(bisect_right(edges, d), len(edges) - 1) - 1

    def is_blinded_here(self, entry):
        blind = self.setting(self.regions[entry.region], "blind")
        if blind is None or blind is False or (blind is not True and entry.region in self.clear_regions):
            return False
        if blind is True or "observable" in self.regions[entry.region]:
            return True
        return (at := self.bin(entry)) is not None and self.edges(entry.region)[at + 1] > blind

    def is_secret(self, entry):
        """Whether its region keeps it out of all others."""
        blind = self.setting(self.regions[entry.region], "blind")
        if isinstance(blind, float) and abs((self.d(entry) or 0) - blind) < 1e-7:
            raise Undecided
        return (self.d(entry) or 0) >= blind if isinstance(blind, float) else bool(blind)

    def is_simulated(self, entry):
        return self.samples[entry.target]["role"] != "data"

    @cached_property
    def own_entries(self):
        return [e for name in self.with_role(*CLASSES, "data") for e in self.nominal.get(name, ()) if e.target == name]

    @cached_property
    def clear_regions(self):
        """Those whose cut on a score leaves no simulated event to blind."""
        cutting = {name for name, region in self.regions.items() if cuts_on_scores(region)}
        return cutting - {e.region for e in self.own_entries if self.is_simulated(e) and self.is_secret(e)}

    @cached_property
    def hidden_elsewhere(self):
        """The entries of data and simulation that only another region blinds."""
        own = self.own_entries
        secret = {(e.target, id(e.event.branches)) for e in own if self.is_secret(e)}
        return [e for e in own if (e.target, id(e.event.branches)) in secret and not self.is_blinded_here(e)]

    def lacks_data_unforeseen(self, region):
        """Whether some region takes data out of this one's bins, and the simulation does not let on."""
        blind = self.setting(self.regions[region], "blind")
        has_threshold = blind is True or (isinstance(blind, float) and region not in self.clear_regions)
        blinders = defaultdict(set)
        for e in filter(self.is_secret, self.own_entries):
            blinders[e.target, id(e.event.branches)].add(e.region)
        hidden = [e for e in self.hidden_elsewhere if e.region == region]
        simulated = list(filter(self.is_simulated, hidden))
        lacking = [e for e in hidden if not self.is_simulated(e) and self.bin(e) is not None]
        if not has_threshold and all(self.bin(e) is None for e in simulated):
            return bool(lacking)
        seen, foreseen = (
            {name for e in own for name in blinders[e.target, id(e.event.branches)]} for own in (lacking, simulated)
        )
        return bool(seen - foreseen)

    def shown(self, entries, target, region, bin_of=None):
        """Data is left out of each bin that holds a hidden entry of the simulation."""
        entries, bin_of = [e for e in entries if (e.target, e.region) == (target, region)], bin_of or self.bin
        if self.samples[target]["role"] != "data":
            return entries
        hidden = [e for e in self.hidden_elsewhere if e.region == region]
        bins, ids = set(map(bin_of, filter(self.is_simulated, hidden))) - {None}, set(map(id, hidden))
        if self.lacks_data_unforeseen(region):
            return []
        return [e for e in entries if not (self.is_blinded_here(e) or id(e) in ids or bin_of(e) in bins)]

    def histogram(self, entries, target, region, weight=lambda entry: entry.weight):
        """The bins, or each one's categories, and last the unclassified events."""
        categories = self.categories.get(region)
        count = categories.count if categories else 1
        sums = [[] for _ in range((len(self.edges(region)) - 1) * count + 1)]
        for entry in self.shown(entries, target, region):
            at = self.bin(entry)
            cell = -1 if at is None else at * count + (categories.of(entry, self.d(entry)) if categories else 0)
            sums[cell].append(weight(entry))
        return np.array(list(map(math.fsum, sums)))

    def all_nominal(self):
        return [entry for entries in self.nominal.values() for entry in entries]

    def distribution(self, histogram, target, region):
        """A user's histogram, over the events that have a D, with its underflow and overflow."""
        edges = histogram["bins"]
        if "range" in histogram:
            edges = list(np.linspace(*histogram["range"], edges + 1))
        sums = np.zeros(len(edges) + 1)
        in_d = self.edges(None if "observable" in self.regions[region] else region)
        for entry in self.shown(self.all_nominal(), target, region, lambda e: self.bin_of_score(self.d(e), in_d)):
            for x in listed(value(histogram["expression"], entry.event.for_plots())):
                if x is not None and self.d(entry) is not None:
                    sums[bisect_right(edges, x)] += entry.weight
        return sums


def value_of(event, feature):
    return event.replaced[feature] if feature in event.replaced else value(event.keys["features"][feature], event)
