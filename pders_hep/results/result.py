"""Everything that a run finds."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._files import PathLike, replacing, replacing_in
from ..errors import InputError
from ..tree.jit import Array
from . import json_format, root_file
from .provenance import FeatureSummary, Normalisation, Provenance, Source
from .region import Region, scale_simulation
from .units import inverse_picobarns
from .workspace import Workspace, build_workspace

_LARGE_UNCLASSIFIED_SHARE = 0.05
_FEW_EFFECTIVE_EVENTS = 100


@dataclass(frozen=True, eq=False)
class Result(Region):
    """What ``run`` returns. It is the reference region, and holds every region in ``regions``.

    Attributes
    ----------
    regions : dict of str to Region
    luminosity : float or None
        In 1/pb, summed over eras.
    normalisation : dict of str to Normalisation
    """

    regions: dict[str, Region]
    luminosity: float | None
    normalisation: dict[str, Normalisation]
    _sources: dict[str, Source]
    _features: dict[str, FeatureSummary]
    _provenance: Provenance
    _run_warnings: list[str]

    def __repr__(self) -> str:
        return f"<Result: {len(self.samples)} samples in {', '.join(self.regions)}; area {self.auc:.4f}>"

    @property
    def delta_d(self) -> Array:
        """The paper's ΔD per bin, from the reference events whose out-of-fold D lies in it."""
        return next(iter(self.samples.values()))._delta_d

    @property
    def warnings(self) -> list[str]:
        found = list(self._run_warnings)
        for region in self.regions.values():
            place = f"In region '{region.name}': " if len(self.regions) > 1 else ""
            found += [place + doubt for doubt in _doubts(region)]
        return found + self._workspace().notes

    def rescaled(self, luminosity: float | str) -> "Result":
        """The prediction for another luminosity, such as "300/fb". Collision data is left out of it."""
        if self.luminosity is None:
            raise InputError("This result states no luminosity to scale from. Set luminosity in the analysis.")
        target = inverse_picobarns(luminosity)
        factor = target / self.luminosity
        regions = {name: scale_simulation(region, factor) for name, region in self.regions.items()}
        normalisation = {
            name: replace(n, scale=n.scale * factor, luminosity=n.luminosity and n.luminosity * factor)
            for name, n in self.normalisation.items()
            if name in regions[self.name].samples
        }
        note = f"The simulation is rescaled from {self.luminosity:g}/pb to {target:g}/pb, without collision data."
        return replace(
            self,
            **vars(regions[self.name]),
            regions=regions,
            luminosity=target,
            normalisation=normalisation,
            _run_warnings=[*self._run_warnings, note],
        )

    def workspace(self) -> dict[str, Any]:
        """A pyhf workspace with a channel per region and the signal strength "mu"."""
        return self._workspace().specification

    def to_dict(self) -> dict[str, Any]:
        """What yields.json holds."""
        return json_format.encode(self)

    def save(self, folder: PathLike) -> None:
        """Write yields.json, histograms.root and workspace.json. A failure leaves earlier files whole."""
        with replacing_in(folder) as staging:
            write_json(self.to_dict(), staging / "yields.json")
            write_json(self.workspace(), staging / "workspace.json")
            root_file.write(self, staging / "histograms.root")

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Read yields.json, or the folder that holds it."""
        file = Path(path) / "yields.json" if Path(path).is_dir() else Path(path)
        try:
            return cls(**json_format.decode(json.loads(file.read_bytes())))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{file} is damaged or not a pders_hep result ({error!r}). Run again.") from None

    def _workspace(self) -> Workspace:
        return build_workspace(self.regions, self._sources, self._provenance)


def write_json(content: dict[str, Any], path: PathLike) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(json_format.plain(content), allow_nan=False) + "\n")


def _doubts(region: Region) -> list[str]:
    found = [f"Sample '{name}' has no selected event." for name, y in region.samples.items() if not y.entries]
    for role in ("signal", "background"):
        total = region.total(role)
        if total.entries and total.effective_events < _FEW_EFFECTIVE_EVENTS:
            found.append(f"The {role} has only {total.effective_events:.0f} effective events, so its shape is rough.")
        if abs(total.unclassified) > _LARGE_UNCLASSIFIED_SHARE * total.selected > 0:
            found.append(
                f"{total.unclassified / total.selected:.0%} of the {role} is unclassified and in no bin. "
                "Widen the volume, raise max_error or set missing_category."
            )
    return found
