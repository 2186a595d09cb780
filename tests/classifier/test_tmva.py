"""TMVA's options against their definitions, and a real weights file."""

import xml.etree.ElementTree as ET

import brute_force
import numpy as np
import pytest
import uproot
from sklearn.metrics import roc_auc_score

from pders_hep import PDERS, InputError, load

HEADER = """<?xml version="1.0"?>
<MethodSetup Method="PDERS::PDERS">
<GeneralInfo><Info name="AnalysisType" value="Classification"/></GeneralInfo>
<Options>{options}</Options>
<Variables NVar="2">
<Variable VarIndex="0" Expression="a+b" Min="-5" Max="5"/><Variable VarIndex="1" Expression="b" Min="0" Max="30"/>
</Variables>
<Classes NClass="2"><Class Name="Background" Index="0"/><Class Name="Signal" Index="1"/></Classes>
<Transformations NTransformations="0"/>
<Weights><BinaryTree type="BinarySearchTree">"""


def weights_file(path, X, y, w, booking="", change=lambda text: text):
    """Each node is nested in the one before, as in the tree of sorted events."""
    options = "".join('<Option name="{}">{}</Option>'.format(*item.split("=")) for item in booking.split(":") if item)
    nodes = "".join(
        f'<Node type="{label}" weight="{weight}" NVars="2">{a} {b}'
        for (a, b), label, weight in zip(X, y, w, strict=True)
    )
    path.write_text(
        change(HEADER.format(options=options) + nodes + "</Node>" * len(X) + "</BinaryTree></Weights></MethodSetup>")
    )
    return path


@pytest.fixture
def events(rng):
    y = np.arange(800) % 2
    return np.float32(rng.normal(size=(800, 2)) * [1, 4] * (1 + y[:, None])).astype(float), y, rng.uniform(0.5, 2, 800)


@pytest.mark.parametrize(
    "kernel", ["Box", "Sphere", "Teepee", "Gauss", "Sinc3", "Sinc11", "Lanczos2", "Lanczos8", "Trim"]
)
@pytest.mark.parametrize("mode", ["Unscaled", "MinMax", "RMS", "Adaptive", "kNN"])
def test_modes_and_kernels(events, tmp_path, rng, mode, kernel):
    X, y, w = events
    booking = (
        f"VolumeRangeMode={mode}:KernelEstimator={kernel}:DeltaFrac=0.6:GaussSigma=0.3:NEventsMin=20:NEventsMax=40"
    )
    model = PDERS.from_tmva(weights_file(tmp_path / "w.xml", *events, booking))
    rms = np.mean([np.sqrt(np.diag(np.cov(X[y == c].T, aweights=w[y == c], ddof=0))) for c in (0, 1)], axis=0)
    edges = 0.3 * {"Unscaled": np.ones(2), "MinMax": np.array([10, 30])}.get(mode, rms)
    volume = {"Adaptive": {"k": 30}, "kNN": {"k": 20, "shape": "ball"}}.get(mode, {})
    profile, Q = "flat" if kernel in ("Box", "Sphere") else kernel.lower(), rng.normal(size=(20, 2))
    expected, sizes = brute_force.sums(X, y, w, Q, edges, kernel=profile, width=0.3, **volume)
    result = model.evaluate({"a+b": Q[:, 0], "b": Q[:, 1]})
    np.testing.assert_allclose(
        np.column_stack([result.n_s, result.n_b]), expected[:, :2], atol=1e-5 * sizes[:, :2].max()
    )


def test_a_booking_string_and_overrides(events, tmp_path):
    booking = "!H:!V:NormTree=T:VolumeRangeMode=RMS:DeltaFrac=0.5:KernelEstimator=Gauss"
    assert (
        PDERS.from_tmva(booking).get_params()
        == PDERS(0.25, scaling="rms", shape="box", kernel="gauss", kernel_width=0.1).get_params()
    )
    path = weights_file(tmp_path / "w.xml", *events, "KernelEstimator=Gauss")
    assert PDERS.from_tmva(path, "kernelestimator=box").kernel == "flat"


@pytest.mark.parametrize("types", [("1", "0"), ("Background", "Signal")])
def test_old_files_without_classes(events, tmp_path, types):
    X, y, w = events
    path = weights_file(
        tmp_path / "w.xml",
        X,
        np.array(types)[y],
        w,
        change=lambda t: "\n".join(s for s in t.splitlines() if "Classes" not in s),
    )
    np.testing.assert_array_equal(PDERS.from_tmva(path)._scorer.reference.is_signal, y)


def test_a_very_deep_tree(tmp_path, rng):
    path = weights_file(tmp_path / "w.xml", rng.normal(size=(50_000, 2)), np.arange(50_000) % 2, np.ones(50_000))
    assert len(PDERS.from_tmva(path)._scorer.reference) == 50_000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PDERS::PDERS", "BDT::BDTG", "method BDT"),
        ("Classification", "Regression", "Regression"),
        (
            '<Transformations NTransformations="0"/>',
            '<Transformations><Transform Name="Decorrelation"/></Transformations>',
            "Decorrelation",
        ),
        ("<Options>", '<Options><Option name="VarTransform">PCA</Option>', "VarTransform=PCA"),
        ("<Options>", '<Options><Option name="IgnoreNegWeightsInTraining">True</Option>', "IgnoreNegWeights"),
        ("<Options>", '<Options><Option name="DeltaFrak">1</Option>', "Did you mean 'DeltaFrac'"),
        ("</Classes>", '<Class Name="Third" Index="2"/></Classes>', "Third"),
        ("</Weights></MethodSetup>", "", "damaged"),
        ("<MethodSetup", '<!DOCTYPE x [<!ENTITY a "aa">]><MethodSetup', "DOCTYPE"),
        ("<Options>", "<Options>" + "<a>" * 1_000_001, "limit of 1,000,000 levels"),
        ("<Options>", "<Options x='" + "a" * 3_000_000 + "'>", "limit of 1 MiB"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_honoured_is_refused_by_name(events, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        PDERS.from_tmva(weights_file(tmp_path / "w.xml", *events, change=lambda text: text.replace(old, new)))


def test_the_real_file_scores_its_ntuple_from_the_command_line(public_data, command, tmp_path):
    folder = public_data / "tmva"
    assert command("import-tmva", folder / "TMVAClassification_PDERS.weights.xml", "-o", tmp_path / "m.parquet")[0] == 0
    model = load(tmp_path / "m.parquet")
    nodes = list(ET.parse(folder / "TMVAClassification_PDERS.weights.xml").iter("Node"))
    assert list(model.feature_names_in_) == ["var1+var2", "var1-var2", "var3", "var4"]
    assert (model.n_neighbors, model.kernel, model.kernel_width) == (500, "gauss", 0.3)
    assert model._scorer.reference.weights.tolist() == [float(node.get("weight")) for node in nodes]
    scores = []
    for tree in ("TreeS", "TreeB"):
        assert (
            command(
                "annotate",
                folder / "tmva_class_example.root",
                "--model",
                tmp_path / "m.parquet",
                "--tree",
                tree,
                "-o",
                tmp_path / tree,
            )[0]
            == 0
        )
        scores.append(uproot.open(tmp_path / tree / "tmva_class_example.pders.root")["pders/D"].array(library="np"))
    weights = np.append(
        np.ones(6000), uproot.open(folder / "tmva_class_example.root")["TreeB/weight"].array(library="np")
    )
    assert roc_auc_score(np.repeat([1, 0], 6000), np.concatenate(scores), sample_weight=weights) > 0.8
