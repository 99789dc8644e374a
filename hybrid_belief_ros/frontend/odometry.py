"""Recent odometry: screened, in order, and interpolated."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import replace
from statistics import median

from ..core import se2
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Odometry, Pose
from . import checks

HOLD = 0.25
"""For this many seconds, a reading may stand in for one that is missing."""
_LEAP = 5.0  # Seconds by which stamps may outrun arrival before a second message must confirm it.
_REWIND_READINGS = 3
_AT_ORIGIN = 0.05  # The travel, in metres plus radians, within which two poses count as the same.


def _distance(a: Pose, b: Pose) -> float:
    return math.hypot(a[0] - b[0], a[1] - b[1])


class OdometryBuffer:
    """The recent odometry readings, in order of stamp and screened for jumps.

    A reading that jumps is held back until the next one shows whether it was a glitch or a reset.
    """

    def __init__(self, config: Config, drops: Drops) -> None:
        self._config, self._drops = config, drops
        self.readings: list[Odometry] = []
        self.taken_until = -math.inf
        self.reset_at = -math.inf
        """The stamp of the last reset that was taken."""
        self.rewound: list[Odometry] = []
        self._stamps: list[float] = []
        self._intervals: deque[float] = deque(maxlen=9)
        self._rates: deque[float] = deque(maxlen=9)
        self._suspect: Odometry | None = None
        self._lost_correction: Pose | None = None
        self._arrived = -math.inf

    @property
    def newest(self) -> float:
        return self._stamps[-1] if self._stamps else -math.inf

    @property
    def longest_gap(self) -> float:
        """The most seconds between two readings that are interpolated."""
        return max(self._config.input_window, 2.5 * median(self._intervals or [math.inf]))

    def has_rewound(self) -> bool:
        return len(self.rewound) >= _REWIND_READINGS

    def clock_step(self) -> float:
        """How far the clock was set back, if the robot has gone on from where it was. Else zero."""
        last, first = self.readings[-1], self.rewound[0]
        interval = median(self._intervals or [0.0])
        usual = max(self._rates, default=0.0) * interval
        goes_on = se2.travel(last.pose, first.pose) <= 3 * usual + _AT_ORIGIN
        return last.stamp + interval - first.stamp if goes_on else 0.0

    def add(self, reading: Odometry, now: float) -> None:
        if fault := checks.pose_fault(reading.pose):
            self._drop(fault, reading)
        elif reading.stamp < self.newest - 2 * self._config.input_window:
            self.rewound = [*(r for r in self.rewound if r.stamp < reading.stamp), reading]
            self._drop("odometry is stamped in the past", reading)
        elif reading.stamp <= self.newest:
            self._insert(reading)
        else:
            self.rewound = []
            self._advance(reading, now)

    def pose_at(self, stamp: float) -> tuple[Pose, float]:
        """The pose, and its age if there is no reading near enough to tell the present one."""
        if not self.readings:
            return (0.0, 0.0, 0.0), math.inf
        index = bisect_right(self._stamps, stamp)
        before = self.readings[max(index - 1, 0)]
        if 0 < index < len(self.readings) and before.stamp < stamp:
            after = self.readings[index]
            if not after.reset and after.stamp - before.stamp <= self.longest_gap:
                fraction = (stamp - before.stamp) / (after.stamp - before.stamp)
                x, y, yaw = se2.interpolate(before.pose, after.pose, fraction).tolist()
                return (x, y, yaw), 0.0
        age = abs(stamp - before.stamp)
        return before.pose, age if age > HOLD else 0.0

    def take(self, stamp: float) -> tuple[Odometry, ...]:
        """The readings up to a stamp that were not taken before. Forgets those no longer needed."""
        stamps = self._stamps
        taken = self.readings[bisect_right(stamps, self.taken_until) : bisect_right(stamps, stamp)]
        if taken:
            self.taken_until = taken[-1].stamp
            self.reset_at = max([self.reset_at, *(each.stamp for each in taken if each.reset)])
        old = max(bisect_left(stamps, stamp - self._config.input_window) - 1, 0)
        del stamps[:old], self.readings[:old]
        return tuple(taken)

    def _advance(self, reading: Odometry, now: float) -> None:
        suspect, self._suspect = self._suspect, None
        if reading.reset:
            self._append(reading)
            return
        if suspect is not None:
            last = self.readings[-1]
            nearer = se2.travel(suspect.pose, reading.pose) <= se2.travel(last.pose, reading.pose)
            timely = suspect.stamp < reading.stamp
            jumped = self._jumps(last, suspect)
            if timely and (not jumped or (nearer and not self._too_fast(suspect, reading))):
                if jumped and len(self.readings) == 1 and self.taken_until < last.stamp:
                    self._drop("odometry jumped for one message", self.readings.pop())
                    self._stamps.pop()
                self._append(replace(suspect, reset=jumped and bool(self.readings)))
                self._append(reading)
                self._arrived = now
                return
            self._drop("odometry jumped for one message", suspect)
        leap = reading.stamp - self.newest > now - self._arrived + _LEAP
        if self.readings and (leap or self._jumps(self.readings[-1], reading)):
            self._suspect = reading
        else:
            self._append(reading)
            self._arrived = now

    def _too_fast(self, before: Odometry, after: Odometry) -> bool:
        seconds = abs(after.stamp - before.stamp)
        return _distance(before.pose, after.pose) > self._config.odometry_max_speed * seconds + 0.1

    def _jumps(self, before: Odometry, after: Odometry) -> bool:
        """Whether a step is a jump: too fast for any robot, or a sudden return to the origin."""
        if self._too_fast(before, after):
            return True
        seconds = min(after.stamp - before.stamp, self.longest_gap)
        usual = max(self._rates, default=math.inf) * seconds
        at_origin = se2.travel(after.pose, (0.0, 0.0, 0.0)) < _AT_ORIGIN + 2 * usual
        return at_origin and se2.travel(before.pose, after.pose) > 5 * usual + 0.3

    def _append(self, reading: Odometry) -> None:
        if self._lost_correction and not reading.map_T_odom:
            reading = replace(reading, map_T_odom=self._lost_correction)
        self._lost_correction = None
        if self.readings and not reading.reset:
            self._intervals.append(reading.stamp - self.newest)
            self._rates.append(
                se2.travel(self.readings[-1].pose, reading.pose) / self._intervals[-1]
            )
        self.readings.append(reading)
        self._stamps.append(reading.stamp)

    def _insert(self, reading: Odometry) -> None:
        index = bisect_left(self._stamps, reading.stamp)
        if self._stamps[index] == reading.stamp:
            cure = "; fill in header.stamp" if reading.stamp == 0 else ""
            self._drop(f"odometry repeats a stamp{cure}", reading)
        elif reading.stamp <= self.taken_until:
            self._drop("odometry arrived too late", reading)
        elif self.readings[index].reset or self._too_fast(reading, self.readings[index]):
            self._drop("odometry jumped for one message", reading)
        else:
            self.readings.insert(index, reading)
            self._stamps.insert(index, reading.stamp)

    def _drop(self, cause: str, reading: Odometry) -> None:
        """An external localiser's correction comes only once, so it passes to the next reading."""
        self._lost_correction = reading.map_T_odom or self._lost_correction
        newest = f", the newest being {self.newest:.3f}" if self.readings else ""
        self._drops.add(cause, f"stamp {reading.stamp:.3f}{newest}")
