"""Warnings of regions that turn out to lack their data, or a background from data."""

from collections.abc import Iterator

from ...results.region import RegionRecord
from .variations import HypothesisHistograms


def blinded_elsewhere(sums: HypothesisHistograms) -> Iterator[str]:
    """Warn of each region that loses its data only because some of its events are blinded elsewhere."""
    regions = sums.config.regions
    for name in regions if sums.config.names_with_role("data") else ():
        for other in sums.blinding_unforeseen(name):
            yield (
                f"Region '{name}' holds data that '{other}' blinds, and no such simulation, so all its data is "
                "withheld. Make its cut exclude the blinded events."
            )
        needs_data = regions[name].in_fit or (regions[name].has_own_blind and regions[name].secret_from is None)
        for other in sums.blinding(name) if needs_data and sums.blinded_from(name) is None else ():
            threshold = regions[other].secret_from or 0
            remedy = f"Cut on D < {threshold:g} in it" if threshold > 0 else "Make the two exclude each other"
            if not (regions[other].in_fit or regions[other].has_own_blind):
                remedy += f", or give '{other}' `blind: false` if it need hide nothing itself"
            if sums.hidden(name, "bins", len(regions[name].edges))[1:].any():
                yield f"Region '{name}' holds events that '{other}' blinds, so their bins are blinded too. {remedy}."


def lost_backgrounds(sums: HypothesisHistograms, regions: dict[str, RegionRecord]) -> Iterator[str]:
    """Warn of each background from data that has events, and none in the bins of a region that it should fill.

    A part of its region may be one channel or era, and so be filled by another such background alone.
    """
    templates = sums.config.templates
    for name, template in templates.items():
        for region in template.regions if regions[template.to_region].samples[name].entries else ():
            filling = templates if region in template.also_in else [name]
            found = [regions[region].samples[own] for own in filling]
            # Events that are in bins without a trace have a factor of 0, which is meant.
            if not any(own.variances.any() or (own.entries and not own.unclassified) for own in found):
                yield (
                    f"The background '{name}' has no event in the bins of '{region}'. If the cut, the observable "
                    f"or a feature there needs what the events of '{template.from_region}' lack, such as a tight "
                    "lepton, write it for the loose one."
                )
