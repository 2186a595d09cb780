"""The scikit-learn estimator."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._files import PathLike
from .._typing import Array
from ..errors import InputError, PDERSWarning, whole_number
from . import model_file
from .discriminant import Evaluation, map_arrays
from .explanation import counted_events, read_one_event
from .inputs import FeatureTable, read_table
from .labels import read_reference, signal_index
from .learned import storing
from .learned.fitting import Request, fit_single
from .learned.scorer import LearnedScorer
from .reference import Reference
from .scorer import Scorer, require_classes, usable_rows
from .settings import is_learned, resolve, resolve_learned, stated_parameters, thread_count
from .tmva.booking import import_tmva
from .volume_checks import too_many_features, volume_warnings

PerFeature = float | Sequence[float] | Mapping[str, float] | Array


class PDERS(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Classify events by the weighted signal and background reference events in a volume around them.

    D = n_s / (n_s + c n_b), after Carli and Koblitz, hep-ex/0211019. Wherever a parameter speaks of
    features, it takes their names or their positions.

    Parameters
    ----------
    half_width
        Half the edge of a fixed volume, in scaled units: one number, or one per feature.
    n_neighbors
        Without ``half_width``, the volume is the smallest that holds this many reference events, ties
        included. By default the number follows the size and balance of the reference.
    edges
        The relative edge length per feature; ``inf`` ignores the feature.
    scaling
        "none", "std", "range", "rank", "decorrelate", "pca", or TMVA's "rms" and "minmax". "auto" is "none"
        with a ``half_width`` and "rank" without.
    shape
        "box" or "ball". "auto" is a box with a ``half_width`` and a ball without.
    kernel
        "flat", "gauss", "teepee", "trim", "sinc3" to "sinc11" or "lanczos2" to "lanczos8". "auto" is
        "gauss" in an adaptive ball and "flat" otherwise.
    kernel_width
        The Gaussian's σ, as a fraction of the volume's radius.
    c
        "balanced" is Σw_s / Σw_b. With 1, D is the expected purity.
    max_error
        Events with ΔD at or above this are unclassified.
    periodic
        Features of period 2π, or a mapping from feature to period.
    missing_category
        Features, or True for all, whose absence is a category: events that lack them are compared with
        each other instead of going unclassified.
    n_jobs
        Threads; -1 is one per core.
    axes
        "features" counts in a volume in the features. "learned" first maps up to 1,000 of them to one
        coordinate, with a forest and a network; ``n_neighbors`` then sizes a typical volume along it.

    Attributes
    ----------
    c_ : float
        The value of c in use.
    n_neighbors_ : int or None
        The number of neighbours in use, which is a typical one with learned axes. None for a fixed volume.
    n_missing_ : int
        Reference events left out for a missing feature.
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> from pders_hep import PDERS
    >>> rng = np.random.default_rng(0)
    >>> y = rng.integers(2, size=2000)  # 1 is signal
    >>> X = rng.normal(y[:, None] * [1.0, 0.5])
    >>> model = PDERS(n_neighbors=30).fit(X[:1500], y[:1500])
    >>> scores = model.evaluate(X[1500:])
    >>> selected = scores.d > 0.8
    """

    def __init__(
        self,
        half_width: PerFeature | None = None,
        *,
        n_neighbors: int | None = None,
        edges: PerFeature | None = None,
        scaling: str = "auto",
        shape: str = "auto",
        kernel: str = "auto",
        kernel_width: float = 0.45,
        c: float | str = "balanced",
        max_error: float | None = None,
        periodic: Sequence[str | int] | Mapping[Any, float] | None = None,
        missing_category: bool | Sequence[str | int] = False,
        n_jobs: int | None = 1,
        axes: str = "features",
    ) -> None:
        self.half_width = half_width
        self.n_neighbors = n_neighbors
        self.edges = edges
        self.scaling = scaling
        self.shape = shape
        self.kernel = kernel
        self.kernel_width = kernel_width
        self.c = c
        self.max_error = max_error
        self.periodic = periodic
        self.missing_category = missing_category
        self.n_jobs = n_jobs
        self.axes = axes

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Store the reference events, fit the scaling or learn the axes, and build the tree.

        Parameters
        ----------
        X
            The features: a 2-D array, a pandas, Polars or Arrow table, a mapping of columns, or a NumPy or awkward
            record array. None, NaN and infinite values are missing.
        y
            Labels of two classes. Signal is the label 1 or, if there is none, the greater label.
        sample_weight
            Weights, which may be negative; 1 by default. With jagged ``X``, these and ``y`` have one value per event
            or one per object.

        Returns
        -------
        PDERS
            This model, fitted.

        Raises
        ------
        InputError
            If a parameter is invalid, ``y`` does not have two classes, a weight is not finite, or a class has no
            positive sum of weights.

        Warns
        -----
        PDERSWarning
            If events are left out for a missing feature, the volume is too narrow for float32 or holds every event,
            or there are too many features to count in well.
        """
        self._fit(*read_reference(X, y, sample_weight))
        if isinstance(self._scorer, Scorer) and self.edges is None:  # who sets edges has weighed the features
            for warning in too_many_features(self._scorer):
                warnings.warn(warning, PDERSWarning, stacklevel=2)
        return self

    def _fit(self, reference: Reference, classes: Array, named: bool, request: Request | None = None) -> Self:
        """Fit to events that have been read. ``request`` gives the seed and the goal for learned axes."""
        parameters = self.get_params()
        scorer: Scorer | LearnedScorer
        if is_learned(parameters):
            settings = resolve_learned(parameters, reference.names)
            request = replace(request or Request(), threads=thread_count(self.n_jobs))
            require_classes(reference)
            scorer = LearnedScorer(reference, fit_single(reference, settings, request))
        else:
            scorer = Scorer(reference, resolve(parameters, reference.names, reference.class_sizes))
            for warning in volume_warnings(reference, scorer.settings, scorer.scaling):
                warnings.warn(warning, PDERSWarning, stacklevel=3)
        self._fitted_with = self._stored_parameters()
        return self._set_fitted(scorer, classes, named)

    def _set_fitted(self, scorer: Scorer | LearnedScorer, classes: Array, named: bool) -> Self:
        """Take a scorer, new or loaded, and set scikit-learn's fitted attributes from it."""
        self._scorer = scorer
        self.classes_ = classes
        self.c_ = scorer.c
        self.n_features_in_ = len(scorer.reference.names)
        if isinstance(scorer, LearnedScorer):
            self.n_neighbors_ = scorer.typical_neighbours or None
            self.n_missing_ = 0
        else:
            self.n_neighbors_ = scorer.settings.n_neighbors or None
            self.n_missing_ = int(np.count_nonzero(~usable_rows(scorer.reference, scorer.settings)))
        self.__dict__.pop("feature_names_in_", None)
        if named:
            self.feature_names_in_ = np.array(scorer.reference.names, dtype=object)
        return self

    def evaluate(self, X: Any, *, bootstrap: int = 0, seed: int = 0) -> Evaluation:
        """Work out D, ΔD, the sums behind them and a status for each event.

        Do not score the events that were fitted: each would count itself.

        Parameters
        ----------
        X
            The features, in any form that ``fit`` takes. Named columns are matched by name.
        bootstrap
            The number of Poisson replicas of the reference events in which to work out D as well.
        seed
            The seed of those replicas.

        Returns
        -------
        Evaluation
            NumPy arrays with a value per row or, for awkward input, awkward arrays of the same structure.

        Raises
        ------
        InputError
            If ``X`` does not have the model's features, or ``bootstrap`` or ``seed`` is not a whole number from 0.
        sklearn.exceptions.NotFittedError
            Before ``fit``.
        """
        table, flat = self._evaluate(X, bootstrap, seed)
        return map_arrays(flat, table.restore)

    def predict_proba(self, X: Any) -> Any:
        """Give D as scikit-learn's class probabilities.

        Parameters
        ----------
        X
            The features, as for ``evaluate``.

        Returns
        -------
        array
            1 − D and D along a last axis, in the order of ``classes_``; 0.5 for an unclassified event.
        """
        table, flat = self._evaluate(X)
        return table.restore(self._probabilities(flat))

    def predict(self, X: Any) -> Any:
        """Label each event as signal if D is above 0.5, and as background if it is below.

        Parameters
        ----------
        X
            The features, as for ``evaluate``.

        Returns
        -------
        array
            A label of ``classes_`` per event. An unclassified event, or one with D = 0.5, gets the first.
        """
        table, flat = self._evaluate(X)
        return table.restore(self.classes_[self._probabilities(flat).argmax(axis=1)])

    def explain(self, event: Any) -> Any:
        """List the reference events that are counted for one event.

        Parameters
        ----------
        event
            One event's features: a row, a mapping, a record, a Series, or a table of one row.

        Returns
        -------
        awkward.Array
            A record per reference event, from the largest ``kernel`` down. Its fields are ``row`` (in the X given to
            ``fit``), ``is_signal``, ``weight``, ``kernel`` and ``features``. The products of ``weight`` and ``kernel``
            sum to n_s and n_b.

        Raises
        ------
        InputError
            If ``event`` is not exactly one event with the model's features.
        """
        check_is_fitted(self)
        table = self._checked(read_one_event(event, self._names))
        return counted_events(self._scorer, table.values[0])

    def save(self, path: PathLike) -> None:
        """Write the fitted model, with its reference events, as Parquet. ``pders_hep.load`` reads it.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced atomically.

        Raises
        ------
        InputError
            If a feature has the name of one of the file's own columns, such as "_weight".
        """
        model_file.write(path, *stored_form(self))

    @classmethod
    def from_tmva(cls, source: PathLike, options: str = "") -> "PDERS":
        """Make a model from a weights file or a booking string of TMVA's PDERS method.

        Parameters
        ----------
        source
            The path of an XML weights file, or a booking string.
        options
            A booking string that overrides the source's, such as "KernelEstimator=Box".

        Returns
        -------
        PDERS
            Fitted to the events of a weights file, or unfitted if ``source`` is a booking string.

        Raises
        ------
        InputError
            If the file cannot be read or imported, or an option is unknown or cannot be honoured.

        Examples
        --------
        >>> from pders_hep import PDERS
        >>> model = PDERS.from_tmva("VolumeRangeMode=Adaptive:NEventsMin=400:NEventsMax=600")
        """
        parameters, reference = import_tmva(source, options)
        model = cls(**parameters)
        if reference is None:
            return model
        return model._fit(reference, classes=np.array([0, 1]), named=True)

    def _stored_parameters(self) -> dict[str, Any]:
        """Return the parameters as the model file's JSON has them."""
        return {name: model_file.to_json(value) for name, value in stated_parameters(self).items()}

    @property
    def _names(self) -> tuple[str, ...] | None:
        """The features' names, or None if ``fit`` was given none."""
        return self._scorer.reference.names if hasattr(self, "feature_names_in_") else None

    def _checked(self, table: FeatureTable) -> FeatureTable:
        """Return the table, if it has as many features as the model."""
        if table.values.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {table.values.shape[1]} features, but PDERS is expecting {self.n_features_in_} "
                "features as input. Pass the columns that it was fitted with."
            )
        return table

    def _evaluate(self, X: Any, bootstrap: int = 0, seed: int = 0) -> tuple[FeatureTable, Evaluation]:
        """Return the table that was read, and scores with one flat row for each of its rows."""
        check_is_fitted(self)
        table = self._checked(read_table(X, self._names))
        replicas = whole_number(bootstrap, "bootstrap", 0)
        seed = whole_number(seed, "seed", 0)
        return table, self._scorer.evaluate(table.values, replicas, seed, thread_count(self.n_jobs))

    def _probabilities(self, evaluation: Evaluation) -> Array:
        """Return (rows, 2) probabilities in the order of ``classes_``, with 0.5 where D is NaN."""
        d = np.nan_to_num(evaluation.d, nan=0.5)
        return np.column_stack([1 - d, d] if signal_index(self.classes_) == 1 else [d, 1 - d])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_scorer")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = True
        return tags


