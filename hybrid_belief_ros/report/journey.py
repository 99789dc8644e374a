"""How the robot went: its raw odometry, where it saw each object from, and where loops closed."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.inputs import Frame
from ..core.outputs import Associations, ObjectBelief
from ..messages.style import SIGMAS_95

SIDES = 24
"""The sectors round an object from which its views are counted."""
_LONGEST_GAP = 1.0  # Seconds unseen after which a known id's next sighting starts a new visit.
_LOOP = 3.0  # The way driven between two visits that makes a loop, in distances of the object.
_MOST_POSES = 4000
# The error that the graph's covariance leaves out. See `accuracy`.
_SYSTEMATIC, _OFF_CENTRE = 0.03, 0.1
Visits = dict[str, list[list[float]]]


class Log:
    """What the frames show that the estimator does not report."""

    def __init__(self, ids_are_known: bool) -> None:
        self.ids_are_known = ids_are_known
        self.start, self.end = math.inf, -math.inf
        """The stamps that the frames span."""
        self.odometry: list[tuple[float, ...]] = []
        """Stamp, x, y and yaw. Ever fewer are kept, so that a long run costs no more."""
        self.visits: Visits = defaultdict(list)
        """The first and last stamp of each visit to each known id."""
        self._frames, self._stride = 0, 1

    def add(self, frame: Frame) -> None:
        self.start, self.end = min(self.start, frame.stamp), max(self.end, frame.stamp)
        if self._frames % self._stride == 0 and not frame.odometry_age:
            self.odometry.append((frame.stamp, *frame.odom_T_base))
            if len(self.odometry) > _MOST_POSES:
                self.odometry, self._stride = self.odometry[::2], 2 * self._stride
        self._frames += 1
        for each in frame.bearings if self.ids_are_known else ():
            visits = self.visits[each.object_id]
            if visits and abs(frame.stamp - visits[-1][1]) <= _LONGEST_GAP:
                visits[-1][1] = frame.stamp
            else:
                visits.append([frame.stamp, frame.stamp])


@dataclass(frozen=True, eq=False)
class Views:
    """Where one object was seen from."""

    seconds: Floats
    """For how long from each of the `SIDES`, counter-clockwise from the map's x axis."""
    nearest: float
    """The least distance. With no view recorded, it is that of the path, or NaN with no path."""


class Journey:
    """The log, laid on the final path `[reading, (stamp, x, y, yaw)]`."""

    def __init__(self, log: Log, path: Floats, associations: Associations) -> None:
        self._whole_path = path[:: 1 + len(path) // _MOST_POSES, 1:3]
        if log.start <= log.end:  # A loaded map brings the path of its own run.
            path = path[
                (path[:, 0] >= log.start - _LONGEST_GAP) & (path[:, 0] <= log.end + _LONGEST_GAP)
            ]
        # By column, as `np.interp` would otherwise copy a long path at each call.
        self._log, self._path = log, np.asfortranarray(path[path[:, 0].argsort(kind="stable")])
        self._merges = associations.merges
        self._visits: Visits = defaultdict(list, log.visits)
        for track in associations.tracks:
            if track.candidates:
                self._visits[track.candidates[0].object_id].append([track.start, track.end])
        steps = np.hypot(*np.diff(self._path[:, 1:3], axis=0).T)
        self._driven = np.r_[0.0, steps.cumsum()]

    @property
    def metres(self) -> float:
        return float(self._driven[-1])

    def odometry(self) -> Floats:
        """`[reading, (stamp, x, y)]`, moved so that it starts on the path."""
        given, stamps = np.reshape(self._log.odometry, (-1, 4)), self._path[:, 0]
        given = given[given[:, 0] >= stamps.min(initial=np.inf)]
        if not len(given):
            return np.empty((0, 3))
        start = self._path[np.abs(stamps - given[0, 0]).argmin(), 1:]
        map_T_odom = se2.compose(start, se2.inverse(given[0, 1:]))
        return np.c_[given[:, 0], se2.transform(map_T_odom, given[:, 1:3])]

    def views(self, belief: ObjectBelief) -> Views:
        stamps, seconds, nearest = self._path[:, 0], np.zeros(SIDES), math.nan
        for start, end in self._visits.get(belief.object_id, ()):
            if len(stamps) and stamps[0] <= end and start <= stamps[-1]:
                x, y = (self._at(np.linspace(start, end, 2 * SIDES)) - belief.pose[:2]).T
                sides = np.round(np.arctan2(y, x) / math.tau * SIDES).astype(int) % SIDES
                # A lone sighting lasts no time, and must still show.
                np.add.at(seconds, sides, max(end - start, 0.1) / len(sides))
                nearest = float(np.fmin(nearest, np.hypot(x, y).min()))
        if math.isnan(nearest) and len(self._whole_path):
            nearest = float(np.hypot(*(self._whole_path - belief.pose[:2]).T).min())
        return Views(seconds, nearest)

    def loop_closures(self, objects: Sequence[ObjectBelief]) -> list[tuple[float, Floats, str]]:
        """When and where the robot found an object again, and which object that was."""
        if not len(self._path):
            return []
        events = [(each.stamp, each.into, 0.0) for each in self._merges if each.closes_loop]
        events += [each for belief in objects for each in self._returns(belief)]
        found, last = [], -math.inf
        for stamp, name, distance in sorted(events):  # One return sees many objects.
            driven, is_on_path = self._driven_at(stamp), stamp >= self._path[0, 0]
            if is_on_path and driven - last > _LOOP * distance:
                found.append((stamp, self._at(np.array([stamp]))[0], name))
                last = driven
        return found

    def _returns(self, belief: ObjectBelief) -> list[tuple[float, str, float]]:
        """A loop with known ids or little drift shows only as two visits that lie far apart."""
        visits, found = sorted(self._visits.get(belief.object_id, [])), []
        for (_, left), (came, _) in pairwise(visits if belief.moving < 0.5 else []):
            distance = math.dist(self._at(np.array([came]))[0], belief.pose[:2])
            if self._driven_at(came) - self._driven_at(left) > _LOOP * distance:
                found.append((came, belief.object_id, distance))
        return found

    def _at(self, stamps: Floats) -> Floats:
        path = self._path
        return np.column_stack([np.interp(stamps, path[:, 0], path[:, n]) for n in (1, 2)])

    def _driven_at(self, stamp: float) -> float:
        return float(np.interp(stamp, self._path[:, 0], self._driven))


def accuracy(belief: ObjectBelief, nearest: float) -> float:
    """The radius within which the object probably is, in the map's frame.

    The graph's covariance shrinks with every sighting, but two errors do not. A gain or a turned
    sensor of a few percent is too small to be corrected, and misplaces an object in proportion to
    its distance. And a detector's boxes are not centred on the object, but on what it sees of it.
    """
    random = SIGMAS_95 * math.sqrt(max(np.linalg.eigvalsh(belief.covariance[:2, :2])[-1], 0.0))
    systematic = 0.0 if math.isnan(nearest) else _SYSTEMATIC * nearest
    return math.hypot(random, systematic, _OFF_CENTRE * max(belief.box[:2]) if belief.box else 0.0)
