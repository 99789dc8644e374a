"""Whether a robot whose odometry stands still really does."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.config import Config
from ..core.inputs import Frame
from ..correction.stillness import Landmarks
from ..frontend.mounting import odom_T_sensor

_FEWEST = 2  # Landmarks, and sightings. One passer-by can hide the rest.


@dataclass(eq=False)
class _Stop:
    """One sensor, since its pose by odometry last changed."""

    place: tuple[object, ...]
    landmarks: Landmarks | None = None
    last_seen: float = 0.0
    unseen: float = 0.0
    """Seconds for which it has seen other things, and none of those landmarks."""


class Parking:
    """Odometry that has hung repeats its pose under fresh stamps, while the view goes by."""

    def __init__(self, config: Config) -> None:
        self._config, self._stops = config, dict[str, _Stop]()

    @property
    def unseen(self) -> float:
        """The most seconds for which a parked sensor has not seen what was in front of it."""
        return max((each.unseen for each in self._stops.values()), default=0.0)

    def note(self, frame: Frame, used: Frame, depth_of: Callable[[str], float]) -> None:
        """`frame` is as corrected, and `used` has the map's ids."""
        if frame.sensor is None or frame.odometry_age:
            return
        place, stop = (frame.odom_T_base, frame.base_T_sensor), self._stops.get(frame.sensor.name)
        if stop is None or stop.place != place:
            self._stops[frame.sensor.name] = _Stop(place)
        elif stop.landmarks is None:
            found = Landmarks.among(used, odom_T_sensor(used, self._config), depth_of, self._config)
            if found and len(found.depths) >= _FEWEST:
                stop.landmarks, stop.last_seen = found, frame.stamp
        elif np.any(stop.landmarks.are_shown_by(frame, self._config)):
            stop.last_seen, stop.unseen = frame.stamp, 0.0
        elif len(frame.bearings) >= _FEWEST:
            stop.unseen = frame.stamp - stop.last_seen
