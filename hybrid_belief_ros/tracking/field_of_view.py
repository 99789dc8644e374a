"""A sensor's field of view, and how densely it is filled with objects."""

import math
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from ..core import se2, tuning
from ..core.arrays import Floats, Indices, Mask, fill_nan
from ..core.config import Config
from ..core.inputs import Sensor
from .sightings import Sightings

_SECTORS = 90  # Equal ranges of bearing, around the whole circle.
_GAPS = np.geomspace(0.01, 100.0, 41)  # Metres between objects, from a desk's scale to a street's.


def _sectors(bearings: Floats) -> Indices:
    return (bearings / math.tau % 1 * _SECTORS).astype(np.intp) % _SECTORS


class FieldOfView:
    """What one sensor usually sees: where, how far off, and how many objects at once.

    It is counted from raw sightings, so no decision about them can bias it. Only the distances of
    a sensor that has no range come from the map.
    """

    def __init__(self, config: Config) -> None:
        self._config, self.sensor = config, Sensor()
        self._extremes = [math.pi, -math.pi, math.pi, -math.pi]
        self._frames = self._sightings = 0
        self._by_sector = np.zeros(_SECTORS)
        # The pairs seen in one frame within each of `_GAPS`, and the sightings with a range.
        self._pairs, self._ranged = np.zeros(len(_GAPS)), 0
        # The count, sum and sum of squares of log distances. They start with a broad guess.
        guess = math.log(config.range_max / 8)
        self._distances = np.array([1.0, guess, guess**2 + 1.5**2])

    def add(self, sensor: Sensor, seen: Sightings) -> None:
        self.sensor = sensor
        if not seen.ids:
            return
        self._frames += 1
        self._sightings += len(seen.ids)
        bearings, elevations = se2.wrap(seen.bearings), fill_nan(seen.elevations, 0.0)
        np.add.at(self._by_sector, _sectors(bearings), 1.0)
        right, left, low, high = self._extremes
        self._extremes = [
            float(bearings.min(initial=right)),
            float(bearings.max(initial=left)),
            float(elevations.min(initial=low)),
            float(elevations.max(initial=high)),
        ]
        self.add_distances(seen.ranges[is_ranged := np.isfinite(seen.ranges)])
        gaps = pdist(se2.polar(seen.ranges, bearings)[is_ranged])
        self._pairs += 2 * np.searchsorted(np.sort(gaps), _GAPS)
        self._ranged += int(is_ranged.sum())

    def add_distances(self, distances: Floats) -> None:
        self._distances += (np.log(distances)[:, None] ** np.arange(3)).sum(axis=0)

    @property
    def usual_distance(self) -> float:
        """The geometric mean of the distances at which objects are seen, in metres."""
        return math.exp(self._distances[1] / self._distances[0])

    @property
    def elevation_span(self) -> float:
        return max(self._extremes[3] - self._extremes[2], 0.0)

    def export(self) -> list[float]:
        return [*self._extremes, self._frames, self._sightings, *self._distances.tolist()]

    def restore(self, values: Floats) -> None:
        self._extremes = values[:4].tolist()
        self._distances = values[6:]
        self._frames, self._sightings = int(values[4]), int(values[5])
        # The counts by sector and by gap are not saved. They are soon gathered again.

    def covers(self, bearings: Floats, elevations: Floats) -> Mask:
        """Which directions are well inside the field of view.

        An elevation of NaN is not checked.
        """
        right, left, low, high = self._view()
        margin = (
            tuning.FIELD_EDGE * (left - right) * (left - right < (1 - tuning.FIELD_EDGE) * math.tau)
        )
        inside = (bearings >= right + margin) & (bearings <= left - margin)
        if not (self.sensor.view or self._config.sensor_field_of_view):
            # A few wild sightings widen the extremes, so the field is where sightings are common.
            counts = self._by_sector
            is_common = counts > tuning.SELDOM_SEEN * (counts @ counts) / max(counts.sum(), 1.0)
            inside &= (is_common & np.roll(is_common, 1) & np.roll(is_common, -1))[
                _sectors(bearings)
            ]
        margin = tuning.FIELD_EDGE * (high - low)
        return inside & ~((elevations < low + margin) | (elevations > high - margin))

    def per_radian(self) -> float:
        """The mean number of objects in view per radian of bearing. The prior is three."""
        right, left, _, _ = self._view()
        return (self._sightings + 3) / (self._frames + 1) / max(left - right, 1.0)

    def per_square_metre(self, distances: Any) -> Any:
        """The density of objects at some distances from the sensor, knowing nothing of the map."""
        _, mean, square = (self._distances / self._distances[0]).tolist()
        variance = max(square - mean**2, 0.4**2)
        # Student's t in the log of the distance, so that no distance is taken as impossible.
        shape = (1 + (np.log(distances) - mean) ** 2 / (4 * variance)) ** -2.5
        return self.per_radian() * 0.375 * shape / (math.sqrt(variance) * distances**2)

    def per_square_metre_within(self, gaps: Floats) -> Floats:
        """The density of other objects about an object. It is high if they stand in clusters."""
        densities = self._pairs / (max(self._ranged, 1) * math.pi * _GAPS**2)
        return np.interp(gaps, _GAPS, densities)

    def _view(self) -> list[float]:
        """The right, left, lower and upper limits of the view, in radians."""
        view = list(self.sensor.view or self._extremes)
        if width := self._config.sensor_field_of_view:
            view[:2] = -width / 2, width / 2
        return view
