import numba
import numpy as np
import pytest

from pders_hep.tree.bounds import face_offsets, round_faces

rounded = numba.njit(lambda centres, offsets, faces: round_faces(centres, offsets, len(faces), faces))


@pytest.mark.parametrize("half_width", [1e-50, 1e-40, 1e-9, 0.09, 1.0, 2.0**24, 3e38, 1e300])
def test_each_face_is_the_last_float32_within_its_offset(rng, half_width):
    any_float = rng.integers(0, 2**32, 2000, np.uint32).view(np.float32)
    on_zero = min(half_width, 3e38) * np.array([-1, 1])  # boxes that have a face at zero
    centres = np.float32(np.concatenate([any_float[np.isfinite(any_float)], on_zero, [0, -0.0, 3.4e38, -3.4e38]]))
    centres = np.repeat(centres, 2)
    offsets, faces = face_offsets(np.full(len(centres) // 2, half_width)), np.empty_like(centres)
    rounded(centres, offsets, faces)
    with np.errstate(over="ignore"):
        following = np.nextafter(faces, np.float32(np.inf))
    distances, next_distances = (values.astype(float) - centres for values in (faces, following))
    assert (distances[::2] < -half_width).all()
    assert (next_distances[::2] >= -half_width).all()
    assert (distances[1::2] <= half_width).all()
    assert (next_distances[1::2] > half_width).all()
    assert not np.signbit(faces[faces == 0]).any()  # the walk takes a difference of -0.0 for a miss
