"""Kidnapped-robot detection, from the landmarks that are found and missed."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from statistics import median
from typing import NamedTuple

from ..core import se2, tuning
from ..core.arrays import Floats
from ..core.config import Config
from ..core.objects import Assigned
from ..frontend.mounting import odom_T_sensor
from ..geometry.graph import Graph
from ..tracking.existence import Existence
from .labels import Labels
from .records import MapObject
from .visibility import Look

_MISSING_REVIEWS = 2  # An object that is not found in this many reviews counts as missing.
_UNCONFIRMED_REVIEWS = 4  # A break is dropped after this many reviews, unless it is confirmed.
# Landmarks closer together than this fraction of their last viewing distance count as one place.
_ONE_PLACE = 0.2
# New landmarks needed to declare a kidnapping. Without any, the sensor may just be blind.
_FEWEST_NEW = 2


class _View(NamedTuple):
    """The last frame of a sensor that had anchors."""

    odom_T_sensor: Floats
    anchors: list[str]


@dataclass(eq=False)
class SuspectedKidnap:
    """A suspected kidnapping: an abrupt change of view, and what has been seen since."""

    keyframes: int
    """The number of keyframes before it."""
    source: int
    """The source of the first track after it."""
    expiry: float
    """The total travel at which the suspicion lapses, as drift could then explain misses."""
    anchors: set[MapObject]
    """The anchors that were in view just before it."""
    is_confirmed: bool
    """Whether drift cannot explain it."""
    before: dict[MapObject, Existence] = field(default_factory=dict)
    """The earlier landmarks that have been in view since, with their existence as it was."""
    misses: Counter[MapObject] = field(default_factory=Counter)
    """In how many reviews each was in view. It counts only against one that is never found."""
    found: set[MapObject] = field(default_factory=set)
    """The earlier landmarks that have been sighted since."""
    new: set[MapObject] = field(default_factory=set)
    """The anchors that were first seen after it."""
    reviews: int = 0

    @property
    def missing(self) -> set[MapObject]:
        return {
            each for each, count in self.misses.items() if count >= _MISSING_REVIEWS
        } - self.found

    def is_earlier(self, each: MapObject) -> bool:
        return each.tracks[0].source < self.source

    def remember(self, objects: Iterable[MapObject]) -> None:
        """Copies each object's existence, so that a rollback can undo the misses that follow."""
        for each in objects:
            if each not in self.before:
                self.before[each] = replace(each.existence, sectors=copy(each.existence.sectors))


