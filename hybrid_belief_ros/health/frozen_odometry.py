"""Whether a robot whose odometry stands still really does."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.config import Config
from ..core.inputs import Frame
from ..correction.stillness import LandmarkView
from ..frontend.mounting import odom_T_sensor
from ..geometry.graph import Graph
from ..geometry.landmark import KEYFRAME

# The landmarks, or sightings, that count as evidence. One could be a passer-by who hides the rest.
_FEWEST = 2
_LEAST_HANG = 3.0  # Seconds without the landmarks before the odometry is taken to have hung.


@dataclass(eq=False)
class _Stop:
    """What one sensor has seen since its pose by odometry last changed."""

    place: tuple[object, ...]
    since: float
    """The stamp of the keyframe at that pose. What is sighted during the stop may share it."""
    landmarks: LandmarkView | None = None
    last_seen: float = 0.0


class _Hang(NamedTuple):
    """A stop during which the view changed, so the robot probably moved."""

    seconds: float
    since: float
    faced: list[str]
    """The landmarks that were in view when the stop began."""
    graph: Graph

    def is_refuted_by(self, used: Frame) -> bool:
        """Whether the frame shows landmarks from before it where the graph has them."""
        anchors = filter(self.graph.is_inlier, (each.object_id for each in used.bearings))
        return sum(map(self._is_earlier, anchors)) >= _FEWEST

    def _is_earlier(self, name: str) -> bool:
        first = int(self.graph.sightings(name)[0, KEYFRAME])
        return name in self.faced or bool(self.graph.stamps([first])[0] < self.since)


class FrozenOdometryDetector:
    """Detects odometry that has hung: it repeats its pose under fresh stamps as the view changes.

    The motion that it missed is not recovered when it resumes. So the finding lasts until landmarks
    from before are sighted where the map has them, or until the robot is relocalised.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._stops = config, dict[str, _Stop]()
        self._hang: _Hang | None = None

    @property
    def hang(self) -> float:
        """The seconds for which the odometry seems to have hung, or zero."""
        return self._hang.seconds if self._hang else 0.0

    def note(self, frame: Frame, used: Frame, graph: Graph) -> None:
        """`frame` is as corrected, and `used` is what `graph` has made of it."""
        if self._hang and (graph is not self._hang.graph or self._hang.is_refuted_by(used)):
            self._hang = None
        if frame.sensor is None or frame.odometry_age or graph.head < 0:
            return
        place, stop = (frame.odom_T_base, frame.base_T_sensor), self._stops.get(frame.sensor.name)
        if stop is None or stop.place != place:
            self._stops[frame.sensor.name] = _Stop(place, graph.stamps([graph.head])[0])
        elif stop.landmarks is None:
            pose = odom_T_sensor(used, self._config)
            found = LandmarkView.among(used, pose, graph.depth_of, self._config)
            if found and len(found.depths) >= _FEWEST:
                stop.landmarks, stop.last_seen = found, frame.stamp
        elif np.any(stop.landmarks.are_shown_by(frame, self._config)):
            stop.last_seen = frame.stamp
        elif len(frame.bearings) >= _FEWEST and frame.stamp - stop.last_seen >= _LEAST_HANG:
            seconds = max(frame.stamp - stop.last_seen, self.hang)
            first = self._hang or _Hang(seconds, stop.since, stop.landmarks.names, graph)
            self._hang = first._replace(seconds=seconds)
