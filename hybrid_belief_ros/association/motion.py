"""Whether a track moves, from how far it has gone by the odometry's reckoning."""

import math
from collections import deque

import numpy as np

from ..core.arrays import Floats

SPEED = 1.5  # Of something up to 1 m long. Larger things are as much faster.
_PACES = np.array([0.0, 0.25, 1.0])  # Still, creeping and at speed.
_SPAN = 8.0  # Seconds.
_WILD, _WIDER = 0.03, 6.0  # How often a still thing seems to jump, and by what factor in variance.


class Trail:
    """The recent points of a track, in the odometry frame."""

    def __init__(self) -> None:
        self._rows: deque[list[float]] = deque(maxlen=256)

    def add(self, time: float, odometer: float, point: Floats, noise: Floats, arm: Floats) -> None:
        """`arm` goes from the sensor to the point."""
        self._rows.append([time, odometer, *point.tolist(), *noise.ravel().tolist(), *arm.tolist()])
        while self._rows[0][0] < time - _SPAN:
            self._rows.popleft()

    def has_strayed(self) -> bool:
        """A quick and generous test: whether its ends are farther apart than the sensor errs."""
        first, last = self._rows[0], self._rows[-1]
        return math.dist(first[2:4], last[2:4]) ** 2 > 2 * (first[4] + first[7] + last[4] + last[7])

    def log_odds(self, odometry_sigmas: tuple[float, ...], size: float) -> float:
        """For moving. Errors repeat, so each end of a stretch counts as one sighting.

        The whole trail shows slow motion, and its last part shows something that has just set off.
        """
        rows = np.array(self._rows)
        if len(rows) < 2:
            return 0.0
        whole = _stretch(rows, odometry_sigmas, size)
        last = rows[rows[:, 0] >= rows[-1, 0] - _SPAN / 4]
        recent = _stretch(last, odometry_sigmas, size) if 1 < len(last) < len(rows) else 0.0
        return max(whole, recent) if recent > 0 else whole


def drift(odometry_sigmas: tuple[float, ...], travel: float, arm: Floats) -> Floats:
    """The covariance that odometry adds to a point at the end of an arm."""
    (*shift, turn), (x, y) = odometry_sigmas, arm.tolist()
    moved = abs(travel) * max(shift) ** 2
    turned = abs(travel) * turn**2
    return np.array(
        [[moved + turned * y * y, -turned * x * y], [-turned * x * y, moved + turned * x * x]]
    )


def _stretch(rows: Floats, odometry_sigmas: tuple[float, ...], size: float) -> float:
    count = max(len(rows) // 4, 1)
    first = rows[:count].mean(axis=0)
    last = rows[-count:].mean(axis=0)
    seconds, travel = last[:2] - first[:2]
    gone = last[2:4] - first[2:4]
    still = (first[4:8] + last[4:8]).reshape(2, 2) + drift(odometry_sigmas, travel, first[8:])
    walked = (SPEED * max(size, 1.0) * seconds * _PACES) ** 2
    usual_and_wild = np.array([still, _WIDER * still])
    covariances = usual_and_wild + walked[:, None, None, None] * np.eye(2)
    chi2 = np.linalg.inv(covariances) @ gone @ gone
    log_densities = np.log([1 - _WILD, _WILD]) - 0.5 * (chi2 + np.linalg.slogdet(covariances)[1])
    if_still, *if_moving = np.logaddexp.reduce(log_densities, axis=1)
    return float(np.logaddexp.reduce(if_moving) - math.log(len(if_moving)) - if_still)
