"""Which objects a sensor should have seen, and whether it did."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..geometry.graph import Graph
from .catalogue import Catalogue
from .field import Field
from .records import Thing

_HIDING = 0.5  # Metres: the width of something that was seen without a box.
_MAY_BE = 0.05
_SURE = 0.15  # Of its distance: the doubt in an object's place up to which a miss counts.


class Looking:
    """A *look* is all the frames of one sensor between two reviews."""

    def __init__(self, graph: Graph, catalogue: Catalogue) -> None:
        self._graph, self._catalogue = graph, catalogue
        self._looks: dict[str, tuple[Floats, set[int]]] = {}

    def note(self, sensor: str, odom_T_sensor: Floats, sources: set[int]) -> None:
        _, earlier = self._looks.get(sensor, (odom_T_sensor, set[int]()))
        self._looks[sensor] = odom_T_sensor, earlier | sources

    def count(self, fields: Mapping[str, Field], is_anchored: bool) -> None:
        """After the open objects are judged, for what one of them may be has not been missed.

        The robot `is_anchored` if it is seeing objects that it knows well.
        """
        looks, self._looks, catalogue = self._looks, {}, self._catalogue
        things = list(catalogue.things.values())
        where = np.reshape([self._where(each) for each in things], (-1, 4))
        for sensor, (odom_T_sensor, sources) in looks.items():
            owners = {catalogue.tracks[source].owner for source in sources} - {""}
            seen = np.array([each.name in owners for each in things], dtype=bool)
            maybe: dict[str, float] = defaultdict(float)
            for owner in owners:
                for name, odds in catalogue.things[owner].candidates.items():
                    maybe[name] += odds[0]
            pose = se2.compose(self._graph.map_T_odom(), odom_T_sensor)
            (x, y), field = (where[:, :2] - pose[:2]).T, fields[sensor]
            distances = np.maximum(np.hypot(x, y), 1e-3)
            directions = np.arctan2(y, x)
            elevations = np.arctan2(where[:, 2] - field.sensor.height, distances)
            visible = field.covers(se2.wrap(directions - pose[2]), elevations)
            # An object is hidden by a nearer one that was seen across its line of sight.
            reach = 1.5 * np.arctan2(where[seen, 3], 2 * distances[seen])
            across = np.abs(se2.wrap(directions[:, None] - directions[seen])) < reach
            above = np.abs(elevations[:, None] - elevations[seen]) > 2 * reach
            visible &= ~(across & ~above & (distances[:, None] > distances[seen])).any(axis=1)
            for n in np.flatnonzero(visible | seen):
                thing = things[n]
                if thing.moves:
                    continue
                others = (p[0] * maybe[o] for o, p in thing.candidates.items() if o != thing.name)
                chance = maybe[thing.name] + sum(others)
                if seen[n] or (
                    chance < _MAY_BE and self._is_sure(thing, distances[n], is_anchored)
                ):
                    thing.existence.add_look(directions[n], distances[n], seen[n])
                elif chance > 0.5:
                    thing.existence.seen_again()

    def _is_sure(self, thing: Thing, distance: float, is_anchored: bool) -> bool:
        """After a long drift, the robot may not be looking at an object's place at all."""
        if distance >= thing.existence.reach:
            return False
        if (is_anchored and thing.is_established) or not self._graph.point(thing.name)[1]:
            return True
        return self._graph.snapshot().spread(thing.name) < _SURE * distance

    def _where(self, thing: Thing) -> tuple[float, ...]:
        """x, y, z and width."""
        z, _, log_size = thing.shape or (math.nan, None, math.nan)
        has_z = thing.fix is not None and thing.fix.has_elevation
        width = _HIDING if math.isnan(log_size) else math.exp(log_size)
        return *self._graph.point(thing.name)[0], z if has_z else math.nan, width
