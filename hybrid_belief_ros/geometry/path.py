"""The whole path: every odometry reading, laid along the keyframes."""

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Rows
from .thinning import ThinningPlan

_ODOMETER, _HOST, _HOST_T_ODOM = 0, 1, slice(2, 5)


class Path:
    """The odometry readings, and the knots that place them in the map.

    A *knot* gives the pose of the odometry frame relative to a host keyframe, at one value of the
    odometer. Each keyframe of the main chain gives one. If that keyframe is thinned out, its knot
    is kept and moves to another host.
    """

    def __init__(self) -> None:
        self.readings = Rows(5)
        """Stamp, odometer and odom_T_base."""
        self.knots = Rows(5)
        """The knots of the thinned part of the path: odometer, host keyframe and host_T_odom."""

    def poses(self, chain: Floats, map_T_keyframe: Floats, most: int | None) -> Floats:
        """The path `[reading, (stamp, x, y, yaw)]`, subsampled to at most `most` readings.

        `chain` has the keyframes' knots. Between two knots, the odometry's disagreement with them
        is spread over the distance travelled.
        """
        readings = self.readings.array
        knots = np.vstack([self.knots.array, self._newer(chain)])
        if most is not None and len(readings) > most:
            readings = readings[np.linspace(0, len(readings) - 1, most).round().astype(int)]
        along = np.interp(readings[:, 1], knots[:, _ODOMETER], np.arange(len(knots)))

        def by(knot: Floats) -> Floats:
            host = map_T_keyframe[knot[:, _HOST].astype(int)]
            return se2.compose(se2.compose(host, knot[:, _HOST_T_ODOM]), readings[:, 2:])

        before, after = (by(knots[rounded(along).astype(int)]) for rounded in (np.floor, np.ceil))
        return np.column_stack([readings[:, 0], se2.interpolate(before, after, along % 1)])

    def restamp(self, odometer: float, seconds: float) -> None:
        """Shifts the stamps from this `odometer` on, after a change in the sensor's delay.

        The path was fitted to late sightings, and so was itself that late. The shift fades toward
        the newest reading, which keeps the stamps in order.
        """
        readings = self.readings.array
        if seconds and len(own := readings[np.searchsorted(readings[:, 1], odometer) :]):
            own[:, 0] += seconds * ((own[-1, 0] - own[:, 0]) / (2 * abs(seconds))).clip(0, 1)

    def thin(self, chain: Floats, plan: ThinningPlan) -> None:
        self.knots.extend(self._newer(chain[chain[:, _HOST] < plan.horizon]))
        knots = self.knots.array
        hosts = knots[:, _HOST].astype(int)
        lost = ~plan.kept[hosts]
        knots[lost, _HOST_T_ODOM] = plan.relative_to_hosts(hosts[lost], knots[lost, _HOST_T_ODOM])
        knots[:, _HOST] = plan.numbers[hosts]

    def _newer(self, chain: Floats) -> Floats:
        last = self.knots.array[-1, _ODOMETER] if len(self.knots) else -np.inf
        return chain[chain[:, _ODOMETER] > last]
