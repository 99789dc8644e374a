"""The path by odometry alone, and how each systematic error would bend it."""

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices
from ..core.calibration import DELAY, DRIVE, STANDING, TURN, VEER, YAW, Calibration, Variable
from ..core.calibration import is_standing as _is_standing
from .keyframes import BASE_T_SENSOR, ODOMETER, ON_CHAIN, PARENT, STAMP, STEP, Keyframes

_SHORTEST_INTERVAL = 5e-4  # Seconds. Readings that are closer count as simultaneous.
_MOST_SENSORS = 8  # Only this many sensors are calibrated.
HALF_SPAN = 0.15  # Seconds on each side of a keyframe over which its velocity is taken.


class DeadReckoning:
    """The keyframes' poses by odometry alone, with their Jacobians by the corrections.

    Only the relative pose of two keyframes is meaningful, and only if odometry links them.
    """

    def __init__(
        self, chain: Keyframes, calibration: Calibration, half_span: float = HALF_SPAN
    ) -> None:
        rows = chain.rows.array
        self._parents = rows[:, PARENT].astype(int).clip(0)
        self._is_on_chain = rows[:, ON_CHAIN] > 0
        yaws = self._summed(rows[:, STEP][:, 2:])[:, 0]
        headings = np.outer(yaws - rows[:, STEP][:, 2], [0.0, 0.0, 1.0])
        places = self._summed(se2.transform(headings, rows[:, STEP][:, :2]))
        self.poses = np.column_stack([places, se2.wrap(yaws)])
        """Of each keyframe's sensor."""
        bases = se2.compose(self.poses, se2.inverse(rows[:, BASE_T_SENSOR]))
        sensors = list(enumerate(chain.sensors))[:_MOST_SENSORS]
        self.variables = [Variable(each) for each in (DRIVE, TURN, VEER, STANDING)]
        self.variables += [Variable(kind, name) for _, name in sensors for kind in (DELAY, YAW)]

        # An error of the odometry arises in each link and moves all later poses. An error of a
        # sensor moves only that sensor's poses. Each effect is held as a twist in the map frame,
        # because those can simply be summed along the chain.
        before, none = bases[self._parents], np.zeros(len(rows))
        shift, turn = (bases - before)[:, :2], se2.wrap(bases[:, 2] - before[:, 2])
        seconds = rows[:, STAMP] - rows[self._parents, STAMP]
        parked = seconds * _is_standing(np.hypot(*shift.T), turn, seconds)
        ahead, middle = se2.between(before, bases)[:, 0], (bases + before)[:, :2] / 2
        by_link = [np.column_stack([shift, none]) / (1 + calibration.of(DRIVE))]
        by_link += [_about(middle, o) for o in (turn / (1 + calibration.of(TURN)), ahead, parked)]
        motions = list(map(self._summed, by_link))
        gaps = np.diff(chain.path.readings.array[:, 0])
        gaps = gaps[gaps > _SHORTEST_INTERVAL]
        self.period = float(np.median(gaps)) if len(gaps) else HALF_SPAN
        twists = _twists(chain, max(round(half_span / self.period), 1))
        by_time = _about(bases[:, :2], twists[:, 2])
        by_time[:, :2] += se2.transform(bases * [0, 0, 1], twists)
        for number, _ in sensors:
            is_own = (chain.sensor_numbers == number)[:, None]
            motions += [by_time * is_own, _about(places, none + 1) * is_own]
        self._motions = np.stack(motions, axis=-1)

    def slopes(self, starts: Indices, ends: Indices) -> Floats:
        """The Jacobian `[..., (x, y, yaw), variable]` of each end pose by the corrections.

        The start pose is held fixed, and the result is in the end pose's own axes.
        """
        vx, vy, turn = np.moveaxis(self._motions[ends] - self._motions[starts], -2, 0)
        x, y, yaw = np.moveaxis(self.poses[ends, :, None], -2, 0)
        vx, vy, cos, sin = vx - turn * y, vy + turn * x, np.cos(yaw), np.sin(yaw)
        return np.stack([cos * vx + sin * vy, cos * vy - sin * vx, turn], axis=-2)

    def link_slopes(self, links: Indices) -> Floats:
        """The `slopes` of the step to each of these keyframes from its parent."""
        return self.slopes(self._parents[links], links)

    def _summed(self, by_link: Floats) -> Floats:
        """The cumulative sum of a value per link, along the chain to each keyframe."""
        is_on_chain = self._is_on_chain[:, None]
        totals = np.cumsum(by_link * is_on_chain, axis=0)
        return np.where(is_on_chain, totals, totals[self._parents] + by_link)


def _about(centres: Floats, turns: Floats) -> Floats:
    """Small turns of the plane about some points, as turns about the origin and shifts."""
    return np.column_stack([centres[:, 1], -centres[:, 0], np.ones(len(turns))]) * turns[:, None]


def _twists(chain: Keyframes, half: int) -> Floats:
    """The robot's velocity at each keyframe, along its own axes, from `half` readings each way."""
    stamps, odometer = chain.path.readings.array[:, :2].T
    poses = chain.path.readings.array[:, 2:]
    if len(poses) < 2:
        return np.zeros((len(chain.rows), 3))
    middle = np.searchsorted(odometer, chain.rows.array[:, ODOMETER] - 1e-9).clip(0, len(poses) - 1)
    first, last = (middle - half).clip(0), (middle + half).clip(max=len(poses) - 1)
    steps = se2.between(poses[middle], poses[last]) - se2.between(poses[middle], poses[first])
    # The odometer does not count a jump of the odometry frame.
    is_driven = se2.travel(poses[first], poses[last]) <= odometer[last] - odometer[first] + 1e-6
    seconds = stamps[last] - stamps[first]
    return steps / np.where(is_driven & (seconds > _SHORTEST_INTERVAL), seconds, np.inf)[:, None]
