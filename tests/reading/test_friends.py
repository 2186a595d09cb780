"""Which friend, and which of its entries, belongs to an event; and which varied tree to a nominal one."""

import numpy as np
import pytest
import small

from pders_hep import Analysis, InputError, run

pytestmark = pytest.mark.filterwarnings("ignore::pders_hep.PDERSWarning")


def pairs(folder, names, sizes=(20, 20, 20), with_ids=False):
    """The yield is 0 unless each file has its own friend."""
    for at, ((ntuple, friend), size) in enumerate(zip(names, sizes, strict=True)):
        ids = {"event": np.arange(size) + 1000 * at} if with_ids else {}
        small.write(folder / "in" / f"{ntuple}.root", Events={"own": np.full(size, at), **ids})
        small.write(folder / "out" / f"{friend}.root", Friends={"theirs": np.full(size, at), **ids})
    return {
        "files": str(folder / "in/**/*.root"),
        "friends": str(folder / "out/**/*.root"),
        "selection": "own == theirs",
    }


@pytest.mark.parametrize(
    "names",
    [
        [(f"part_{n}", f"part_{n}_Friend") for n in (1, 2, 10)],
        [(f"nano{n}", f"sf_{n:04d}") for n in (1, 2, 10)],
        [(f"{name}/tree", f"friend_{name}") for name in ("tt", "tt_ext", "ttW")],
        [(name, f"{name}Friend") for name in ("tt", "ttA", "ttW")],
        [(f"run{a}/f_{b}", f"run{a}_f_{b}_sf") for a, b in ((1, 2), (2, 1), (1, 10))],
    ],
    ids=lambda names: names[0][1],
)
def test_globs_are_paired_by_name(tmp_path, names):
    sample = pairs(tmp_path, names)
    assert small.selected(sample) == 60
    assert small.selected(sample | {"friends": [tmp_path / f"out/{friend}.root" for _, friend in names[::-1]]}) == 60


def test_names_that_say_nothing_need_other_evidence(tmp_path):
    names = [("part_1", "job_0"), ("part_2", "job_1"), ("part_10", "job_9")]
    assert small.selected(pairs(tmp_path, names, with_ids=True)) == 60
    assert small.selected(pairs(tmp_path, names, sizes=(10, 20, 30))) == 60
    with pytest.raises(InputError, match="unclear whether"):
        small.selected(sample := pairs(tmp_path, names))
    files, friends = ([tmp_path / f"{side}/{pair[at]}.root" for pair in names] for at, side in enumerate(("in", "out")))
    assert small.selected(sample | {"files": files, "friends": friends}) == 60


@pytest.mark.parametrize(("name", "keys"), [("eventNumber", {}), ("uid", {"event_id": "Alt$(uid, Entry$)"})])
def test_entries_are_matched_by_their_identifiers(tmp_path, rng, name, keys):
    ids, order = 2**40 + np.arange(300), rng.permutation(300)
    sample = {"files": {name: ids, "own": np.arange(300)}, "friends": tmp_path / "f.root", "selection": "own == theirs"}
    small.write(sample["friends"], Friends={name: ids[order].astype(np.int32), "theirs": order})
    assert small.selected(sample, **keys) == 300
    assert small.selected(sample | {"selection": lambda events: events.own == events.theirs}, **keys) == 300
    for wrong in (ids + 1, ids // 2):
        small.write(sample["friends"], Friends={name: wrong, "theirs": order})
        with pytest.raises(InputError, match=f"f.root: its {name} is"):
            small.selected(sample, **keys)


def test_trees_that_several_threads_wrote(root, tmp_path):
    shuffled, plain = root.folder / "reshuffled.root", small.write(tmp_path / "plain.root", t={"w": np.ones(6)})
    with pytest.raises(InputError, match="several threads"):
        small.selected({"files": plain, "friends": shuffled, "weight": "v"})
    assert "several threads" in small.own_warnings(small.result({"files": shuffled, "friends": plain}))[0]


def test_each_nominal_tree_has_its_own_varied_one(tmp_path):
    sizes = {"ee/nominal": 30, "ee/up": 33, "mumu/nominal": 20, "mumu/up": 25, "up": 7}
    path = small.write(tmp_path / "b.root", **{tree: {"x": np.arange(size)} for tree, size in sizes.items()})

    def varied(tree, *channels, more=None):
        source = {"type": "trees", "samples": ["b", *(more or ())], "up": tree}
        sample = {"files": [f"{path}:{channel}/nominal" for channel in channels]}
        return small.result(sample, more, event_id="Entry$", systematics={"jes": source}).samples["b"].varied("jes")[0]

    assert (varied("up", "ee", "mumu"), varied("ee/up", "ee"), varied("/up", "ee")) == (58, 33, 7)
    with pytest.raises(InputError, match="stand in for both"):
        varied("ee/up", "ee", "mumu")
    with pytest.raises(InputError, match="stand in for both"):
        varied("ee/up", "ee", more={"mumu": {"role": "background", "files": f"{path}:mumu/nominal"}})


def test_two_lists_whose_names_contradict_them(tmp_path):
    sample = pairs(tmp_path, [(f"part_{n}", f"part_{n}") for n in (1, 2, 10)])
    files, friends = ([tmp_path / f"{folder}/part_{n}.root" for n in (1, 2, 10)] for folder in ("in", "out"))
    assert small.selected(sample | {"files": files, "friends": friends}) == 60
    with pytest.raises(InputError, match="unclear whether"):
        small.selected(sample | {"files": files, "friends": sorted(friends)})


def test_one_friend_for_the_ntuples_of_two_samples(tmp_path):
    years = [small.write(tmp_path / f"{year}/tt.root", t={"x": np.arange(30.0) + year}) for year in (2017, 2018)]
    small.write(tmp_path / "sf/tt.root", t={"sf": np.ones(30)})
    samples = {"s0": {"role": "signal", "files": years[0]}, "b": {"role": "background", "files": years[1]}}
    with pytest.raises(InputError, match="another ntuple gets too"):
        run(Analysis(samples=samples, features=["x"], weight="sf", friends=f"{tmp_path}/sf/{{stem}}.root"))


def test_an_event_number_under_another_name(tmp_path):
    own = small.write(tmp_path / "a.root", t={"eventNumber": np.arange(30) + 5})
    friends = [small.write(tmp_path / f"f{step}.root", t={"event": np.arange(30)[::step] + 5}) for step in (1, -1)]
    assert small.selected({"files": own, "friends": friends[0], "selection": "event == eventNumber"}) == 30
    with pytest.raises(InputError, match="in another order"):
        small.selected({"files": own, "friends": friends[1]})


def test_a_varied_tree_that_belongs_to_another_nominal_one_is_not_taken(tmp_path):
    trees = {name: {"event": np.arange(30) + 100 * at} for at, name in enumerate(("mm/nom", "nom", "up"))}
    path, source = small.write(tmp_path / "a.root", **trees), {"type": "trees", "samples": "b", "up": "up"}
    with pytest.raises(InputError, match="no tree 'mm/up'"):
        small.result({"files": f"{path}:mm/nom"}, event_id="Entry$", systematics={"jes": source})
