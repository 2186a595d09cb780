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
from ..fit import json_format as fit_format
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
from ..results.yield_checks import idle_sources, lesser_warnings, normalisation_warnings
from ..units import inverse_picobarns


class Result(Region):
    """The yields, bands and figures of merit that ``run`` returns.

    It stands for the reference region of the first hypothesis. ``regions`` and ``hypotheses`` hold them all.

    Attributes
    ----------
    regions : dict of str to Region
        Every region, by name.
    luminosity : float or None
        In 1/pb, summed over eras.
    normalisation : dict of str to Normalisation
        How each sample's weights were scaled.
    hypotheses : dict of str to Result
        Each signal hypothesis's own result.
    delta_d : array
        The paper's ΔD per bin, from the reference events whose out-of-fold D lies in it.
    cutflow : dict
        By sample and named cut, the "entries", "yield" and "variance" of the events that pass it and all before it.
        Blinded data has none. A yield is None if the weight is unknown for some of its events.
    warnings : list of str
        All that may make the result other than what was meant.

    Examples
    --------
    >>> background = result.total("background")
    >>> values, upper_band = background.values, background.bands["total"].up
    >>> significance = result.best_cut().significance
    """

    def __init__(self, run: RunRecord) -> None:
        super().__init__(run.main)
        self._run = run
        self.regions = {name: Region(region) for name, region in run.regions.items()}
        self.luminosity = run.luminosity
        self.normalisation = run.normalisation
        self.delta_d = run.main.delta_d
        self.cutflow = json_format.stated_cutflow(run)

    def __repr__(self) -> str:
        return f"<Result: {len(self.samples)} samples in {', '.join(self.regions)}; area {self.auc:.4f}>"

    def _repr_html_(self) -> str:
        return "".join(as_html(yield_table(self._run, region)) for region in self._run.regions.values())

    @cached_property
    def hypotheses(self) -> dict[str, "Result"]:
        """Each signal hypothesis's own result, by name."""
        return {run.hypothesis: Result(replace(run, others=[])) for run in (self._run, *self._run.others)}

    @property
    def warnings(self) -> list[str]:
        """The warnings of every hypothesis, including the lesser ones that ``run`` does not issue."""
        return list(self._warnings)

    def fit(self, toys: int | None = None) -> Fit:
        """Fit the signal strength μ of each hypothesis, with a binned profile likelihood.

        Parameters
        ----------
        toys : int, optional
            Take the limits, the significances and the goodness of fit from this many pseudo-experiments for each
            tested μ, in place of the asymptotic formulae. They are drawn with the analysis's ``seed``, and use all
            cores. At least 100 are needed, and 2,000 give a limit to about 1%.

        Returns
        -------
        Fit
            μ, the significances, the limits, the goodness of fit, the pulls, the impacts and the yields.
            A number that cannot be had is None, and a warning says why.

        Raises
        ------
        InputError
            If ``toys`` is not a whole number of at least 100.

        Examples
        --------
        >>> fit = result.fit()
        >>> mu, limit = fit.mu, fit.observed_limit
        """
        from ..fit.inference import fit_hypothesis
        from ..fit.toys import LEAST_TOYS

        toys = None if toys is None else whole_number(toys, "toys", LEAST_TOYS)
        fit = Fit({name: fit_hypothesis(own._model, own._run, toys) for name, own in self.hypotheses.items()})
        warn_of(fit.warnings)
        return fit

    def rescaled(self, luminosity: float | str) -> "Result":
        """Scale the simulation to another luminosity, without reading any event.

        Parameters
        ----------
        luminosity : float or str
            The new total, such as "300/fb", or a number in 1/pb.

        Returns
        -------
        Result
            The prediction for that luminosity. Collision data is left out of it.

        Raises
        ------
        InputError
            If this result has no luminosity, or the new one is not understood.

        Examples
        --------
        >>> projection = result.rescaled("300/fb")
        """
        if self.luminosity is None:
            raise InputError("This result states no luminosity to scale from. Set luminosity in the analysis.")
        return Result(rescaled(self._run, self.luminosity, inverse_picobarns(luminosity)))

    def workspace(self) -> dict[str, Any]:
        """Build the statistical model of the first hypothesis as a pyhf workspace.

        Returns
        -------
        dict
            For ``pyhf.Workspace``, with a channel per region of the fit and the signal strength "mu".
        """
        return workspace_of(self._model, self._run)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of yields.json, which docs/file-formats.md describes."""
        edges = {channel.name: channel.edges.tolist() for channel in self._model.channels}
        others = [result.to_dict() for result in self._other_hypotheses().values()]
        return json_format.encode(self._run, self.warnings, edges, others)

    def save(self, folder: PathLike) -> None:
        """Write yields.json, histograms.root, workspace.json and the datacard.

        A failure leaves earlier files whole. Of several hypotheses, each also gets a folder under ``hypotheses``.

        Parameters
        ----------
        folder : str or path-like
            Where to write. It is made if need be.

        Examples
        --------
        >>> from pders_hep import Result
        >>> result.save("saved")
        >>> again = Result.load("saved")
        """
        with replacing_in(folder) as staging:
            json_format.write_json(self.to_dict(), staging / "yields.json")
            json_format.write_json(self.workspace(), staging / "workspace.json")
            histograms_file.write(self._run, self.warnings, staging / "histograms.root")
            datacard.write(self._model, self._run.provenance.title, staging)
            if self._run.others:
                folders = file_names()
                for name, result in self.hypotheses.items():
                    result.save(staging / "hypotheses" / folders.new(name))

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Read a result that ``save`` or the command line has written.

        Parameters
        ----------
        path : str or path-like
            yields.json, or the folder that holds it.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            If the file cannot be read, is damaged, or is no result.
        """
        file = Path(path) / "yields.json" if Path(path).is_dir() else Path(path)
        try:
            return cls(json_format.decode(json.loads(file.read_bytes())))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{file} is damaged or not a pders_hep result ({error!r}). Run again.") from None

    def _other_hypotheses(self) -> dict[str, "Result"]:
        """Return the results of all hypotheses but the first."""
        if not self._run.others:
            return {}
        return dict(list(self.hypotheses.items())[1:])

    @cached_property
    def _warnings(self) -> list[str]:
        """The first hypothesis's warnings, then those that only another one has, under its name."""
        run = self._run
        own = [
            *run.warnings,
            *normalisation_warnings(run),
            *disagreements(run),
            *idle_sources(run, self._model.free),
            *lesser_warnings(run),
            *self._model.notes,
            *stale_subtractions(run),
        ]
        return own + [
            f"Hypothesis '{name}': {warning}"
            for name, other in self._other_hypotheses().items()
            for warning in other.warnings
            if warning not in own
        ]

    @cached_property
    def _model(self) -> Model:
        """The statistical model of the first hypothesis, which the fit and the exported files share."""
        return build_model(self._run)


def run_of(result: Result) -> RunRecord:
    """Return the record that a Result wraps, for the package's own use."""
    return result._run


def saved_fit(result: Result, file: Path) -> Fit | None:
    """Read a result's fit.json, or return None if there is no such file."""
    try:
        models = {name: (own._model, own._run) for name, own in result.hypotheses.items()}
        return Fit(fit_format.decode(json.loads(file.read_bytes()), models))
    except FileNotFoundError:
        return None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({error!r}). Fit again with `pders-hep fit`, or remove it.") from None
