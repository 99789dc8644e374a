"""One frame's sightings, made ready for tracking."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.inputs import Bearing, Classification, Pair
from ..semantics.stage import score_vector
from .fix import SLIDE

_OTHER_CLASS = 0.1  # Of what a detector's scores leave over. The rest is doubt that it is real.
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
    return polar, sigmas**2 + (SLIDE * np.column_stack([angles, angles, sizes])) ** 2, sizes


def given_existence(output: Classification | None, classes: Sequence[str]) -> Floats:
    """Class probabilities, given that something is there."""
    if not (output and output.scores):
        return np.full(max(len(classes), 1), 1 / max(len(classes), 1))
    total = sum(output.scores.values())
    whole = total + _OTHER_CLASS * max(1 - total, 0.0)
    return score_vector({name: score / whole for name, score in output.scores.items()}, classes)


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
