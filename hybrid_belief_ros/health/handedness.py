"""Whether the sensor and the odometry agree on which way is left."""

import math
from collections import deque

from ..core import se2
from ..core.inputs import Frame

_LEAST_TURN = 0.05  # Radians between two frames, for them to be compared.
_UNRANGED = 2.0  # Metres at which a sighting with no range is taken.
# An object seen across a turn is one vote. These are the votes needed, the votes kept, and the
# share of them that shows a mirrored sensor.
_FEWEST_VOTES, _MOST_VOTES, _MAJORITY = 12, 100, 0.8


class Handedness:
    """Detects a mirrored sensor: when the robot turns left, all that it sees should move right.

    This needs a test of its own. On straight stretches such a sensor gives a consistent map of a
    mirrored world, and in turns it only loses its tracks. So the test uses the detector's own ids.
    """

    def __init__(self) -> None:
        self._earlier: dict[str, Frame] = {}
        self._votes: deque[bool] = deque(maxlen=_MOST_VOTES)

    @property
    def is_mirrored(self) -> bool:
        return len(self._votes) >= _FEWEST_VOTES and sum(self._votes) > _MAJORITY * len(self._votes)

    def note(self, frame: Frame) -> None:
        if not (frame.sensor and frame.bearings) or frame.odometry_age:
            return
        earlier = self._earlier.setdefault(frame.sensor.name, frame)
        x, y, turn = se2.between(earlier.odom_T_base, frame.odom_T_base).tolist()
        if math.hypot(x, y) + abs(turn) < 2 * _LEAST_TURN:
            return
        self._earlier[frame.sensor.name] = frame
        if abs(turn) < _LEAST_TURN or frame.base_T_sensor != earlier.base_T_sensor:
            return
        before = {each.object_id: each.bearing for each in earlier.bearings if each.object_id}
        for each in frame.bearings:
            is_pure_turn = abs(turn) * (each.range or _UNRANGED) > 2 * math.hypot(x, y)
            if is_pure_turn and each.object_id in before:
                change = se2.wrap(each.bearing - before[each.object_id])
                self._votes.append(0.5 < change / turn < 2)
