"""The masks of Nav2's costmap filters, made from a risk grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from ..core.arrays import Floats, Mask
from ..core.outputs import RiskGrid

_EVERYWHERE = 2e4  # Metres along the side of a grid that stands for the whole world.
_FEWEST_CELLS = 10  # Along that side. Nav2 ignores what lies before the centre of the first cell.
_NO_SAY = -1  # A keep-out filter leaves such a cell alone. Even a 0 would make unknown space free.


class Occupancy(NamedTuple):
    """An occupancy grid in the map frame."""

    origin: tuple[float, float]
    resolution: float
    percent: NDArray[np.int8]
    """`[row, column]`, along y and x."""

    @staticmethod
    def of(grid: RiskGrid) -> "Occupancy":
        """Rounded up, so that it is still a bound. Zero is under one in a billion."""
        return Occupancy(
            grid.origin, grid.resolution, np.ceil(100 * (grid.upper - 1e-9)).astype(np.int8)
        )

    def equals(self, other: "Occupancy") -> bool:
        return self[:2] == other[:2] and np.array_equal(self.percent, other.percent)


def everywhere(centre: Floats, shape: tuple[int, int] = (0, 0)) -> Occupancy:
    """Certain risk as far as any costmap reaches, in at least so many rows and columns."""
    rows, columns = np.maximum(shape, _FEWEST_CELLS).tolist()
    x, y = (np.round(centre, -3) - _EVERYWHERE / 2).tolist()
    return Occupancy(
        (x, y), _EVERYWHERE / min(rows, columns), np.full((rows, columns), 100, np.int8)
    )


def keep_out(risk: Occupancy, least_risk: float, costmap_shape: tuple[int, int]) -> Occupancy:
    """Lethal where the risk is at least that, and with no say elsewhere.

    When a mask arrives, Nav2 redraws as many of the costmap's rows and columns as the mask has,
    counted from the costmap's own corner. So the mask is padded to the costmap's shape, or a risk
    that came or went in the far corner would never show.
    """
    is_lethal = _is_lethal(risk, least_risk)
    rows, columns = (np.flatnonzero(is_lethal.any(axis=axis)) for axis in (1, 0))
    if not rows.size:
        return Occupancy((0.0, 0.0), 1.0, np.full(np.maximum(costmap_shape, 1), _NO_SAY, np.int8))
    # Cropped, so that the mask changes only if its lethal cells do. One row and column are kept
    # before them, as Nav2 ignores the first half of the first cell.
    top, left = max(rows[0] - 1, 0), max(columns[0] - 1, 0)
    part = is_lethal[top : rows[-1] + 1, left : columns[-1] + 1]
    percent = np.full(np.maximum(part.shape, costmap_shape), _NO_SAY, np.int8)
    percent[: part.shape[0], : part.shape[1]][part] = 100
    x, y = np.round(risk.origin + risk.resolution * np.array([left, top]), 4).tolist()
    return Occupancy((x, y), risk.resolution, percent)


def slowing(risk: Occupancy, least_risk: float, distance: float) -> Occupancy:
    """How much to slow down: 100 in the lethal cells, and falling evenly to 0 over `distance`.

    Steps of ten keep Nav2 from getting a new mask and a new limit at every update.
    """
    is_lethal = _is_lethal(risk, least_risk)
    if not is_lethal.any():
        return risk._replace(percent=np.zeros_like(risk.percent))
    nearness = 1 - distance_transform_edt(~is_lethal) * risk.resolution / distance
    return risk._replace(percent=(10 * np.ceil(10 * nearness.clip(0))).astype(np.int8))


def _is_lethal(risk: Occupancy, least_risk: float) -> Mask:
    return risk.percent >= 100 * least_risk - 1e-6
