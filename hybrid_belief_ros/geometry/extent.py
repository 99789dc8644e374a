"""An object's height and box, from its sightings and its place in the plane."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.config import Config
from .landmark import BOX, ELEVATION, HEIGHT, NOISE, RANGE

_INDEPENDENT = 4  # Errors repeat, so all the sightings are worth no more than this many.


class Extent(NamedTuple):
    z: float | None = None
    z_variance: float | None = None
    box: tuple[float, float, float, float] | None = None


def extent(
    config: Config, rows: Floats, poses: Floats, point: Floats, covariance: Floats
) -> Extent:
    """`poses` are those of the sightings' keyframes. The covariance is relative to them."""
    offsets = point - poses[:, :2]
    distances = np.maximum(np.hypot(*offsets.T), 1e-3)
    ranged, box = np.isfinite(rows[:, RANGE]), None
    sizes = rows[:, BOX][:, :3] * np.where(ranged, 1.0, distances)[:, None]
    if np.isfinite(sizes).any(axis=0).all():
        length, width, height = (float(np.median(each[np.isfinite(each)])) for each in sizes.T)
        # A box turned by half a turn is the same box.
        turns = np.nansum(np.exp(2j * (rows[:, BOX][:, 3] + poses[:, 2])))
        box = length, width, height, float(np.angle(turns)) / 2
    if not (seen := np.isfinite(rows[:, ELEVATION])).any():
        return Extent(box=box)

    rows = rows[seen]
    ranged = ranged[seen]
    along = offsets[seen] / distances[seen, None]
    slope = np.tan(rows[:, ELEVATION])
    reach = np.where(ranged, rows[:, RANGE], distances[seen])
    heights = rows[:, HEIGHT] + reach * slope
    variances = (config.bearing_sigma * rows[:, NOISE][:, 2] * reach * (1 + slope**2)) ** 2
    variances += ranged * (config.range_sigma * rows[:, NOISE][:, 1] * slope) ** 2 + 1e-12
    z = float(np.median(heights))
    for _ in range(3):  # Cauchy's kernel, by reweighting.
        weights = 1 / (variances + ((heights - z) / config.outlier_threshold) ** 2)
        z = float(weights @ heights / weights.sum())
    # A ray gives height only as well as the depth is known.
    lever = (weights * slope * ~ranged) @ along / weights.sum()
    variance = math.ceil(len(rows) / _INDEPENDENT) / weights.sum() + lever @ covariance @ lever
    return Extent(z, float(variance), box)
