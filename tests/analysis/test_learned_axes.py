import ntuples
import numpy as np
import pytest
import uproot
from coffea.processor import FuturesExecutor

from pders_hep import Analysis, PDERSWarning, load, run, train


def test_an_analysis_its_model_file_workers_and_friends_agree(toy, command, tmp_path):
    analysis = toy.analysis(classifier={"axes": "learned"}, features=["x", "y", "jet_pt[1]"], folds=4)
    model = train(analysis)
    model.save(tmp_path / "m")
    result = run(analysis, model=model)
    ntuples.assert_same_results(
        run(analysis, model=load(tmp_path / "m"), executor=FuturesExecutor(workers=1), chunksize=99), result
    )
    assert command("annotate", toy.folder / "top_?.root", "--model", tmp_path / "m", "-o", tmp_path)[0] == 0
    d = np.concatenate(
        [uproot.open(tmp_path / f"top_{n}.pders.root")["pders"]["D"].array(library="np") for n in (0, 1)]
    )
    expected = np.histogram(d, ntuples.EDGES, weights=toy.weights("top") * toy.selected("top"))[0]
    np.testing.assert_allclose(result.samples["top"].values, expected, atol=1e-9)
    assert result.auc > 0.77  # at best 0.80
    event_id = toy.columns["sig"]["event"][0]
    assert event_id not in model.explain([1.0, 0.0, np.nan], event_id).event_id.tolist()


def noise(rng, features, **keys):
    names = [f"f{n}" for n in range(features)]
    samples = {
        role: {"role": role, "files": dict(zip(names, rng.normal(size=(features, 1200)), strict=True))}
        for role in ("signal", "background")
    }
    return Analysis(features=names, samples=samples, **keys)


def test_no_leak_among_forty_features(rng):
    result = run(noise(rng, 40, classifier={"axes": "learned"}))
    assert abs(result.auc - 0.5) < 3 * result.auc_error < 0.07
    assert result.total("signal").values[8:12].sum() > 0.95 * 1200


def test_a_slow_plain_pass_is_announced_with_its_time(rng):
    with pytest.warns(PDERSWarning, match=r"10 features is slow and weak.*these 2,400 searches.*`axes: learned`"):
        run(noise(rng, 10))
