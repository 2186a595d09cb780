"""Open a model file of either kind."""

from .._files import PathLike
from . import model_file
from .estimator import PDERS, from_stored_form
from .folded_model import FoldedModel
from .models import Models


def load(path: PathLike) -> PDERS | FoldedModel:
    """Open what ``PDERS.save`` or ``FoldedModel.save`` wrote.

    Raises
    ------
    InputError
        If the file is missing, truncated, altered, or of a newer format.
    """
    columns, description = model_file.read(path)
    if description["kind"] == "folded":
        return FoldedModel(Models.from_stored_form(columns, description))
    return from_stored_form(columns, description)