def fitted_for(model: PDERS, events: tuple[Reference, Array, bool], request: Request | None = None) -> PDERS:
    """Fit the model to what ``read_reference`` returned, without the warning about too many features."""
    return model._fit(*events, request)


def stored_form(model: PDERS) -> tuple[model_file.Columns, dict[str, Any]]:
    """Return the columns and the JSON description that the model file holds."""
    check_is_fitted(model)
    scorer = model._scorer
    if isinstance(scorer, LearnedScorer):
        places, learned = storing.stored_form(scorer.learned)
        fitted = {"learned": learned}
    else:
        places = {}
        fitted = {"fitted": model_file.fitted_to_json(scorer.settings, scorer.scaling)}
    description = {
        "kind": "single",
        "features": list(scorer.reference.names),
        "named": model._names is not None,
        "classes": model.classes_.tolist(),
        "parameters": model._fitted_with,
        **fitted,
    }
    return model_file.reference_columns(scorer.reference) | places, description


def from_stored_form(columns: model_file.Columns, description: dict[str, Any]) -> PDERS:
    """Rebuild a fitted model from what ``stored_form`` returned."""
    model = PDERS(**{name: model_file.from_json(value) for name, value in description["parameters"].items()})
    model._fitted_with = description["parameters"]
    reference = model_file.reference_from(columns, description["features"])
    scorer: Scorer | LearnedScorer
    if "learned" in description:
        scorer = LearnedScorer(reference, storing.from_stored_form(columns, description["learned"]))
    else:
        scorer = Scorer(reference, *model_file.fitted_from_json(description["fitted"]))
    return model._set_fitted(scorer, np.array(description["classes"]), description["named"])
