"""What a sensor usually sees: where, how far off, and how many objects at once."""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..core.arrays import Floats, Mask
from ..core.config import Config
from ..core.inputs import Bearing, Sensor
from .fix import Fix

_MARGIN = 0.05  # Of the field's width, at each edge, within which an object may well be missed.
_STEPS = np.linspace(-3.0, 3.0, 13)
_LOG_STEP_WEIGHTS = -0.5 * _STEPS**2 - logsumexp(-0.5 * _STEPS**2)


class Field:
    def __init__(self, config: Config) -> None:
        self._config, self.sensor = config, Sensor()
        self._extremes = [math.pi, -math.pi, math.pi, -math.pi]
        self._frames = self._sightings = 0
        # The count, sum and sum of squares of log distances. They start with a broad guess.
        guess = math.log(config.range_max / 8)
        self._distances = np.array([1.0, guess, guess**2 + 1.5**2])

    def add(self, sensor: Sensor, sightings: tuple[Bearing, ...]) -> None:
        self.sensor = sensor
        self._frames += bool(sightings)
        self._sightings += len(sightings)
        for each in sightings:
            bearing = math.remainder(each.bearing, math.tau)
            elevation = each.elevation or 0.0
            right, left, low, high = self._extremes
            self._extremes = [
                min(right, bearing),
                max(left, bearing),
                min(low, elevation),
                max(high, elevation),
            ]

    def add_distance(self, distance: float) -> None:
        self._distances += math.log(distance) ** np.arange(3)

    @property
    def usual_distance(self) -> float:
        return math.exp(self._distances[1] / self._distances[0])

    def export(self) -> list[float]:
        return [*self._extremes, self._frames, self._sightings, *self._distances.tolist()]

    def restore(self, values: Floats) -> None:
        self._extremes = values[:4].tolist()
        self._distances = values[6:]
        self._frames, self._sightings = int(values[4]), int(values[5])

    def covers(self, bearings: Floats, elevations: Floats) -> Mask:
        """An elevation may be NaN."""
        right, left, low, high = self._view()
        margin = _MARGIN * (left - right) * (left - right < 0.95 * math.tau)
        inside = (bearings >= right + margin) & (bearings <= left - margin)
        margin = _MARGIN * (high - low)
        return inside & ~((elevations < low + margin) | (elevations > high - margin))

    def log_density(self, fix: Fix) -> float:
        """Of objects at a fix, in its own coordinates, with no knowledge of the map."""
        _, _, low, high = self._view()
        inverse = np.maximum(fix.mean[2] + _STEPS * math.sqrt(fix.covariance[2, 2]), 1e-9)
        log_planar = np.logaddexp.reduce(self._log_density(inverse) + _LOG_STEP_WEIGHTS)
        return float(log_planar) - math.log(max(high - low, 0.2)) * fix.has_elevation

    def per_square_metre(self, distance: float) -> float:
        return math.exp(self._log_density(1 / distance)) / distance**3

    def _log_density(self, inverse: Any) -> Any:
        """By bearing and inverse distance."""
        right, left, _, _ = self._view()
        _, mean, square = (self._distances / self._distances[0]).tolist()
        variance = max(square - mean**2, 0.4**2)
        # Student's t in the log of the distance, so that no distance is taken as impossible.
        log_depth = -2.5 * np.log1p((np.log(inverse) + mean) ** 2 / (4 * variance))
        log_depth += math.log(0.375 / math.sqrt(variance)) - np.log(inverse)
        in_view = (self._sightings + 3) / (self._frames + 1)
        return math.log(in_view / max(left - right, 1.0)) + log_depth

    def _view(self) -> list[float]:
        view = list(self.sensor.view or self._extremes)
        if width := self._config.sensor_field_of_view:
            view[:2] = -width / 2, width / 2
        return view
