"""Two gross systematic errors, of height and of range scale, that single tracks reveal.

They are detected without a map, which such errors may keep from ever forming.
"""

import math
from collections.abc import Iterable

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, Indices, median
from .landmark import BEARING, KEYFRAME, RANGE, SOURCE

_FEWEST_TRACKS, _FEWEST_SIGHTINGS = 5, 3
_LEAST_CLIMB = 0.02  # Metres by which the sensor's height must change within one visit.
_LEAST_PARALLAX = 0.03  # The spread of a track's viewpoints, as a fraction of its distance.
_MAJORITY = 0.7  # The fraction of tracks that must agree, or of a climb that objects must follow.
_GAIN_TOLERANCE = 0.12  # A track agrees if its gain is within this fraction of the median.
_SIGNIFICANT_SIGMAS = 4.0  # Standard errors.


def is_height_false(visits: Indices, of_sensor: Floats, of_object: Floats) -> bool:
    """Whether the odometry's changes of height are false, as objects rise and fall with the sensor.

    The arrays have the visit and both heights for each sighting, grouped by visit. On a real slope,
    or with a hand-held camera, the objects' heights stay constant.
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
    return abs(middle - 1) < 1 - _MAJORITY and middle > _SIGNIFICANT_SIGMAS * error


def range_gain(tracks: Iterable[Floats], poses: Floats) -> tuple[float, float] | None:
    """The factor by which ranges are grossly too long and its relative sigma, or None.

    With such an error every object seems to move, so none becomes a landmark for the finer
    calibration to use. The tracks must agree on the factor, which real movers would not, as they do
    not all go at one fraction of the robot's speed. `poses` are by dead reckoning.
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
    agree = middle > 0 and (np.abs(found / middle - 1) < _GAIN_TOLERANCE).mean() > _MAJORITY
    is_gross = agree and max(middle, 1 / middle) > tuning.MOST_DRIVE_GAIN
    return (middle, error / middle) if is_gross else None


def _median_and_error(values: Floats) -> tuple[float, float]:
    """The median and its standard error, which is estimated from the median absolute deviation."""
    middle = median(values)
    return middle, 1.86 * median(np.abs(values - middle)) / math.sqrt(len(values))
