"""Steps of the odometry that the robot cannot have made."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..core import se2
from ..core.arrays import Floats

# Each array is for position and heading: in metres and radians, or in those per second squared.
_LEAST_JUMP = np.array([0.15, 0.15])
_MOST_ACCELERATION = np.array([3.0, 10.0])
# A step is unusual if its error is this many times the largest recent error of prediction.
_ERROR_MARGIN = 6.0
_LONGEST_HOLD = 0.5  # Seconds for which a driver may repeat a pose until it has a new one.
# How many steps give the velocity, and how many count as recent.
_VELOCITY_STEPS, _RECENT_STEPS = 4, 20


class CheckedStep(NamedTuple):
    """A step of the odometry as it should be used."""

    step: Floats
    slip: Floats
    """Sigmas in position and in yaw to add to its noise."""
    is_jump: bool = False
    restores_jump: bool = False
    """Whether it puts back the step before it, which was taken for a jump."""


def _sizes(step: Floats) -> Floats:
    x, y, turn = step.tolist()
    return np.array([math.hypot(x, y), abs(turn)])


class JumpDetector:
    """Finds jumps in the odometry, by comparing each step with a constant-velocity prediction.

    Visual and lidar odometry jump when they close a loop of their own, or relocalise. A step that
    no acceleration explains is replaced by one at the recent velocity. One that is only unusual, as
    any jump is at a low rate, is kept with a noise that lets the landmarks decide.
    """

    def __init__(self) -> None:
        self._steps: deque[tuple[Floats, float]] = deque(maxlen=_VELOCITY_STEPS)
        self._errors: deque[tuple[float, float]] = deque(maxlen=_RECENT_STEPS)
        # The jump that was just removed, and the velocity that it implied.
        self._withheld: tuple[Floats, Floats] | None = None
        # The seconds for which the pose has been repeated, and the steps since the last jump.
        self._held, self._since_jump = 0.0, _RECENT_STEPS

    def judge(self, step: Floats, seconds: float) -> CheckedStep:
        """Checks a step without recording it, so it also serves for a part of the next step."""
        seconds += self._held
        if len(self._steps) < _VELOCITY_STEPS or seconds <= 0:
            return CheckedStep(step, np.zeros(2))
        predicted = self._predicted(seconds)
        if self._withheld is not None:
            jump, velocity = self._withheld
            if _sizes(step - velocity * seconds).sum() < _sizes(step - predicted).sum():
                # The robot goes on at that speed, so the jump was a sudden start. Restore it.
                return CheckedStep(se2.compose(jump, step), _sizes(jump), restores_jump=True)
        # A robot may stop dead, so only what is far from both going on and stopping counts.
        error = np.minimum(_sizes(step - predicted), _sizes(step))
        usual = _LEAST_JUMP + _ERROR_MARGIN * np.array(list(map(max, *self._errors, (0.0, 0.0))))
        if (error > usual + _MOST_ACCELERATION * seconds**2).any():
            return CheckedStep(
                predicted, usual / _ERROR_MARGIN + _MOST_ACCELERATION * seconds**2 / 3, True
            )
        return CheckedStep(step, error * (error[0] > usual[0]))

    def take(self, step: Floats, seconds: float) -> CheckedStep:
        """Checks a step, and records it for the next predictions."""
        if not step.any() and self._held + seconds < _LONGEST_HOLD:
            self._held += seconds
            return CheckedStep(step, np.zeros(2))
        checked = self.judge(step, seconds)
        seconds, self._held, self._since_jump = seconds + self._held, 0.0, self._since_jump + 1
        if self._withheld is not None and checked.slip.any() and not checked.is_jump:
            self._steps.clear()
        self._withheld = None
        if checked.is_jump:
            self._withheld = se2.between(checked.step, step), step / seconds
            if (
                self._since_jump < _RECENT_STEPS
            ):  # Frequent jumps are normal for this odometry, so they raise the threshold.
                self._errors.append((math.hypot(*step[:2]), abs(step[2])))
            self._since_jump = 0
        elif seconds > 0:
            if self._steps:
                shift, turn = _sizes(step - self._predicted(seconds)).tolist()
                self._errors.append((shift, turn))
            self._steps.append((step, seconds))
        return checked

    def _predicted(self, seconds: float) -> Floats:
        steps, spans = zip(*self._steps, strict=True)
        return np.add.reduce(steps) * (seconds / sum(spans))
