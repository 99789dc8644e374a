"""One frame's sightings, made ready for tracking."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.inputs import Bearing, Classification, Pair
from .fix import slide_of

_DOUBLE = 0.25  # Of its size: how far the edges of two boxes of one thing may differ.


@dataclass(frozen=True, eq=False)
class Look:
    """NaN is not measured."""

    time: float
    odometer: float
    odometry_sigmas: tuple[float, ...]
    pose: Floats
    """odom_T_sensor"""
    height: float
    scores: Floats
    polar: Floats
    """`[sighting, (bearing, elevation, range)]`"""
    variances: Floats
    sizes: Floats
    """The longest side of each box, or zero. Without a range it is an angle."""

    def arm(self, n: int, distance: float, radial: float) -> tuple[Floats, Floats]:
        """From the sensor to a sighting, in the odometry's axes, and the covariance of that."""
        angle = self.polar.item(n, 0) + self.pose.item(2)
        cos = math.cos(angle)
        sin = math.sin(angle)
        across = self.variances.item(n, 0) * distance**2
        xx = radial * cos**2 + across * sin**2
        yy = radial * sin**2 + across * cos**2
        xy = (radial - across) * cos * sin
        return np.array([distance * cos, distance * sin]), np.array([[xx, xy], [xy, yy]])


def measurements(config: Config, seen: Sequence[Bearing]) -> tuple[Floats, Floats, Floats]:
    """The last three fields of a `Look`."""
    rows = [(b.bearing, b.elevation, b.range, *b.noise, *(b.box or (0.0,) * 4)) for b in seen]
    table = np.array(rows, dtype=float).reshape(-1, 10)
    polar = table[:, :3]
    sizes = np.fmax.reduce(table[:, 6:9], axis=1, initial=0.0)
    sigmas = table[:, [3, 5, 4]] * [config.bearing_sigma, config.bearing_sigma, config.range_sigma]
    angles = sizes / np.where(np.isnan(polar[:, 2]), 1.0, polar[:, 2])
    slides = slide_of(config, angles, polar[:, 2])[:, None].repeat(3, axis=1)
    slides[:, 2] *= polar[:, 2]
    return polar, sigmas**2 + slides**2, sizes


def without_doubles(pairs: list[Pair]) -> list[Pair]:
    """A detector may give one thing a box for each class. Those without an id are fused."""
    loose = {n: b for n, (b, _) in enumerate(pairs) if b and b.box and not b.object_id}
    if len(loose) < 2:
        return pairs
    boxes = np.array([each.box for each in loose.values()])
    widths = np.fmin(boxes[:, 0], boxes[:, 1])
    reach = np.array([b.range or 1.0 for b in loose.values()])
    bearings, elevations = np.array([(b.bearing, b.elevation or 0.0) for b in loose.values()]).T
    centres = np.column_stack([se2.polar(reach, bearings), reach * np.tan(elevations)])
    sizes = np.column_stack([widths, widths, boxes[:, 2]])
    apart = np.abs(centres[:, None] - centres) + np.abs(sizes[:, None] - sizes) / 2
    same = np.triu((apart < _DOUBLE * np.minimum(sizes[:, None], sizes)).all(axis=2), 1)
    fused: dict[int, Pair] = dict(enumerate(pairs))
    for first, second in np.array(list(loose))[np.argwhere(same)].tolist():
        if first in fused and second in fused:
            (bearing, one), (_, other) = fused[first], fused.pop(second)
            scores = {**(other.scores if other else {}), **(one.scores if one else {})}
            fused[first] = bearing, Classification("", scores)
    return list(fused.values())
