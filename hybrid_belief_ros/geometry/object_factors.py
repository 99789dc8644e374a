"""The factors that tie an object to a keyframe."""

import math
from functools import lru_cache

import gtsam
import numpy as np

from ..core.arrays import Floats
from ..core.config import Config
from .landmark import BEARING, NOISE, RANGE

_UNMEASURED_SIGMA = 1e6  # Metres or radians, for a coordinate that a factor must leave free.
# Metres, between two joined objects. A stiffer factor makes a large window singular to GTSAM.
_SAME_POINT_SIGMA = 1e-2


class ObjectFactors:
    """Makes the factors, with the configured noise under a robust kernel."""

    def __init__(self, config: Config) -> None:
        self.repeats = [1.0, 1.0]
        """How many successive bearings, and ranges, are worth one independent one."""
        self._config = config
        self._robust = lru_cache(64)(self._robust_noise)
        self._yaw_noise = self._robust(_UNMEASURED_SIGMA, _UNMEASURED_SIGMA, config.yaw_sigma)

    def sighting(self, pose: int, point: int, row: Floats) -> gtsam.NonlinearFactor:
        values = row.tolist()
        bearing, distance, (on_bearing, on_range, _) = values[BEARING], values[RANGE], values[NOISE]
        sigmas = on_bearing * self._config.bearing_sigma, on_range * self._config.range_sigma
        roots = list(map(math.sqrt, self.repeats))
        if math.isnan(distance):
            noise = self._robust(sigmas[0] * roots[0], wider=roots[0])
            return gtsam.BearingFactor2D(pose, point, gtsam.Rot2(bearing), noise)
        noise = self._robust(sigmas[0] * roots[0], sigmas[1] * roots[1], wider=min(roots))
        return gtsam.BearingRangeFactor2D(pose, point, gtsam.Rot2(bearing), distance, noise)

    def surveyed(self, point: int, position: Floats, sigma: float) -> gtsam.NonlinearFactor:
        """A prior on a surveyed position. With no robust kernel, sightings cannot overrule it."""
        return gtsam.PriorFactorPoint2(point, position, gtsam.noiseModel.Isotropic.Sigma(2, sigma))

    def loose_range(
        self, pose: int, point: int, distance: float, in_view: float
    ) -> gtsam.NonlinearFactor:
        """A weak prior on a triangulated depth, so that noisy bearings cannot pull it to zero.

        The depths of the objects `in_view` share the odometry's error, and together would lock it
        into the map's scale. So the more there are, the looser each is.
        """
        noise = self._robust(distance * min(max(in_view / 10, 0.5), 3.0))
        return gtsam.RangeFactor2D(pose, point, distance, noise)

    def yaw(self, pose: int, heading: int, yaw: float) -> gtsam.NonlinearFactor:
        """Measures an object's heading from a pose.

        The heading is a `Pose2` variable of which only the yaw matters, so the object need not be
        placed.
        """
        return gtsam.BetweenFactorPose2(pose, heading, gtsam.Pose2(0.0, 0.0, yaw), self._yaw_noise)

    def same_point(self, one: int, other: int) -> gtsam.NonlinearFactor:
        noise = gtsam.noiseModel.Isotropic.Sigma(2, _SAME_POINT_SIGMA)
        return gtsam.BetweenFactorPoint2(one, other, np.zeros(2), noise)

    def heading_anchor(self, heading: int, value: Floats) -> gtsam.NonlinearFactor:
        """A prior on a heading variable's unused x and y, which would otherwise be singular."""
        noise = gtsam.noiseModel.Diagonal.Sigmas(np.array([1.0, 1.0, _UNMEASURED_SIGMA]))
        return gtsam.PriorFactorPose2(heading, gtsam.Pose2(*value), noise)

    def _robust_noise(self, *sigmas: float, wider: float = 1.0) -> gtsam.noiseModel.Base:
        """A Cauchy noise model, for sigmas that were inflated by `wider` to allow for correlation.

        The kernel's threshold shrinks by that factor, so that the same errors count as outliers.
        But it does not shrink below one inflated sigma: a second visit often sees an object that
        far off, and would otherwise have no pull on a loop.
        """
        threshold = self._config.outlier_threshold
        # Under Huber's kernel an outlier keeps pulling, and a few percent of them bend the path.
        kernel = gtsam.noiseModel.mEstimator.Cauchy.Create(
            max(threshold / wider, min(threshold, 1))
        )
        return gtsam.noiseModel.Robust.Create(
            kernel, gtsam.noiseModel.Diagonal.Sigmas(np.array(sigmas))
        )
