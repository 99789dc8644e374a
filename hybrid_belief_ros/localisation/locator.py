"""Whether the robot knows where it is in a loaded map, and where that is."""

import math

import numpy as np
from scipy.special import expit, softmax

from ..core import se2
from ..core.arrays import Floats
from ..core.inputs import Frame
from ..core.outputs import Location, RobotBelief
from ..geometry.snapshot import carried, isotropic
from ..maps.hybrid_map import HybridMap
from .landscape import Atlas, Constellation
from .matching import Placing, place, rivals
from .sketch import Sketch

_PERIOD, _PERIOD_IF_LOST = 0.5, 1.0  # Seconds.
_OBJECTS, _NEWEST = 10, 4  # That place the robot, and that can show it to have been carried off.
_CARRIED = 0.003  # The prior odds of that.
_OFF_THE_MAP = 3.0  # Its prior odds. They are high, because the question is asked again and again.
_SURE = 0.999
_DRIFT = 4.0  # On the odometry's variance, for each fix uses much the same objects as the last.


class Locator:
    """It lays the newest objects of a sketch on the map. In between, it goes by the odometry."""

    def __init__(self, world: HybridMap) -> None:
        self.atlas, self.sketch = Atlas(world), Sketch(world)
        self.location = Location(True, 0.0)
        self.map_T_odom = np.zeros(3)
        self._covariance = np.zeros((3, 3))
        self.trusted = -math.inf
        """The stamp before which the robot had not been carried off."""
        self._since = -math.inf  # What came into view before then may be of another place.
        self._odom_T_base, self._reviewed = np.zeros(3), -math.inf

    @property
    def robot(self) -> RobotBelief:
        floor = np.diag([1.0, 1.0, self.atlas.distance**-2]) * self.atlas.tolerance**2 / 2
        return RobotBelief(
            se2.compose(self.map_T_odom, self._odom_T_base), self._covariance + floor
        )

    def tell(self, odom_T_base: Floats, robot: RobotBelief) -> None:
        self.map_T_odom = se2.compose(robot.pose, se2.inverse(odom_T_base))
        self._odom_T_base = odom_T_base
        self._covariance = robot.covariance
        self.location = Location() if self.location.lost else self.location

    def lose(self, stamp: float) -> None:
        self.sketch.cut(stamp)
        self.location = Location(True, 0.0)
        self.trusted = stamp
        self._since = stamp

    def update(self, frame: Frame) -> None:
        """After the sketch has taken the frame."""
        self._drive(frame)
        period = _PERIOD_IF_LOST if self.location.lost else _PERIOD
        if abs(frame.stamp - self._reviewed) < period - 1e-6:
            return
        self._reviewed = frame.stamp
        since = self._since = min(self._since, frame.stamp)
        if seen := Constellation.of(self.sketch.world, self.atlas, since, _OBJECTS):
            if self.location.lost:
                self._search(seen)
            else:
                self._follow(seen)
        if not self.location.lost:
            self.sketch.add_fix(frame.stamp, self.robot.pose)

    def _drive(self, frame: Frame) -> None:
        per_travel = _DRIFT * isotropic(np.square(self.sketch.world.geometry.odometry_sigmas))
        readings = [(each.pose, each.reset) for each in frame.via]
        for reading, reset in *readings, (frame.odom_T_base, False):
            before = se2.compose(self.map_T_odom, self._odom_T_base)
            pose = np.array(reading)
            if reset:
                self.map_T_odom = se2.compose(before, se2.inverse(pose))
            after = se2.compose(self.map_T_odom, pose)
            jacobian = carried(after[:2] - before[:2])
            self._covariance = jacobian @ self._covariance @ jacobian.T
            self._covariance += per_travel * (se2.travel(before, after) + reset)
            self._odom_T_base = pose

    def _follow(self, seen: Constellation) -> None:
        newest, robot = seen.newest(_NEWEST), self.robot
        log_odds = place(self.atlas, newest, robot.pose, robot.covariance).log_odds
        probability = float(expit(log_odds - math.log(_CARRIED)))
        if probability < 0.5:
            self.lose(newest.since[-1])
            return
        self._adopt(place(self.atlas, seen, robot.pose, self._covariance), probability)
        self.trusted = newest.since[-1]

    def _search(self, seen: Constellation) -> None:
        found = rivals(self.atlas, seen)
        shares = softmax([*(each.log_odds for each in found), math.log(_OFF_THE_MAP)]).tolist()
        ranked = tuple(zip((each.pose for each in found), shares, strict=False))
        self.location = Location(True, ranked[0][1] if ranked else 0.0, ranked)
        if self.location.probability > _SURE:
            self._adopt(found[0], shares[0])

    def _adopt(self, placing: Placing, probability: float) -> None:
        self.tell(self._odom_T_base, RobotBelief(placing.pose, placing.covariance))
        self.location = Location(False, probability)
