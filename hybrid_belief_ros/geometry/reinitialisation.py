"""Reinitialising a landmark that was placed badly.

The robust kernel ignores sightings that disagree with an object's position. If that position came
from outliers, it would ignore the good sightings for ever.
"""

import math

import numpy as np

from ..core import se2
from ..core.arrays import Floats, fill_nan
from ..core.config import Config
from .landmark import BEARING, NOISE, RANGE

OUTLIER_SIGMAS = 4.0  # Standard deviations beyond which a sighting is an outlier.
# A smaller error is harmless, however fine the sensor. It is in viewing distances across the line
# of sight, and is doubled along it.
_HARMLESS_ERROR = 0.05
# A new position must lower the robust cost by this much, which is about the cost of one outlier.
_LEAST_COST_GAIN = 3.0
_PROPOSING_SIGHTINGS = 24  # How many sightings are used to propose positions.


def is_miss(config: Config, point: Floats, pose: Floats, row: Floats) -> bool:
    """Whether the sighting `row`, taken from `pose`, is an outlier for an object at `point`."""
    (x, y), values = (point - pose[:2]).tolist(), row.tolist()
    on_bearing, on_range, _ = values[NOISE]
    turn = math.remainder(math.atan2(y, x) - pose[2] - values[BEARING], math.tau)
    return (
        abs(turn) > OUTLIER_SIGMAS * on_bearing * config.bearing_sigma
        or abs(math.hypot(x, y) - values[RANGE]) > OUTLIER_SIGMAS * on_range * config.range_sigma
    )


def forgiving(config: Config, rows: Floats, distance: float) -> Floats:
    """The sightings, with their noise raised so that a harmless error makes no outlier.

    Correlated sightings are weighted down, so even a right map may miss them by many sigmas.
    """
    least = np.array([1 / config.bearing_sigma, 2 * distance / config.range_sigma])
    noise = (rows := rows.copy())[..., NOISE][..., :2]
    noise[:] = np.maximum(noise, _HARMLESS_ERROR / OUTLIER_SIGMAS * least)
    return rows


def better_position(config: Config, point: Floats, poses: Floats, rows: Floats) -> Floats | None:
    """A position that explains an object's sightings clearly better than `point`, or None.

    As in RANSAC, the candidates come from single ranges and from the crossings of two bearings.
    """
    bearings, distances = rows[:, BEARING], rows[:, RANGE]
    chosen = np.unique(np.linspace(0, len(poses) - 1, _PROPOSING_SIGHTINGS).round().astype(int))
    origins = poses[chosen, :2]
    rays = se2.polar(1.0, poses[chosen, 2] + bearings[chosen])
    apart = origins[None] - origins[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = _cross(apart, rays[None]) / _cross(rays[:, None], rays[None])
    if config.association != "known":  # A tracker has already checked these ranges.
        crossings[np.isfinite(distances[chosen])] = np.nan
    depths = np.column_stack(
        [distances[chosen], np.where(crossings < config.range_max, crossings, np.nan)]
    )
    proposer, column = np.nonzero(depths > config.range_max / 100)
    candidates = np.vstack(
        [point, origins[proposer] + depths[proposer, column, None] * rays[proposer]]
    )

    squares = squared_errors(config, candidates, poses, rows)
    costs = np.log1p(squares / config.outlier_threshold**2).sum(axis=1)
    return candidates[costs.argmin()] if costs.min() < 0.9 * costs[0] - _LEAST_COST_GAIN else None


def squared_errors(config: Config, points: Floats, poses: Floats, rows: Floats) -> Floats:
    """The squared Mahalanobis error `[point, sighting]` of each sighting for each point."""
    offsets = points[:, None] - poses[:, :2]
    noise = rows[:, NOISE].T
    turn = se2.wrap(np.arctan2(offsets[..., 1], offsets[..., 0]) - poses[:, 2] - rows[:, BEARING])
    stretch = fill_nan(np.hypot(offsets[..., 0], offsets[..., 1]) - rows[:, RANGE], 0.0)
    squares = (turn / noise[0] / config.bearing_sigma) ** 2
    return squares + (stretch / noise[1] / config.range_sigma) ** 2


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
