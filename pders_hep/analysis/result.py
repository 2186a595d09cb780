"""The user's handle on all that a run finds."""

import json
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .._files import PathLike, replacing_in
from .._table import as_html
from ..errors import InputError, warn_of, whole_number
from ..fit import datacard, histograms_file
from ..fit.model import Model, build_model
from ..fit.subtraction import stale_subtractions
from ..fit.views import Fit
from ..fit.workspace import workspace_of
from ..results import json_format
from ..results.agreement import disagreements
from ..results.names import file_names
from ..results.run import RunRecord, rescaled
from ..results.tables import yield_table
from ..results.views import Region
from ..results.yield_checks import lesser_warnings, normalisation_warnings
from ..units import inverse_picobarns


class Result(Region):
    """What ``run`` returns. It is the reference region, and holds every region in ``regions``.

    Attributes
    ----------
    regions : dict of str to Region
    luminosity : float or None
        In 1/pb, summed over eras.
    normalisation : dict of str to Normalisation
    hypotheses : dict of str to Result
        Each signal hypothesis's own result. This one stands for the first.
    delta_d : array
        The paper's ΔD per bin, from the reference events whose out-of-fold D lies in it.
    """

    def __init__(self, run: RunRecord) -> None:
        super().__init__(run.main)
        self._run, self.regions = run, {name: Region(region) for name, region in run.regions.items()}
        self.luminosity, self.normalisation, self.delta_d = run.luminosity, run.normalisation, run.main.delta_d

    def __repr__(self) -> str:
        return f"<Result: {len(self.samples)} samples in {', '.join(self.regions)}; area {self.auc:.4f}>"

    def _repr_html_(self) -> str:
        return "".join(as_html(yield_table(self._run, region)) for region in self._run.regions.values())

    @cached_property
    def hypotheses(self) -> dict[str, "Result"]:
        return {run.hypothesis: Result(replace(run, others=[])) for run in (self._run, *self._run.others)}

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def fit(self, toys: int | None = None) -> Fit:
        """Fit each hypothesis, for μ, significances, limits, the goodness of fit, pulls, impacts and yields.

        Parameters
        ----------
        toys
            Take the limits, the significances and the goodness of fit from this many pseudo-experiments for each
            tested μ, in place of the asymptotic formulae. They are drawn with the analysis's ``seed``, and use all
            cores. 2,000 give a limit to about 1%.

        Returns
        -------
        Fit
            A number that cannot be had is None, and a warning says why.
        """
        from ..fit.inference import fit_hypothesis
        from ..fit.toys import LEAST_TOYS

        toys = None if toys is None else whole_number(toys, "toys", LEAST_TOYS)
        fit = Fit({name: fit_hypothesis(own._model, own._run, toys) for name, own in self.hypotheses.items()})
        warn_of(fit.warnings)
        return fit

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
        return json_format.encode(
            self._run,
            self.warnings,
            edges,
            [result.to_dict() for result in self.hypotheses.values()][1:] if self._run.others else [],
        )

    def save(self, folder: PathLike) -> None:
        """Write yields.json, histograms.root, workspace.json and the datacard. A failure leaves earlier files whole."""
        with replacing_in(folder) as staging:
            json_format.write_json(self.to_dict(), staging / "yields.json")
            json_format.write_json(self.workspace(), staging / "workspace.json")
            histograms_file.write(self._run, self.warnings, staging / "histograms.root")
            provenance = self._run.provenance
            datacard.write(self._model, f"pders_hep {provenance.version}, model {provenance.model_hash}", staging)
            folders = file_names()
            for name, result in self.hypotheses.items() if self._run.others else ():
                result.save(staging / "hypotheses" / folders.new(name))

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
    def _warnings(self) -> list[str]:
        run = self._run
        own = [
            *run.warnings,
            *normalisation_warnings(run),
            *disagreements(run),
            *lesser_warnings(run),
            *self._model.notes,
        ]
        own += stale_subtractions(run)
        others = list(self.hypotheses.items())[1:] if run.others else []
        return own + [
            f"Hypothesis '{name}': {warning}"
            for name, other in others
            for warning in other.warnings
            if warning not in own
        ]

    @cached_property
    def _model(self) -> Model:
        return build_model(self._run)


def run_of(result: Result) -> RunRecord:
    return result._run
