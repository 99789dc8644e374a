"""The odometry, integrated again with its systematic errors and its jumps taken out."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.calibration import DRIVE, STANDING, TURN, VEER, Calibration, is_standing
from ..core.inputs import Odometry, Pose
from .jumps import CheckedStep, JumpDetector

_STAMP = attrgetter("stamp")
_MEMORY = 3.0  # Seconds beyond `input.window`, which is more than any sensor's own delay.
_VELOCITY_SPAN = 0.2  # Seconds over which the recent velocity is measured.


@dataclass(eq=False)
class Reading:
    """One reading of the odometry."""

    stamp: float
    given: Pose
    pose: Floats
    """The corrected pose. `given` is the one that the odometry reported."""
    reset: bool = False


class Odometer:
    """The last few seconds of corrected odometry.

    Until a step needs correcting, its poses are exactly the given ones.
    """

    def __init__(self, window: float, finds_jumps: bool) -> None:
        self._memory, self._finds_jumps = window + _MEMORY, finds_jumps
        self.readings: list[Reading] = []
        self.is_changed = False
        """Whether any pose has differed from the given one."""
        self.jumps: list[tuple[float, float]] = []
        """The stamp and the size in metres of each jump that was taken out."""
        self._jump_detector = JumpDetector()

    @property
    def newest(self) -> float:
        return self.readings[-1].stamp if self.readings else -math.inf

    def corrected_T_given(self) -> Floats:
        """The pose of the given odometry frame in the corrected one, at the newest reading."""
        if not (self.is_changed and self.readings):
            return np.zeros(3)
        return se2.compose(self.readings[-1].pose, se2.inverse(self.readings[-1].given))

    def resume(self, stamp: float, given: Pose, corrected_T_given: Floats) -> None:
        self.readings = [Reading(stamp, given, se2.compose(corrected_T_given, given))]
        self.is_changed = True

    def add(self, new: Odometry, calibration: Calibration) -> Floats:
        """Takes a reading. Returns the sigmas in position and yaw to add to its step's noise."""
        readings = self.readings
        if new.reset or not readings:
            self._jump_detector = JumpDetector()
            readings.append(Reading(new.stamp, new.pose, np.array(new.pose), new.reset))
            return np.zeros(2)
        last = readings[-1]
        step, seconds = se2.between(last.given, new.pose), new.stamp - last.stamp
        checked = CheckedStep(step, np.zeros(2))
        if self._finds_jumps:
            checked = self._jump_detector.take(step, seconds)
        if checked.restores_jump:
            self.jumps.pop()
        if checked.is_jump:
            self.jumps.append((new.stamp, math.dist(step[:2], checked.step[:2])))
        used = _calibrated(checked.step, seconds, calibration)
        self.is_changed |= used is not step
        pose = se2.compose(last.pose, used) if self.is_changed else np.array(new.pose)
        readings.append(Reading(new.stamp, new.pose, pose))
        while len(readings) > 2 and readings[1].stamp < new.stamp - self._memory:
            del readings[0]
        return checked.slip

    def pose(self, stamp: float, given: Pose, calibration: Calibration) -> Floats:
        """Corrects a pose that lies between two readings, of which the later may be yet to come."""
        if not self.readings:
            return np.array(given)
        before = self.readings[self._before(stamp)]
        step, seconds = se2.between(before.given, given), stamp - before.stamp
        judged = self._jump_detector.judge(step, seconds).step if stamp > self.newest else step
        used = _calibrated(judged, seconds, calibration)
        self.is_changed |= used is not step
        return se2.compose(before.pose, used) if self.is_changed else np.array(given)

    def motion(self, stamp: float, seconds: float) -> Floats:
        """The robot's motion from `stamp` to so many `seconds` later, or earlier if negative."""
        if not self.readings:
            return np.zeros(3)
        # Nothing is known of the motion across a reset of the odometry frame.
        index = self._before(stamp)
        first = max((n for n in range(index + 1) if self.readings[n].reset), default=0)
        start = max(stamp + seconds, self.readings[first].stamp)
        return se2.between(self._at(stamp, first), self._at(start, first))

    def shift(self, motion: Floats) -> None:
        """Moves the corrected frame, and all the readings with it."""
        self.is_changed = True
        for each in self.readings:
            each.pose = se2.compose(motion, each.pose)

    def set_back(self, seconds: float) -> None:
        for each in self.readings:
            each.stamp -= seconds

    def _before(self, stamp: float) -> int:
        return max(bisect_right(self.readings, stamp, key=_STAMP) - 1, 0)

    def _at(self, stamp: float, first: int) -> Floats:
        """The pose at a stamp.

        Beyond the newest reading it is extrapolated at the recent velocity.
        """
        readings, index = self.readings, self._before(stamp)
        before, after = readings[index], readings[min(index + 1, len(readings) - 1)]
        if before is after:
            before = readings[max(self._before(after.stamp - _VELOCITY_SPAN), first)]
        if after.stamp <= before.stamp or after.reset:
            return before.pose
        fraction = (stamp - before.stamp) / (after.stamp - before.stamp)
        return se2.interpolate(before.pose, after.pose, max(fraction, 0.0))


def _calibrated(step: Floats, seconds: float, calibration: Calibration) -> Floats:
    """The step with the calibration applied. It is the same array if there is nothing to apply."""
    drive, turn, veer, drift = map(calibration.of, (DRIVE, TURN, VEER, STANDING))
    if not (drive or turn or veer or drift):
        return step
    x, y, yaw = step.tolist()
    change = turn * yaw + veer * x * (1 + drive)
    change += drift * seconds * is_standing(math.hypot(x, y), yaw, seconds)
    # The robot turns all along a step, so the step itself turns by half as much.
    x, y = se2.transform([0.0, 0.0, change / 2], [x * (1 + drive), y * (1 + drive)]).tolist()
    return np.array([x, y, yaw + change])
