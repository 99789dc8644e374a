"""What an object's own sightings say about it, apart from where the map has it."""

import math
from dataclasses import dataclass

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, inverse_2x2, median
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.landmark import BEARING, BOX, HEIGHT, KEYFRAME, NOISE, RANGE

_MOST_SIGHTINGS = 32  # Sampled from an object's history to describe it.


@dataclass(frozen=True, eq=False)
class Description:
    """A summary of one object's sightings, in metres. NaN marks what was not measured."""

    distance: float
    """The median distance from which it was seen."""
    farthest: float
    is_ranged: bool
    depth_error: float
    """The sigma of its position as a fraction of `distance`, taking the path as exact."""
    lasting: Floats
    """The covariance of the error that the sightings of one visit share, in the map's axes."""
    sensor_height: float
    height: float
    height_variance: float
    log_size: float
    """The log of the geometric mean of its box's length and height."""
    odometer: float
    """The robot's total travel at the object's last sighting."""


def describe(config: Config, graph: Graph, name: str) -> Description:
    rows = graph.sightings(name)
    rows = rows[:: -1 - len(rows) // _MOST_SIGHTINGS]
    poses = graph.poses(rows[:, KEYFRAME].astype(int).tolist())
    arms = graph.point(name)[0] - poses[:, :2]
    distances = np.maximum(np.hypot(*arms.T), 1e-3)
    along = arms / distances[:, None]
    across = along[:, ::-1] * [-1, 1] / (config.bearing_sigma * distances[:, None])
    ranged, distance = np.isfinite(rows[:, RANGE]), median(distances)
    along *= ranged[:, None] / config.range_sigma
    shares = np.maximum(1 - 2 / graph.noise.repeats, tuning.CORRELATED_NOISE_SHARE)
    factors = rows[:, NOISE][:, :2]
    if ranged.all() and config.noise_learn:
        # A sighting's noise may have been inflated to weaken its pull on the path. Here it is
        # capped by the scatter that the object's sightings really show.
        points = se2.transform(poses, se2.polar(rows[:, RANGE], rows[:, BEARING]))
        scatter = math.sqrt(points.var(axis=0).sum()) / np.column_stack([distances, ranged])
        widest = np.hypot(graph.noise.sigmas(rows[:, RANGE]), scatter)
        factors = np.minimum(factors, widest / [config.bearing_sigma, config.range_sigma])
    factors = factors * np.sqrt(shares)
    if not ranged.any():
        # The centre of an image box slides with the view, and parallax takes that for depth.
        slides = tuning.BOX_SLIDE * np.nan_to_num(rows[:, BOX][:, 0]) / config.bearing_sigma
        factors[:, 0] = np.hypot(factors[:, 0], math.sqrt(tuning.CORRELATED_NOISE_SHARE) * slides)
    scaled = np.vstack([across / factors[:, :1], along / factors[:, 1:]])
    # The mean information of one sighting. The weak prior keeps it invertible when there is no
    # parallax, and the depth is known only to its order of magnitude.
    information = scaled.T @ scaled / len(rows) + np.eye(2) / (distance / 2) ** 2
    lasting = inverse_2x2(information)

    depth_sigma = math.sqrt(np.trace(lasting))
    extent = graph.extent(name, depth_sigma)
    length, width, height, _ = extent.box or (0.0,) * 4
    # If only parts of a long object are seen, the estimate may lie on any of them.
    slide = tuning.BOX_SLIDE * (2 if extent.centre is not None and ranged.all() else 1)
    lasting += max(slide * max(length, width), tuning.UNSEEN_EXTENT / 2 * distance) ** 2 * np.eye(2)
    variance = (extent.z_variance or 0.0) + (tuning.BOX_SLIDE * height) ** 2
    return Description(
        distance,
        float(distances.max()),
        bool(ranged.any()),
        depth_sigma / distance,
        lasting,
        float(rows[:, HEIGHT].mean()),
        math.nan if extent.z is None else extent.z,
        variance + (tuning.TILT_SIGMA_RAD * distance) ** 2,
        math.log(length * height) / 2 if length * height > 0 else math.nan,
        float(graph.odometer([int(rows[0, KEYFRAME])])[0]),
    )
