"""The user's handle on all that a run finds."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

from .._files import PathLike, replacing_in
from ..errors import InputError
from ..fit import histograms_file
from ..fit.model import Model, build_model
from ..fit.workspace import workspace_of
from ..results import json_format
from ..results.doubts import lesser_doubts, normalisation_doubts
from ..results.run import RunRecord, rescaled
from ..results.views import Region
from ..units import inverse_picobarns


class Result(Region):
    """What ``run`` returns. It is the reference region, and holds every region in ``regions``.

    Attributes
    ----------
    regions : dict of str to Region
    luminosity : float or None
        In 1/pb, summed over eras.
    normalisation : dict of str to Normalisation
    delta_d : array
        The paper's ΔD per bin, from the reference events whose out-of-fold D lies in it.
    """

    def __init__(self, run: RunRecord) -> None:
        super().__init__(run.main)
        self._run, self.regions = run, {name: Region(region) for name, region in run.regions.items()}
        self.luminosity, self.normalisation, self.delta_d = run.luminosity, run.normalisation, run.main.delta_d

    def __repr__(self) -> str:
        return f"<Result: {len(self.samples)} samples in {', '.join(self.regions)}; area {self.auc:.4f}>"

    @property
    def warnings(self) -> list[str]:
        return [*self._run.warnings, *normalisation_doubts(self._run), *lesser_doubts(self._run), *self._model.notes]

    def rescaled(self, luminosity: float | str) -> "Result":
        """The prediction for another luminosity, such as "300/fb". Collision data is left out of it."""
        if self.luminosity is None:
            raise InputError("This result states no luminosity to scale from. Set luminosity in the analysis.")
        return Result(rescaled(self._run, self.luminosity, inverse_picobarns(luminosity)))

    def workspace(self) -> dict[str, Any]:
        """A pyhf workspace with a channel per region and the signal strength "mu"."""
        return workspace_of(self._model, self._run)

    def to_dict(self) -> dict[str, Any]:
        """What yields.json holds."""
        edges = {channel.name: channel.edges.tolist() for channel in self._model.channels}
        return json_format.encode(self._run, self.warnings, edges)

    def save(self, folder: PathLike) -> None:
        """Write yields.json, histograms.root and workspace.json. A failure leaves earlier files whole."""
        with replacing_in(folder) as staging:
            json_format.write_json(self.to_dict(), staging / "yields.json")
            json_format.write_json(self.workspace(), staging / "workspace.json")
            histograms_file.write(self._run, self.warnings, staging / "histograms.root")

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Read yields.json, or the folder that holds it."""
        file = Path(path) / "yields.json" if Path(path).is_dir() else Path(path)
        try:
            return cls(json_format.decode(json.loads(file.read_bytes())))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{file} is damaged or not a pders_hep result ({error!r}). Run again.") from None

    @cached_property
    def _model(self) -> Model:
        return build_model(self._run)


def run_of(result: Result) -> RunRecord:
    return result._run
