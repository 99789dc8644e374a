"""The places that a question about risk is asked of."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from ..core import se2
from ..core.arrays import Floats, Mask
from ..geometry.snapshot import Gaussians, mass_in_disc

NEGLIGIBLE = float(ndtr(-9.0))
"""The most probability that an object can add to a region which it does not reach."""


class Region(Protocol):
    """Some places, each of which an object may be near."""

    @property
    def from_robot(self) -> bool:
        """Whether it takes covariances that are relative to the robot."""

    def reaches(self, points: Floats, covariances: Floats, margins: Floats) -> Mask:
        """Which of some Gaussians may be inside, if each mean may be off by its margin."""

    def total(self, weights: Any, gaussians: Gaussians) -> Any:
        """The sum of each Gaussian's weight times its mass inside.

        A disc also takes a matrix of weights, and gives a sum for each row.
        """


@dataclass(frozen=True, eq=False)
class Disc:
    """All that is within a radius of one point."""

    centre: Floats
    radius: float
    from_robot: bool = False

    def reaches(self, points: Floats, covariances: Floats, margins: Floats) -> Mask:
        """The disc lies in the half-plane that faces the Gaussian."""
        x, y = (points - self.centre).T
        distances = np.hypot(x, y)
        xx, xy, _, yy = covariances.reshape(-1, 4).T
        sigmas = np.sqrt(np.abs(xx * x * x + 2 * xy * x * y + yy * y * y))
        return (distances - self.radius - margins) * distances <= -ndtri(NEGLIGIBLE) * sigmas

    def total(self, weights: Any, gaussians: Gaussians) -> Any:
        means, covariances = gaussians
        return weights @ mass_in_disc(means - self.centre, covariances, self.radius)


@dataclass(frozen=True, eq=False)
class ScaledRegion:
    """A region for which every object's distance from the robot is multiplied by a factor.

    It answers for a map whose scale is in doubt.
    """

    region: Region
    robot: Floats
    factor: float

    @property
    def from_robot(self) -> bool:
        return self.region.from_robot

    def reaches(self, points: Floats, covariances: Floats, margins: Floats) -> Mask:
        return self.region.reaches(*self._moved(points, covariances), self.factor * margins)

    def total(self, weights: Any, gaussians: Gaussians) -> Any:
        return self.region.total(weights, self._moved(*gaussians))

    def _moved(self, means: Floats, covariances: Floats) -> Gaussians:
        return self.robot + self.factor * (means - self.robot), self.factor**2 * covariances


@dataclass(frozen=True, eq=False)
class TransformedRegion:
    """A region in frame a, tested against objects in frame b.

    The two frames are joined at the robot, so an error in that joint turns the objects about it.
    """

    region: Region
    a_T_b: Floats
    robot: Floats
    """The robot's pose in frame a."""
    covariance: Floats
    """Of the joint between the two frames at the robot, in the axes of a."""
    from_robot: bool
    widest: float = math.inf
    """Metres. The sigma of an object of frame b is capped at this."""

    def reaches(self, points: Floats, covariances: Floats, margins: Floats) -> Mask:
        # After the cap a Gaussian could be wider than its envelope, so that is made round.
        if self.widest < math.inf:
            sigmas = np.sqrt(np.einsum("gii->g", covariances)).clip(max=self.widest)
            covariances = sigmas[:, None, None] ** 2 * np.eye(2)
        points, covariances = self._moved(points, covariances)
        # Within its margin, a Gaussian may be farther from the robot, and so swing more. Twice each
        # covariance bounds that of the sum.
        swing = self.covariance[2, 2] * margins[:, None, None] ** 2 * np.eye(2)
        covariances = 2 * (covariances + swing)
        return self.region.reaches(points, covariances, margins)

    def total(self, weights: Any, gaussians: Gaussians) -> Any:
        return self.region.total(weights, self._moved(*gaussians))

    def _moved(self, means: Floats, covariances: Floats) -> Gaussians:
        means = se2.transform(self.a_T_b, means)
        turn = se2.rotation(self.a_T_b[2])
        sigmas = np.sqrt(np.einsum("gii->g", covariances).clip(1e-300))
        covariances = covariances * np.minimum(self.widest / sigmas, 1.0)[:, None, None] ** 2
        swing = se2.point_covariances(means - self.robot[:2], self.covariance)
        return means, turn @ covariances @ turn.T + swing
