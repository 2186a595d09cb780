"""What the yields themselves give cause to warn of."""

import math
from collections.abc import Container

import numpy as np

from .counts import in_one_bin
from .region import RegionRecord
from .run import RunRecord

_LARGE_UNCLASSIFIED_SHARE = 0.05
_FEW_EFFECTIVE_EVENTS = 100
_ROUNDING = 1e-10
_GROSS_FACTOR = 2.0  # between data and prediction; scale factors and missing minor backgrounds stay below it


def _likely_cause(ratio: float) -> str:
    """Suggest which mistake in the normalisation gives this ratio of data to prediction."""
    if 200 < ratio < 5000:
        return "A bare luminosity is in 1/pb: if it was meant in 1/fb, write it as 139/fb."
    if 1 / 5000 < ratio < 1 / 200:
        return "A bare cross section is in pb, and a bare luminosity in 1/pb: write their units, as in 250 fb."
    if ratio > 1:
        return "Check the luminosity and the sums of weights, and whether a background is missing or data counts twice."
    return (
        "Check that the luminosity is that of these data files, and that each sum of weights is from before any skim."
    )


def _data_against_prediction(region: RegionRecord, data_weight: float) -> list[str]:
    """Warn if the unblinded data and the prediction differ by a gross factor, and by five errors or more."""
    if not region.with_role("data") or region.blinded.all() or not region.in_fit:
        return []
    data, background, signal = (in_one_bin(region.total(r), ~region.blinded) for r in ("data", "background", "signal"))
    observed, low = float(data.values[0]), float(background.values[0])
    # The signal may be there or not.
    expected = min(max(observed, low), low + max(float(signal.values[0]), 0))
    error = math.sqrt(max(expected, data_weight) * data_weight + max(side[0] for side in background.total_band) ** 2)
    if not (observed > 0 and low > 0) or abs(observed - expected) < 5 * error:
        return []
    if 1 / _GROSS_FACTOR < observed / expected < _GROSS_FACTOR:
        return []
    return [
        f"The data ({observed:.0f} events) is {observed / low:.3g} times the predicted background ({low:.4g}), "
        f"which no scale factor explains. {_likely_cause(observed / low)}"
    ]


def _sample_warnings(run: RunRecord, region: RegionRecord) -> list[str]:
    """Warn of a fitted region's empty samples, few effective events and large unclassified shares."""
    if not region.in_fit:
        return []
    is_main = region is run.main
    is_withheld = region.blinded.any()
    # A control region is meant to lack the signal, and a background from data fills one region.
    templates = [name for name in region.samples if run.normalisation[name].from_region]
    elsewhere = [name for name in templates if any(own.samples[name].entries for own in run.regions.values())]
    expected = (
        name
        for name, c in region.samples.items()
        if name not in elsewhere and (is_main or (c.role != "signal" and name not in templates))
    )
    empty = (name for name in expected if not region.samples[name].entries)
    found = [
        f"Sample '{name}' has no selected event."
        for name in empty
        if not (is_withheld and region.samples[name].role == "data")
    ]
    roles = ["signal", "background"] if is_main else ["background"]
    for role in roles:
        total = region.total(role)
        if total.entries and total.effective_events < _FEW_EFFECTIVE_EVENTS:
            found.append(f"The {role} has only {total.effective_events:.0f} effective events, so its shape is rough.")
        if not region.observable and abs(total.unclassified) > _LARGE_UNCLASSIFIED_SHARE * total.selected > 0:
            found.append(
                f"{total.unclassified / total.selected:.0%} of the {role} is unclassified and in no bin. "
                "Widen the volume, raise max_error or set missing_category."
            )
    return found


def _with_region_name(run: RunRecord, region: RegionRecord, warnings: list[str]) -> list[str]:
    """Put the region's name in front of each warning, if there are several regions."""
    return [f"In region '{region.name}': {warning}" if len(run.regions) > 1 else warning for warning in warnings]


def normalisation_warnings(run: RunRecord) -> list[str]:
    """Warn of each fitted region whose data is so far from the prediction that the normalisation must be wrong."""
    return [
        warning
        for region in run.regions.values()
        for warning in _with_region_name(run, region, _data_against_prediction(region, run.provenance.data_weight))
    ]


def lesser_warnings(run: RunRecord) -> list[str]:
    """Warn of empty samples, few effective events and many unclassified ones, in all fitted regions."""
    return [
        warning
        for region in run.regions.values()
        for warning in _with_region_name(run, region, _sample_warnings(run, region))
    ]


def _changes_a_yield(run: RunRecord, source: str) -> bool:
    """Tell whether a source moves any sample in any bin or category, by more than rounding."""
    samples = (counts for region in run.regions.values() for counts in region.as_fitted.samples.values())
    return any(
        np.abs(counts.shifts[source].rows).max(initial=0) > _ROUNDING * np.abs(counts.values).max()
        for counts in samples
        if source in counts.shifts
    )


def idle_sources(run: RunRecord, free_rates: Container[str]) -> list[str]:
    """Warn of each source that has turned out to do nothing. ``free_rates`` are those that the fit has."""
    found = []
    for name, source in run.sources.items():
        if source.type == "free" and name not in free_rates:
            found.append(f"The free rate '{name}' scales nothing in the fit. Check its samples and its regions.")
        elif source.type != "free" and not _changes_a_yield(run, name):
            found.append(
                f"The systematic '{name}' changes no yield in any bin, so it adds no uncertainty. Check its samples, "
                "its regions, and that the cuts, weights or features use what it varies."
            )
    return found
