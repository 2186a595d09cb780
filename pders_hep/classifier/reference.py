"""The simulated events that are counted."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..errors import InputError


@dataclass(frozen=True)
class Reference:
    names: tuple[str, ...]
    features: Array  # float32 (events, features), NaN where missing
    weights: Array  # float64
    is_signal: Array  # bool

    def __post_init__(self) -> None:
        bad = np.count_nonzero(~np.isfinite(self.weights))
        if bad:
            raise InputError(f"{bad} reference events have a weight that is not finite. Mend or remove them.")

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def class_sizes(self) -> tuple[int, int]:
        """The numbers of signal and of background events, without weights."""
        signal = int(np.count_nonzero(self.is_signal))
        return signal, len(self) - signal

    def take(self, rows: Array) -> "Reference":
        """Return the events that ``rows``, a mask or indices, selects."""
        return Reference(self.names, self.features[rows], self.weights[rows], self.is_signal[rows])

    def with_features(self, columns: list[int]) -> "Reference":
        """Return the same events with only the features at these positions."""
        features = np.ascontiguousarray(self.features[:, columns])
        return Reference(tuple(self.names[column] for column in columns), features, self.weights, self.is_signal)
