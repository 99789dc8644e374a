"""Noise that has been estimated from the data."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import tuning
from ..core.arrays import Floats
from ..core.config import Config


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise model of the odometry and of the sensor."""

    odometry_sigmas: Floats
    variances: Floats
    """Of one sighting, `[(bearing, range), term]`. They multiply the terms that `shapes` gives."""
    repeats: Floats
    """For bearing and range, how many successive sightings are worth one independent one."""
    distance: float
    """The usual range in metres, or NaN if none is measured."""

    @staticmethod
    def of(config: Config) -> "Noise":
        variances = np.array([[config.bearing_sigma**2, 0.0], [config.range_sigma**2, 0.0]])
        return Noise(np.array(config.odometry_sigmas), variances, np.ones(2), math.nan)

    @staticmethod
    def from_array(values: Floats) -> "Noise":
        return Noise(values[:3], values[3:7].reshape(2, 2), values[7:9], float(values[9]))

    @staticmethod
    def median(fits: Sequence["Noise"]) -> "Noise":
        """The median of some fits.

        For the bearing and for the range, all the terms come from the one fit whose effective sigma
        is the median, since the terms of different fits cannot be mixed.
        """
        distance = fits[-1].distance
        effective = np.array([each.effective(distance) for each in fits])
        # Fits that are held at a limit are equal, and rounding errors must not choose among them.
        order = effective[:, 3:].astype(np.float32).argsort(axis=0, kind="stable")
        middle = [fits[n] for n in order[len(fits) // 2]]
        variances = np.array([each.variances[axis] for axis, each in enumerate(middle)])
        repeats = np.array([each.repeats[axis] for axis, each in enumerate(middle)])
        return Noise(np.median(effective[:, :3], axis=0), variances, repeats, distance)

    def as_array(self) -> Floats:
        return np.r_[self.odometry_sigmas, self.variances.ravel(), self.repeats, self.distance]

    def sigmas(self, distances: ArrayLike) -> Floats:
        """The sigmas of one sighting at each distance, `[..., (bearing, range)]`."""
        return np.sqrt((shapes(distances) * self.variances).sum(axis=-1))

    def effective(self, distance: float) -> Floats:
        """The sigmas of odometry, bearing and range, inflated to allow for correlated sightings."""
        return np.r_[self.odometry_sigmas, self.sigmas(distance) * np.sqrt(self.repeats)]

    def within_reason(self) -> "Noise":
        """This noise, clipped to the limits of real sensors and odometry."""
        units, sigmas = np.array([1.0, self.distance]), self.sigmas(self.distance)
        held = np.fmin(sigmas, tuning.MOST_SENSOR_NOISE * units)
        factors = np.fmax(held, tuning.LEAST_SENSOR_NOISE * units) / sigmas
        odometry = np.minimum(self.odometry_sigmas, tuning.MOST_ODOMETRY_SIGMAS)
        if math.isnan(self.distance):
            odometry[:2] = np.minimum(odometry[:2], tuning.MOST_SHIFT_WITHOUT_RANGE)
        return Noise(odometry, self.variances * factors[:, None] ** 2, self.repeats, self.distance)

    def factor_from(self, other: "Noise") -> float:
        """The largest ratio, either way, between the effective sigmas of the two."""
        ratios = self.effective(self.distance) / other.effective(self.distance)
        return float(np.maximum(ratios, 1 / ratios).max())

    def describe(self) -> dict[str, Any]:
        bearing, distance = self.sigmas(self.distance).tolist()
        values = {"odometry.sigmas": self.odometry_sigmas.tolist(), "bearing.sigma": bearing}
        values["bearing.repeats"] = float(self.repeats[0])
        if math.isfinite(self.distance):
            values |= {
                "range.sigma": distance,
                "range.repeats": float(self.repeats[1]),
                "range.usual": self.distance,
            }
        return values


def shapes(distances: ArrayLike) -> Floats:
    """How the variances depend on the range r, `[..., (bearing, range), term]`.

    The first term is constant. The second is 1 / r² for a bearing and r² for a range, because far
    off, bearings are finer and ranges coarser.
    """
    squares = np.square(distances)
    table = np.ones((*squares.shape, 2, 2))
    table[..., 0, 1], table[..., 1, 1] = 1 / squares, squares
    # With no range, the second terms are zero.
    return np.fmin(np.fmax(table, 0.0), sys.float_info.max)
