"""Noticing that the view has changed all at once, though the odometry has hardly moved."""

import math
from statistics import median
from typing import NamedTuple

from ..core import se2, tuning
from ..core.arrays import Floats
from ..core.config import Config
from ..core.objects import Assigned
from ..frontend.mounting import odom_T_sensor
from ..geometry.graph import Graph


class _View(NamedTuple):
    """The last frame of a sensor that had enough anchors."""

    odom_T_sensor: Floats
    anchors: list[str]


class Continuity:
    """An *anchor* is a landmark that is sighted where the map has it.

    While a robot keeps some anchors in view, it cannot have been carried off. This test costs next
    to nothing, and says only when it is worth asking the constellation matcher.
    """

    def __init__(self, config: Config, graph: Graph) -> None:
        self._config, self._graph = config, graph
        self._views: dict[str, _View] = {}
        self._missing = set[str]()
        self.has_just_broken = False
        """Whether the last frame showed other things in place of the anchors."""
        self.newcomers: list[str] = []
        """Those of them that had never been seen before."""

    @property
    def is_broken(self) -> bool:
        """Whether those anchors are still missing."""
        return bool(self._missing)

    def note(self, seen: Assigned) -> None:
        """After the graph has taken the frame."""
        self.has_just_broken, frame = False, seen.frame
        if len(seen.sources) < tuning.LEAST_ANCHORS - 1 or not self._graph.is_noise_known:
            return
        sensor = frame.sensor.name if frame.sensor else ""
        anchors = list(filter(self._graph.is_anchor, seen.sources))
        pose, last = odom_T_sensor(frame, self._config), self._views.get(sensor)
        if len(self._missing.intersection(anchors)) >= tuning.LEAST_ANCHORS - 1:
            self._missing = set()
        # One in a few may fit by chance.
        if last and 4 * len(anchors) <= len(last.anchors) and self._is_same_view(last, pose):
            self.has_just_broken, self._missing = True, set(last.anchors) - set(anchors)
            self.newcomers = [n for n in seen.sources if len(self._graph.sightings(n)) == 1]
            del self._views[sensor]
        elif len(anchors) >= tuning.LEAST_ANCHORS:
            self._views[sensor] = _View(pose, anchors)

    def _is_same_view(self, last: _View, odom_T_sensor: Floats) -> bool:
        x, y, turn = se2.between(last.odom_T_sensor, odom_T_sensor).tolist()
        depths = [d for d in map(self._graph.depth_of, last.anchors) if not math.isnan(d)]
        return bool(depths) and abs(turn) + math.hypot(x, y) / median(depths) < tuning.SAME_VIEW
