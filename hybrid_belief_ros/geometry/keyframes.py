"""From odometry to a chain of keyframes, and from the keyframes back to a whole path."""

import math
from dataclasses import dataclass

import gtsam
import numpy as np

from .. import se2
from ..arrays import Floats, Rows
from ..config import Config
from ..inputs import Frame
from .smoother import Smoother

_LONGEST_LINK = 0.5  # Of travel. Over more, a turn's error would displace what follows it.
_LEAST_TRAVEL = 1e-4
_BLIND_SIGMAS = np.array([1.0, 1.0, 1.0])  # Motion in one second that no odometry reported.
_LONGEST_BLINDNESS = 30.0
_ROUNDING = 1e-9  # So that a yaw that went through a quaternion makes the same keyframes.


@dataclass(frozen=True, eq=False)
class Place:
    """Where a frame was taken."""

    keyframe: int
    offset: Floats
    """keyframe_T_sensor"""


class Keyframes:
    """A keyframe is a pose of the *sensor*, so that bearings need no change of frame.

    Frames that came late or without odometry branch off the main chain, whose last link is `head`.
    """

    def __init__(self, config: Config, smoother: Smoother) -> None:
        self._config, self._smoother = config, smoother
        self._rows = Rows(6)  # Stamp, odometer, whether on the main chain, odom_T_sensor.
        self._odometry = Rows(5)  # Stamp, odometer, odom_T_base.
        self._base_T_sensor = np.array(config.sensor_pose)
        self._stamp, self._odometer, self.odom_T_base = -math.inf, 0.0, np.zeros(3)
        self._blind: int | None = None  # The last keyframe added without odometry.
        self.head = -1

    def add(self, frame: Frame) -> Place:
        if frame.bearings:
            self._base_T_sensor = np.array(frame.base_T_sensor or self._config.sensor_pose)
        for reading in frame.via:
            if reading.reset and self.head >= 0:
                self._bridge(reading.stamp, np.array(reading.pose))
            self._drive(reading.stamp, np.array(reading.pose), _LONGEST_LINK)
            self._odometry.append([reading.stamp, self._odometer, *reading.pose])
        pose = np.array(frame.odom_T_base)
        odom_T_sensor = se2.compose(pose, self._base_T_sensor)
        if frame.odometry_age > 0 and self.head >= 0:
            keyframe = self._add_blind(frame.stamp, odom_T_sensor)
        elif frame.stamp < self._stamp:
            travel = float(se2.travel(pose, self.odom_T_base)) + self._since_head()
            keyframe = self.head
            if self._beyond_head(odom_T_sensor, self._config.keyframe_travel):
                keyframe = self._link(frame.stamp, odom_T_sensor, self.head, self._sigmas(travel))
        else:
            self._drive(frame.stamp, pose, self._config.keyframe_travel if frame.sightings else _LONGEST_LINK)
            if not frame.via and (not self._odometry or self._odometry.array[-1, 0] < frame.stamp):
                self._odometry.append([frame.stamp, self._odometer, *pose])
            keyframe = self.head
        self._smoother.require(len(self._rows) - 1, self._smoother.pose_keys[self.head])
        return Place(keyframe, se2.between(self._rows.array[keyframe, 3:], odom_T_sensor))

    def odometer(self, keyframes: list[int]) -> Floats:
        """The travel up to each of these keyframes."""
        return self._rows.array[keyframes, 1]

    def head_T_base(self) -> Floats:
        """The robot at the latest odometry reading."""
        return se2.between(self._rows.array[self.head, 3:], self.odom_T_base)

    def drift(self, keyframe: int) -> Floats:
        """The variances in x, y and yaw that odometry has gathered since a keyframe."""
        return self._sigmas(self._odometer - self._rows.array[keyframe, 1]) ** 2

    def map_T_odom(self) -> Floats:
        if self.head < 0:
            return np.zeros(3)
        map_T_sensor = self._smoother.variables[self._smoother.pose_keys[self.head]]
        return se2.compose(map_T_sensor, se2.inverse(self._rows.array[self.head, 3:]))

    def path(self, map_T_keyframe: Floats, most: int | None = None) -> Floats:
        """`[reading, (stamp, x, y, yaw)]` for each odometry reading, or for `most` of them.

        Between two keyframes the odometry's disagreement is spread over the distance travelled.
        """
        readings, on_chain = self._odometry.array, self._rows.array[:, 2] > 0
        if most is not None and len(readings) > most:
            readings = readings[np.linspace(0, len(readings) - 1, most).round().astype(int)]
        chain = self._rows.array[on_chain]
        map_T_odom = se2.compose(map_T_keyframe[on_chain], se2.inverse(chain[:, 3:]))
        along = np.interp(readings[:, 1], chain[:, 1], np.arange(len(chain)))
        before, after = (
            se2.compose(map_T_odom[rounded(along).astype(int)], readings[:, 2:])
            for rounded in (np.floor, np.ceil)
        )
        return np.column_stack([readings[:, 0], se2.interpolate(before, after, along % 1)])

    def _drive(self, stamp: float, odom_T_base: Floats, spacing: float) -> None:
        if self.head >= 0:
            self._odometer += float(se2.travel(self.odom_T_base, odom_T_base))
        self._stamp, self.odom_T_base, self._blind = stamp, odom_T_base, None
        odom_T_sensor = se2.compose(odom_T_base, self._base_T_sensor)
        if self.head < 0:
            self.head = self._smoother.add_keyframe(odom_T_sensor)
            noise = self._noise(np.array(self._config.initial_sigmas))
            key = self._smoother.pose_keys[0]
            self._smoother.add_factor(0, gtsam.PriorFactorPose2(key, gtsam.Pose2(*odom_T_sensor), noise))
            self._rows.append([stamp, 0.0, 1.0, *odom_T_sensor])
        elif self._beyond_head(odom_T_sensor, spacing):
            self.head = self._link(stamp, odom_T_sensor, self.head, self._sigmas(self._since_head()))
            self._rows.array[self.head, 2] = 1.0

    def _bridge(self, stamp: float, odom_T_base: Floats) -> None:
        """Continues the chain in a new odometry frame. The motion across the jump is unknown."""
        if self._blind is None:
            self._drive(self._stamp, self.odom_T_base, 0.0)
        self._odometer += _LEAST_TRAVEL
        self.head = self._add_blind(stamp, se2.compose(odom_T_base, self._base_T_sensor))
        self._rows.array[self.head, 2] = 1.0
        self.odom_T_base = odom_T_base

    def _add_blind(self, stamp: float, odom_T_sensor: Floats) -> int:
        """A keyframe that is near the previous one only because little time has passed."""
        parent, since = self.head, self._stamp
        if self._blind is not None and self._blind >= self._smoother.first_live:
            parent, since = self._blind, self._rows.array[self._blind, 0]
        seconds = min(max(abs(stamp - since), _LEAST_TRAVEL), _LONGEST_BLINDNESS)
        sigmas = _BLIND_SIGMAS * max(seconds, math.sqrt(seconds))
        self._blind = self._link(stamp, odom_T_sensor, parent, sigmas, np.zeros(3))
        return self._blind

    def _link(
        self, stamp: float, odom_T_sensor: Floats, parent: int, sigmas: Floats,
        step: Floats | None = None,
    ) -> int:
        smoother = self._smoother
        step = se2.between(self._rows.array[parent, 3:], odom_T_sensor) if step is None else step
        keyframe = smoother.add_keyframe(
            se2.compose(smoother.variables[smoother.pose_keys[parent]], step)
        )
        keys = smoother.pose_keys[parent], smoother.pose_keys[keyframe]
        factor = gtsam.BetweenFactorPose2(*keys, gtsam.Pose2(*step), self._noise(sigmas))
        smoother.add_factor(keyframe, factor)
        self._rows.append([stamp, self._odometer, 0.0, *odom_T_sensor])
        return keyframe

    def _since_head(self) -> float:
        return self._odometer - self._rows.array[self.head, 1]

    def _beyond_head(self, odom_T_sensor: Floats, spacing: float) -> bool:
        travel = float(se2.travel(self._rows.array[self.head, 3:], odom_T_sensor))
        return travel > max(spacing - _ROUNDING, _ROUNDING) or self.head < self._smoother.first_live

    def _sigmas(self, travel: float) -> Floats:
        return np.array(self._config.odometry_sigmas) * math.sqrt(max(travel, _LEAST_TRAVEL))

    def _noise(self, base_sigmas: Floats) -> gtsam.noiseModel.Base:
        """An error of the robot's pose, as the sensor suffers it."""
        if not self._base_T_sensor.any():
            return gtsam.noiseModel.Diagonal.Sigmas(base_sigmas, False)
        root = gtsam.Pose2(*self._base_T_sensor).inverse().AdjointMap() * base_sigmas
        return gtsam.noiseModel.Gaussian.Covariance(root @ root.T, False)
