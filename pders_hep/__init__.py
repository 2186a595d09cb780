"""Event classification by range searching (PDE-RS) for coffea."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError, PDERSWarning

if TYPE_CHECKING:
    from .analysis.analysis import Analysis
    from .analysis.pipeline import run, train
    from .analysis.processor import PDERSProcessor
    from .analysis.result import Result
    from .classifier.discriminant import Evaluation, Status
    from .classifier.estimator import PDERS
    from .classifier.folded_model import FoldedModel
    from .classifier.loading import load
    from .classifier.tuning import tune
    from .studies.scanning import scan
    from .studies.selecting import select

# Imported on first use: the classifier must not load coffea, and `pders-hep --help` must not load anything.
_MODULE_OF = {
    "PDERS": "classifier.estimator",
    "Evaluation": "classifier.discriminant",
    "Status": "classifier.discriminant",
    "FoldedModel": "classifier.folded_model",
    "load": "classifier.loading",
    "tune": "classifier.tuning",
    "Result": "analysis.result",
    "Analysis": "analysis.analysis",
    "PDERSProcessor": "analysis.processor",
    "run": "analysis.pipeline",
    "train": "analysis.pipeline",
    "scan": "studies.scanning",
    "select": "studies.selecting",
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
