"""Closing a loop whose drift is too large for gating, and opening it again if it was wrong."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..association.edits import Edit, Relabel
from ..association.records import MapObject
from ..association.search import mahalanobis
from ..association.stage import Association
from ..core import tuning
from ..core.arrays import Floats, Indices
from ..core.objects import ObjectList
from ..core.outputs import RobotBelief
from ..geometry.graph import Graph
from ..geometry.joint import ROBOT
from ..geometry.landmark import KEYFRAME, SOURCE
from .constellation import Constellation, ReferenceMap
from .matching import is_near, rivals

# A path is straight if the distance between its ends is at least this share of its length.
_STRAIGHT = 0.7


@dataclass(eq=False)
class Loop:
    """A loop closure on probation."""

    first_source: int
    """Tracks from this one on are of the new visit. Earlier ones are of the old."""
    next_source: int
    """The source of the first track after the closure. Tracks from here on test it."""
    old_names: list[str]
    covariance: Floats
    """The covariance of the robot's pose if the closure is wrong."""
    log_odds: float
    """The log odds that the closure is right. Each object that is seen after it updates them."""
    counted: set[int] = field(default_factory=set)


class LoopClosing:
    """Matches the newest objects against the older map, under a prior from the robot's drift.

    A match is taken only if it clearly beats both its rivals and a new place. Its joins are made
    as a group, and are undone as a group if the objects that follow do not fit the map.
    """

    def __init__(self, graph: Graph, objects: ObjectList, association: Association) -> None:
        self._graph, self._objects, self.association = graph, objects, association
        self._labels, self._likelihood = association.labels, association.likelihood
        # The newest track's source at the last attempt, and at the last closure.
        self._tried = self._since = -1
        self._loop: Loop | None = None

    def review(self, stamp: float) -> Iterator[Edit]:
        if self._graph.is_solving:
            return
        newest = self._newest()
        if (
            sum(each.tracks[0].source > self._tried for each in newest)
            < tuning.LOOP_ATTEMPT_OBJECTS
        ):
            return
        self._tried = newest[0].tracks[0].source
        if self._loop:
            yield from self._check(self._loop)
        if len(newest) >= tuning.CONSTELLATION_SIZES[0] and not self._graph.is_solving:
            yield from self._close(newest, stamp)

    def _is_landmark(self, each: MapObject) -> bool:
        return self._graph.point(each.name)[1] and each.existence.is_there > 0.5

    def _can_match(self, each: MapObject) -> bool:
        return self._likelihood.classes.has_scored(each.name) and self._is_landmark(each)

    def _newest(self) -> list[MapObject]:
        """The landmarks that were begun last and have joined no older one, newest first."""
        local = reversed(self.association.local_landmarks()[1])
        new = (o for o in local if o.tracks[0].source > self._since and self._can_match(o))
        found = islice(new, tuning.CONSTELLATION_SIZES[1])
        return sorted(found, key=lambda each: -each.tracks[0].source)

    def _within_drift(self, robot: RobotBelief, doubt: Floats, extent: float) -> Indices:
        """The objects that may really be within `extent` of the robot, given its drift.

        `doubt` is added to the covariance of its pose. Far from the start, that pose is much less
        certain in the map than relative to recent objects. So in a large map each object is tested
        by its own drift from the robot.
        """
        offsets = self._graph.positions() - robot.pose[:2]
        sigmas = tuning.GATE_SIGMAS * tuning.DRIFT_MARGIN
        reach = extent + sigmas * math.sqrt(np.trace((robot.covariance + doubt)[:2, :2]))
        near = np.flatnonzero(offsets**2 @ np.ones(2) < reach**2)
        if not self._graph.has_dormant:
            return near
        # With the factor of two, this ellipse holds every point within `extent` of the drift's.
        drift = sigmas**2 * (self._graph.covariances(near) + doubt[:2, :2])
        return near[mahalanobis(offsets.take(near, axis=0), drift + extent**2 * np.eye(2))[0] < 2]

    def _is_just_behind(self, each: MapObject, robot: Floats) -> bool:
        """Whether the robot has gone more or less straight on since it saw the object."""
        graph = self._graph
        then, now = graph.odometer([int(graph.sightings(each.name)[-1, KEYFRAME]), graph.head])
        return math.dist(graph.point(each.name)[0], robot[:2]) > _STRAIGHT * (now - then)

    def _close(self, newest: list[MapObject], stamp: float) -> Iterator[Edit]:
        """Matches the newest landmarks to the older map, and joins them if the match is sure."""
        graph, labels, first = self._graph, self._labels, newest[-1].tracks[0].source
        names = [each.name for each in newest]
        joint = graph.joint(names)
        robot, covariance = joint.anchors([ROBOT])[0], joint.robot_covariance()
        doubt = self._loop.covariance if self._loop else np.zeros((3, 3))
        prior = RobotBelief(robot, covariance + doubt)
        extent = max(math.dist(graph.point(name)[0], robot[:2]) for name in names)
        near = self._within_drift(RobotBelief(robot, covariance), doubt, extent)
        # What has been seen since the constellation began is already tied to it by the path.
        since = min(each.seen for each in newest)
        old = [labels.objects[name] for name in self._objects.names(near)]
        old = [o for o in old if o.tracks[-1].source < first and o.seen < since]
        # A match takes long in a large map, so it is not tried on the stretch just behind alone.
        if graph.has_dormant and all(self._is_just_behind(each, robot) for each in old):
            return
        if len(old := list(filter(self._can_match, old))) < tuning.CONSTELLATION_SIZES[0]:
            return
        atlas = ReferenceMap(graph, [each.name for each in old])
        classes = map(self._likelihood.classes.class_likelihoods, (names, atlas.names))
        likeness = self._likelihood.log_class_odds(*classes)
        seen = Constellation.of(joint, names, robot, atlas, likeness)
        found = rivals(atlas, seen, prior, tuning.DRIFT_MARGIN)
        if not found or found[0][1] < tuning.PLACE_SURE:
            return
        placing, probability = found[0]
        pairs = [
            (newest[n], old[other], probability * share)
            for n, (other, share) in placing.matches.items()
            if share > tuning.LIKELY and old[other].name not in labels.rivals(newest[n].tracks)
        ]
        if len(pairs) < tuning.CONSTELLATION_SIZES[0] - 1:
            return
        was_matched = self._loop and {o.name for _, o, _ in pairs} <= set(self._loop.old_names)
        if self._loop and was_matched and not is_near(atlas, placing.pose, robot):
            # The same piece of map is now found elsewhere, so the last closure may be wrong.
            if placing.log_odds > self._loop.log_odds:
                yield from self._withdraw(self._loop)
            return
        log_odds = min(placing.log_odds, -2 * math.log(1 - tuning.PLACE_SURE))
        self._loop = Loop(first, labels.next_source, atlas.names, 2 * covariance, log_odds)
        self._since = newest[0].tracks[0].source
        for each, target, share in pairs:
            yield self.association.join(each.name, target.name, share, stamp)

    def _check(self, loop: Loop) -> Iterator[Edit]:
        """Weighs the tracks that have followed a closure, and withdraws it if they refute it.

        A new object where the old visit had looked speaks against it. A join to an old object
        speaks for it, and twice as much, as chance gives few of those.
        """
        labels = self._labels
        old = [n for n in map(labels.resolve, loop.old_names) if n and self._graph.point(n)[1]]
        atlas = ReferenceMap(self._graph, old)
        for source in range(loop.next_source, labels.next_source):
            owner = labels.owner_of(source)
            if owner is None or source in loop.counted or not self._is_landmark(owner):
                continue
            if owner.tracks[0].source < loop.first_source:
                loop.log_odds -= 2 * math.log(tuning.UNMAPPED_SHARE)
            elif owner.name in labels.open or owner.tracks[0].source != source:
                continue
            elif old and atlas.covers(self._graph.point(owner.name)[0]):
                loop.log_odds += math.log(tuning.UNMAPPED_SHARE)
            loop.counted.add(source)
        if loop.log_odds < 0:
            yield from self._withdraw(loop)
        elif len(loop.counted) > tuning.PROBATION_TRACKS:
            self._loop = None

    def _withdraw(self, loop: Loop) -> Iterator[Edit]:
        """Undoes every join between the two visits, including those that followed the closure."""
        moves, self._loop = [], None
        for each in list(self._labels.objects.values()):
            later = [track for track in each.tracks if track.source >= loop.first_source]
            is_later = self._graph.sightings(each.name)[:, SOURCE] >= loop.first_source
            if later and is_later.any() and not is_later.all():
                moves += self._labels.split(later)
        if moves:
            yield Relabel(moves)
