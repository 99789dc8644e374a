"""The depth of an object along one bearing, given its other bearings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config

_DEPTH_BINS = 96
_SIGMAS = np.linspace(-4.0, 4.0, _DEPTH_BINS)
_NORMAL = softmax(-0.5 * _SIGMAS**2)
_DEPTH_RATIO = 100.0  # The farthest depth of a ray over its nearest.
# Nearby sightings share their errors, so triangulating from more would be overconfident.
_MOST_BEARINGS = 8


@dataclass(frozen=True, eq=False)
class Ray:
    """Where an unplaced object may be: a histogram over depth along a bearing from a keyframe."""

    keyframe: int
    bearing: float
    bearing_sigma: float
    log_depths: Floats
    probabilities: Floats
    measured_range: float = math.nan

    def log_depth_moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(self.probabilities @ self.log_depths)
        return mean, math.sqrt(self.probabilities @ (self.log_depths - mean) ** 2)

    @cached_property
    def centre(self) -> Floats:
        """A point estimate, in the keyframe."""
        depth = math.exp(self.probabilities @ self.log_depths)
        return np.array([depth * math.cos(self.bearing), depth * math.sin(self.bearing)])

    def mean_square_error(self, point: Floats) -> Floats:
        """The second moments `[2, 2]` of the object's position about a point in the keyframe."""
        depths = np.exp(self.log_depths)
        errors = se2.polar(depths, self.bearing) - point
        # Precise bearings put all the probability in one bin, so the width of a bin counts too.
        along = (self.log_depths[1] - self.log_depths[0]) / math.sqrt(12)
        axes = se2.rotation(self.bearing) * [along, self.bearing_sigma]
        within_bins = self.probabilities @ depths**2 * axes @ axes.T
        return errors.T * self.probabilities @ errors + within_bins

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Stratified samples `[sample, (x, y)]` in the keyframe."""
        quantiles = (rng.permutation(count) + rng.random(count)) / count
        below = np.cumsum(self.probabilities) - self.probabilities / 2
        depths = np.exp(np.interp(quantiles, below, self.log_depths))
        return se2.polar(depths, self.bearing + self.bearing_sigma * rng.standard_normal(count))


def broad_ray(config: Config, keyframe: int, bearing: float, bearing_sigma: float) -> Ray:
    """The ray of a single bearing, before any parallax. It is uniform in the logarithm of depth."""
    log_depths = np.log(config.range_max) + np.linspace(-np.log(_DEPTH_RATIO), 0.0, _DEPTH_BINS)
    return Ray(keyframe, bearing, bearing_sigma, log_depths, np.full(_DEPTH_BINS, 1 / _DEPTH_BINS))


def ranged_ray(
    config: Config,
    keyframe: int,
    bearing: float,
    distance: float,
    noise: Sequence[float] = (1.0, 1.0),
) -> Ray:
    """The ray of a sighting with a range. `noise` scales the sigmas of bearing and range."""
    bearing_sigma, range_sigma = noise[0] * config.bearing_sigma, noise[1] * config.range_sigma
    log_depths = math.log(distance) + min(range_sigma / distance, 1.0) * _SIGMAS
    return Ray(keyframe, bearing, bearing_sigma, log_depths, _NORMAL, distance)


def spread_out(count: int) -> list[int]:
    """The sightings to triangulate from: a few, from the first to the last."""
    return np.linspace(0, count - 1, min(count, _MOST_BEARINGS)).round().astype(int).tolist()


def triangulate(
    config: Config, keyframe: int, poses: Floats, bearings: Floats, sigmas: Floats, drift: Floats
) -> Ray:
    """The depth along the last of some bearings, taken from `poses[sighting, (x, y, yaw)]`.

    `drift` has the variances that odometry puts between each of the others and the last.
    """
    ray = broad_ray(config, keyframe, bearings[-1], sigmas[-1])
    points = se2.transform(poses[-1], se2.polar(np.exp(ray.log_depths), bearings[-1]))
    offsets = points[:, None] - poses[:-1, :2]
    error = se2.wrap(np.arctan2(offsets[..., 1], offsets[..., 0]) - poses[:-1, 2] - bearings[:-1])
    distance2 = (offsets**2).sum(axis=-1) + 1e-9
    shift2 = drift[:, :2].max(axis=1)
    variance = sigmas[:-1] ** 2 + sigmas[-1] ** 2 + drift[:, 2] + shift2 / distance2
    variance = np.minimum(variance, np.pi**2 / 3)
    log_student = -2.5 * np.log1p(error**2 / (4 * variance)) - 0.5 * np.log(variance)
    log_weights = log_student.sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    return Ray(keyframe, ray.bearing, ray.bearing_sigma, ray.log_depths, weights / weights.sum())
