"""What an object's own sightings say about it, apart from where the map has it."""

import math
from dataclasses import dataclass

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, inverse_2x2, median
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.landmark import BEARING, BOX, HEIGHT, KEYFRAME, NOISE, RANGE

_MOST_SIGHTINGS = 32


@dataclass(frozen=True, eq=False)
class Description:
    """NaN is not measured."""

    distance: float
    """From which it is usually seen."""
    farthest: float
    is_ranged: bool
    depth_error: float
    """As a fraction of the distance, if the path is right."""
    lasting: Floats
    """The covariance of the error that the sightings of one visit share, in the map's axes."""
    sensor_height: float
    height: float
    height_variance: float
    log_size: float
    odometer: float
    """At its last sighting."""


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
    shares = np.maximum(1 - 2 / graph.noise.repeats, tuning.LASTING_SHARE)
    factors = rows[:, NOISE][:, :2]
    if ranged.all() and config.noise_learn:
        # A row's noise may be widened to weaken its pull. The object's own scatter limits that.
        points = se2.transform(poses, se2.polar(rows[:, RANGE], rows[:, BEARING]))
        scatter = math.sqrt(points.var(axis=0).sum()) / np.column_stack([distances, ranged])
        widest = np.hypot(graph.noise.sigmas(rows[:, RANGE]), scatter)
        factors = np.minimum(factors, widest / [config.bearing_sigma, config.range_sigma])
    factors = factors * np.sqrt(shares)
    if not ranged.any():
        # The centre of an image box slides with the view, and parallax takes that for depth.
        slides = tuning.BOX_SLIDE * np.nan_to_num(rows[:, BOX][:, 0]) / config.bearing_sigma
        factors[:, 0] = np.hypot(factors[:, 0], math.sqrt(tuning.LASTING_SHARE) * slides)
    scaled = np.vstack([across / factors[:, :1], along / factors[:, 1:]])
    # The mean information of one sighting. With no parallax, the depth is known only by its order.
    information = scaled.T @ scaled / len(rows) + np.eye(2) / (distance / 2) ** 2
    lasting = inverse_2x2(information)

    depth_sigma = math.sqrt(np.trace(lasting))
    extent = graph.extent(name, depth_sigma)
    length, width, height, _ = extent.box or (0.0,) * 4
    # A visit that sees only parts of a long object places it anywhere on those.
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
