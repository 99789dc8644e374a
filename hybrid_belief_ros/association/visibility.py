"""Which objects a sensor should have seen, whether it did, and which are given up."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..core import limits, se2, tuning
from ..core.arrays import Floats
from ..geometry.graph import Graph
from ..geometry.joint import ROBOT, JointGaussian
from ..tracking.field_of_view import FieldOfView
from .edits import Forget
from .labels import Labels
from .likelihood import Likelihood
from .records import MapObject

# A share of the limit on objects. Beyond it, probable false detections are forgotten at once.
_CROWDED = 0.9


class Look(NamedTuple):
    """An object that was in a sensor's view at some time since the last review."""

    target: MapObject
    direction: float
    """From the sensor to the object, in radians in the map's axes."""
    distance: float
    is_hit: bool
    """Whether it was detected."""
    may_be_hidden: bool


class Visibility:
    """Counts the hits and misses that each object's existence is estimated from."""

    def __init__(self, graph: Graph, labels: Labels, likelihood: Likelihood) -> None:
        self._graph, self._labels, self._likelihood = graph, labels, likelihood
        self._frames: dict[str, tuple[Floats, set[int]]] = {}
        self._swept, self._watched = -math.inf, set[str]()
        self._has_seen = False  # Whether anything has been detected since the last review.
        self._missed: dict[MapObject, None] = {}  # Real objects missed since the last detection.

    def note(self, sensor: str, odom_T_sensor: Floats, sources: set[int]) -> None:
        """Records a sensor's newest pose, and the tracks that it saw there, for the next review."""
        _, earlier = self._frames.get(sensor, (odom_T_sensor, set[int]()))
        self._frames[sensor] = odom_T_sensor, earlier | sources
        self._has_seen |= bool(sources)

    def looks(
        self, fields: Mapping[str, FieldOfView], positions: Floats, placed: list[MapObject]
    ) -> list[Look]:
        """The objects that each sensor saw or should have seen since the last call."""
        frames, self._frames, labels, looks = self._frames, {}, self._labels, []
        for sensor, (odom_T_sensor, sources) in frames.items():
            pose, field = se2.compose(self._graph.map_T_odom(), odom_T_sensor), fields[sensor]
            owners = {labels.tracks[s].owner for s in sources if s in labels.tracks} - {""}
            near = np.hypot(*(positions - pose[:2]).T) < 4 * field.usual_distance
            names = {*owners, *labels.open, *(placed[n].name for n in np.flatnonzero(near))}
            objects = [o for n in sorted(names) if (o := labels.objects[n]).existence.sightings]
            seen = np.array([each.name in owners for each in objects], dtype=bool)
            x, y, z, widths = np.reshape([self._where(each) for each in objects], (-1, 4)).T
            distances = np.maximum(np.hypot(x - pose[0], y - pose[1]), 1e-3)
            directions = np.arctan2(y - pose[1], x - pose[0])
            elevations = np.arctan2(z - field.sensor.height, distances)
            visible = field.covers(se2.wrap(directions - pose[2]), elevations)
            # An object may be hidden by a nearer one that was seen across its line of sight.
            reach = 0.75 * np.nan_to_num(widths / distances, nan=tuning.BOXLESS_WIDTH_RAD)[seen]
            across = np.abs(se2.wrap(directions[:, None] - directions[seen])) < reach
            above = np.abs(elevations[:, None] - elevations[seen]) > 2 * reach
            hidden = (across & ~above & (distances[:, None] > distances[seen])).any(axis=1)
            for n in np.flatnonzero(seen):
                if objects[n].moves:
                    objects[n].existence.note_last_view(directions[n], distances[n])
            looks += [
                Look(objects[n], directions[n], distances[n], seen[n], hidden[n])
                for n in np.flatnonzero(visible | seen)
                if not objects[n].moves and (seen[n] or distances[n] < objects[n].existence.reach)
            ]
        return looks

    def count(self, looks: list[Look], joint: JointGaussian) -> None:
        """Adds the hits and misses to each object's existence.

        It is called after association, because a mapped object has not been missed if an open
        object that was seen may be the same one.
        """
        maybe_seen: dict[str, float] = defaultdict(float)
        for each in looks:
            for name, odds in each.target.candidates.items() if each.is_hit else ():
                maybe_seen[name] += odds[0]
        for target, direction, distance, is_hit, may_be_hidden in self._unless_blind(looks):
            if not (described := self._likelihood.description(target)).is_ranged:
                target.existence.limit_distances(described.farthest)
            others = (p * maybe_seen[name] for name, (p, *_) in target.candidates.items())
            chance = max(maybe_seen[target.name], sum(others))
            if is_hit or (chance < 1 - tuning.LIKELY and self._is_located(target, joint, distance)):
                target.existence.add_look(direction, distance, is_hit, may_be_hidden)
            elif chance > 0.5:
                target.existence.seen_again()

    def forget(self, looks: list[Look], live: set[str], time: float) -> Iterator[Forget]:
        """Forgets false detections, movers that are out of sight, and objects that have gone.

        Forgetting cannot be undone, so a real object that seems to have gone is given time. An
        object that is neither open nor in view changes only as time passes. So those are checked
        seldom, and no longer once they have outlasted `DOUBT_SECONDS`.
        """
        objects = self._labels.objects
        names = dict.fromkeys([*self._labels.open, *(each.target.name for each in looks)])
        self._watched.update(names if math.isfinite(self._swept) else objects, live)
        is_crowded = len(objects) > _CROWDED * limits.OBJECTS
        if abs(time - self._swept) > tuning.DOUBT_SECONDS / (100 if is_crowded else 10):
            self._watched, self._swept = self._watched & objects.keys(), time
            names = dict.fromkeys(sorted(self._watched, key=lambda name: objects[name].number))
        for name in filter(objects.__contains__, names):
            each = objects[name]
            each.seen = min(each.seen, time) if math.isfinite(each.seen) else time
            if name in live:
                continue
            unseen, real = time - each.seen, each.existence.was_real
            if each.moves:
                is_gone = unseen > tuning.MOVER_SECONDS
            elif unseen > tuning.DOUBT_SECONDS:
                may_be_real = each.is_listed and real > tuning.WORTH_KEEPING
                self._watched.discard(name)
                is_gone = not may_be_real or each.existence.is_there < tuning.NEGLIGIBLE
            else:
                is_gone = real < (0.5 if is_crowded else tuning.NEGLIGIBLE)
            if is_gone:
                self._labels.forget(name)
                yield Forget(name)

    def _unless_blind(self, looks: list[Look]) -> list[Look]:
        """Discards the misses if several real objects are missed and nothing at all is seen.

        The sensor is then probably covered, or the robot is in an empty room. Either way those
        objects have not gone.
        """
        if self._has_seen:
            self._missed, self._has_seen = {}, False
            return looks
        real = (o.target for o in looks if o.target.existence.was_real > tuning.LIKELY)
        self._missed |= dict.fromkeys(each for each in real if each.existence.missed)
        if len(self._missed) < tuning.MISSING_OBJECTS:
            return looks
        for each in self._missed:
            each.existence.missed = 0.0
        return []

    def _is_located(self, target: MapObject, joint: JointGaussian, distance: float) -> bool:
        """Whether the object's direction from the robot is known well enough for a miss to count.

        After a long drift, the robot may not be looking at the object's place at all.
        """
        point, is_placed = self._graph.point(target.name)
        if target.name not in joint or not is_placed:
            return target.name in joint
        covariance = joint.offsets([ROBOT], point[None], [target.name], apart=True)[0]
        across = (point - joint.anchors([ROBOT])[0, :2])[::-1] * [-1, 1] / distance
        return bool(across @ covariance @ across < (tuning.KNOWN_DIRECTION_RAD * distance) ** 2)

    def _where(self, each: MapObject) -> tuple[float, ...]:
        """x, y, z and width."""
        described = self._likelihood.description(each)
        return *self._graph.point(each.name)[0], described.height, math.exp(described.log_size)
