"""Taking back what was added to a map after the robot had been carried off."""

import pickle
from collections import deque

from .hybrid_map import HybridMap
from .persistence import freeze, thaw

_PERIOD, _MOST = 10.0, 6  # Seconds between copies, and how many are kept.
_QUICK_TO_COPY = 500  # Objects. A larger map is copied less often, in proportion.


class Rollback:
    """Keeps recent copies of a map that is being extended."""

    def __init__(self) -> None:
        self._copies: deque[tuple[float, bytes]] = deque()

    def keep(self, world: HybridMap, stamp: float, trusted: float) -> None:
        """The oldest copy is the newest from before the stamp `trusted`."""
        copies = self._copies
        while len(copies) > 1 and copies[1][0] <= trusted:
            copies.popleft()
        period = _PERIOD * max(len(world.hidden) / _QUICK_TO_COPY, 1.0)
        if not copies or (abs(stamp - copies[-1][0]) >= period and len(copies) < _MOST):
            copies.append((stamp, pickle.dumps(freeze(world))))  # Far faster than a deep copy.

    def restored(self, world: HybridMap) -> HybridMap:
        copies, self._copies = self._copies, deque()
        return thaw(pickle.loads(copies[0][1]), world) if copies else world
