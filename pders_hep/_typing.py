"""Types that every part of the package uses."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
