"""Relocalisation and pose tracking in a map that is not being extended."""

import math

import numpy as np
from scipy.special import expit

from ..core import se2, tuning
from ..core.arrays import Floats
from ..core.inputs import Frame
from ..core.outputs import Location, RobotBelief
from ..geometry.landmark import KEYFRAME, SOURCE
from ..geometry.snapshot import isotropic
from ..localisation.constellation import Constellation, ReferenceMap
from ..localisation.matching import Alignment, place, rivals
from ..tracking.appearance import class_frequencies, log_class_odds
from .hybrid_map import HybridMap
from .submap import Submap

# The share of unmapped objects that is expected where the map has not looked. A robot that is lost
# is likelier to be within the map. So such objects count a little against a pose, which they do
# not when a loop is closed.
_UNMAPPED_SHARE_OFF_MAP = 0.5
_SURE_LOG_ODDS = -math.log1p(-tuning.PLACE_SURE)


class Localiser:
    """Finds and follows the robot by matching a submap's newest objects against the map.

    Between matches, the pose follows the odometry.
    """

    def __init__(self, world: HybridMap) -> None:
        self.atlas, self.submap = ReferenceMap(world.geometry, world.landmarks()), Submap(world)
        self._classes = world.semantics.class_likelihoods(self.atlas.names)
        self.location = Location(True, 0.0)
        self.map_T_odom = np.zeros(3)
        self._covariance = np.zeros((3, 3))
        self._has_been_placed, self._searches = False, 0
        # Objects that came into view before this stamp may belong to another place.
        self._since = -math.inf
        self._odom_T_base, self._reviewed = np.zeros(3), -math.inf

    @property
    def robot(self) -> RobotBelief:
        floor = np.diag([1.0, 1.0, self.atlas.distance**-2]) * self.atlas.tolerance**2 / 2
        return RobotBelief(
            se2.compose(self.map_T_odom, self._odom_T_base), self._covariance + floor
        )

    def tell(self, odom_T_base: Floats, robot: RobotBelief) -> None:
        """Sets the robot's pose in the map, as of this odometry pose. It is then no longer lost."""
        self.map_T_odom = se2.compose(robot.pose, se2.inverse(odom_T_base))
        self._odom_T_base, self._has_been_placed = odom_T_base, True
        self._covariance = robot.covariance
        self.location = Location() if self.location.lost else self.location

    def lose(self, stamp: float) -> None:
        """Declares the robot lost since this stamp."""
        self.submap.cut(stamp)
        self.location = Location(True, 0.0)
        self._since = stamp

    def update(self, frame: Frame) -> None:
        """Follows the odometry, and matches if that is due. The submap must have had the frame."""
        self._drive(frame)
        period = tuning.REVIEW_SECONDS * (2 if self.location.lost else 1)
        if abs(frame.stamp - self._reviewed) < period - 1e-6:
            return
        self._reviewed = frame.stamp
        self._since = min(self._since, frame.stamp)
        if (starts := self._newest()) and self.atlas.names:
            if self.atlas.is_survey:
                self.atlas.fit_to(self.submap.world.geometry, list(starts))
            if self.location.lost:
                self._search(list(starts))
            else:
                self._follow(self._constellation(list(starts), self.atlas), list(starts.values()))
        if not self.location.lost:
            self.submap.add_fix(frame.stamp, self.robot.pose)

    def _newest(self) -> dict[str, float]:
        """The submap's objects that came into view last, newest first, and when they did."""
        graph, starts = self.submap.world.geometry, {}
        for name in filter(graph.is_local, self.submap.world.landmarks()):
            rows = graph.sightings(name)
            first = rows[rows[:, SOURCE] == rows[-1, SOURCE]][0, KEYFRAME]
            starts[name] = float(graph.stamps([int(first)])[0])
        names = sorted(starts, key=lambda name: -starts[name])[: tuning.CONSTELLATION_SIZES[1]]
        return {name: starts[name] for name in names if starts[name] >= self._since}

    def _constellation(self, names: list[str], atlas: ReferenceMap) -> Constellation:
        world, mapped = self.submap.world, self._classes
        is_same = world.config.association == "known" and np.array(names)[:, None] == atlas.names
        # A surveyor need not have used the robot's ids.
        if world.config.association == "known" and (np.any(is_same) or not atlas.is_survey):
            likeness = np.where(is_same, tuning.KNOWN_ID_LOG_ODDS, -np.inf)
        elif mapped.shape[1] != max(len(world.classes), 1):  # The map was made with no classes.
            likeness = np.zeros((len(names), len(mapped)))
        else:
            own = world.semantics.class_likelihoods(names)
            likeness = log_class_odds(own, mapped, class_frequencies(mapped))
        robot = se2.compose(world.geometry.map_T_odom(), self._odom_T_base)
        return Constellation.of(world.geometry.joint(names), names, robot, atlas, likeness)

    def _drive(self, frame: Frame) -> None:
        per_travel = tuning.FOLLOWING_MARGIN * isotropic(
            np.square(self.submap.world.geometry.odometry_sigmas)
        )
        readings = [(each.pose, each.reset) for each in frame.via]
        for reading, reset in *readings, (frame.odom_T_base, False):
            before = se2.compose(self.map_T_odom, self._odom_T_base)
            pose = np.array(reading)
            if reset:
                self.map_T_odom = se2.compose(before, se2.inverse(pose))
            after = se2.compose(self.map_T_odom, pose)
            jacobian = se2.pose_jacobian(after[:2] - before[:2])
            self._covariance = jacobian @ self._covariance @ jacobian.T
            self._covariance += per_travel * (se2.travel(before, after) + reset)
            self._odom_T_base = pose

    def _follow(self, seen: Constellation, starts: list[float]) -> None:
        """Checks that the robot has not been carried off, and then refines its pose.

        The check uses only as many of the newest objects as could decide it, which is more in a map
        that has changed much. `starts` says when each object came into view.
        """
        atlas, robot = self.atlas, self.robot
        count = math.ceil(math.log(tuning.KIDNAP_ODDS) / math.log(atlas.unmapped)) + 1
        log_odds = place(atlas, seen.newest(count), robot.pose, robot.covariance).log_odds
        probability = float(expit(log_odds - math.log(tuning.KIDNAP_ODDS)))
        if probability < 0.5:
            self.lose(starts[:count][-1])
        else:
            self._adopt(seen, place(atlas, seen, robot.pose, self._covariance), probability)

    def _search(self, names: list[str]) -> None:
        """Global relocalisation: searches the whole map for the robot.

        The map's errors may be independent between objects, or a warp that neighbours share. In the
        second case the shape of a close group tells far more. Successive searches alternate between
        the two models.
        """
        atlas, self._searches = self.atlas, self._searches + 1
        if is_warp := self._searches % 2:
            atlas = atlas.sharpened(tuning.UNSHARED_ERROR)
        seen = self._constellation(names, atlas)
        seen = seen.warped(self.atlas.tolerance, atlas.distance / 2) if is_warp else seen
        # The robot may be on course, with only a part of the map out of date.
        if self._has_been_placed:
            robot = self.robot
            on_course = place(atlas, seen, robot.pose, robot.covariance)
            if on_course.log_odds > 2 * _SURE_LOG_ODDS:
                self._adopt(seen, on_course, tuning.PLACE_SURE)
                return
        found = rivals(atlas, seen, beyond=_UNMAPPED_SHARE_OFF_MAP)
        ranked = tuple((each.pose, share) for each, share in found)
        self.location = Location(True, ranked[0][1] if ranked else 0.0, ranked)
        if self.location.probability > tuning.PLACE_SURE:
            self._adopt(seen, *found[0])

    def _adopt(self, seen: Constellation, placing: Alignment, probability: float) -> None:
        self.tell(self._odom_T_base, RobotBelief(placing.pose, placing.covariance))
        self.location = Location(False, probability)
        self.atlas.note_change(se2.transform(placing.pose, seen.points), placing.matches)
