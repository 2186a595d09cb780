"""What a model remembers of the analysis that trained it. The fields are keys of the model file."""

from dataclasses import asdict, dataclass
from typing import Any

from ..errors import SkippedFile

StoredExpression = str | dict[str, str]  # text, or the name and digest of a function


@dataclass(frozen=True)
class SampleTotals:
    """One sample's entries and sum of weights, kept so that applying the model to the same files needs no pass."""

    fingerprint: str
    entries: int
    sum_of_weights: float | None  # None unless it comes from the files


@dataclass(frozen=True)
class StoredObservables:
    """The expressions that make the features and the event identifier, as the model was trained with them."""

    features: dict[str, StoredExpression]
    define: dict[str, StoredExpression]
    define_function: StoredExpression | None
    missing: list[float]
    event_id: StoredExpression | None


@dataclass(frozen=True)
class SpotCheck:
    """What the features were in some entries of one sample, by which a change in Python code's results shows."""

    file: str  # its digest
    entries: list[int]  # start and stop
    sums: dict[str, list[float]]  # by feature
    warnings: dict[str, str]  # by feature, if its values cannot be had again


@dataclass(frozen=True)
class Training:
    observables: StoredObservables
    schema: str
    tree: str | None
    blinded_from: float | None
    simulated_files: list[str]  # by UUID
    measured: dict[str, SampleTotals]
    skipped_files: list[SkippedFile]
    warnings: list[str]
    configuration: dict[str, Any]
    simulated_digests: list[str] | None = None  # of those files' contents; the first release kept none
    corrections: dict[str, list[str]] | None = None  # those that the observables call: each one's name and JSON
    groups_candidates: bool | None = None  # without an event_id, the entries of one event were given one fold
    digests_with_data: list[str] | None = None  # of the simulated files, those that a sample of data shares
    spot_checks: dict[str, SpotCheck] | None = None  # by sample, if functions may be behind the features

    @property
    def warnings_of_features(self) -> list[str]:
        """What the spot checks found wrong with the features."""
        return list(
            dict.fromkeys(own for check in (self.spot_checks or {}).values() for own in check.warnings.values())
        )

    def has_simulated(self, uuid: bytes, digest: str) -> bool:
        """Tell whether a file was among the simulated ones: by its digest or, if none were kept, by its UUID."""
        if self.simulated_digests is not None:
            return digest in self.simulated_digests
        return any(uuid) and uuid.hex() in self.simulated_files  # Geant4 gives every file the UUID 0

    def may_hold_data(self, uuid: bytes, digest: str) -> bool:
        """Tell whether a file is not known to hold simulation alone."""
        return not self.has_simulated(uuid, digest) or digest in (self.digests_with_data or ())

    def to_json(self) -> dict[str, Any]:
        """Return the stored form. An optional key that a file lacked stays out, so that its hash stays the same."""
        stored = {key: value for key, value in asdict(self).items() if value is not None or key not in _OPTIONAL}
        return {**stored.pop("observables"), **stored}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Training":
        """Rebuild the record from what ``to_json`` returned."""
        fields = dict(stored)
        observables = StoredObservables(**{key: fields.pop(key) for key in StoredObservables.__dataclass_fields__})
        fields["measured"] = {name: SampleTotals(**item) for name, item in fields["measured"].items()}
        fields["skipped_files"] = [SkippedFile(**item) for item in fields["skipped_files"]]
        if checks := fields.get("spot_checks"):
            fields["spot_checks"] = {name: SpotCheck(**item) for name, item in checks.items()}
        return cls(observables, **fields)


_OPTIONAL = ("simulated_digests", "corrections", "groups_candidates", "digests_with_data", "spot_checks")
