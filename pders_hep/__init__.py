"""Event classification by range searching (PDE-RS) for coffea."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError, PDERSWarning

if TYPE_CHECKING:
    from .analysis.analysis import Analysis
    from .analysis.jobs import run, train
    from .analysis.scoring import PDERSProcessor
    from .analysis.studies.scanning import scan
    from .analysis.studies.selecting import select
    from .classifier.discriminant import Evaluation, Status
    from .classifier.estimator import PDERS
    from .classifier.folds import FoldedModel
    from .classifier.loading import load
    from .classifier.tuning import tune
    from .results.result import Result

# Imported on first use: the classifier must not load coffea, and `pders-hep --help` must not load anything.
_MODULE_OF = {
    "PDERS": "classifier.estimator",
    "Evaluation": "classifier.discriminant",
    "Status": "classifier.discriminant",
    "FoldedModel": "classifier.folds",
    "load": "classifier.loading",
    "tune": "classifier.tuning",
    "Result": "results.result",
    "Analysis": "analysis.analysis",
    "PDERSProcessor": "analysis.scoring",
    "run": "analysis.jobs",
    "train": "analysis.jobs",
    "scan": "analysis.studies.scanning",
    "select": "analysis.studies.selecting",
}

__all__ = [
    "PDERS",
    "Analysis",
    "Evaluation",
    "FoldedModel",
    "InputError",
    "PDERSProcessor",
    "PDERSWarning",
    "Result",
    "Status",
    "__version__",
    "load",
    "run",
    "scan",
    "select",
    "train",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
