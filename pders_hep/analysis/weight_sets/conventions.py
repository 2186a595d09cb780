"""How NanoAOD and LHAPDF lay out their sets, and which lengths can be matched with each other."""

import re
from collections.abc import Iterable

from ...config.weight_sets import WeightSet
from ...errors import InputError

PDF, SCALES = "LHEPdfWeight", "LHEScaleWeight"
# Three values of μR times three of μF. Some files leave out the nominal one, in the middle.
ALL_SCALES, VARIED_SCALES, NOMINAL_SCALE = 9, 8, 4
ENDS_IN_ALPHA_S = (33, 43, 102, 103)  # lengths of PDF sets whose last two members vary α_s
LACKS_CENTRAL = (100, 102)  # lengths of sets of replicas whose member 0 the generator did not write
ROUNDING = 3e-4  # NanoAOD keeps 14 bits of a factor
# The sets that NanoAOD prefers, by the LHAPDF number of their central member.
COMBINED_BY = {
    **dict.fromkeys((90400, 91400, 304400, 306000, 325300, 325500), "hessian"),
    **dict.fromkeys((260000, 262000, 292000, 292200, 316200, 320900), "rms"),
}


def first_lhapdf_id(title: str) -> int | None:
    """Return the first LHAPDF number in a NanoAOD branch's title, or None if it names none."""
    found = re.search(r"LHA IDs (\d+) - \d+", title)
    return int(found[1]) if found else None


def lhapdf_set(member_id: int) -> int:
    """Return the number of the LHAPDF set that a member belongs to, taking sets to start at multiples of 100."""
    return member_id - member_id % 100


def likely_central(weights: WeightSet, length: int) -> int:
    """Return the member that is tested for being the central one: the stated one, or else the customary one."""
    if weights.central is not None and weights.central is not False:
        return weights.central
    return NOMINAL_SCALE if length == ALL_SCALES and weights.combine == "envelope" else 0


def filled_members(weights: WeightSet, length: int) -> list[int]:
    """Return the members that may be needed, whatever other files hold. An empty set's fallback is member 0."""
    if weights.members is None or length <= ALL_SCALES:
        return list(range(max(length, 1)))
    return sorted({likely_central(weights, length), *weights.members} & set(range(length)))


def common_length(weights: WeightSet, lengths: Iterable[int]) -> int:
    """Return the length of the set whose numbering ``members`` follows, or 0 if all are empty.

    Raise an InputError if the lengths cannot be matched with each other.
    """
    found = sorted(set(lengths) - {0})
    needed = max([*(weights.members or ()), weights.central or 0])
    if found and set(found) <= {VARIED_SCALES, ALL_SCALES} and needed < ALL_SCALES:
        return ALL_SCALES if needed == VARIED_SCALES else found[-1]
    what = f"The set {weights.expression}"
    if found and needed >= found[0]:
        raise InputError(
            f"{what} has only {found[0]} members in some events, and member {needed} is needed. Look up what each "
            "member means there, and give such samples a source of their own."
        )
    if len(found) < 2:
        return max(found, default=0)
    remedy = "Give each kind a sample and a source of its own."
    if weights.combine != "envelope" and found == [found[1] - 2, found[1]] and found[1] in ENDS_IN_ALPHA_S:
        if weights.members is not None:
            return found[0]
        remedy = f"If both are one PDF, with and without its two α_s members, list the first {found[0]} as members."
    shown = " and ".join(map(str, found[:5]))
    raise InputError(f"{what} has {shown} members in different events, so an index has no one meaning. {remedy}")


def renumbered(member: int, numbering: int, length: int) -> int | None:
    """Convert a member's index in a set of the length ``numbering`` to one of ``length``. None is the nominal."""
    if (numbering, length) == (ALL_SCALES, VARIED_SCALES):
        if member == NOMINAL_SCALE:
            return None
        return member - 1 if member > NOMINAL_SCALE else member
    if (numbering, length) == (VARIED_SCALES, ALL_SCALES):
        return member + 1 if member >= NOMINAL_SCALE else member
    return member if length else 0
