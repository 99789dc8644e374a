"""Two systematic errors that each track shows by itself, so that they need no map."""

import math
from collections.abc import Iterable

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, Indices, median
from .landmark import BEARING, KEYFRAME, RANGE, SOURCE

_FEWEST_TRACKS, _FEWEST_SIGHTINGS = 5, 3
_LEAST_CLIMB = 0.02  # Metres in one visit.
_LEAST_PARALLAX = 0.03  # The spread of a track's viewpoints, as a fraction of its distance.
_MOSTLY, _ALIKE = 0.7, 0.12
_CLEAR = 4.0  # Standard errors.


def is_height_false(visits: Indices, of_sensor: Floats, of_object: Floats) -> bool:
    """Whether objects seem to rise and fall with the sensor, given both heights at each sighting.

    The sightings go visit by visit. On a real slope, or with a hand-held camera, they do not.
    """
    starts = np.flatnonzero(np.diff(visits, prepend=-1))
    sizes = np.diff(starts, append=len(visits))

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values, starts) / sizes

    climbs = of_sensor - mean(of_sensor).repeat(sizes)
    variances = mean(climbs**2)
    has_climbed = 12 * variances > _LEAST_CLIMB**2
    slopes = mean(climbs * of_object)[has_climbed] / variances[has_climbed]
    if len(slopes := slopes[np.isfinite(slopes)]) < _FEWEST_TRACKS:
        return False
    middle, error = _median_and_error(slopes)
    return abs(middle - 1) < 1 - _MOSTLY and middle > _CLEAR * error


def range_gain(tracks: Iterable[Floats], poses: Floats) -> tuple[float, float] | None:
    """The factor by which ranges are grossly too long, and its relative sigma, if tracks agree.

    Every object then seems to move, so none becomes a landmark for the finer estimate to draw on.
    Real movers do not all go at one fraction of the robot's speed. `poses` are by odometry.
    """
    gains = []
    for rows in tracks:
        rows = rows[np.isfinite(rows[:, RANGE])]
        rows = rows[rows[:, SOURCE] == rows[-1:, SOURCE].max(initial=-1)]
        if len(rows) < _FEWEST_SIGHTINGS:
            continue
        own = poses[rows[:, KEYFRAME].astype(int)]
        arms = se2.polar(rows[:, RANGE], rows[:, BEARING] + own[:, 2])
        path = own[:, :2] - own[:, :2].mean(axis=0)
        if (squares := (path**2).sum()) > len(rows) * (
            _LEAST_PARALLAX * rows[:, RANGE].mean()
        ) ** 2:
            gains.append(-(arms * path).sum() / squares)
    if len(gains) < _FEWEST_TRACKS:
        return None
    middle, error = _median_and_error(found := np.array(gains))
    agree = middle > 0 and (np.abs(found / middle - 1) < _ALIKE).mean() > _MOSTLY
    is_gross = agree and max(middle, 1 / middle) > tuning.MOST_DRIVE_GAIN
    return (middle, error / middle) if is_gross else None


def _median_and_error(values: Floats) -> tuple[float, float]:
    middle = median(values)
    return middle, 1.86 * median(np.abs(values - middle)) / math.sqrt(len(values))
