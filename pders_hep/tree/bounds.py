"""Round the faces of boxes to float32, so that comparing in float32 decides exactly as float64 would."""

import numpy as np

from .._typing import Array
from .jit import inline

_INFINITY_RANK = 0x7F800000


def face_offsets(half_widths: Array) -> Array:
    """Return, for each axis, the largest offset from the centre that is below the box, and the largest within it."""
    return np.column_stack([np.nextafter(-half_widths, -np.inf), half_widths]).ravel()


@inline
def _rank(value: np.float32) -> np.int32:
    """Map a float32 to an integer, such that consecutive values have consecutive ranks."""
    bits = np.float32(value).view(np.int32)
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@inline
def _value(rank: int | np.int32) -> np.float32:
    """Return the float32 that has this rank: the inverse of ``_rank``."""
    bits = np.int32(rank)
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF)).view(np.float32)


@inline
def _reaches(rank: int | np.int32, centre: np.float32, offset: float) -> bool:
    """Tell whether the float32 of this rank is at most ``offset`` above the centre, in float64."""
    return bool(np.float64(_value(rank)) - np.float64(centre) <= offset)


@inline
def round_faces(centres: Array, offsets: Array, count: int, faces: Array) -> None:
    """Set each face to the largest float32 x with ``float64(x) - float64(centre) <= offset``."""
    wrong = False
    for i in range(count):  # without a branch, so that LLVM vectorises it
        guess = _rank(np.float32(centres[i] + offsets[i]))
        fits = _reaches(guess, centres[i], offsets[i])
        wrong |= _reaches(guess + 1 if fits else guess - 1, centres[i], offsets[i]) == fits
        faces[i] = _value(guess if fits else guess - 1)
    if not wrong:
        return
    # Near zero, float32 steps are finer than the subtraction's rounding, and a guess can be far off.
    for i in range(count):
        guess = _rank(faces[i])
        if _reaches(guess, centres[i], offsets[i]) and not _reaches(guess + 1, centres[i], offsets[i]):
            continue
        inside, outside = -_INFINITY_RANK - 1, _INFINITY_RANK
        while outside - inside > 1:
            middle = (inside + outside) >> 1
            if _reaches(middle, centres[i], offsets[i]):
                inside = middle
            else:
                outside = middle
        faces[i] = _value(inside)
