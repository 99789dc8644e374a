"""One frame's sightings as arrays, and the fusing of duplicate detections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats
from ..core.inputs import Bearing, Classification, Pair


@dataclass(frozen=True, eq=False)
class Sightings:
    """Arrays over the sightings that one sensor took at one instant. NaN marks the unmeasured."""

    ids: list[str]
    scores: Floats
    """`[sighting, class]`, given that something is there."""
    bearings: Floats
    elevations: Floats
    ranges: Floats
    sigmas: Floats
    """`[sighting, (bearing, range, elevation)]`, the sensor's own noise."""
    sizes: Floats
    """The longest side of each box, or zero. Without a range it is the size at one metre."""

    @staticmethod
    def of(seen: Sequence[Bearing], scores: Floats, bearing: float, distance: float) -> "Sightings":
        """`bearing` and `distance` are the sigmas that each sighting's noise factors scale."""
        rows = [(b.bearing, b.elevation, b.range, *b.noise, *(b.box or (0.0,) * 4)) for b in seen]
        table = np.array(rows, dtype=float).reshape(-1, 10)
        sigmas = table[:, 3:6] * [bearing, distance, bearing]
        sizes = np.fmax.reduce(table[:, 6:9], axis=1, initial=0.0)
        ids = [each.object_id for each in seen]
        return Sightings(ids, scores, table[:, 0], table[:, 1], table[:, 2], sigmas, sizes)


def fuse_duplicates(pairs: list[Pair]) -> list[Pair]:
    """Fuses boxes that all but coincide into one sighting, with the first's id and both scores.

    A detector may give one thing a box for each class, and a tracker then gives each box an id.
    """
    boxed = {n: bearing for n, (bearing, _) in enumerate(pairs) if bearing and bearing.box}
    if len(boxed) < 2:
        return pairs
    boxes = np.array([each.box for each in boxed.values()])
    widths = np.fmin(boxes[:, 0], boxes[:, 1])
    reach = np.array([each.range or 1.0 for each in boxed.values()])
    bearings, elevations = np.array([(b.bearing, b.elevation or 0.0) for b in boxed.values()]).T
    centres = np.column_stack([se2.polar(reach, bearings), reach * np.tan(elevations)])
    sizes = np.column_stack([widths, widths, boxes[:, 2]])
    # A side that the image's edge has cut is NaN, and is taken to be the other box's.
    apart = np.abs(centres[:, None] - centres) + np.nan_to_num(np.abs(sizes[:, None] - sizes)) / 2
    smaller = np.fmin(sizes[:, None], sizes)
    smaller = np.where(np.isnan(smaller), np.fmax.reduce(smaller, axis=2, keepdims=True), smaller)
    coincide = (apart < tuning.DOUBLE_BOX * smaller).all(axis=2)
    fused = dict(enumerate(pairs))
    for first, second in np.array(list(boxed))[np.argwhere(np.triu(coincide, 1))].tolist():
        if first in fused and second in fused:
            (_, one), (_, other) = fused[first], fused.pop(second)
            scores = dict(one.scores if one else {})
            for name, score in other.scores.items() if other else ():
                scores[name] = max(score, scores.get(name, 0.0))
            fused[first] = boxed[first], Classification(boxed[first].object_id, scores)
    return list(fused.values())
