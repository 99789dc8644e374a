"""Taking back what was added to a map after the robot had been carried off."""

from collections import deque
from copy import deepcopy

from .hybrid_map import HybridMap
from .map_file import SavedMap
from .persistence import freeze, thaw

_PERIOD, _MOST = 10.0, 6  # Seconds between copies, and how many are kept.


class Rollback:
    """Keeps recent copies of a map that is being extended."""

    def __init__(self) -> None:
        self._copies: deque[tuple[float, SavedMap]] = deque()

    def keep(self, world: HybridMap, stamp: float, trusted: float) -> None:
        """The oldest copy is the newest from before the stamp `trusted`."""
        copies = self._copies
        while len(copies) > 1 and copies[1][0] <= trusted:
            copies.popleft()
        if not copies or (abs(stamp - copies[-1][0]) >= _PERIOD and len(copies) < _MOST):
            copies.append((stamp, deepcopy(freeze(world))))

    def restored(self, world: HybridMap) -> HybridMap:
        copies, self._copies = self._copies, deque()
        return thaw(copies[0][1], world) if copies else world
