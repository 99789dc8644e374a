"""Objects in the graph: their factors, and the wait for parallax before a bearing can be one."""

import math
from dataclasses import dataclass, field, replace

import gtsam
import numpy as np

from .. import se2
from ..arrays import Floats
from ..config import Config
from ..inputs import Bearing
from .depth import Ray, broad_ray, spread_out, triangulate
from .keyframes import Keyframes, Place
from .smoother import Smoother

_PLACING_SPREAD = 0.25  # Of the logarithm of depth.
_PLACING_SIGHTINGS = 3
_UNMEASURED = 1e6


@dataclass(eq=False)
class Landmark:
    ray: Ray
    """Where the object may be, until it has a `key`."""
    key: int | None = None
    heading_key: int | None = None
    heading_count: int = 0
    held: list[tuple[int, Bearing]] = field(default_factory=list)
    """Sightings that are not yet in the graph, each with its keyframe."""
    last_keyframe: int = -1
    distance: float = 3.0
    """From the sensor, when last seen."""


class Landmarks:
    def __init__(self, config: Config, smoother: Smoother, keyframes: Keyframes) -> None:
        self._config, self._smoother, self._keyframes = config, smoother, keyframes
        self.index: dict[str, int] = {}
        self.items: list[Landmark] = []
        self.waiting_factors = 0
        """How many sightings from folded keyframes have been released since the last refresh."""
        self._bearing_noise = self._robust(config.bearing_sigma)
        self._range_noise = self._robust(config.bearing_sigma, config.range_sigma)
        self._yaw_noise = self._robust(_UNMEASURED, _UNMEASURED, config.yaw_sigma)

    def mention(self, object_id: str, place: Place) -> Landmark:
        """The object of that id. A new one is somewhere around the sensor."""
        if object_id not in self.index:
            self.index[object_id] = len(self.items)
            self.items.append(Landmark(broad_ray(self._config, place.keyframe, 0.0, math.pi)))
        landmark = self.items[self.index[object_id]]
        for key in landmark.key, landmark.heading_key:
            if key is not None:
                self._smoother.require(len(self._smoother.pose_keys) - 1, key)
        return landmark

    def add(self, sighting: Bearing, place: Place) -> None:
        landmark, keyframe = self.mention(sighting.object_id, place), place.keyframe
        if landmark.last_keyframe == keyframe:
            return  # A parked robot repeats its errors, so one sighting a keyframe is all there is.
        landmark.last_keyframe = keyframe
        sighting = self._seen_from_keyframe(sighting, landmark, place)
        if sighting.yaw is not None:
            self._add_yaw(landmark, keyframe, sighting.yaw)
        if landmark.key is not None:
            self._add_bearing(landmark.key, keyframe, sighting)
        else:
            landmark.held.append((keyframe, sighting))
            self._try_to_place(landmark)
        offset = self.position(landmark) - self._pose(keyframe)[:2]
        landmark.distance = max(math.hypot(*offset), 1e-3)

    def position(self, landmark: Landmark) -> Floats:
        if landmark.key is not None:
            return self._smoother.variables[landmark.key]
        return se2.transform(self._pose(landmark.ray.keyframe), landmark.ray.centre())

    def _seen_from_keyframe(self, sighting: Bearing, landmark: Landmark, place: Place) -> Bearing:
        if not self._config.range_use:
            sighting = replace(sighting, range=None)
        if not place.offset.any():
            return sighting
        guess = landmark.distance
        x, y = se2.transform(place.offset, se2.polar(sighting.range or guess, sighting.bearing))
        return Bearing(
            sighting.object_id, math.atan2(y, x), sighting.range and math.hypot(x, y),
            None if sighting.yaw is None else sighting.yaw + place.offset[2],
        )

    def _try_to_place(self, landmark: Landmark) -> None:
        keyframe, latest = landmark.held[-1]
        depth = latest.range
        if depth is None:
            chosen = [landmark.held[i] for i in spread_out(len(landmark.held))]
            keyframes = [k for k, _ in chosen]
            landmark.ray = triangulate(
                self._config, keyframe, np.array([self._pose(k) for k in keyframes]),
                np.array([each.bearing for _, each in chosen]), self._keyframes.odometer(keyframes),
            )
            log_depth, spread = landmark.ray.log_depth_moments()
            if spread > _PLACING_SPREAD or len(chosen) < _PLACING_SIGHTINGS:
                return
            depth = math.exp(log_depth)
        point = se2.transform(self._pose(keyframe), se2.polar(depth, latest.bearing))
        landmark.key = self._smoother.add_object(point)

        first_live = self._smoother.first_live
        folded = [each for each in landmark.held if each[0] < first_live]
        self.waiting_factors += len(folded)
        for group in folded, [each for each in landmark.held if each[0] >= first_live]:
            if group and group[0][1].range is None:
                self._steady(landmark.key, group[0][0], 0.5 if folded and group is not folded else 3)
            for keyframe, sighting in group:
                self._add_bearing(landmark.key, keyframe, sighting)
        landmark.held = []

    def _steady(self, key: int, keyframe: int, relative_sigma: float) -> None:
        """A loose range, so that no part of the graph leaves the depth wholly undetermined."""
        distance = math.hypot(*self._smoother.variables[key] - self._pose(keyframe)[:2]) + 1e-3
        noise = gtsam.noiseModel.Isotropic.Sigma(1, relative_sigma * distance)
        factor = gtsam.RangeFactor2D(self._smoother.pose_keys[keyframe], key, distance, noise)
        self._smoother.add_factor(keyframe, factor)

    def _add_bearing(self, key: int, keyframe: int, sighting: Bearing) -> None:
        ends, bearing = (self._smoother.pose_keys[keyframe], key), gtsam.Rot2(sighting.bearing)
        self._smoother.add_factor(
            keyframe,
            gtsam.BearingFactor2D(*ends, bearing, self._bearing_noise)
            if sighting.range is None
            else gtsam.BearingRangeFactor2D(*ends, bearing, sighting.range, self._range_noise),
        )

    def _add_yaw(self, landmark: Landmark, keyframe: int, yaw: float) -> None:
        """A heading is a pose of which only the yaw is measured, so it needs no placed object."""
        smoother, pose = self._smoother, self._pose(keyframe)
        if landmark.heading_key is None:
            start = se2.compose(pose, [0.0, 0.0, yaw])
            landmark.heading_key = smoother.add_object(start)
            pinned = gtsam.noiseModel.Diagonal.Sigmas(np.array([1.0, 1.0, _UNMEASURED]))
            prior = gtsam.PriorFactorPose2(landmark.heading_key, gtsam.Pose2(*start), pinned)
            smoother.add_factor(keyframe, prior)
        ends = smoother.pose_keys[keyframe], landmark.heading_key
        factor = gtsam.BetweenFactorPose2(*ends, gtsam.Pose2(0.0, 0.0, yaw), self._yaw_noise)
        smoother.add_factor(keyframe, factor)
        landmark.heading_count += 1

    def _pose(self, keyframe: int) -> Floats:
        return self._smoother.variables[self._smoother.pose_keys[keyframe]]

    def _robust(self, *sigmas: float) -> gtsam.noiseModel.Base:
        kernel = gtsam.noiseModel.mEstimator.Huber.Create(self._config.outlier_threshold)
        return gtsam.noiseModel.Robust.Create(kernel, gtsam.noiseModel.Diagonal.Sigmas(np.array(sigmas)))
