"""All the sightings of an object, as one measurement from the last keyframe that saw it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core import limits, se2
from ..core.arrays import Floats
from ..core.config import Config
from ..geometry.graph import Graph
from ..geometry.landmark import BEARING, BOX, ELEVATION, HEIGHT, KEYFRAME, NOISE, RANGE, SOURCE

_MOST_SIGHTINGS = 24
_LOOKS_PER_SIDE = 2.0  # Errors repeat, so one side of an object is worth no more sightings.
_SIDE = 0.5  # Radians.
_SLIDE = 0.12  # Of an object's size: how far the centre of its box wanders.
# Radians. Learning needs tracks to hold even while the noise is set far too low.
_LASTING = 0.02
_PARALLAX = 5.0  # The least ratio of a ray's depth to its standard deviation.
_NUDGES = np.vstack([np.zeros(3), 1e-6 * np.eye(3)])


@dataclass(frozen=True, eq=False)
class Fix:
    """Bearing, elevation and inverse distance: in these even a ray without parallax is Gaussian."""

    keyframe: int
    height: float
    """Of the sensor."""
    mean: Floats
    covariance: Floats
    has_elevation: bool
    log_size: float
    """Of the width and the height together, or NaN. Unless `ranged`, it is the size at 1 m."""
    ranged: bool
    misfit: float
    """The sightings' median squared error, in standard deviations. It is large for a mover."""

    @property
    def has_depth(self) -> bool:
        return self.ranged or bool(self.mean[2] > _PARALLAX * math.sqrt(self.covariance[2, 2]))

    def given(self, point: Floats) -> "Fix":
        """Moved to where the graph has the object, which is given in the keyframe's axes."""
        known = [0, 2]
        wanted = np.array([math.atan2(point[1], point[0]), 1 / max(math.hypot(*point), 1e-3)])
        change, covariance = wanted - self.mean[known], self.covariance
        change[0] = se2.wrap(change[0])
        mean = self.mean + covariance[:, known] @ np.linalg.solve(
            covariance[np.ix_(known, known)], change
        )
        # Even without parallax, a placed object is not at infinity.
        gain = covariance[:, 2] / (covariance[2, 2] + (0.5 * wanted[1]) ** 2)
        return replace(self, mean=mean, covariance=covariance - np.outer(gain, covariance[2]))

    def cartesian(self, yaw: float) -> tuple[float, Floats]:
        """The object's height, and the covariance of its x, y and z, given the keyframe's yaw."""
        bearing, elevation, inverse = self.mean.tolist()
        cos = math.cos(bearing + yaw)
        sin = math.sin(bearing + yaw)
        slope = math.tan(elevation)
        d = 1 / inverse
        jacobian = d * np.array(
            [[-sin, 0, -d * cos], [cos, 0, -d * sin], [0, 1 + slope**2, -d * slope]]
        )
        return self.height + slope * d, jacobian @ self.covariance @ jacobian.T


def polar(offsets: Floats) -> Floats:
    """`[..., (x, y, z)]` from a sensor, in the terms of a fix."""
    x, y, z = np.moveaxis(offsets, -1, 0)
    distance = np.maximum(np.hypot(x, y), 1e-3)
    return np.stack([np.arctan2(y, x), np.arctan2(z, distance), 1 / distance], axis=-1)


def slide_of(config: Config, angles: Floats, ranges: Floats) -> Floats:
    """The angle by which the centre of a box wanders. `angles` is its size, or zero for no box."""
    is_solid = (angles > 0) & np.isfinite(ranges)
    return np.hypot(_SLIDE * angles, _LASTING * (config.noise_learn & ~is_solid))