class KidnapDetector:
    """Detects that the robot has been kidnapped, that is, moved without its odometry showing it.

    An *anchor* is a landmark that is sighted where the map has it. A robot that keeps some in view
    cannot have been kidnapped. Once they give way to other things, a `SuspectedKidnap` begins, and
    the earlier landmarks that the robot should see are counted as found or as missing.

    Landmarks also go missing after a long drift, which is for loop closing to correct. So misses
    count only if the anchors themselves vanish, or if the robot had just been among landmarks that
    it had visited before.
    """

    def __init__(self, config: Config, graph: Graph, labels: Labels) -> None:
        self._config, self._graph, self._labels = config, graph, labels
        self._views: dict[str, _View] = {}
        self.pending: SuspectedKidnap | None = None
        self.is_lost = False
        """Whether the pending break has been judged a kidnapping."""

    def suspect(self) -> None:
        """Begins a break, to check a pose that the robot was given or has relocalised to."""
        self._views, self.is_lost = {}, False
        counts = self._graph.keyframe_count, self._labels.next_source
        self.pending = SuspectedKidnap(*counts, math.inf, set(), is_confirmed=True)

    def clear(self) -> None:
        self.pending, self.is_lost = None, False

    def note_frame(self, seen: Assigned, keyframes: int) -> None:
        """Begins a break if the anchors vanish although the robot has hardly moved.

        It is called after the graph has taken the frame. `keyframes` is the graph's count before
        that.
        """
        if not seen.sources or not self._graph.is_noise_known:
            return
        graph, frame, objects = self._graph, seen.frame, self._labels.objects
        sensor = frame.sensor.name if frame.sensor else ""
        anchors = list(filter(graph.is_inlier, seen.sources))
        pose, last = odom_T_sensor(frame, self._config), self._views.get(sensor)
        if pending := self.pending:
            for each in map(objects.__getitem__, anchors):
                (pending.found if pending.is_earlier(each) else pending.new).add(each)
        if anchors and not (last and _are_few(anchors, last.anchors)):
            self._views[sensor] = _View(pose, anchors)
            return
        if last is None:
            return
        begun = [seen.sources[n] for n in seen.sources if len(graph.sightings(n)) == 1]
        has_outliers = any(graph.point(n)[1] for n in seen.sources if n not in anchors)
        old = [objects[n] for n in last.anchors if n in objects and graph.point(n)[1]]
        if not old or not (begun or has_outliers):
            return
        del self._views[sensor]
        distance = median(graph.depth_of(each.name) for each in old)
        x, y, turn = se2.between(last.odom_T_sensor, pose).tolist()
        was_in_known_ground = any(each.visits > 1 for each in old)
        motion = abs(turn) + math.hypot(x, y) / distance
        if motion < (tuning.KNOWN_GROUND if was_in_known_ground else tuning.SAME_VIEW):
            source = min(begun, default=self._labels.next_source)
            self._begin(keyframes, source, distance, old, was_in_known_ground)

    def note_looks(self, looks: list[Look], may_be_false: Callable[[MapObject], bool]) -> None:
        """Counts found and missing landmarks. Call it before the looks count toward existence."""
        if (pending := self.pending) is None:
            return
        maybe_seen = {
            n for o in looks if o.is_hit for n, p in o.target.candidates.items() if p[0] > 0.5
        }
        expected = [o for o in looks if pending.is_earlier(o.target) and self._is_sure(o.target)]
        pending.remember(each.target for each in expected)
        # A point where rays crossed by chance is missed from every other viewpoint, so missing it
        # says nothing about where the robot is.
        firm = {
            o.target for o in looks if o.target in pending.before and not may_be_false(o.target)
        }
        pending.misses.update(
            target
            for target, _, _, is_hit, may_be_hidden in looks
            if target in firm and (is_hit or not (may_be_hidden or target.name in maybe_seen))
        )
        # A landmark may be found as a new object first, and only then be joined to it.
        pending.found.update(o for o in pending.before if o.tracks[-1].source >= pending.source)
        pending.reviews += 1
        if looks and math.isinf(pending.expiry):
            pending.expiry = self._expiry(median(each.distance for each in looks))
        self._judge(pending)

    def _is_sure(self, each: MapObject) -> bool:
        return self._graph.point(each.name)[1] and each.existence.is_there > tuning.LIKELY

    def _judge(self, pending: SuspectedKidnap) -> None:
        """Decides whether to drop the break, to declare the robot lost, or to wait."""
        missing, found = pending.missing, pending.found
        pending.is_confirmed |= bool(missing & pending.anchors)
        if self.is_lost:
            is_over = len(found) >= len(missing)
        else:
            is_over = len(found) >= max(len(missing), 2)
            is_over |= 2 * len(found & pending.anchors) >= max(len(pending.anchors), 1)
            is_over |= not pending.is_confirmed and pending.reviews >= _UNCONFIRMED_REVIEWS
            is_over |= bool(self._graph.odometer([self._graph.head])[0] > pending.expiry)
        if is_over:
            self.clear()
        elif pending.is_confirmed and len(pending.new) >= _FEWEST_NEW:
            self.is_lost |= self._places(missing) - len(found) >= tuning.MISSING_OBJECTS

    def _places(self, objects: Collection[MapObject]) -> int:
        """Counts the objects, with close neighbours as one, since those vanish together."""
        graph, places = self._graph, list[Floats]()
        present = (each for each in objects if each.name in self._labels.objects)
        for each in sorted(present, key=lambda each: each.number):
            point, reach = graph.point(each.name)[0], _ONE_PLACE * graph.depth_of(each.name)
            if not any(math.dist(point, other) < reach for other in places):
                places.append(point)
        return len(places)

    def _begin(
        self,
        keyframes: int,
        source: int,
        distance: float,
        anchors: Collection[MapObject],
        is_confirmed: bool,
    ) -> None:
        """Begins a break, unless an earlier one is still undecided, as that may be the true one."""
        if (pending := self.pending) and (pending.missing or pending.reviews < _MISSING_REVIEWS):
            pending.is_confirmed |= is_confirmed
        else:
            pending = SuspectedKidnap(
                keyframes, source, self._expiry(distance), set(anchors), is_confirmed
            )
        pending.remember(filter(pending.is_earlier, anchors))
        self.pending = pending

    def _expiry(self, distance: float) -> float:
        return float(self._graph.odometer([self._graph.head])[0]) + tuning.SUSPECT_TRAVEL * distance


def _are_few(some: Collection[str], of: Collection[str]) -> bool:
    """Whether so few anchors remain that they may fit by chance."""
    return 4 * len(some) <= len(of)
