"""Which member of a set is the central one, and whether the members can be what the source takes them for."""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array
from ...config.weight_sets import WeightSet
from ...errors import InputError
from .conventions import (
    ALL_SCALES,
    COMBINED_BY,
    ENDS_IN_ALPHA_S,
    LACKS_CENTRAL,
    NOMINAL_SCALE,
    PDF,
    ROUNDING,
    SCALES,
    VARIED_SCALES,
    filled_members,
    lhapdf_set,
    likely_central,
)
from .members import OUTLIER_FACTOR, MemberSums

_CLEAR = 5.0  # the logarithm of a likelihood ratio that decides
_OFF_CENTRE = 1.25  # a mean factor beyond it is not that of a central member
_GROSS = 3.0  # members that are all beyond it are no factors on the weight
_LEAST_PAIRS = 4
_LEAST_EVENTS = 10  # of a file, for it to be judged alone


class SetShape:
    """How the members of one sample's sets of one length lie around the nominal weight and around each other."""

    def __init__(self, weights: WeightSet, length: int, sums: MemberSums) -> None:
        self._weights = weights
        self._length = length
        self._sums = sums
        self._filled = filled_members(weights, length)
        self._likely = likely_central(weights, length)
        self._means = 1 + sums.offsets / sums.events
        self._squares = sums.squares / sums.events
        self.central, self._is_unclear = self._find_central()

    def is_nominal(self, member: int) -> bool:
        """Tell whether a member's factor is 1 in every event, within NanoAOD's rounding."""
        return member in self._filled and bool(self._squares[self._filled.index(member)] < ROUNDING**2)

    def _evidence(self) -> float:
        """Return the log-likelihood ratio that the others lie around the likely central member, and not around 1."""
        at = self._filled.index(self._likely)
        followed = np.delete(self._sums.with_central, at) / self._sums.squares[at]  # 1 or else 0, on average
        if len(followed) < 2:
            return 0.0
        return float((followed.mean() - 0.5) / max(followed.var(ddof=1) / len(followed), 1e-6))

    def _find_central(self) -> tuple[int | None, bool]:
        """Return the central member, or None for the nominal weight, and whether the members leave that open."""
        weights, sums, likely = self._weights, self._sums, self._likely
        if weights.central is not None:
            return None if weights.central is False else weights.central, False
        if any(origin.first for origin in sums.origins):
            return None, False
        if sums.lhapdf_ids and likely == 0:
            return 0 if all(first == lhapdf_set(first) for first in sums.lhapdf_ids) else None, False
        is_pdf = likely == 0 and any(o.branch == PDF and o.length not in LACKS_CENTRAL for o in sums.origins)
        if weights.combine == "rms":  # whose spread is around the members' mean
            is_first = is_pdf and any(origin.length - 1 in LACKS_CENTRAL for origin in sums.origins)
            looks_first = not sums.origins and self._length - 1 in LACKS_CENTRAL and self.is_nominal(0)
            return (0 if is_first or looks_first else None), False
        is_conventional = is_pdf or (SCALES in sums.branches and self._length == ALL_SCALES and likely > 0)
        if not is_conventional and weights.combine != "hessian":
            return None, False
        if self.is_nominal(likely):
            return likely, False
        if likely and any(map(self.is_nominal, self._filled)):  # the scales are in another order
            return None, False
        evidence = self._evidence()
        if is_conventional:
            return likely if evidence > -_CLEAR else None, False
        if self._length in LACKS_CENTRAL:  # an eigenvector lies near a central member that is not there
            return None, evidence > -_CLEAR
        return likely if evidence > _CLEAR else None, abs(evidence) <= _CLEAR

    def alpha_s(self) -> list[int]:
        """Return the two α_s members, if any. A set of unknown origin has them if its last two are opposed."""
        pair = [self._length - 2, self._length - 1]
        if origins := [origin for origin in self._sums.origins if origin.branch == PDF]:
            has_pair = any(o.length in ENDS_IN_ALPHA_S and o.first + self._length == o.length for o in origins)
        else:
            is_possible = self._length in ENDS_IN_ALPHA_S and self._filled[-2:] == pair
            has_pair = bool(is_possible and self._opposed()[-1] and not self._comes_in_pairs())
        return pair if has_pair else []

    def _refuse_a_false_centre(self) -> None:
        """Refuse a set that has been cut off from its central member, or divided by one that is not central."""
        weights, sums = self._weights, self._sums
        what = f"The set {weights.expression}"
        if weights.combine != "rms" and weights.central is None and any(o.has_lost_centre for o in sums.origins):
            raise InputError(
                f"{what} leaves out member 0 of {PDF}, which is not 1 and from which the shifts are to be taken. Give "
                "the whole set, and choose with members."
            )
        if SCALES not in sums.branches or self._length != VARIED_SCALES or all(map(self.is_nominal, self._filled)):
            return
        if self.is_nominal(NOMINAL_SCALE):
            raise InputError(
                f"{what} has been divided by member 4 where it has 8 scale weights, which lack the nominal one. "
                f"Divide by (Length$({SCALES}) == 9 ? {SCALES}[4] : 1)."
            )

    def _refuse_an_offset(self, central: int) -> None:
        """Refuse a central member whose mean is far from 1. The likely central one is also tested file by file."""
        at = self._filled.index(central)
        sums = self._sums
        by_file = sorted(sums.centres.items()) if central == self._likely and len(sums.centres) > 1 else []
        whole = np.array([sums.events, sums.offsets[at], sums.squares[at]])
        for path, (events, offsets, squares) in [("", whole), *by_file]:
            mean = 1 + offsets / events
            variance = max(squares / events - (offsets / events) ** 2, 0)
            margin = 3 * (variance / (events - 1)) ** 0.5 if events > 1 else 0.5
            if not 1 / _OFF_CENTRE - margin < mean < _OFF_CENTRE + margin and (not path or events >= _LEAST_EVENTS):
                branch = self._weights.expression.lone_name or "x"
                where = f" in {path}" if path else ""
                raise InputError(
                    f"The set {self._weights.expression} has the central member {central}, which is {_times(mean)} the "
                    f"nominal weight{where}, so its shifts have the wrong scale. "
                    f"Divide by it, as in {branch} / {branch}[{central}]. If that is no central member, give "
                    "central."
                )

    def require_plausible(self) -> None:
        """Raise an InputError if the members cannot be factors on the weight, to be combined as the source says."""
        weights, sums = self._weights, self._sums
        what = f"The set {weights.expression}"
        self._refuse_a_false_centre()
        for pdf in sorted(map(lhapdf_set, sums.lhapdf_ids)):
            right = COMBINED_BY.get(pdf, weights.combine)
            only_alpha_s = min(weights.members or [0]) >= self._length - 2
            if {weights.combine, right} == {"hessian", "rms"} and not (only_alpha_s and weights.combine == "hessian"):
                kind = "eigenvectors" if right == "hessian" else "replicas"
                raise InputError(
                    f"{what} holds the {kind} of the LHAPDF set {pdf}, by its title. Use combine: {right}."
                )
        whole = "It must hold factors on the weight. If it holds whole weights, divide it by the nominal one."
        if sums.negative_factors > max(sums.negative / 2, 2):
            raise InputError(f"{what} is negative where the event's weight is. {whole}")
        if weights.sum_of_weights:  # which takes out any common factor
            return
        if self.central is not None and self.central in self._filled:
            self._refuse_an_offset(self.central)
        elif self._is_beyond(_GROSS):
            raise InputError(f"{what} is typically {_times(np.median(self._means))} the nominal weight. {whole}")

    def _is_beyond(self, factor: float) -> bool:
        """Tell whether the members' means are all above ``factor``, or all below its inverse."""
        return len(self._means) > 1 and bool(self._means.min() > factor or self._means.max() < 1 / factor)

    def _shift_products(self) -> tuple[Array, Array]:
        """Return the summed square of each member's shift from the central one, and its product with the next's."""
        sums = self._sums
        if self.central != self._likely:
            return sums.squares, sums.with_next
        own = sums.squares[self._filled.index(self._likely)]
        crossed = sums.with_central
        return sums.squares - 2 * crossed + own, sums.with_next - crossed[:-1] - crossed[1:] + own

    def _opposed(self) -> Array:
        """Tell, for each member but the last, whether it shifts against the next."""
        squares, products = self._shift_products()
        return np.asarray(products < -0.7 * np.sqrt(np.abs(squares[:-1] * squares[1:])))

    def _comes_in_pairs(self) -> bool:
        """Tell whether the members are pairs of opposite shifts, as in an asymmetric Hessian set."""
        first_of_pairs = 1 if self.central == 0 else 0
        opposed = self._opposed()[first_of_pairs::2]
        is_whole = (
            self._filled[-1] == len(self._filled) - 1 and len(self._weights.members or self._filled) > len(opposed) + 1
        )
        return is_whole and len(opposed) >= _LEAST_PAIRS and bool(opposed.mean() > 0.8)

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each trait of the set that may distort its band."""
        weights, sums = self._weights, self._sums
        what = f"The set {weights.expression}"
        if all(map(self.is_nominal, self._filled)):
            yield f"{what} is 1 throughout, as a placeholder is, so it varies nothing."
        if self._is_unclear:
            yield (
                f"{what} may or may not start with a central member, from which the others' shifts are to be taken. "
                "They are taken from the nominal weight. Give central: 0 or central: false."
            )
        is_uncentred = self.central is None and not weights.sum_of_weights
        if is_uncentred and len(self._means) > 2 and self._is_beyond(_OFF_CENTRE):
            yield (
                f"{what} is typically {_times(np.median(self._means))} the nominal weight, and no member is near it, "
                "so that offset distorts the band. If one member is the nominal choice, divide by it."
            )
        if weights.combine == "hessian" and self._comes_in_pairs():
            yield (
                f"{what} comes in pairs of opposite shifts, so each eigenvector counts twice and the band is √2 too "
                "wide. List one of each pair as members, and check that the set is at 68% confidence."
            )
        if sums.largest_outlier > 0.1 * sums.sizes:
            yield (
                f"{what} gives one event {sums.largest_outlier / sums.sizes:.0%} of the sample's selected weight, by a "
                f"factor above {OUTLIER_FACTOR:g}, so that event makes the band. Look at it; range(low, high, x) caps "
                "a factor."
            )


def _times(factor: float) -> str:
    """Word a factor for a message, allowing for the cut-off of outliers in the sums."""
    return f"{OUTLIER_FACTOR:g} or more times" if factor > 0.99 * OUTLIER_FACTOR else f"{factor:.3g} times"