def fix_of(config: Config, graph: Graph, sightings: Floats, usual_distance: float) -> Fix:
    """By Gauss-Newton with Cauchy's kernel. The poses are taken as the graph has them."""
    rows = sightings[:: -1 - len(sightings) // _MOST_SIGHTINGS]
    poses = graph.poses(rows[:, KEYFRAME].astype(int).tolist())
    poses = se2.between(poses[0], poses)
    rise = rows[:, HEIGHT] - rows[0, HEIGHT]
    measured = np.column_stack(
        [rows[:, BEARING] + poses[:, 2], rows[:, ELEVATION], 1 / rows[:, RANGE]]
    )
    sigmas = rows[:, NOISE][:, [0, 2, 1]] * [
        config.bearing_sigma,
        config.bearing_sigma,
        config.range_sigma,
    ]
    sigmas[:, 2] *= measured[:, 2] ** 2
    sizes = rows[:, BOX][:, :3]
    extent = np.fmax.reduce(sizes, axis=1) * np.fmin(measured[:, 2], 1.0) ** np.isfinite(
        measured[:, 2]
    )
    slide = slide_of(config, np.nan_to_num(extent), rows[:, RANGE])
    sigmas = np.hypot(
        sigmas, slide[:, None] * np.column_stack([np.ones((len(rows), 2)), measured[:, 2]])
    )
    precision = np.nan_to_num(1 / sigmas * np.isfinite(measured))
    measured = np.nan_to_num(measured)
    has_elevation, ranged = precision[:, 1:].any(axis=0).tolist()

    def errors(means: Floats) -> tuple[Floats, Floats]:
        """`[mean, sighting, 3]`, and each sighting's distance over the anchor's."""
        bearing, elevation, inverse = means.T[:, :, None]
        x = np.cos(bearing) - inverse * poses[:, 0]
        y = np.sin(bearing) - inverse * poses[:, 1]
        reach = np.maximum(np.hypot(x, y), 1e-6)
        turn = se2.wrap(np.arctan2(y, x) - measured[:, 0])
        lift = np.arctan2(np.tan(elevation) - inverse * rise, reach) - measured[:, 1]
        return np.stack([turn, lift, inverse / reach - measured[:, 2]], axis=-1) * precision, reach

    starts = np.tile(measured[0], (8, 1))
    if not measured[0, 2]:
        starts[:, 2] = np.geomspace(0.2, 4.0, 8) / usual_distance
    mean = starts[np.log1p(errors(starts)[0] ** 2 / 4).sum(axis=(1, 2)).argmin()]
    prior = np.array([0.0, 0.0, 1 / usual_distance])
    vague = np.array([0.0, 1.0, (usual_distance / 2) ** 2])
    vague[1:] *= np.where([has_elevation, ranged], 1e-6, 1.0)
    turns = np.sort(se2.wrap(measured[:, 0] - measured[0, 0]))
    sides = 1 + np.minimum(np.diff(turns) / _SIDE, 1.0).sum() + (len(set(rows[:, SOURCE])) - 1) / 4
    share = 1 / (1 + (len(rows) - 1) / (_LOOKS_PER_SIDE * sides))
    for _ in range(3 if len(rows) > 1 else 1):
        nudged, reach = errors(mean + _NUDGES)
        error = nudged[0].ravel()
        jacobian = (nudged[1:] - nudged[0]).reshape(3, -1) / 1e-6
        weights = share / (1 + (nudged[0] ** 2).sum(axis=1) / (2 * config.outlier_threshold**2))
        weighted = jacobian * weights.repeat(3)
        covariance = np.linalg.inv(weighted @ jacobian.T + np.diag(vague + 1e-9))
        mean = mean - covariance @ (weighted @ error + vague * (mean - prior))
        mean[1], mean[2] = min(max(mean[1], -1.5), 1.5), max(mean[2], 1 / limits.RANGE)

    with np.errstate(divide="ignore"):
        log_sizes = np.log(np.maximum(sizes[:, 0], sizes[:, 1]) * sizes[:, 2]) / 2
    log_sizes = (log_sizes + np.log(reach[0]) * (not ranged))[np.isfinite(rows[:, RANGE]) == ranged]
    log_sizes = np.sort(log_sizes[np.isfinite(log_sizes)])
    log_size = float(log_sizes[len(log_sizes) // 2]) if len(log_sizes) else math.nan
    misfit = float(np.median((nudged[0] ** 2).sum(axis=1)))
    return Fix(
        int(rows[0, KEYFRAME]),
        rows[0, HEIGHT],
        mean,
        covariance,
        has_elevation,
        log_size,
        ranged,
        misfit,
    )
