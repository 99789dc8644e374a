"""The cells of a risk grid, and fast upper bounds on the probability of being near each."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.fft import irfft2, next_fast_len, rfft2
from scipy.special import ndtr, ndtri

from ..core import limits
from ..core.arrays import Floats, Mask
from ..core.errors import HybridBeliefError
from ..geometry.snapshot import Gaussians
from .regions import NEGLIGIBLE

_DRAWN_SIGMAS = 7.0  # A Gaussian is drawn this far beyond the radius.
_SLACK = 1 + 1e-4  # A factor that keeps the grid above the quadrature error of a `Disc`.
_FLOOR = 1e-10  # A probability that covers the tails which are not drawn.
_TILE = 64  # Cells by which a live grid grows. rviz2 builds it anew whenever its size changes.
_WINDOW_CELLS = 1000  # Cells along a side of a grid that cannot take in the whole map.
# In such a grid, an object that spans more cells than this is drawn in coarser blocks.
_FINE_CELLS = 128
# In a live grid, Gaussians with less weight than this are drawn together, in bands of like width.
_LIGHT = 1 / 128
_BAND = 2**0.25  # The ratio of the standard deviations of successive bands.
_BLOCK_SIGMAS = 0.25  # The side of a band's blocks, in its standard deviations.


@dataclass(frozen=True, eq=False)
class Grid:
    """A `Region` that has one disc about the centre of each cell."""

    xs: Floats
    ys: Floats
    """Of the cells' centres."""
    radius: float
    is_window: bool = False
    """Whether it covers only the robot's part of the map."""
    is_live: bool = False
    """Whether it is for publishing between updates.

    It then grows by whole tiles, and draws light Gaussians together so that its cost stays bounded.
    """
    from_robot = False

    @staticmethod
    def around(points: Floats, radius: float, resolution: float, is_live: bool = False) -> "Grid":
        """A grid that covers the points.

        Its edges are multiples of the resolution, so that cells stay put as the map grows.
        """
        low, high = _edges(points, radius, resolution, is_live)
        if (cells := np.prod(high - low)) > limits.CELLS:
            raise HybridBeliefError(
                f"the grid would have {cells:.0f} cells, over {limits.CELLS}; make them larger"
            )
        xs, ys = ((np.arange(a, b) + 0.5) * resolution for a, b in zip(low, high, strict=True))
        return Grid(xs, ys, radius, is_live=is_live)

    @staticmethod
    def holds(points: Floats, radius: float, resolution: float, is_live: bool) -> bool:
        """Whether a grid `around` these points would stay within the limit on cells."""
        low, high = _edges(points, radius, resolution, is_live)
        return bool(np.prod(high - low) <= limits.CELLS)

    @staticmethod
    def window(
        centre: Floats, least: float, radius: float, resolution: float, is_live: bool
    ) -> "Grid":
        """A square that reaches at least `least` from its centre."""
        reach = max(least, _WINDOW_CELLS * resolution / 2 - radius - 1.0)
        grid = Grid.around(centre + np.array([[-reach], [reach]]), radius, resolution, is_live)
        return replace(grid, is_window=True)

    def reaches(self, points: Floats, covariances: Floats, margins: Floats) -> Mask:
        low, high = [self.xs[0], self.ys[0]], [self.xs[-1], self.ys[-1]]
        gaps = np.maximum(low - points, points - high) - (self.radius + margins)[:, None]
        return (gaps <= -ndtri(NEGLIGIBLE) * np.sqrt(np.einsum("gii->gi", covariances))).all(axis=1)

    def total(self, weights: Floats, gaussians: Gaussians) -> Floats:
        """The weighted mass `[row, column]`, never below that of a `Disc` at the cell."""
        layers = {1: np.full((len(self.ys), len(self.xs)), _FLOOR)}  # By the side of a block.
        is_light = self.is_live & (weights < _LIGHT)
        heavy = (each[~is_light].tolist() for each in (_SLACK * weights, *gaussians))
        for parts in zip(*heavy, strict=True):
            self._add(layers, *parts)
        result = layers.pop(1)
        self._add_together(result, *(each[is_light] for each in (_SLACK * weights, *gaussians)))
        for side, layer in layers.items():
            result += layer[np.ix_(*(np.arange(size) // side for size in result.shape))]
        return result

    @property
    def _step(self) -> float:
        return float(self.xs[-1] - self.xs[0]) / max(len(self.xs) - 1, 1)

    def _add_together(
        self, result: Floats, weights: Floats, means: Floats, covariances: Floats
    ) -> None:
        """Adds a looser bound for many Gaussians at once.

        An object that is not yet a landmark is hundreds of them. Each is taken to be round and as
        wide as its band, and to lie anywhere in its block. One convolution then draws a whole band.
        """
        minor, major = np.sqrt(np.linalg.eigvalsh(covariances).clip(1e-300)).T
        bands = np.ceil(np.log(np.maximum(major, self._step / 2)) / math.log(_BAND))
        cells = (means - [self.xs[0], self.ys[0]])[:, ::-1] / self._step + 0.5  # Row and column.
        for band in np.unique(bands):
            sigma = _BAND**band
            side = max(int(_BLOCK_SIGMAS * sigma / self._step), 1)
            # A mean and a cell's centre may each be off the centre of their blocks.
            radius = self.radius + (side - 0.5) * self._step * math.sqrt(2)
            reach = math.ceil((radius + _DRAWN_SIGMAS * sigma) / (side * self._step))
            blocks, shape = np.floor(cells / side), np.array(result.shape)
            own = (bands == band) & ((blocks >= -reach) & (blocks <= shape / side + reach)).all(1)
            if not own.any():
                continue
            low = blocks[own].min(axis=0).astype(int)
            places = (blocks[own] - low).astype(int)
            counts = np.zeros(places.max(axis=0) + 1)
            np.add.at(counts, tuple(places.T), weights[own])
            gaps = np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) * side * self._step
            kernel = np.where(gaps <= radius, 1.0, ndtr((radius - gaps) / sigma))
            peak = self.radius**2 / (2 * max((minor * major)[own].min(), 1e-300))
            drawn = _convolved(counts, np.minimum(kernel, peak))
            first = (low - reach) * side
            start, end = (o.clip(0, shape) for o in (first, first + side * np.array(drawn.shape)))
            rows, columns = ((np.arange(start[k], end[k]) - first[k]) // side for k in (0, 1))
            result[start[0] : end[0], start[1] : end[1]] += drawn[np.ix_(rows, columns)]

    def _add(self, layers: dict[int, Floats], weight: float, mean: Any, covariance: Any) -> None:
        """Adds an upper bound on one Gaussian's mass in each cell's disc.

        That mass is at most the mass of the half-plane that contains the disc and touches it, and
        at most the disc's area times the peak density. A block of cells uses one disc that covers
        all of theirs.
        """
        (x, y), ((xx, xy), (_, yy)) = mean, covariance
        reach, step = self.radius + _DRAWN_SIGMAS * math.sqrt(xx + yy), self._step
        side = 1
        while (
            self.is_window
            and min(2 * (reach - self.radius) / step, len(self.xs)) > side * _FINE_CELLS
        ):
            side *= 2
        shift = (side - 1) * step / 2
        xs, ys, radius = self.xs[::side], self.ys[::side], self.radius + math.sqrt(2) * shift
        if side not in layers:
            layers[side] = np.zeros((len(ys), len(xs)))
        x, y, reach = x - shift, y - shift, reach + radius - self.radius
        columns = slice(*np.searchsorted(xs, [x - reach, x + reach]))
        rows = slice(*np.searchsorted(ys, [y - reach, y + reach]))
        dx, dy = xs[columns] - x, ys[rows, None] - y
        distance = np.hypot(dx, dy)
        spread = np.sqrt(np.maximum(xx * dx**2 + 2 * xy * dx * dy + yy * dy**2, 1e-300))
        sigmas = np.where(distance > 0, (radius - distance) * distance / spread, np.inf)
        peak = self.radius**2 / (2 * math.sqrt(max(xx * yy - xy**2, 1e-300)))
        layers[side][rows, columns] += weight * np.minimum(ndtr(sigmas), peak)


def _convolved(a: Floats, b: Floats) -> Floats:
    """The full convolution of two images. scipy.signal has one, but takes half a second to load."""
    rows, columns = np.add(a.shape, b.shape) - 1
    padded = [next_fast_len(rows), next_fast_len(columns)]
    return irfft2(rfft2(a, padded) * rfft2(b, padded), padded)[:rows, :columns].clip(0)


def _edges(
    points: Floats, radius: float, resolution: float, is_live: bool
) -> tuple[Floats, Floats]:
    """The lower and upper corners of a grid about the points, in cells."""
    low, high = points.min(axis=0) - radius - 1.0, points.max(axis=0) + radius + 1.0
    tile = _TILE if is_live else 1
    return tile * np.floor(low / resolution / tile), tile * np.ceil(high / resolution / tile)
