"""The folder of stored products: find one, add one, and forget the old ones."""

import os
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import records
from .account import Account, Stage
from .digests import Digests, Unknowable, digest_of_text, software_digest

OTHER_SETTINGS = "settings"  # the part of a key that is named as a cause only if no other has changed
FRACTION = "--fraction"
_SOFTWARE = "software version"
_VERSIONS = 3  # of each product, on average, so that an edit can be undone for nothing
_ABANDONED_AFTER = 3600  # seconds since an unfinished file was last written to


@dataclass(frozen=True)
class Key:
    """Names one version of a product by the digests of all that it depends on."""

    stage: Stage
    name: str  # tells the stage's products apart; mostly a sample's
    parts: dict[str, str] = field(default_factory=dict)  # empty if one of them has no digest
    doubt: str = ""  # why equal parts would not prove the product to be the same

    @property
    def label(self) -> dict[str, Any]:
        """What the product's file says about itself."""
        return {"stage": self.stage.name, "name": self.name, "parts": self.parts}

    @property
    def family(self) -> str:
        """The start of the file names of all versions of the product."""
        return f"{self.stage.name.lower()}-{digest_of_text(self.name)[:12]}"

    @property
    def stem(self) -> str:
        """The name of this version's file, without a suffix. Samples' names may hold anything, and stay out of it."""
        return f"{self.family}-{digest_of_text(self.label)[:32]}"


def _newest_first(paths: Any) -> list[Path]:
    """Sort files by their last use, and leave out those that another run has just removed."""
    times = {}
    for path in paths:
        with suppress(OSError):
            times[path] = path.stat().st_mtime_ns
    return sorted(times, key=times.__getitem__, reverse=True)


class Store:
    """The products in one folder, as one run sees them. Other runs may add and remove files at any time.

    Without a folder it keeps nothing. With ``is_fresh`` it keeps products but reuses none.
    """

    def __init__(self, folder: Path | None = None, is_fresh: bool = False) -> None:
        self.folder = folder
        self.account = Account()
        self._is_fresh = is_fresh
        self._digests = Digests()
        self._wanted: dict[Stage, set[Path]] = defaultdict(set)

    def key(self, stage: Stage, name: str, parts: dict[str, Any], doubt: str = "") -> Key:
        """Make the key of a product that depends on nothing but ``parts``, which are named in the user's words."""
        try:
            digests = {label: self._digests.of(part)[:32] for label, part in parts.items()}
        except Unknowable as unknowable:
            return Key(stage, name, doubt=str(unknowable))
        return Key(stage, name, digests | {_SOFTWARE: software_digest()[:32]}, doubt)

    def load(self, key: Key) -> Any:
        """Return the stored product, or None if it has to be made. Either goes into the account."""
        if self.folder is None:
            return None
        path = self._path(key)
        self._wanted[key.stage].add(path)
        if self._is_fresh or key.doubt:
            reason = "--fresh" if self._is_fresh else key.doubt
        else:
            try:
                product = records.read(path, key.label)
            except records.Damaged:
                reason = "the stored file was damaged" if os.path.exists(path) else self._changes(key)  # noqa: PTH110
            else:
                with suppress(OSError):
                    os.utime(path)
                self.account.add_reused(key.stage, key.name)
                return product
        self.account.add_due(key.stage, key.name, reason)
        return None

    def save(self, key: Key, product: Any) -> None:
        """Keep a product, if it can be known again. A full or closed disk is not worth the run."""
        self.account.add_made(key.stage, key.name)
        if self.folder is not None and not key.doubt and product is not None:
            with suppress(OSError):
                records.write(self._path(key), key.label, product)

    def remove_unlike(self, stage: Stage, part: str, value: Any) -> None:
        """Remove every product of the stage in whose key this part has another value."""
        digest = self._digests.of(value)[:32]
        for path in self.folder.glob(f"{stage.name.lower()}-*.zip") if self.folder else ():
            with suppress(records.Damaged, AttributeError):
                if records.read_label(path)["parts"].get(part) == digest:
                    continue
            with suppress(OSError):
                path.unlink()

    def remove_earlier(self, stage: Stage, spared: Iterable[str]) -> None:
        """Remove the stage's products that this run has not asked for, but for those of the ``spared`` names."""
        families = tuple(Key(stage, name).family for name in spared)
        for path in self.folder.glob(f"{stage.name.lower()}-*.zip") if self.folder else ():
            if path not in self._wanted[stage] and not path.name.startswith(families):
                with suppress(OSError):
                    path.unlink()

    def prune(self) -> None:
        """Remove abandoned files, and the least recently used products of the stages that this run has asked for."""
        if self.folder is None:
            return
        with suppress(OSError):
            stale = [
                path
                for path in self.folder.glob(f"*{records.UNFINISHED}")
                if time.time() - path.stat().st_mtime > _ABANDONED_AFTER
            ]
            for stage, wanted in self._wanted.items():
                others = _newest_first(set(self.folder.glob(f"{stage.name.lower()}-*.zip")) - wanted)
                stale += others[(_VERSIONS - 1) * len(wanted) :]
            for path in stale:
                path.unlink(missing_ok=True)

    def _path(self, key: Key) -> Path:
        assert self.folder is not None
        return self.folder / f"{key.stem}.zip"

    def _changes(self, key: Key) -> str:
        """Say in what a key differs from that of the product's latest version."""
        assert self.folder is not None
        for path in _newest_first(self.folder.glob(f"{key.family}-*.zip")):
            with suppress(records.Damaged, AttributeError):
                earlier = records.read_label(path).get("parts")
                changed = [label for label, digest in key.parts.items() if earlier.get(label) != digest]  # type: ignore[union-attr]
                for cause in (_SOFTWARE, FRACTION):  # which change others too
                    if cause in changed:
                        return f"changed: {cause}"
                named = [label for label in changed if label != OTHER_SETTINGS]
                return f"changed: {', '.join(named or [OTHER_SETTINGS])}"
        return "not stored yet"
