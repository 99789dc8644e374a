"""One frame's sightings, made ready for tracking."""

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


def measurements(config: Config, seen: Sequence[Bearing]) -> tuple[Floats, Floats, Floats]:
    """The last three fields of a `Look`."""
    polar = np.array([(b.bearing, b.elevation, b.range) for b in seen], dtype=float).reshape(-1, 3)
    boxes = np.reshape([b.box[:3] if b.box else [0.0] * 3 for b in seen], (-1, 3))
    sizes = np.nan_to_num(np.fmax.reduce(boxes, axis=1))
    sigmas = np.reshape([b.noise for b in seen], (-1, 3))[:, [0, 2, 1]]
    sigmas = sigmas * [config.bearing_sigma, config.bearing_sigma, config.range_sigma]
    angles = sizes / np.where(np.isnan(polar[:, 2]), 1.0, polar[:, 2])
    slide = slide_of(config, angles, polar[:, 2])
    return polar, sigmas**2 + np.column_stack([slide, slide, slide * polar[:, 2]]) ** 2, sizes


def without_doubles(pairs: list[Pair]) -> list[Pair]:
    """A detector may give one thing a box for each class. Those without an id are fused."""
    loose = {n: b for n, (b, _) in enumerate(pairs) if b and b.box and not b.object_id}
    if len(loose) < 2:
        return pairs
    boxes = np.array([each.box for each in loose.values()])
    widths, reach = (
        np.fmin(boxes[:, 0], boxes[:, 1]),
        np.array([b.range or 1.0 for b in loose.values()]),
    )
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
