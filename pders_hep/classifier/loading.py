"""Open a model file of either kind."""

from .._files import PathLike
from . import model_file
from .estimator import PDERS, from_stored_form
from .folded_model import FoldedModel
from .models import Models


def load(path: PathLike) -> PDERS | FoldedModel:
    """Open a model that ``PDERS.save`` or ``FoldedModel.save`` wrote.

    Parameters
    ----------
    path
        The model's Parquet file.

    Returns
    -------
    PDERS or FoldedModel
        Whichever was saved, ready to score events.

    Raises
    ------
    InputError
        If the file is missing, truncated, altered, or of a newer format.

    Examples
    --------
    >>> from pders_hep import PDERS, load
    >>> PDERS(n_neighbors=2).fit([[0.0], [0.1], [1.0], [1.1]], [0, 0, 1, 1]).save("m.parquet")
    >>> d = load("m.parquet").evaluate([[0.9]]).d
    """
    columns, description = model_file.read(path)
    if description["kind"] == "folded":
        return FoldedModel(Models.from_stored_form(columns, description))
    return from_stored_form(columns, description)
