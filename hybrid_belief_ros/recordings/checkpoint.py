"""Saving the map now and then, and on the way out."""

from contextlib import suppress
from itertools import chain, count
from pathlib import Path

from ..core.errors import HybridBeliefError
from ..maps.map_file import write_map
from ..maps.persistence import blank_map, from_saved, own_config, with_beliefs
from ..slam import Slam


class Checkpoint:
    """Saves the running map to a file, without ever destroying a good map.

    An empty map is not written. If the file holds a different map, that one is kept as a backup.
    """

    def __init__(self, slam: Slam, path: Path) -> None:
        self._slam, self.path = slam, path
        self.backup: Path | None = None
        """The path at which a different map that was in the file has most recently been kept."""
        self._saved: float | None = None
        self._source: object = path.resolve()  # Identifies the map that the file holds.

    def tick(self, stamp: float) -> None:
        """Writes the map if a checkpoint is due. A failure, as on a full disk, is only counted."""
        if self._saved is None:
            self._saved = stamp
        elif 0 < self._slam.config.map_checkpoint <= abs(stamp - self._saved):
            self._saved = stamp
            try:
                self.write()
            except HybridBeliefError as error:
                self._slam.drops.add("checkpoint could not be written", str(error))

    def write(self, after_failure: bool = False) -> bool:
        """Writes the map, and returns whether there was one to write.

        An update that failed may have left the map half changed. With `after_failure` it is
        therefore written only if it can be loaded again. That is tested with the default model, in
        case the user's own was at fault.
        """
        slam = self._slam
        if slam.config.mode == "localization" or slam._map.hidden.all():
            return False
        if after_failure:
            try:
                saved = slam._saved_map()
                world = from_saved(saved, blank_map(own_config(saved)))
            except Exception as error:
                raise HybridBeliefError(
                    f"the map is not sound, and is not saved: {error}"
                ) from None
            with suppress(Exception):
                world = from_saved(saved, slam._map)
            saved = with_beliefs(saved, world)
        else:
            saved = with_beliefs(slam._saved_map(), slam._map)
        is_other = slam._source != self._source and self.path.is_file()
        write_map(self.path, saved, backup := self._free_name() if is_other else None)
        self._source, self.backup = slam._source, backup or self.backup
        return True

    def _free_name(self) -> Path:
        """An unused name for a backup.

        No backup is overwritten, because an earlier one may be the only good map, as after two runs
        that both ended early.
        """
        numbers = chain([""], (f".{n}" for n in count(2)))
        names = (f"{self.path.stem}.previous{each}{self.path.suffix}" for each in numbers)
        return next(o for o in map(self.path.with_name, names) if not o.exists())
