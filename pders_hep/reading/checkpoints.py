"""coffea's checkpoints, filed under everything that could change a chunk's output."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

from coffea.processor import SimpleCheckpointer


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class Checkpointer(SimpleCheckpointer):  # type: ignore[misc]
    """In place of coffea's metadata it takes whatever tells a chunk from the others."""

    def filepath(self, metadata: Any, processor_instance: Any) -> str:
        # Names may hold anything, so they stay out of the path.
        return str(Path(self.checkpoint_dir) / f"{digest(metadata)[:32]}.coffea")

    def save(self, output: Any, metadata: Any, processor_instance: Any) -> None:
        with contextlib.suppress(OSError):  # a checkpoint is not worth a job
            super().save(output, metadata, processor_instance)
