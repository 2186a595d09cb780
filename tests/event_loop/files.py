"""Split a drawn analysis's events into files of any format, in any order."""

import csv
import json
import random

import awkward as ak
import numpy as np
import uproot

from .formulas import Formula

TREES = ("Events", "shifted_up", "shifted_down")
LISTS = ("Obj_pt", "LHEScaleWeight", "pdf")


def plain(given):
    if isinstance(given, Formula) or hasattr(given, "given"):
        return given.given
    if isinstance(given, dict):
        return {key: plain(item) for key, item in given.items()}
    return list(map(plain, given)) if isinstance(given, list) else given


def columns(events, like):
    """``like`` is an event with the branches that are wanted."""
    found = {}
    for name, example in like.items():
        values = [event[name] for event in events]
        if name in LISTS:
            flat = np.array([item for row in values for item in row], float)
            found[name] = ak.unflatten(flat, np.array(list(map(len, values)), np.int64))
        else:
            found[name] = np.array(values, type(example))
    return found


def with_counters(table):
    counters = {"n" + name.partition("_")[0]: ak.to_numpy(ak.num(table[name])) for name in LISTS if name in table}
    return table | counters


def write_tree(file, name, table):
    table = {
        ("Obj" if key == "Obj_pt" else key): ak.zip({"pt": v}) if key == "Obj_pt" else v for key, v in table.items()
    }
    tree = file.mktree(name, {key: ak.Array(values).type.content for key, values in table.items()})
    if len(next(iter(table.values()))):
        tree.extend(table)


def runs_tree(generated):
    """As NanoAOD has it: the members' sums are relative, and leave out the events that have no set."""
    total = sum(event["genWeight"] for event in generated)
    runs = {"genEventSumw": np.array([total]), "genEventCount": np.array([len(generated)])}
    sets = [[event["genWeight"] * factor for factor in event.get("LHEScaleWeight", [])] for event in generated]
    if any(sets):
        runs["LHEScaleSumw"] = ak.Array([[sum(member) / total for member in zip(*filter(None, sets), strict=True)]])
    return runs


def correction_set(corrections):
    def binning(edges, content):
        return {"nodetype": "binning", "input": "x", "edges": edges, "content": content, "flow": "error"}

    def correction(name, table):
        inputs = [{"name": "x", "type": "real"}]
        if isinstance(table, dict):
            inputs.append({"name": "side", "type": "string"})
            content = [{"key": side, "value": binning(*own)} for side, own in table.items()]
        data = {"nodetype": "category", "input": "side", "content": content} if len(inputs) > 1 else binning(*table)
        return {"name": name, "version": 1, "inputs": inputs, "output": {"name": "f", "type": "real"}, "data": data}

    return {"schema_version": 2, "corrections": [correction(name, own["table"]) for name, own in corrections.items()]}


