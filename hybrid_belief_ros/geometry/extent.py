"""An object's height and box, from its sightings and its place in the plane."""

import math
from typing import NamedTuple

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, median, quantile
from ..core.config import Config
from .landmark import BEARING, BOX, ELEVATION, HEIGHT, NOISE, RANGE, Landmark
from .landmarks import Landmarks

_MOST_SIGHTINGS = 64  # An object's height and box are taken from at most this many.
# Errors are correlated, so all of an object's sightings are worth no more than this many.
_MOST_INDEPENDENT_SIGHTINGS = 4
_TRIMMED_FRACTION = 0.1  # The fraction of boxes ignored at each extreme of length and of position.

Box = tuple[float, float, float, float]


class Extent(NamedTuple):
    """What is known of an object beyond its place in the plane."""

    z: float | None = None
    z_variance: float | None = None
    box: Box | None = None
    centre: Floats | None = None
    """The centre of the whole object, if some boxes showed only a part of it. Otherwise None."""


def _subsampled(landmark: Landmark) -> Floats:
    return landmark.sightings.array[:: -1 - len(landmark.sightings) // _MOST_SIGHTINGS]


def has_extent(landmark: Landmark) -> bool:
    rows = _subsampled(landmark)
    return bool(np.isfinite(rows[:, ELEVATION]).any() or np.isfinite(rows[:, BOX]).any())


def landmark_extent(config: Config, landmarks: Landmarks, name: str, covariance: Floats) -> Extent:
    """An object's extent. `covariance` is of its position relative to the keyframes that saw it."""
    if not has_extent(landmark := landmarks.items[name]):
        return Extent()
    # Old keyframes move only in a full solve, so the position that is consistent with them is used.
    poses = landmarks.poses(rows := _subsampled(landmark))
    offsets = landmarks.position(landmark) - poses[:, :2]
    distances = np.maximum(np.hypot(*offsets.T), 1e-3)
    ranged, box, centre = np.isfinite(rows[:, RANGE]), None, None
    sizes = rows[:, BOX][:, :3] * np.where(ranged, 1.0, distances)[:, None]
    if np.isfinite(sizes).any(axis=0).all():
        length, width, height = (median(each[np.isfinite(each)]) for each in sizes.T)
        # A box turned by half a turn is the same box.
        turns = np.nansum(np.exp(2j * (rows[:, BOX][:, 3] + poses[:, 2])))
        box = length, width, height, float(np.angle(turns)) / 2
        if config.association != "known" and ranged.all():
            centre, box = _enclosing_box(rows, poses, box)
        elif config.association != "known" and not ranged.any():
            shift = _shift_to_whole(config, rows, poses, offsets)
            centre = None if shift is None else landmarks.position(landmark) + shift
    if not (seen := np.isfinite(rows[:, ELEVATION])).any():
        return Extent(box=box, centre=centre)

    rows = rows[seen]
    ranged = ranged[seen]
    along = offsets[seen] / distances[seen, None]
    slope = np.tan(rows[:, ELEVATION])
    reach = np.where(ranged, rows[:, RANGE], distances[seen])
    heights = rows[:, HEIGHT] + reach * slope
    variances = (config.bearing_sigma * rows[:, NOISE][:, 2] * reach * (1 + slope**2)) ** 2
    variances += ranged * (config.range_sigma * rows[:, NOISE][:, 1] * slope) ** 2 + 1e-12
    z = median(heights)
    for _ in range(3):  # Cauchy's kernel, by reweighting.
        weights = 1 / (variances + ((heights - z) / config.outlier_threshold) ** 2)
        z = float(weights @ heights / weights.sum())
    # A ray gives height only as well as the depth is known.
    lever = (weights * slope * ~ranged) @ along / weights.sum()
    variance = (
        math.ceil(len(rows) / _MOST_INDEPENDENT_SIGHTINGS) / weights.sum()
        + lever @ covariance @ lever
    )
    return Extent(z, float(variance), box, centre)


def _extremes(values: Floats) -> tuple[float, float]:
    return quantile(values, _TRIMMED_FRACTION), quantile(values, 1 - _TRIMMED_FRACTION)


def _shift_to_whole(config: Config, rows: Floats, poses: Floats, offsets: Floats) -> Floats | None:
    """The shift from a landmark to its object's centre, or None if no image box was partial.

    The centre of a box that is too narrow is off by up to half of the missing width. That is known
    only once the whole object has been seen, which is too late to weight the factors by it.
    """
    distances = np.maximum(np.hypot(*offsets.T), 1e-3)
    widths = rows[:, BOX][:, 0] * distances
    narrow, whole = _extremes(widths[np.isfinite(widths)])
    if narrow >= tuning.PARTIAL_BOX * whole:
        return None
    across = se2.polar(1.0, rows[:, BEARING] + poses[:, 2] + np.pi / 2)
    misses = -(across * offsets).sum(axis=1)
    variances = (config.bearing_sigma * rows[:, NOISE][:, 0] * distances) ** 2
    variances += (tuning.BOX_SLIDE * whole) ** 2 + np.fmax((whole - widths) / 2, 0.0) ** 2
    variances = np.minimum(variances, whole**2 / 12)  # Even a cut box is somewhere on the object.
    # A wild sighting counts for little, and the centre stays within the object.
    weighted = across.T / (variances + (misses / config.outlier_threshold) ** 2)
    return np.linalg.solve(weighted @ across + np.eye(2) / (whole / 2) ** 2, weighted @ misses)


def _enclosing_box(rows: Floats, poses: Floats, box: Box) -> tuple[Floats | None, Box]:
    """The centre and box that enclose all the sightings, if they show parts of one long object.

    Otherwise the centre is None, and the box is returned as it was.
    """
    _, width, height, yaw = box
    is_boxed = np.isfinite(rows[:, BOX]).all(axis=1)
    rows, poses = rows[is_boxed], poses[is_boxed]
    if not len(lengths := rows[:, BOX][:, 0]):
        return None, box
    short, long = _extremes(lengths)
    if short >= tuning.PARTIAL_BOX * long or long < 2 * width:
        return None, box
    seen = se2.transform(poses, se2.polar(rows[:, RANGE], rows[:, BEARING]))
    along, across = (seen @ se2.rotation(yaw)).T
    start, end = _extremes(along - lengths / 2)[0], _extremes(along + lengths / 2)[1]
    centre = se2.rotation(yaw) @ [(start + end) / 2, median(across)]
    return centre, (float(end - start), width, height, yaw)
