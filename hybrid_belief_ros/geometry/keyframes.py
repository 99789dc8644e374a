"""From odometry to a chain of keyframes.

*Travel* is metres driven plus radians turned, and the *odometer* is the total travel so far.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import gtsam
import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices, Mask, Rows
from ..core.calibration import is_standing
from ..core.config import Config
from ..core.inputs import Frame
from .fixes import PoseFixes
from .path import Path
from .solver.smoother import Smoother
from .thinning import ThinningPlan

# A keyframe's row. With parent -1, the step is from the map's origin.
STAMP, ODOMETER, ON_CHAIN, PARENT = range(4)
ODOM_T_SENSOR, STEP, SIGMAS, BASE_T_SENSOR = (slice(start, start + 3) for start in (4, 7, 10, 13))
COLUMNS = 16

# The columns of a keyframe's notes, which are not saved: its sensor's number, and the variances
# that wheel slip adds to its step.
_SENSOR, _SLIP = 0, slice(1, 4)

# The extra yaw sigma of a parked robot, as a multiple of the turn that its odometry reports.
_PARKED_TURN_SIGMA = 3.0
# In travel. Over a longer step, one odometry factor cannot model the effect of heading error.
_LONGEST_LINK = 0.5
_LEAST_TRAVEL = 1e-4  # A floor on travel, so that no odometry factor has a sigma of zero.
# Of x, y and yaw, in metres and radians, for one second of motion that no odometry reported.
_NO_ODOMETRY_SIGMAS = np.array([1.0, 1.0, 1.0])
_LONGEST_ODOMETRY_GAP = 30.0  # Seconds. Those sigmas grow no further after this.
_LARGEST_SIGMA = 1e3  # Metres or radians, for a link that replaces thinned keyframes.
# With tracked objects, even a parked robot keeps adding factors. A new keyframe is made after this
# many such frames, so that the window moves on and they are marginalised.
_MOST_FRAMES_PER_KEYFRAME = 64
_ROUNDING = 1e-9  # So that a yaw that went through a quaternion makes the same keyframes.


STATION_RANGE = 1.0
"""Metres. A surveyed object is saved as one sighting from a *station*, which is a made-up keyframe
that stands this far behind it.
"""


def is_station(rows: Floats) -> Mask:
    """Whether keyframe rows are survey stations, which have no parent and are not on the chain."""
    return (rows[..., PARENT] < 0) & (rows[..., ON_CHAIN] == 0)


def knots_of(rows: Floats) -> Floats:
    """The knots (see `Path`) of those keyframe rows that are on the main chain."""
    (chain,) = rows[:, ON_CHAIN].nonzero()
    return np.column_stack([rows[chain, ODOMETER], chain, se2.inverse(rows[chain, ODOM_T_SENSOR])])


@dataclass(frozen=True, eq=False)
class KeyframeOffset:
    """Where a frame was taken: at an offset from a keyframe."""

    keyframe: int
    offset: Floats
    """keyframe_T_sensor"""
    height: float = 0.0
    """Of the sensor, in metres."""


class Keyframes:
    """The keyframes, and the odometry factors that link them.

    A keyframe is a pose of the *sensor*, so that bearings need no change of frame. The main chain
    ends at `head`. A frame branches off it if it came late, or without odometry, or from another
    sensor before the robot had moved on.
    """

    def __init__(self, config: Config, smoother: Smoother) -> None:
        self._config, self._smoother = config, smoother
        self.odometry_sigmas: tuple[float, ...] = config.odometry_sigmas
        self.rows = Rows(COLUMNS)
        self.has_stations = False
        self.added = 0
        """How many keyframes have ever been added, including those that were thinned out."""
        self.path, self.fixes = Path(), PoseFixes(config, smoother)
        self._base_T_sensor = np.array(config.sensor_pose)
        self.stamp = -math.inf
        self._odometer = 0.0
        self.odom_T_base = np.zeros(3)
        self._blind: int | None = None  # The last keyframe that was added without odometry.
        self._gets_readings = False  # Until a frame has `via`, the frames' poses make the path.
        self.head = -1
        self._crowding = self._factors_seen = 0  # Frames that have added factors since the head.
        # The keyframes whose step is plain odometry, so that their sigmas follow `odometry_sigmas`.
        self._driven: list[int] = []
        self.sensors: dict[str, int] = {}
        """The number of each sensor that has sighted something."""
        self._sensor_number, self._notes = -1, Rows(4)
        self._frame_stamp = -math.inf
        # The variances of wheel slip in this frame, and of all slip since the head.
        self._slip = self._pending_slip = np.zeros(3)

    def add(self, frame: Frame, may_reuse_head: bool = False) -> KeyframeOffset:
        """Adds keyframes as a frame's odometry requires, and returns where it was taken.

        With `may_reuse_head`, the head serves however far the robot has gone, provided that it has
        the same sensor mounting.
        """
        self.stamp -= frame.clock_step
        self._crowding += self._factors_seen != self._smoother.factors_added
        self._factors_seen = self._smoother.factors_added
        if frame.bearings:
            self._base_T_sensor = np.array(frame.base_T_sensor or self._config.sensor_pose)
            name = frame.sensor.name if frame.sensor else ""
            self._sensor_number = self.sensors.setdefault(name, len(self.sensors))
        self._frame_stamp, self._slip = frame.stamp, np.square([frame.slip[0], *frame.slip])
        self._pending_slip = self._pending_slip + self._slip
        self._gets_readings |= bool(frame.via)
        reuses_head = may_reuse_head and np.array_equal(
            self.rows.array[self.head, BASE_T_SENSOR], self._base_T_sensor
        )
        for reading in frame.via:
            if reading.reset and self.head >= 0:
                self._bridge(reading.stamp, np.array(reading.pose))
            self._drive(
                reading.stamp, np.array(reading.pose), math.inf if reuses_head else _LONGEST_LINK
            )
            self.path.readings.append([reading.stamp, self._odometer, *reading.pose])
        pose = np.array(frame.odom_T_base)
        spacing = math.inf if reuses_head else self._config.keyframe_travel
        odom_T_sensor, keyframe = self._sensor(pose), None
        if frame.odometry_age > 0 and self.head >= 0:
            keyframe = self._add_blind(frame.stamp, odom_T_sensor, on_chain=False)
        elif frame.stamp >= self.stamp:
            if not frame.sightings:
                spacing = math.inf if self._gets_readings else _LONGEST_LINK
            self._drive(frame.stamp, pose, spacing)
            keyframe = self._branch(frame.stamp, odom_T_sensor, spacing) if frame.bearings else None
            if not (self._gets_readings or frame.odometry_age):
                self.path.readings.append([frame.stamp, self._odometer, *pose])
        elif self._beyond_head(odom_T_sensor, spacing):
            late = float(se2.travel(pose, self.odom_T_base))
            keyframe = self._add_driven(frame.stamp, odom_T_sensor, late, on_chain=False)
        self._smoother.require(len(self.rows) - 1, self._smoother.pose_keys[self.head])
        keyframe = self.head if keyframe is None else keyframe
        offset = se2.between(self.rows.array[keyframe, ODOM_T_SENSOR], odom_T_sensor)
        return KeyframeOffset(keyframe, offset, frame.sensor.height if frame.sensor else 0.0)

    def export(self, estimate: Floats) -> dict[str, Floats]:
        return {
            "keyframes": self.rows.array,
            "poses": estimate[np.add.outer(self._smoother.pose_keys, np.arange(3))],
            "odometry": self.path.readings.array,
            "knots": self.path.knots.array,
            "fixes": self.fixes.rows.array,
            "latest": np.array([self.stamp, self._odometer, *self.odom_T_base]),
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for row, pose in zip(arrays["keyframes"], arrays["poses"], strict=True):
            self._append(row, pose)
        for row in arrays["fixes"]:
            self.fixes.add(row)
        self.has_stations = bool(is_station(self.rows.array).any())
        self.path.readings.extend(arrays["odometry"])
        self.path.knots.extend(arrays["knots"])
        self.stamp, self._odometer = arrays["latest"][:2].tolist()
        self.odom_T_base = arrays["latest"][2:]
        self._base_T_sensor = arrays["keyframes"][-1, BASE_T_SENSOR]
        self._smoother.require(len(self.rows) - 1, self._smoother.pose_keys[self.head])

    def resume(
        self, stamp: float, odom_T_base: Floats, map_T_base: Floats | None, sigmas: Floats
    ) -> None:
        """Continues a restored chain in a new odometry frame, from a given pose or the last one."""
        parent, start = (self.head, self.head_T_base()) if map_T_base is None else (-1, map_T_base)
        self._odometer += _LEAST_TRAVEL
        self._link(stamp, self._sensor(odom_T_base), parent, self._sensor(start), sigmas, True)
        self.stamp, self.odom_T_base = stamp, odom_T_base

    def set_odometry_sigmas(self, sigmas: Floats) -> None:
        rows, slips = self.rows.array, self._notes.array[self._driven, _SLIP]
        own = (rows[self._driven, SIGMAS] ** 2 - slips) * (sigmas / self.odometry_sigmas) ** 2
        rows[self._driven, SIGMAS] = np.sqrt(own + slips)
        self.odometry_sigmas = tuple(sigmas.tolist())

    @property
    def driven(self) -> Indices:
        """The keyframes whose step was measured by odometry, with no slip, gap or reset."""
        return np.array(self._driven, dtype=np.intp)

    @property
    def sensor_numbers(self) -> Floats:
        """The number of each keyframe's sensor, or -1 if that is not known."""
        return self._notes.array[:, _SENSOR]

    def add_factors(self) -> None:
        """Adds all the factors again, after the smoother has been cleared."""
        for keyframe, row in enumerate(self.rows.array):
            self._add_factor(keyframe, row)
        self.fixes.add_factors()

    def is_driven(self, ends: Indices) -> Mask:
        """For `[pair, (first, last)]`: whether odometry measured every link between them."""
        gaps = np.delete(np.arange(len(self.rows)), self._driven)
        return np.diff(np.searchsorted(gaps, ends, side="right"))[:, 0] == 0

    def odometer(self, keyframes: list[int]) -> Floats:
        """The travel up to each of these keyframes."""
        return self.rows.array[keyframes, ODOMETER]

    def head_T_base(self) -> Floats:
        """The robot at the latest odometry reading."""
        return se2.between(self.rows.array[self.head, ODOM_T_SENSOR], self.odom_T_base)

    def drift(self, keyframe: int) -> Floats:
        """The variances in x, y and yaw that odometry has gathered since a keyframe."""
        return self._sigmas(self._odometer - self.rows.array[keyframe, ODOMETER]) ** 2

    def map_T_odom(self) -> Floats:
        if self.head < 0:
            return np.zeros(3)
        return se2.compose(
            self._pose(self.head), se2.inverse(self.rows.array[self.head, ODOM_T_SENSOR])
        )

    def knots(self) -> Floats:
        return knots_of(self.rows.array)

    def are_stations(self, keyframes: Floats) -> Mask:
        return is_station(self.rows.array[keyframes.astype(np.intp)])

    def irregular(self) -> Mask:
        """Both ends of each link that is not plain odometry from the chain. Thinning keeps them."""
        rows = self.rows.array
        parents = rows[:, PARENT].astype(int)
        result = (parents < 0) | (rows[parents, ON_CHAIN] == 0)
        # A step that differs much from the odometry's marks a new odometry frame. A calibration
        # also changes the stored steps, but by far less.
        steps = se2.between(rows[parents, ODOM_T_SENSOR], rows[:, ODOM_T_SENSOR])
        result |= se2.travel(steps, rows[:, STEP]) > se2.travel(steps, np.zeros(3)) / 2 + 1e-6
        result[parents[result & (parents >= 0)]] = True
        return result

    def with_parents(self, kept: Mask) -> Mask:
        """The mask `kept`, plus the parents of those kept keyframes that are off the chain."""
        rows, result = self.rows.array, kept.copy()
        result[rows[kept & (rows[:, ON_CHAIN] == 0), PARENT].astype(int)] = True
        return result

    def thin(self, plan: ThinningPlan) -> None:
        """Drops keyframes, and composes the odometry across each gap into one link.

        The smoother must have been thinned first.
        """
        self.path.thin(self.knots(), plan)
        self.fixes.thin(plan)
        rows = self.rows.array
        parents = self.rows.array[:, PARENT].astype(int)
        (chain,) = rows[:, ON_CHAIN].nonzero()
        orphans = np.flatnonzero(plan.kept & (parents >= 0) & ~plan.kept[parents]).tolist()
        for keyframe in orphans:
            earlier = chain[chain < keyframe]
            parents[keyframe] = parent = earlier[plan.kept[earlier]][-1]
            links = rows[chain[(parent < chain) & (chain <= keyframe)]]
            rows[keyframe, STEP] = reduce(se2.compose, links[:, STEP])
            rows[keyframe, SIGMAS] = _joint_sigmas(links)
        rows[:, PARENT] = np.where(parents < 0, -1, plan.numbers[parents])
        self.rows, self._notes = Rows.of(rows[plan.kept]), Rows.of(self._notes.array[plan.kept])
        number = plan.numbers.tolist()
        self.head = number[self.head]
        self._blind = self._blind and number[self._blind]
        driven = np.setdiff1d(self._driven, orphans).astype(int)
        self._driven = plan.numbers[driven[plan.kept[driven]]].tolist()
        for keyframe in orphans:
            self._add_factor(number[keyframe], self.rows.array[number[keyframe]])

    def _drive(self, stamp: float, odom_T_base: Floats, spacing: float) -> None:
        odom_T_sensor = self._sensor(odom_T_base)
        if self.head < 0:
            sigmas = np.array(self._config.initial_sigmas)
            self._link(stamp, odom_T_sensor, -1, odom_T_sensor, sigmas, on_chain=True)
        else:
            self._odometer += float(se2.travel(self.odom_T_base, odom_T_base))
            mount = self.rows.array[self.head, BASE_T_SENSOR]
            if self._beyond_head(
                se2.compose(odom_T_base, mount) if mount.any() else odom_T_base, spacing
            ):
                self._add_driven(stamp, odom_T_sensor, 0.0, on_chain=True)
        self.stamp = stamp
        self.odom_T_base = odom_T_base
        self._blind = None

    def _branch(self, stamp: float, odom_T_sensor: Floats, spacing: float) -> int:
        """The head or one of its branches, if the sensor is at one. Otherwise a new branch."""
        if not self._beyond_head(odom_T_sensor, spacing):
            return self.head
        rows = self.rows.array[self.head :]
        near = se2.travel(rows[:, ODOM_T_SENSOR], odom_T_sensor) <= max(spacing, _ROUNDING)
        for index in np.flatnonzero(
            near & (rows[:, SIGMAS] <= self._sigmas(2 * spacing)).all(axis=1)
        ):
            return self.head + int(index)
        return self._add_driven(stamp, odom_T_sensor, 0.0, on_chain=False)

    def _bridge(self, stamp: float, odom_T_base: Floats) -> None:
        """Continues the chain in a new odometry frame. The motion across the jump is unknown."""
        if self._blind is None:
            self._drive(self.stamp, self.odom_T_base, 0.0)
        self._odometer += _LEAST_TRAVEL
        self._add_blind(stamp, self._sensor(odom_T_base), on_chain=True)
        self.odom_T_base = odom_T_base

    def _add_driven(
        self, stamp: float, odom_T_sensor: Floats, extra_travel: float, on_chain: bool
    ) -> int:
        head = self.rows.array[self.head]
        sigmas = self._sigmas(self._odometer - head[ODOMETER] + extra_travel)
        step = se2.between(head[ODOM_T_SENSOR], odom_T_sensor)
        slip = self._pending_slip.copy()
        if not slip.any():
            self._driven.append(len(self.rows))
        # A parked robot's turn may be gyro drift, so the landmarks are allowed to overrule it.
        if self._config.noise_learn:
            x, y, turn = se2.compose(
                se2.compose(head[BASE_T_SENSOR], step), se2.inverse(self._base_T_sensor)
            ).tolist()
            if is_standing(math.hypot(x, y), turn, stamp - head[STAMP]):
                slip[2] += (_PARKED_TURN_SIGMA * turn) ** 2
        sigmas = np.sqrt(sigmas**2 + slip) if slip.any() else sigmas
        keyframe = self._link(stamp, odom_T_sensor, self.head, step, sigmas, on_chain)
        self._notes.array[keyframe, _SLIP] = slip
        # The slip may have happened in any link of this frame, so each of them allows for it.
        is_done = stamp >= self._frame_stamp
        if on_chain:
            self._pending_slip = np.zeros(3) if is_done else self._slip
        return keyframe

    def _add_blind(self, stamp: float, odom_T_sensor: Floats, on_chain: bool) -> int:
        """A keyframe without odometry: at the previous one, with noise that grows with time."""
        parent, since = self.head, self.stamp
        if self._blind is not None and self._blind >= self._smoother.window_start:
            parent, since = self._blind, self.rows.array[self._blind, STAMP]
        seconds = min(max(abs(stamp - since), _LEAST_TRAVEL), _LONGEST_ODOMETRY_GAP)
        sigmas = _NO_ODOMETRY_SIGMAS * max(seconds, math.sqrt(seconds))
        self._blind = self._link(stamp, odom_T_sensor, parent, np.zeros(3), sigmas, on_chain)
        return self._blind

    def _link(
        self,
        stamp: float,
        odom_T_sensor: Floats,
        parent: int,
        step: Floats,
        sigmas: Floats,
        on_chain: bool,
    ) -> int:
        start = [stamp, self._odometer, on_chain, parent]
        row = np.concatenate([start, odom_T_sensor, step, sigmas, self._base_T_sensor])
        return self._append(row, step if parent < 0 else se2.compose(self._pose(parent), step))

    def _append(self, row: Floats, pose: Floats) -> int:
        self._add_factor(keyframe := self._smoother.add_keyframe(pose), row)
        self.rows.append(row)
        self._notes.append([self._sensor_number, 0.0, 0.0, 0.0])
        self.added += 1
        if row[ON_CHAIN]:
            self.head, self._crowding = keyframe, 0
        return keyframe

    def _add_factor(self, keyframe: int, row: Floats) -> None:
        smoother = self._smoother
        parent = int(row[PARENT])
        step = gtsam.Pose2(*row[STEP].tolist())
        noise = odometry_noise(row)
        key = smoother.pose_keys[keyframe]
        smoother.add_factor(
            keyframe,
            gtsam.PriorFactorPose2(key, step, noise)
            if parent < 0
            else gtsam.BetweenFactorPose2(smoother.pose_keys[parent], key, step, noise),
        )

    def _beyond_head(self, odom_T_sensor: Floats, spacing: float) -> bool:
        travel = float(se2.travel(self.rows.array[self.head, ODOM_T_SENSOR], odom_T_sensor))
        is_spent = (
            self.head < self._smoother.window_start or self._crowding > _MOST_FRAMES_PER_KEYFRAME
        )
        return is_spent or travel > max(spacing - _ROUNDING, _ROUNDING)

    def _sensor(self, base: Floats) -> Floats:
        return se2.compose(base, self._base_T_sensor) if self._base_T_sensor.any() else base

    def _pose(self, keyframe: int) -> Floats:
        return self._smoother.variables[self._smoother.pose_keys[keyframe]]

    def _sigmas(self, travel: float) -> Floats:
        return np.array(self.odometry_sigmas) * math.sqrt(max(travel, _LEAST_TRAVEL))


def _joint_sigmas(links: Floats) -> Floats:
    """The sigmas of one link that replaces several in a row.

    Each link's yaw error swings the end point about it. The variances are doubled, so that the
    diagonal covariance also covers the correlation of position and yaw.
    """
    variances = links[:, SIGMAS] ** 2
    places = links[:, ODOM_T_SENSOR][:, :2]
    swing = variances[:, 2] @ ((places - places[-1]) ** 2).sum(axis=1)
    shift = variances[:, :2].max(axis=1).sum() + swing
    return np.minimum(np.sqrt(2 * np.array([shift, shift, variances[:, 2].sum()])), _LARGEST_SIGMA)


def odometry_noise(row: Floats) -> gtsam.noiseModel.Gaussian:
    """The noise model of the step to a keyframe, moved from the robot's frame to the sensor's."""
    base_sigmas, base_T_sensor = row[SIGMAS], row[BASE_T_SENSOR]
    if not base_T_sensor.any():
        return gtsam.noiseModel.Diagonal.Sigmas(base_sigmas, False)
    root = gtsam.Pose2(*base_T_sensor).inverse().AdjointMap() * base_sigmas
    return gtsam.noiseModel.Gaussian.Covariance(root @ root.T, False)
