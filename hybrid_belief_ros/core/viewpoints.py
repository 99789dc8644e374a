"""What the semantic models take from the geometry."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Viewpoints:
    """The sensor's poses relative to one object, each array `[sample, view]`.

    The origin is at the object, and the axes are the map's. Units are metres and radians.
    """

    x: Floats
    y: Floats
    yaw: Floats
    stays: bool | Mask = True
    """False where the object moves or has no bearing, so that x and y are only guesses."""

    @property
    def distance(self) -> Floats:
        return np.sqrt(self.x**2 + self.y**2 + 1e-12)

    @property
    def direction(self) -> Floats:
        """The angle of the line from the object to the sensor, in radians."""
        return np.arctan2(self.y, self.x)


@dataclass(frozen=True, eq=False)
class HeadingPrior:
    """The prior on an object's heading: a von Mises density, with a centre for each sample."""

    centre: Floats
    concentration: float


class Geometry(Protocol):
    """The geometric belief as the semantic stage reads it. `JointSamples` implements it.

    A view's sensor pose is given as a keyframe and an offset (x, y, yaw) from that keyframe.
    """

    def viewpoints(
        self, name: str, keyframes: Indices, offsets: Floats, sampled: bool
    ) -> Viewpoints:
        """The viewpoints on one object: for each sample if `sampled`, and else at the estimate."""

    def estimated_viewpoints(
        self, objects: list[str], keyframes: Indices, offsets: Floats
    ) -> Viewpoints:
        """The viewpoints on several objects at the estimate, with objects in place of samples."""

    def viewpoints_of_all(
        self, objects: list[str], sizes: list[int], keyframes: Indices, offsets: Floats
    ) -> Viewpoints:
        """The viewpoints at the estimate, object after object. `sizes` counts each one's views."""

    @property
    def yaw_variance(self) -> float: ...

    def heading(self, name: str, sampled: bool) -> HeadingPrior | None:
        """The prior from the object's measured heading, or None if that was never measured."""
