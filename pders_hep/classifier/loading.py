"""Open a model file of either kind."""

from .._files import PathLike
from . import model_file
from .estimator import PDERS
from .folds import FoldedModel


def load(path: PathLike) -> PDERS | FoldedModel:
    """Open what ``PDERS.save`` or ``FoldedModel.save`` wrote.

    Raises
    ------
    InputError
        If the file is missing, truncated, altered, or of a newer format.
    """
    columns, description = model_file.read(path)
    kind = FoldedModel if description["kind"] == "folded" else PDERS
    return kind._from_stored(columns, description)
