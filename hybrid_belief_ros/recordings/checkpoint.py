"""Saving the map now and then."""

from pathlib import Path

from ..core.errors import HybridBeliefError
from ..slam import Slam


class Checkpoint:
    def __init__(self, slam: Slam, path: Path) -> None:
        self._slam, self._path = slam, path
        self._saved: float | None = None

    def tick(self, stamp: float) -> None:
        """A full disk costs a checkpoint, and not the run."""
        if self._saved is None:
            self._saved = stamp
        elif 0 < self._slam.config.map_checkpoint <= abs(stamp - self._saved):
            self._saved = stamp
            try:
                self._slam.save(self._path)
            except HybridBeliefError as error:
                self._slam.drops.add("checkpoint could not be written", str(error))
