"""The places that a question about risk is asked of: one disc, or a disc at each cell of a grid."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr

from ..core import limits, se2
from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..geometry.snapshot import Blobs, lever, mass_in_disc

_REACH = 7.0  # Standard deviations.
_SLACK, _FLOOR = 1 + 1e-4, 1e-10  # For a disc's quadrature error, and for what is out of reach.


class Region(Protocol):
    """Some places, each of which an object may be near."""

    @property
    def from_robot(self) -> bool:
        """Whether it takes covariances that are relative to the robot."""

    def total(self, parts: Iterable[tuple[float, Blobs]]) -> Any:
        """The sum of each weight times the probability that its object is inside."""


@dataclass(frozen=True, eq=False)
class Disc:
    """All that is within a radius of one point."""

    centre: Floats
    radius: float
    from_robot: bool = False

    def total(self, parts: Iterable[tuple[float, Blobs]]) -> float:
        masses = (w * mass_in_disc(m - self.centre, c, self.radius).mean() for w, (m, c) in parts)
        return float(sum(masses))


@dataclass(frozen=True, eq=False)
class Grid:
    """A disc about the centre of each cell."""

    xs: Floats
    ys: Floats
    """Of the cells' centres."""
    radius: float
    from_robot = False

    @staticmethod
    def around(points: Floats, radius: float, resolution: float) -> "Grid":
        """Its edges are multiples of the resolution, so that cells stay put as the map grows."""
        low = np.floor((points.min(axis=0) - radius - 1.0) / resolution)
        high = np.ceil((points.max(axis=0) + radius + 1.0) / resolution)
        if (cells := np.prod(high - low)) > limits.CELLS:
            raise HybridBeliefError(
                f"the grid would have {cells:.0f} cells, over {limits.CELLS}; make them larger"
            )
        xs, ys = ((np.arange(a, b) + 0.5) * resolution for a, b in zip(low, high, strict=True))
        return Grid(xs, ys, radius)

    def total(self, parts: Iterable[tuple[float, Blobs]]) -> Floats:
        """`[row, column]`, never below a `Disc` at the cell.

        A disc holds no more than the half-plane that touches it, nor than its area at peak density.
        """
        result = np.full((len(self.ys), len(self.xs)), _FLOOR)
        for weight, (means, covariances) in parts:
            for (x, y), ((xx, xy), (_, yy)) in zip(
                means.tolist(), covariances.tolist(), strict=True
            ):
                reach = self.radius + _REACH * math.sqrt(xx + yy)
                columns = slice(*np.searchsorted(self.xs, [x - reach, x + reach]))
                rows = slice(*np.searchsorted(self.ys, [y - reach, y + reach]))
                dx, dy = self.xs[columns] - x, self.ys[rows, None] - y
                distance = np.hypot(dx, dy)
                spread = np.sqrt(np.maximum(xx * dx**2 + 2 * xy * dx * dy + yy * dy**2, 1e-300))
                sigmas = np.where(
                    distance > 0, (self.radius - distance) * distance / spread, np.inf
                )
                peak = self.radius**2 / (2 * math.sqrt(max(xx * yy - xy**2, 1e-300)))
                result[rows, columns] += (
                    _SLACK * weight / len(means) * np.minimum(ndtr(sigmas), peak)
                )
        return result


@dataclass(frozen=True, eq=False)
class Elsewhere:
    """A region of frame a, asked of objects in frame b. The two are joined at the robot."""

    region: Region
    a_T_b: Floats
    robot: Floats
    """In frame a."""
    covariance: Floats
    """Of the robot's pose between the two, in the axes of a."""
    from_robot: bool

    def total(self, parts: Iterable[tuple[float, Blobs]]) -> Any:
        return self.region.total((weight, self._moved(*blobs)) for weight, blobs in parts)

    def _moved(self, means: Floats, covariances: Floats) -> Blobs:
        means = se2.transform(self.a_T_b, means)
        turn = se2.rotation(self.a_T_b[2])
        arms = lever(means - self.robot[:2])
        return means, turn @ covariances @ turn.T + arms @ self.covariance @ arms.transpose(0, 2, 1)
