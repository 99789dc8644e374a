"""Joining the frames that follow a load to the path that was saved."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.inputs import Frame, Odometry, Pose
from .keyframes import Keyframes

# Of x, y and yaw in metres and radians, for a pose that a user gives or that is only assumed.
GIVEN_SIGMAS = np.array([0.5, 0.5, 0.3])
_SEAMLESS = 2.0  # Seconds within which nobody can have carried the robot elsewhere.
_SAME_POSE = 0.05  # Travel within which two odometry poses are the same.
_SHORT_BREAK = 60.0  # Seconds for which the odometry is assumed to have kept running.
_TOP_SPEED = 5.0  # Travel per second. Anything faster is a jump of the odometry.
_NEAR_ORIGIN = 0.3  # Metres from the odometry's origin.


def is_zeroed(before: Floats, after: Pose) -> bool:
    """Whether the odometry seems to have started again between two of its poses."""
    return math.hypot(*before[:2]) > 2 * _NEAR_ORIGIN and math.hypot(*after[:2]) < _NEAR_ORIGIN


def _is_among(frame: Frame, readings: Iterable[Floats], last: float) -> bool:
    """Whether a frame has the stamp and pose of some saved readings, which end at `last`.

    `readings` has the columns stamp, x, y and yaw.
    """
    stamps, *columns = readings
    if not len(stamps) or frame.stamp > last:
        return False
    nearest = np.argpartition(np.abs(stamps - frame.stamp), min(1, len(stamps) - 1))[:2]
    poses = np.column_stack([column[nearest] for column in columns])
    slack = _SAME_POSE + se2.travel(poses[0], poses[-1])
    is_near = se2.travel(poses, frame.odom_T_base).min() <= slack
    return bool(stamps.min() - 1 <= frame.stamp and is_near)


class Resumption:
    """Decides where the first frame after a load attaches to the saved path.

    After a short break the odometry is taken to have kept running, unless it is back at zero.
    Otherwise the robot is taken to be where it was when the map was saved. A given pose overrides
    both.
    """

    def __init__(
        self, keyframes: Keyframes, map_T_base: Floats | None, sigmas: Floats | None
    ) -> None:
        self._keyframes, self._map_T_base = keyframes, map_T_base
        self._sigmas = GIVEN_SIGMAS if sigmas is None else sigmas

    def is_seamless(self, frame: Frame) -> bool:
        """Whether the frame follows the saved ones, with no time for the robot to be moved."""
        seconds = frame.stamp - self._keyframes.stamp
        pose = frame.odom_T_base
        travel = se2.travel(self._keyframes.odom_T_base, pose)
        is_new = se2.travel(np.zeros(3), frame.via[0].pose if frame.via else pose) < _SAME_POSE
        return bool(0 <= seconds <= _SEAMLESS and travel <= _TOP_SPEED * seconds and not is_new)

    def is_repeat(self, frame: Frame, given: Floats) -> bool:
        """Whether the saved map already holds this frame, as when a recording is played again.

        `given` has the stamps and poses before they were corrected, and is empty if they were not.
        """
        if len(given) > 0 and _is_among(frame, given.T, given[-1, 0]):
            return True
        # A merged map has several drives, whose stamps may overlap.
        readings = self._keyframes.path.readings.array
        *earlier, last = np.split(readings, 1 + np.flatnonzero(np.diff(readings[:, 0]) < 0))
        drives = [*((each, each[-1, 0]) for each in earlier), (last, self._keyframes.stamp)]
        return any(_is_among(frame, [own[:, 0], *own.T[2:]], end) for own, end in drives)

    def join(self, frame: Frame) -> Frame:
        """Links the first new frame to the saved path. Returns it without repeated odometry."""
        keyframes = self._keyframes
        frame = replace(frame, clock_step=0.0)
        rewound = frame.stamp < keyframes.stamp
        via = tuple(each for each in frame.via if rewound or each.stamp > keyframes.stamp)
        first = via[0] if via else Odometry(frame.stamp, frame.odom_T_base)
        seconds = first.stamp - keyframes.stamp
        travel = se2.travel(keyframes.odom_T_base, first.pose)
        zeroed = is_zeroed(keyframes.odom_T_base, first.pose)
        kept_running = (
            0 <= seconds <= _SHORT_BREAK and travel <= _TOP_SPEED * seconds + 1 and not zeroed
        )
        if self._map_T_base is not None or not kept_running:
            keyframes.resume(first.stamp, np.array(first.pose), self._map_T_base, self._sigmas)
        return replace(frame, via=via)
