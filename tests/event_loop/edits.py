"""Random edits of a drawn analysis and of its files, such as an analyst makes between two runs."""

import copy
import json
import os

import awkward as ak
import numpy as np
import uproot


def rewrite(path, content):
    """Replace a file in place, and put its time stamp back."""
    before = path.stat()
    with path.open("r+b") as stream:
        stream.write(content)
        stream.truncate()
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def scaled(value):
    """Every text with a little more, and every number a little larger."""
    if isinstance(value, dict):
        return {key: scaled(item) for key, item in value.items()}
    if isinstance(value, str):
        return value if value.isidentifier() and "tree" in value.lower() else f"({value}) * 1.03"
    return value * 1.03 if isinstance(value, float) else value


class Editor:
    """Each method that starts with `edit_` makes one kind of edit, if the analysis has anything of that kind."""

    def __init__(self, keys, folder, rng):
        self.keys, self.folder, self.rng, self.history = copy.deepcopy(keys), folder, rng, []

    def step(self):
        """Make one edit, and return its name."""
        self.history.append(copy.deepcopy(self.keys))
        name = self.rng.choice([name for name in dir(self) if name.startswith("edit_")])
        getattr(self, name)()
        return name

    def one_of(self, mapping):
        return self.rng.choice(list(mapping.values())) if mapping else {}

    def scale_one(self, mapping, names=None):
        names = [name for name in names or mapping if isinstance(mapping.get(name), str | float | dict)]
        if names:
            name = self.rng.choice(names)
            mapping[name] = scaled(mapping[name])

    def edit_undo(self):
        self.keys = self.rng.choice(self.history)

    def edit_looks(self):
        self.keys |= {"titles": {"X_1": f"{self.rng.random()}"}, "label": {"status": f"{self.rng.random()}"}}
        self.keys["colours"] = {"X_1": self.rng.choice(["red", "blue"])}

    def edit_drop_a_key(self):
        """Whatever keys there are, so that a new one is edited too."""
        place = self.rng.choice(["samples", "systematics", "regions", None])
        mapping = self.one_of(self.keys.get(place)) if place else self.keys
        if optional := [
            key for key in mapping if key not in ("samples", "features", "folder", "role", "files", "type")
        ]:
            del mapping[self.rng.choice(optional)]

    def edit_drop_a_source(self):
        sources = self.keys.get("systematics", {})
        if optional := [name for name, source in sources.items() if source["type"] != "generator"]:
            del sources[self.rng.choice(optional)]

    def edit_source(self):
        source = self.one_of(self.keys.get("systematics"))
        if source.get("type") not in ("generator", "trees"):
            self.scale_one(source, ["up", "down", "size"])

    def edit_shape_options(self):
        if (source := self.one_of(self.keys.get("systematics"))).get("type") in ("weight", "features", "trees"):
            option = self.rng.choice(["smooth", "shape_only"])
            source[option] = not source.get(option)

    def edit_definition(self):
        if isinstance(self.keys.get("define"), dict):
            self.scale_one(self.keys["define"])

    def edit_hide_a_branch(self):
        """With a definition of its name, which no text of the analysis shows to be used."""
        if isinstance(self.keys.get("define"), dict):
            name = self.rng.choice(["sf", "genWeight", "m", "z", "run"])
            self.keys["define"][name] = f"{name} + 1" if name == "run" else f"{name} * {self.rng.uniform(0.8, 1.2)}"

    def edit_feature(self):
        self.scale_one(self.keys["features"])

    def edit_scale(self):
        self.scale_one(self.one_of(self.keys["samples"]), ["cross_section", "k_factor", "extra_weight", "factor"])

    def edit_top_level(self):
        self.scale_one(self.keys, ["luminosity", "weight", "generator_weight", "classifier", "blind"])

    def edit_number(self):
        key, values = self.rng.choice(
            [
                ("seed", [1, 2]),
                ("folds", [3, 4]),
                ("bootstrap", [0, 4]),
                ("bins", [4, "auto"]),
                ("categories", [1, 2, 3]),
            ]
        )
        self.keys[key] = self.rng.choice(values)

    def edit_scores(self):
        if "scores" in self.keys:
            self.keys["scores"] = {"Z": self.rng.choice([["Z_0"], ["Z_*", "top"], ["X_1", "Z_0"]])}

    def edit_selection(self):
        place = self.rng.choice([self.keys, self.one_of(self.keys["samples"]), self.one_of(self.keys.get("regions"))])
        if isinstance(place.get("selection"), str):
            place["selection"] = f"({place['selection']}) && z < {self.rng.uniform(0.85, 1)}"
        elif isinstance(place.get("selection"), dict):
            first, *others = place["selection"].items()
            place["selection"] = dict([(f"{first[0]} renamed", first[1]), *others, ("added", "z < 0.97")])

    def edit_reach(self):
        if "regions" in self.keys and (source := self.one_of(self.keys.get("systematics"))):
            source["regions"] = [self.rng.choice(list(self.keys["regions"]))]
        if "observable" in (region := self.one_of(self.keys.get("regions"))):
            region["overflow"] = not region.get("overflow")

    def edit_sample_order(self):
        self.keys["samples"] = dict(self.rng.sample(list(self.keys["samples"].items()), len(self.keys["samples"])))

    def edit_correction_file(self):
        path = self.folder / "corrections.json"
        content = json.loads(path.read_text())
        node = self.rng.choice(content["corrections"])["data"]
        while node["nodetype"] == "category":
            node = self.rng.choice(node["content"])["value"]
        node["content"] = [value * 1.05 for value in node["content"]]
        rewrite(path, json.dumps(content).encode())

    def edit_mask(self):
        if (path := self.folder / "mask.json").exists():
            rewrite(
                path, json.dumps({run: [[1, self.rng.randint(3, 9)]] for run in json.loads(path.read_text())}).encode()
            )

    def edit_file(self):
        """Another ntuple or friend of the same name, time stamp and UUID."""
        paths = sorted(self.folder.rglob("*.root"))
        if not paths:
            return
        path, other = self.rng.choice(paths), self.folder / "other.tmp"
        with uproot.open(path) as old, uproot.recreate(other, uuid_function=lambda: old.file.uuid) as new:
            for name, kind in old.classnames(cycle=False).items():
                if kind == "TDirectory":
                    continue
                if kind.startswith("TH1"):
                    new[name] = old[name].values() * 1.25, old[name].axis().edges()
                    continue
                columns = old[name].arrays(how=dict)
                for branch in columns.keys() & {"x", "sf", "genEventSumw"}:
                    columns[branch] = columns[branch] * np.float32(1.25)
                if kind != "TTree":
                    new.mkrntuple(name, ak.Array(columns))
                    continue
                lists = {key: values for key, values in columns.items() if key[1:] not in columns}  # without counters
                tree = new.mktree(name, {key: values.type.content for key, values in lists.items()})
                if old[name].num_entries:
                    tree.extend(lists)
        rewrite(path, other.read_bytes())
