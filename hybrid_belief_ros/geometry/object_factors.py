"""The factors that tie an object to a keyframe."""

import math
from functools import lru_cache

import gtsam
import numpy as np

from ..core.arrays import Floats
from ..core.config import Config
from .landmark import BEARING, NOISE, RANGE

_UNMEASURED, _SAME = 1e6, 1e-2  # Metres. A stiffer join makes a large window singular to GTSAM.


class ObjectFactors:
    """Makes the factors, with the configured noise under a robust kernel."""

    def __init__(self, config: Config) -> None:
        self.repeats = [1.0, 1.0]
        """How many successive bearings, and ranges, are worth one independent one."""
        self._config = config
        self._robust = lru_cache(64)(self._robust_noise)
        self._yaw_noise = self._robust(_UNMEASURED, _UNMEASURED, config.yaw_sigma)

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
        """It has no kernel, so that no number of sightings makes an outlier of the survey."""
        return gtsam.PriorFactorPoint2(point, position, gtsam.noiseModel.Isotropic.Sigma(2, sigma))

    def loose_range(
        self, pose: int, point: int, distance: float, in_view: float
    ) -> gtsam.NonlinearFactor:
        """The triangulated depth. Without it, noisy bearings can pull an object onto a pose.

        The depths of the objects `in_view` share the odometry's error, and together would lock it
        into the map's scale. So the more there are, the looser each is.
        """
        noise = self._robust(distance * min(max(in_view / 10, 0.5), 3.0))
        return gtsam.RangeFactor2D(pose, point, distance, noise)

    def yaw(self, pose: int, heading: int, yaw: float) -> gtsam.NonlinearFactor:
        """A heading is a pose of which only the yaw is measured, so it needs no placed object."""
        return gtsam.BetweenFactorPose2(pose, heading, gtsam.Pose2(0.0, 0.0, yaw), self._yaw_noise)

    def same_point(self, one: int, other: int) -> gtsam.NonlinearFactor:
        noise = gtsam.noiseModel.Isotropic.Sigma(2, _SAME)
        return gtsam.BetweenFactorPoint2(one, other, np.zeros(2), noise)

    def heading_anchor(self, heading: int, value: Floats) -> gtsam.NonlinearFactor:
        """Pins the position that a heading has no use for."""
        noise = gtsam.noiseModel.Diagonal.Sigmas(np.array([1.0, 1.0, _UNMEASURED]))
        return gtsam.PriorFactorPose2(heading, gtsam.Pose2(*value), noise)

    def _robust_noise(self, *sigmas: float, wider: float = 1.0) -> gtsam.noiseModel.Base:
        """Sigmas that are `wider` to allow for repeats leave an outlier as much an outlier.

        But what lies within one of those sigmas is none. A second visit often sees an object that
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
