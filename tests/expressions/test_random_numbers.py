"""RandomGaus, and an event_id of several branches. tests/event_loop has both in whole analyses."""

import awkward as ak
import numpy as np
import pyarrow.parquet as pq
import pytest
from event_loop.formulas import hashed, normal
from scipy import stats

from pders_hep import InputError, run, train


def stored_features(analysis, path, **how):
    train(analysis, **how).save(path)
    return pq.read_table(path).sort_by("_event_id").to_pydict()


def test_numbers_are_normal_independent_and_fixed_by_the_event(toy, tmp_path):
    features = {"a": "first", "b": "second", "c": "RandomGaus(2, 3) + 0 * x", "d": "Alt$(each[1], 0)"}
    define = {"first": "RandomGaus()", "second": "RandomGaus()", "each": "0 * jet_pt + RandomGaus()"}
    keys = {"features": features, "define": define, "selection": None}
    found = stored_features(toy.analysis(**keys), tmp_path / "a")
    backwards = {name: {"files": [f"{name}_1.root", f"{name}_0.root"]} for name in ("sig", "bkg")}
    again = stored_features(toy.analysis(samples=backwards, **keys), tmp_path / "b", chunksize=90)
    assert [found[name] for name in features] == [again[name] for name in features]
    a, b, c, d = (np.array(found[name]) for name in features)
    for values in (a, b, (c - 2) / 3, d[d != 0]):
        assert stats.kstest(values, "norm").pvalue > 0.001
    assert np.abs(np.corrcoef([a, b, c, d]) - np.eye(4)).max() < 4 / np.sqrt(len(a))

    # Stored models rely on these very values.
    ids = [event_id % 2**64 for event_id in found["_event_id"]]
    np.testing.assert_allclose(a, [normal(own, "first", 0) for own in ids], atol=1e-6)
    np.testing.assert_allclose(c, [2 + 3 * normal(own, "RandomGaus(2,3)+0*x", 0) for own in ids], atol=1e-5)
    np.testing.assert_allclose(d[d != 0], np.array([normal(own, "each", 1) for own in ids])[d != 0], atol=1e-6)


def test_an_event_id_is_the_hash_of_its_parts(toy, tmp_path):
    found = stored_features(toy.analysis(["sig", "bkg"], event_id=["n", "event"], selection=None), tmp_path / "a")
    pairs = [zip(*(ak.to_list(toy.columns[s][name]) for name in ("n", "event")), strict=True) for s in ("sig", "bkg")]
    assert {own % 2**64 for own in found["_event_id"]} == {hashed(*pair) for own in pairs for pair in own}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"event_id": None, "selection": "RandomGaus() < 1"}, "needs an event_id"),
        ({"event_id": ["event", "x"]}, "integer"),
    ],
)
def test_what_cannot_be_reproduced_is_refused(toy, keys, message):
    with pytest.raises(InputError, match=message):
        run(toy.analysis(**keys))


def test_a_cut_on_a_random_feature_sees_the_features_numbers(toy, tmp_path):
    analysis = toy.analysis(features={"smeared": "x + RandomGaus()"}, selection="smeared > 0")
    assert 0 < min(stored_features(analysis, tmp_path / "a")["smeared"]) < 0.1


def test_a_feature_that_is_written_anew_keeps_its_numbers(toy):
    sources = {"same": {"type": "features", "up": {"seen": "RandomGaus(0, 1) + x"}}}
    found = run(toy.analysis(features={"seen": "x + RandomGaus()"}, systematics=sources)).samples["sig"]
    np.testing.assert_allclose(found.varied("same")[0], found.values)


def test_a_definition_that_is_written_anew_keeps_its_numbers(toy):
    sides = {"same": "x + RandomGaus(0, 1)", "wider": "x + RandomGaus(0, 2)", "on top": "seen + RandomGaus(0, 1)"}
    sources = {name: {"type": "features", "up": {"seen": text}} for name, text in sides.items()}

    def yields(seen, **keys):
        regions = {"all": {"observable": "seen", "bins": [-9, -1, 0, 1, 9]}}
        return run(toy.analysis(define={"seen": seen}, regions=regions, **keys)).samples["sig"]

    found, wider = yields(sides["same"], systematics=sources), yields(sides["wider"])
    np.testing.assert_allclose(found.varied("same")[0], found.values)
    np.testing.assert_allclose(found.varied("wider")[0], wider.values)
    assert not np.allclose(found.varied("on top")[0], wider.values, rtol=1e-3)
