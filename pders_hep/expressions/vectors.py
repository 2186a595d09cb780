"""The methods of ROOT's vector classes, worked out from the members that a file stores."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from .columns import Column
from .operators import real

# Each method's name in the library `vector`.
METHODS = {
    **dict.fromkeys(("pt", "perp", "mod"), "pt"),
    **dict.fromkeys(("e", "energy", "t"), "energy"),
    **dict.fromkeys(("m", "mass"), "mass"),
    **{name: f"p{name[-1]}" for name in ("px", "py", "pz", "x", "y", "z")},
    **{name: name for name in ("eta", "phi", "theta", "costheta", "rapidity", "p", "m2", "et", "mag")},
    "pseudorapidity": "eta",
}
_MEMBERS = {
    "pt": ("fCoordinates.fPt", "fCoordinates.fRho", "pt", "PT", "Pt"),
    "phi": ("fCoordinates.fPhi", "phi", "Phi"),
    "eta": ("fCoordinates.fEta", "eta", "Eta"),
    "px": ("fP.fX", "fCoordinates.fX", "fX", "px", "Px"),
    "py": ("fP.fY", "fCoordinates.fY", "fY", "py", "Py"),
    "pz": ("fP.fZ", "fCoordinates.fZ", "fZ", "pz", "Pz"),
    "mass": ("fCoordinates.fM", "mass", "Mass", "m", "M"),
    "energy": ("fE", "fCoordinates.fE", "fCoordinates.fT", "energy", "E", "e"),
}
_COORDINATES = ((("pt", "phi"), ("px", "py")), (("eta",), ("pz",)), (("mass",), ("energy",)))  # choices, by dimension
_TRANSVERSE, _SPATIAL = ("pt", "px", "py", "phi"), ("pz", "eta", "theta", "costheta", "p")


def stored_coordinates(has: Callable[[str], bool]) -> list[dict[str, str]]:
    """Map each coordinate to its member: for the plane, the beam axis and time, as far as the object has them."""
    found = []
    for choices in _COORDINATES:
        members = ({name: next(filter(has, _MEMBERS[name]), "") for name in choice} for choice in choices)
        complete = next((choice for choice in members if all(choice.values())), None)
        if complete is None:
            break
        found.append(complete)
    return found


def method(name: str, coordinates: list[dict[str, str]], read: Callable[[str], Column]) -> Column:
    """Work out a method such as Pt() from the ``coordinates``, reading only the members that it needs."""
    import vector

    quantity = METHODS[name.lower()]
    if quantity == "mag":
        quantity = ("pt", "p", "mass")[len(coordinates) - 1]
    if quantity in _TRANSVERSE:
        needed = 1
    elif quantity in _SPATIAL:
        needed = 2
    else:
        needed = 3
    if needed > len(coordinates):
        raise InputError(f"{name}() needs a vector of {needed + 1} dimensions, and this one has {len(coordinates) + 1}")
    members = {coordinate: member for part in coordinates[:needed] for coordinate, member in part.items()}
    if quantity in members:
        return read(members[quantity])

    def compute(*values: object) -> object:
        result = np.asarray(getattr(vector.array(dict(zip(members, values, strict=True))), quantity))
        is_tvector2 = members.get("px") == "fX" and len(coordinates) == 1
        return result % (2 * np.pi) if quantity == "phi" and is_tvector2 else result  # its angle starts at 0

    return real(compute, len(members)).apply(*map(read, members.values()))
