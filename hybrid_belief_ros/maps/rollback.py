"""Taking back what was added to a map after the robot had been carried off."""

import math
import pickle
from collections import deque
from collections.abc import Sequence

from .hybrid_map import HybridMap
from .persistence import freeze, thaw

_PERIOD, _MOST = 10.0, 6  # Seconds between copies, and how many are kept.
_QUICK_TO_COPY = 500  # Objects. A larger map is copied less often, in proportion.


class Rollback:
    """Keeps recent copies of a map that is being extended. The first is taken to be sound."""

    def __init__(self, world: HybridMap, unsure: Sequence[str] = ()) -> None:
        """The `unsure` objects are left out of that copy."""
        self._copies = deque([(-math.inf, _copy(world, unsure))])
        self._copied: float | None = None

    def keep(self, world: HybridMap, stamp: float, trusted: float) -> None:
        """Before each update. The oldest copy is the newest from before the stamp `trusted`."""
        copies = self._copies
        while len(copies) > 1 and copies[1][0] <= trusted:
            copies.popleft()
        self._copied = stamp if self._copied is None else self._copied
        period = _PERIOD * max(len(world.hidden) / _QUICK_TO_COPY, 1.0)
        if abs(stamp - self._copied) >= period and len(copies) < _MOST:
            self._copied = stamp
            copies.append((stamp, _copy(world)))

    def restored(self, like: HybridMap) -> HybridMap:
        """The oldest copy. It is then the only one."""
        self._copies, self._copied = deque([self._copies[0]]), None
        return thaw(pickle.loads(self._copies[0][1]), like)


def _copy(world: HybridMap, unsure: Sequence[str] = ()) -> bytes:
    saved = freeze(world)
    if unsure:
        saved.tracks["passing"] = sorted({*saved.tracks["passing"], *unsure})
    return pickle.dumps(saved)  # Far faster than a deep copy.
