"""One object in the graph, and its sightings."""

import math
from dataclasses import dataclass, field

from ..core.arrays import Rows
from .depth import Ray

# A sighting's row. It is as seen from the keyframe, with NaN for what was not measured.
KEYFRAME, BEARING, RANGE, YAW, ELEVATION, HEIGHT, SOURCE = range(7)
NOISE, BOX = slice(7, 10), slice(10, 14)
COLUMNS = 14
BLANK = [*[math.nan] * 5, 0.0, 0.0, 1.0, 1.0, 1.0, *[math.nan] * 4]


# A row of a saved map's `landmarks`. RAY is a keyframe, a bearing, a range and a bearing sigma.
POINT, RAY, MOVES, VOTE = slice(0, 2), slice(2, 6), 6, 7


@dataclass(eq=False)
class Landmark:
    """An object's sightings, and its variables in the graph once it is placed."""

    ray: Ray
    """Where the object may be, until it has a `key`."""
    sightings: Rows = field(default_factory=lambda: Rows(COLUMNS))
    moves: bool = False
    """Whether the object is moving. If so, it lies where it was last seen, and has no factors."""
    is_held_out: bool = False
    """Whether its sightings are stored without factors, until data association admits them."""
    key: int | None = None
    heading_key: int | None = None
    heading_count: int = 0
    misses: int = 0
    """The count of recent outliers, less that of recent inliers."""
    distance: float = 3.0
    """Metres from the sensor, when it was last seen."""

    @property
    def stays(self) -> bool:
        """Whether the object has been sighted and is static."""
        return len(self.sightings) > 0 and not self.moves
