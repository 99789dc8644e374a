"""By how much the sightings are stamped late, from when the robot seems to turn."""

import numpy as np

from ..core.arrays import Floats

_DELAYS = np.arange(-50, 101) / 100  # Seconds, that are tried.
_SPAN = 0.5  # Seconds over which a turn is measured.
_FEWEST_TURNS = 20
_CLEARLY_BETTER = 0.5  # A ratio of two sums of squares.


def stamp_delay(path: Floats, odometry: Floats) -> float:
    """Both are `[reading, (stamp, yaw)]`, in order. Zero unless a delay explains most of their gap.

    The estimated path follows the sightings, so with late stamps it turns after the odometry does.
    The odometry may also turn too far or too little, which is allowed for.
    """
    if not (len(path) and len(odometry)):
        return 0.0
    start, end = odometry[0, 0] + _DELAYS[-1], odometry[-1, 0] + _DELAYS[0]
    stamps = np.arange(max(start, path[0, 0]), min(end, path[-1, 0]), _SPAN)
    if len(stamps) <= _FEWEST_TURNS:
        return 0.0

    def turns(readings: Floats, at: Floats) -> Floats:
        return np.diff(np.interp(at, readings[:, 0], np.unwrap(readings[:, 1])))

    seen, driven = turns(path, stamps), turns(odometry, stamps - _DELAYS[:, None])
    gains = driven @ seen / ((driven**2).sum(axis=1) + 1e-12)
    squares = ((seen - gains[:, None] * driven) ** 2).sum(axis=1)
    best = squares.argmin()
    is_clear = squares[best] < _CLEARLY_BETTER * squares[_DELAYS == 0]
    return float(_DELAYS[best]) if is_clear and 0 < best < len(_DELAYS) - 1 else 0.0