class Layout:
    """``for_package`` are the keys with paths and texts; ``for_loop`` have each file's events."""

    def __init__(self, keys, seed, folder, is_plain=False):
        """With ``is_plain``, a sample is one table in memory if it can be, which is much quicker."""
        self.is_plain = is_plain
        self.rng, self.keys, self.folder, self.written = random.Random(f"files {seed}"), keys, folder, {}
        folder.mkdir(exist_ok=True)
        self.chunksize = 1000 if is_plain else self.rng.choice([11, 25, 1000])
        self.for_loop = keys | {"samples": {}}
        self.for_package = plain({key: given for key, given in keys.items() if key != "samples"})
        self.for_package |= {"folder": str(folder), "corrections": self.write_corrections(), "samples": {}}
        self.for_package |= self.rng.choice([{}, {"tree": "Events"}]) | self.rng.choice([{}, {}, {"schema": "nanoaod"}])
        sources = keys["systematics"].values()
        self.has_trees = any(source["type"] == "trees" for source in sources)
        self.sets_need_runs = any(source.get("sum_of_weights") == "runs" for source in sources)
        self.shares_friends = not self.has_trees and not is_plain and self.rng.random() < 0.15
        if self.shares_friends:
            self.for_package["friends"] = "friends/{stem}_sf.root"
        for name, sample in keys["samples"].items():
            self.add(name, sample)
        if self.rng.random() < 0.2:
            self.move_to_fileset()

    def write_corrections(self):
        tables, usual, later = self.keys["corrections"], self.folder / "corrections.json", self.folder / "2018.json"
        usual.write_text(json.dumps(correction_set(tables)))
        corrections = {name: {"file": str(usual), "name": name} for name in tables}
        if 2018 in tables["pileup"]:
            later.write_text(json.dumps(correction_set({"pileup": {"table": tables["pileup"][2018]}})))
            corrections["pileup"]["file"] = {"2017": str(usual), "2018": str(later)}
        return corrections

    def add(self, name, sample):
        own = {key: given for key, given in sample.items() if key not in ("events", "skimmed away", "scales", *TREES)}
        self.for_loop["samples"][name], self.for_package["samples"][name] = own, plain(own)
        if "events" not in sample:
            return
        if id(sample["events"]) not in self.written:
            self.written[id(sample["events"])] = self.write(name, sample)
        own["files"], given = self.written[id(sample["events"])]
        self.for_package["samples"][name] |= given
        if "lumi_mask" in sample:
            (self.folder / "mask.json").write_text(json.dumps(sample["lumi_mask"]))
            self.for_package["samples"][name]["lumi_mask"] = str(self.folder / "mask.json")

    def split(self, sample):
        """A file may be empty, but for its Runs tree."""
        rng, count = self.rng, 1 if self.is_plain else self.rng.randint(1, 3)
        numbers = sorted({event["event"] for event in sample["events"]})
        place = {number: rng.randrange(count) for number in numbers}
        files = []
        for at in range(count + (not self.is_plain and rng.random() < 0.15)):
            trees = {
                tree: sample[key] for tree, key in zip(TREES, ("events", *TREES[1:]), strict=True) if key in sample
            }
            file = {tree: [event for event in events if place[event["event"]] == at] for tree, events in trees.items()}
            for events in file.values() if rng.random() < 0.3 else ():
                rng.shuffle(events)
            files.append(file | {"skimmed away": []})
        files[-1]["skimmed away"] = sample.get("skimmed away", [])
        return rng.sample(files, len(files))

    def write(self, name, sample):
        rng, files, like = self.rng, self.split(sample), sample["events"][0]
        is_simulated = sample["role"] != "data"
        origin = sample.get("sum_of_weights", self.keys["sum_of_weights"])
        needs_runs = self.sets_need_runs or origin == "runs" or isinstance(origin, dict)
        trees = ["ttree"] if self.has_trees else ["ttree", "ttree", "folders"]
        kinds = [*trees, "rntuple", "parquet", "memory"] + ["csv"] * 2 * ("Obj_pt" not in like)
        kinds = trees if is_simulated and (needs_runs or self.has_trees) else ["memory"] if self.is_plain else kinds
        has_friends = self.shares_friends or (not self.has_trees and not self.is_plain and rng.random() < 0.25)
        apart = {key: like[key] for key in ("k", "sf", "sf_up") if key in like and has_friends}
        given = {"files": [], "tree": "Events"} if self.has_trees else {"files": []}
        for at, file in enumerate(files):
            kind = rng.choice([kind for kind in kinds if kind != "memory" or not has_friends])
            own = {key: example for key, example in like.items() if key not in apart}
            given["files"].append(
                self.write_one(f"{name}-{at * 9 + 1}", kind if file["Events"] else "ttree", file, own)
            )
            if has_friends:
                self.write_friend(f"friends/{name}-{at * 9 + 1}_sf.root", file["Events"], apart)
        if has_friends and not self.shares_friends:
            given["friends"] = rng.choice(["friends/{stem}_sf.root", f"friends/{name}-*.root"])
        return files, given

    def write_one(self, stem, kind, file, like):
        table = columns(file["Events"], like)
        path = self.folder / f"{stem}.{kind if kind in ('parquet', 'csv') else 'root'}"
        if kind == "memory":
            return with_counters(table)
        if kind == "parquet":
            ak.to_parquet(
                ak.Array(with_counters(table)), path, extensionarray=self.rng.random() < 0.5, row_group_size=13
            )
        elif kind == "csv":
            with path.open("w", newline="") as stream:
                csv.writer(stream).writerows([list(like), *([event[key] for key in like] for event in file["Events"])])
        elif kind == "rntuple":
            with uproot.recreate(path) as written:
                written.mkrntuple("Events", ak.Array(with_counters(table)))
        else:
            with uproot.recreate(path) as written:
                trees = {tree: file[tree] for tree in TREES if tree in file}
                if kind == "folders":
                    trees = {"DF_10/Events": file["Events"][7:], "DF_2/Events": file["Events"][:7]}
                for tree, events in trees.items():
                    write_tree(written, tree, columns(events, like))
                if "genWeight" in like:
                    write_tree(written, "Runs", runs := runs_tree(file["Events"] + file["skimmed away"]))
                    written["CutFlow"] = np.array([1.0, *runs["genEventSumw"]]), np.arange(3.0)
        return path.name + ":DF_*/Events" * (kind == "folders")

    def write_friend(self, path, events, like):
        """With the events' numbers, its entries may be in any order."""
        if self.rng.random() < 0.5:
            like = like | {"event": 0}
            if len({event["event"] for event in events}) == len(events):
                events = self.rng.sample(events, len(events))
        (self.folder / "friends").mkdir(exist_ok=True)
        with uproot.recreate(self.folder / path) as written:
            write_tree(written, "Friends", columns(events, like))

    def move_to_fileset(self):
        samples, fileset = self.for_package["samples"], {}
        for name, sample in samples.items():
            if "cross_section" in sample and all(isinstance(file, str) for file in sample["files"]):
                metadata = {"isMC": "True", "xsec": str(sample.pop("cross_section")), "year": sample.pop("era", None)}
                fileset[name] = {"files": sample.pop("files"), "metadata": metadata}
        self.for_package["fileset"] = fileset
