"""A scikit-learn whose models are laid out otherwise gives an error, and never a score."""

import pytest
from sklearn.neural_network import MLPClassifier

from pders_hep import PDERS, InputError
from pders_hep.classifier.learned import conversion, training
from pders_hep.classifier.settings import DEFAULTS

TREES_OF = conversion.trees_of


def changed(field, change):
    def trees_of(model, count=None):
        trees = [nodes.copy() for nodes in TREES_OF(model, count)]
        for nodes in trees:
            nodes[field] = change(nodes[field])
        return trees

    return trees_of


@pytest.mark.parametrize(
    "trees_of",
    [
        changed("value", lambda values: values * 1.1),
        changed("num_threshold", lambda values: values + 1),
        changed("missing_go_to_left", lambda values: 1 - values),
        lambda model, count=None: vars(model)["_renamed"],
    ],
    ids=["leaves", "thresholds", "missing values", "attribute"],
)
def test_other_trees(rng, monkeypatch, trees_of):
    monkeypatch.setattr(conversion, "trees_of", trees_of)
    X = rng.normal(size=(2000, 3))
    with pytest.raises(InputError, match="cannot read the models of scikit-learn"):
        PDERS(axes="learned").fit(X, X[:, 0] + rng.normal(size=2000) > 0)


def test_another_network(rng, monkeypatch):
    monkeypatch.setattr(training, "MLPClassifier", lambda *given, **more: MLPClassifier(*given, "tanh", **more))
    X = rng.normal(size=(2000, 3))
    with pytest.raises(InputError, match="the converted network does not give its predictions"):
        PDERS(axes="learned").fit(X, X[:, 0] + rng.normal(size=2000) > 0)


def test_the_defaults_of_an_analysis_are_the_estimators():
    assert list(DEFAULTS.items()) == list(PDERS().get_params().items())
