"""Objects in the graph, and the wait for parallax before a bearing can be a factor."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Rows
from ..core.config import Config
from ..core.inputs import Bearing
from .depth import Ray, broad_ray, ranged_ray, spread_out, triangulate
from .keyframes import Keyframes, Place
from .object_factors import ObjectFactors
from .relocation import better_position, is_miss
from .solver.smoother import Smoother

# Of the logarithm of depth, which starts at 1.3. Waiting for more costs accuracy: until an object
# is placed its bearings do not correct the heading, and the drift hides the parallax.
_PLACING_SPREAD = 0.7
_PLACING_SIGHTINGS = 3
_MISSES_BEFORE_DOUBT = 4
_MOST_JUDGES = 256


@dataclass(eq=False)
class Landmark:
    ray: Ray
    """Where the object may be, until it has a `key`."""
    sightings: Rows = field(default_factory=lambda: Rows(4))
    """Keyframe, bearing, range and yaw, with NaN for what was not measured."""
    key: int | None = None
    heading_key: int | None = None
    heading_count: int = 0
    misses: int = 0
    """Recent outliers less recent inliers."""
    distance: float = 3.0
    """From the sensor, when last seen."""


class Landmarks:
    def __init__(self, config: Config, smoother: Smoother, keyframes: Keyframes) -> None:
        self._config, self._smoother, self._keyframes = config, smoother, keyframes
        self._factors = ObjectFactors(config)
        self.items: dict[str, Landmark] = {}
        self.owners: dict[int, str] = {}
        """The object that each key belongs to."""
        self.in_view = 0.0
        """How many objects are sighted at once."""
        self.replaced: set[str] = set()
        """Objects that have been placed, or have begun or ceased to move. The graph empties it."""
        self.has_waiting_factors = False
        """Whether marginalised keyframes have gained factors since the last full solve."""

    def mention(self, name: str, keyframe: int) -> Landmark:
        """Keeps the object in the window. A new one is somewhere around the keyframe."""
        if name not in self.items:
            self.items[name] = Landmark(broad_ray(self._config, keyframe, 0.0, math.pi))
        landmark = self.items[name]
        for key in landmark.key, landmark.heading_key:
            if key is not None:
                self._smoother.require(len(self._smoother.pose_keys) - 1, key)
        return landmark

    def add(self, sighting: Bearing, place: Place, moves: bool) -> None:
        """An object that `moves` is wherever it was last seen, and adds nothing to the graph."""
        name, keyframe = sighting.object_id, place.keyframe
        landmark = self.mention(name, keyframe)
        bearing, distance, yaw = self._from_keyframe(sighting, landmark, place.offset)
        if moves == bool(len(landmark.sightings)):
            self.replaced.add(name)
        if moves:
            self.items[name] = landmark = Landmark(self.ray(keyframe, bearing, distance))
        elif len(landmark.sightings) and landmark.sightings.array[-1, 0] == keyframe:
            return  # A parked robot repeats its errors, so one sighting a keyframe is all there is.
        else:
            landmark.sightings.append([keyframe, bearing, distance, yaw])
            self._add_yaw(name, keyframe, yaw)
            if landmark.key is not None:
                self._add_sighting(landmark.key, keyframe, bearing, distance)
            elif self._locate(landmark):
                self._place(name, self.position(landmark))
        landmark.distance = self._distance(landmark, keyframe)

    def relocate_if_lost(self, name: str) -> bool:
        """Checks an object's newest sighting against the graph. Returns whether it was moved."""
        landmark = self.items[name]
        if landmark.key is None:
            return False
        point, rows = self.position(landmark), landmark.sightings.array
        keyframe, bearing, distance, _ = rows[-1].tolist()
        missed = is_miss(self._config, point, self._pose(int(keyframe)), bearing, distance)
        landmark.misses = landmark.misses + 1 if missed else max(landmark.misses - 1, 0)
        if landmark.misses < _MISSES_BEFORE_DOUBT:
            return False
        landmark.misses, rows = 0, rows[:: 1 + len(rows) // _MOST_JUDGES]
        poses = np.array([self._pose(int(k)) for k in rows[:, 0]])
        better = better_position(self._config, point, poses, rows[:, 1], rows[:, 2])
        if better is not None:
            point[:] = better
        return better is not None

    def restore(self, name: str, row: Floats, sightings: Floats) -> None:
        """From a row of a saved map's `landmarks`, and the object's saved sightings."""
        point, (anchor, bearing, distance, bearing_sigma) = row[:2], row[2:6].tolist()
        ray = replace(self.ray(int(anchor), bearing, distance), bearing_sigma=bearing_sigma)
        self.items[name] = landmark = Landmark(ray)
        landmark.sightings.extend(sightings)
        for keyframe, yaw in sightings[:, [0, 3]].tolist():
            self._add_yaw(name, int(keyframe), yaw)
        if len(sightings):
            self._locate(landmark)
            if np.isfinite(point).all():
                self._place(name, point)
            landmark.distance = self._distance(landmark, int(sightings[-1, 0]))

    def ray(self, keyframe: int, bearing: float, distance: float) -> Ray:
        if math.isnan(distance):
            return broad_ray(self._config, keyframe, bearing, self._config.bearing_sigma)
        return ranged_ray(self._config, keyframe, bearing, distance)

    def position(self, landmark: Landmark) -> Floats:
        if landmark.key is not None:
            return self._smoother.variables[landmark.key]
        return se2.transform(self._pose(landmark.ray.keyframe), landmark.ray.centre())

    def _from_keyframe(
        self, sighting: Bearing, landmark: Landmark, offset: Floats
    ) -> tuple[float, float, float]:
        """Bearing, range and yaw, as they would have been from the keyframe."""
        distance = sighting.range if self._config.range_use and sighting.range else math.nan
        yaw = math.nan if sighting.yaw is None else sighting.yaw + offset[2]
        if not offset.any():
            return sighting.bearing, distance, yaw
        depth = landmark.distance if math.isnan(distance) else distance
        x, y = se2.transform(offset, se2.polar(depth, sighting.bearing))
        return math.atan2(y, x), distance + math.hypot(x, y) - depth, yaw

    def _locate(self, landmark: Landmark) -> bool:
        """Updates the ray. Returns whether it is now short enough to place the object."""
        keyframe, bearing, distance, _ = landmark.sightings.array[-1].tolist()
        if not math.isnan(distance):
            landmark.ray = self.ray(int(keyframe), bearing, distance)
            return True
        chosen = landmark.sightings.array[spread_out(len(landmark.sightings))]
        keyframes = chosen[:, 0].astype(int).tolist()
        poses = np.array([self._pose(k) for k in keyframes])
        odometer = self._keyframes.odometer(keyframes)
        landmark.ray = triangulate(self._config, int(keyframe), poses, chosen[:, 1], odometer)
        spread = landmark.ray.log_depth_moments()[1]
        return len(chosen) >= _PLACING_SIGHTINGS and spread <= _PLACING_SPREAD

    def _place(self, name: str, point: Floats) -> None:
        landmark, smoother = self.items[name], self._smoother
        landmark.key = key = smoother.add_object(point)
        self.owners[key], rows = name, landmark.sightings.array
        self.replaced.add(name)
        old = rows[:, 0] < smoother.window_start
        self.has_waiting_factors |= bool(old.any())
        # Bearings from before the window wait for a full solve, so each group needs a depth prior.
        for group in rows[old], rows[~old]:
            if len(group) and math.isnan(group[0, 2]):
                keyframe = int(group[0, 0])
                distance, pose = self._distance(landmark, keyframe), smoother.pose_keys[keyframe]
                depth = self._factors.loose_range(pose, key, distance, self.in_view)
                smoother.add_factor(keyframe, depth)
            for keyframe, bearing, distance, _ in group.tolist():
                self._add_sighting(key, int(keyframe), bearing, distance)

    def _add_sighting(self, key: int, keyframe: int, bearing: float, distance: float) -> None:
        pose = self._smoother.pose_keys[keyframe]
        self._smoother.add_factor(keyframe, self._factors.sighting(pose, key, bearing, distance))

    def _add_yaw(self, name: str, keyframe: int, yaw: float) -> None:
        if math.isnan(yaw):
            return
        landmark, smoother = self.items[name], self._smoother
        if landmark.heading_key is None:
            start = se2.compose(self._pose(keyframe), [0.0, 0.0, yaw])
            landmark.heading_key = key = smoother.add_object(start)
            self.owners[key] = name
            smoother.add_factor(keyframe, self._factors.heading_anchor(key, start))
        smoother.add_factor(
            keyframe, self._factors.yaw(smoother.pose_keys[keyframe], landmark.heading_key, yaw)
        )
        landmark.heading_count += 1

    def _distance(self, landmark: Landmark, keyframe: int) -> float:
        return max(math.hypot(*self.position(landmark) - self._pose(keyframe)[:2]), 1e-3)

    def _pose(self, keyframe: int) -> Floats:
        return self._smoother.variables[self._smoother.pose_keys[keyframe]]
