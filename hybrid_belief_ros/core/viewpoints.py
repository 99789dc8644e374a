"""What the semantic models take from the geometry."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Viewpoints:
    """Sensor poses `[sample, view]` about one object, along the map's axes."""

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
        """From the object to the sensor."""
        return np.arctan2(self.y, self.x)


@dataclass(frozen=True, eq=False)
class HeadingPrior:
    """A von Mises density for each sample."""

    centre: Floats
    concentration: float


class Geometry(Protocol):
    """Implemented by `geometry.draw.Draw`."""

    def viewpoints(
        self, name: str, keyframes: Indices, offsets: Floats, sampled: bool
    ) -> Viewpoints: ...

    def estimated_viewpoints(
        self, objects: list[str], keyframes: Indices, offsets: Floats
    ) -> Viewpoints: ...

    def viewpoints_of_all(
        self, objects: list[str], sizes: list[int], keyframes: Indices, offsets: Floats
    ) -> Viewpoints: ...

    @property
    def yaw_variance(self) -> float: ...

    def heading(self, name: str, sampled: bool) -> HeadingPrior | None: ...
