"""Compare a sample's weights with the sum that they are divided by."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from ..._typing import Array
from ...config.samples import Sample
from ...reading.survey import FileFacts, read_share

_GROSS_FACTOR = 2.2  # scale factors stay below it
_MOST_EVENTS = 2e10  # no sample was ever generated with more
_COUNT_KEYS = ("nevts", "nevents", "n_events", "numevents")


@dataclass(frozen=True)
class WeightSums:
    """Sums of a sample's weights and of its generator's, which add up over chunks."""

    everything: float = 0.0  # Σw before any cut
    everything_squared: float = 0.0
    generator_everything: float = 0.0
    # The rest is over the selected events whose weight is not 0.
    events: int = 0
    total: float = 0.0
    squares: float = 0.0
    sizes: float = 0.0  # Σ|w|
    generator_sizes: float = 0.0
    generator_negatives: int = 0
    signs_followed: int = 0  # of those, the events whose weight is negative too
    generator_names: frozenset[str] = frozenset()

    def __add__(self, other: "WeightSums") -> "WeightSums":
        sums = [ours + theirs for ours, theirs in zip(astuple(self)[:-1], astuple(other)[:-1], strict=True)]
        return WeightSums(*sums, self.generator_names | other.generator_names)  # type: ignore[call-arg]


def weight_sums(weights: Array, rows: Array, generator: Array | None, generator_name: str) -> WeightSums:
    """Sum one chunk's weights. ``weights`` and ``generator`` are of all its events, and ``rows`` the selected."""
    finite = np.where(np.isfinite(weights), weights, 0)
    rows = rows[finite[rows] != 0]
    own = finite[rows]
    whole = np.zeros(len(weights)) if generator is None else np.where(np.isfinite(generator), generator, 0)
    negative = whole[rows] < 0
    return WeightSums(
        everything=float(finite.sum()),
        everything_squared=float(np.square(finite).sum()),
        generator_everything=float(whole.sum()),
        events=len(rows),
        total=float(own.sum()),
        squares=float(np.square(own).sum()),
        sizes=float(np.abs(own).sum()),
        generator_sizes=float(np.abs(whole[rows]).sum()),
        generator_negatives=int(np.count_nonzero(negative)),
        signs_followed=int(np.count_nonzero(own[negative] < 0)),
        generator_names=frozenset() if generator is None else frozenset([generator_name]),
    )


def _is_gross(factor: float) -> bool:
    """Tell whether a ratio is too far from 1 for scale factors to explain."""
    return not 1 / _GROSS_FACTOR < factor < _GROSS_FACTOR


def _sums_the_generator(sample: Sample, sums: WeightSums, total: float, files: list[FileFacts]) -> bool:
    """Tell whether ``total`` is a sum of generator weights. A number from the user may be a count of events."""
    if not sums.generator_sizes or sample.sum_of_weights in ("runs", "events"):
        return bool(sums.generator_sizes)
    known = (sums.generator_everything, math.fsum(facts.runs.weight or 0 for facts in files))
    return any(not _is_gross(value / total) for value in known) or bool(total % 1)


def _generated_events(sample: Sample, files: list[FileFacts]) -> float:
    """Return the number of generated events, from the Runs trees or the metadata. 0 means unknown."""
    if sample.sum_of_weights == "runs":
        return sum(facts.runs.events or 0 for facts in files)
    stated = (str(value) for key, value in sample.metadata.items() if str(key).lower() in _COUNT_KEYS)
    return next((int(count) for count in stated if count.isdigit()), 0)


def _against_the_generator(sums: WeightSums, weight: str) -> str | None:
    """Return the end of a warning if the weight lacks the size or the sign of the generator's, else None."""
    names = " and ".join(sorted(sums.generator_names))
    factor = sums.sizes / sums.generator_sizes
    if _is_gross(factor):
        cause = "must include the generator's" if factor < 1 else "may hold it twice, or a factor that the sum lacks"
        return (
            f"is divided by the sum of {names}, but its weight {weight} is on average {factor:.3g} times that, which "
            f"no scale factor explains. The weight {cause}."
        )
    if sums.generator_negatives > 0.005 * sums.events and sums.signs_followed < sums.generator_negatives / 2:
        return (
            f"is divided by the sum of {names}, which is negative in {sums.generator_negatives / sums.events:.1%} of "
            f"its events, but its weight {weight} is not. The weight must include the generator's, with its sign."
        )
    return None


def _against_the_sum(sums: WeightSums, weight: str, total: float, generated: float) -> str | None:
    """Return the end of a warning if the weights' sum or mean does not fit the sum of weights, else None."""
    mean = sums.total / sums.events
    error = math.sqrt(sums.squares) / sums.events
    if sums.everything - 3 * math.sqrt(sums.everything_squared) > _GROSS_FACTOR * total:
        return (
            f"has weights ({weight}) that add up to {sums.everything / total:.3g} times its sum of weights, so it "
            "yields more than σ × L. Is the sum a count of events, or that of only some of its files?"
        )
    implied = total / generated if generated else total / _MOST_EVENTS
    is_low = mean + 3 * error < implied / (_GROSS_FACTOR if generated else 1)
    if mean > 0 and (is_low or (generated and mean - 3 * error > implied * _GROSS_FACTOR)):
        return (
            f"has a mean weight ({weight}) of {mean:.3g}, but its sum of weights implies "
            f"{'' if generated else 'at least '}{implied:.3g}, which no scale factor explains. The weight must include "
            "the generator's, such as genWeight, once."
        )
    return None


def weight_warnings(sample: Sample, sums: WeightSums, total: float, files: list[FileFacts]) -> list[str]:
    """Return at most one warning that a sample's weight does not fit ``total``, its sum of weights."""
    if not sums.events:
        return []
    share = read_share(files)
    sums = replace(
        sums,
        everything=sums.everything / share,
        everything_squared=sums.everything_squared / share**2,
        generator_everything=sums.generator_everything / share,
    )
    weight = str(sample.weight)
    has_generator = _sums_the_generator(sample, sums, total, files)
    warning = _against_the_generator(sums, weight) if has_generator else None
    # A skim of a sample with very uneven weights need not have the whole sample's mean.
    warning = warning or _against_the_sum(sums, weight, total, 0 if has_generator else _generated_events(sample, files))
    return [f"Sample '{sample.name}' {warning}"] if warning else []
