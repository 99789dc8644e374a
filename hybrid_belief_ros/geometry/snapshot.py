"""The geometric belief at one moment: poses, covariances, and who is near where."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from ..core import se2
from ..core.arrays import Floats, Indices
from ..core.config import Config
from ..core.inputs import Bearing
from ..core.outputs import RobotBelief
from .depth import Ray, broad_ray, ranged_ray
from .extent import Extent, has_extent, landmark_extent
from .keyframes import Keyframes
from .landmark import BEARING, BLANK, NOISE, RANGE, Landmark
from .landmarks import Landmarks
from .relocation import is_miss
from .solver.smoother import Smoother

_RAY_SAMPLES = 256
_RAY_KERNEL = 0.05  # Each sample of a ray stands for a blob of this fraction of its depth.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 9.0  # Standard deviations.


Blobs = tuple[Floats, Floats]
"""A position as an even mixture of Gaussians: their means and covariances."""


class Displacement(NamedTuple):
    """How far a mover is predicted to have gone."""

    shift: Floats
    covariance: Floats


class Snapshot:
    """Answers questions about positions, until the graph next changes."""

    def __init__(
        self,
        config: Config,
        smoother: Smoother,
        keyframes: Keyframes,
        landmarks: Landmarks,
        unsolved_error: float,
    ) -> None:
        """`unsolved_error` widens each position, while a large correction is still under way."""
        self._unsolved = unsolved_error**2 * np.eye(2)
        self._smoother = smoother
        self._keyframes = keyframes
        self._landmarks = landmarks
        self._config = config
        head = smoother.pose_keys[keyframes.head]
        self._marginal = smoother.marginal(smoother.lasting() | {head})
        self._vector = smoother.estimate()
        self._head_slots = smoother.variables.slots([head])
        pose = se2.compose(self._vector[self._head_slots], keyframes.head_T_base())
        self._robot_jacobian = carried(pose[:2] - self._vector[self._head_slots[:2]])
        self._robot_drift = isotropic(keyframes.drift(keyframes.head))
        covariance = self._robot_jacobian @ self._block(self._head_slots) @ self._robot_jacobian.T
        covariance[:2, :2] += self._unsolved
        self.robot = RobotBelief(pose, covariance + self._robot_drift)

    def position(self, name: str) -> tuple[Floats, Floats, bool]:
        """The estimate, the mean square error about it, and whether the object is placed."""
        landmark = self._landmarks.items[name]
        if landmark.key is not None:
            slots = np.array([landmark.key, landmark.key + 1])
            return self._vector[slots], self._with_head(landmark.key)[:2, :2] + self._unsolved, True
        return self._landmarks.position(landmark), self._moments(landmark, False), False

    def extent(self, name: str) -> Extent:
        if not has_extent(landmark := self._landmarks.items[name]):
            return Extent()
        covariance = self._moments(landmark, from_robot=True)
        return landmark_extent(self._config, self._landmarks, name, covariance)

    def explains(self, name: str, map_T_sensor: Floats, sighting: Bearing) -> bool:
        """Whether the object may be where a sighting says."""
        landmark = self._landmarks.items[name]
        row = np.array(BLANK)
        row[BEARING], row[NOISE] = sighting.bearing, sighting.noise
        row[RANGE] = sighting.range if self._config.range_use and sighting.range else np.nan
        if landmark.key is None and np.isnan(landmark.ray.measured_range + row[RANGE]):
            # The depth is unknown, so any point of the ray will do.
            local = se2.polar(np.exp(landmark.ray.log_depths), landmark.ray.bearing)
            points = se2.transform(self._smoother.poses([landmark.ray.keyframe])[0], local)
            likely = points[landmark.ray.probabilities > 0.01 * landmark.ray.probabilities.max()]
            return not all(is_miss(self._config, each, map_T_sensor, row) for each in likely[::-1])
        return not is_miss(self._config, self._landmarks.position(landmark), map_T_sensor, row)

    def sighting_blobs(self, map_T_sensor: Floats, sighting: Bearing, from_robot: bool) -> Blobs:
        """Of an object that is known from one recent sighting."""
        config, (on_bearing, *_) = self._config, sighting.noise
        ray = broad_ray(config, 0, sighting.bearing, on_bearing * config.bearing_sigma)
        if config.range_use and sighting.range:
            ray = ranged_ray(config, 0, sighting.bearing, sighting.range, sighting.noise)
        return self._ray_blobs(ray, map_T_sensor, self._robot_drift, from_robot)

    def blobs(self, name: str, from_robot: bool, moved: Displacement | None) -> Blobs:
        means, covariances = self._blobs(self._landmarks.items[name], from_robot)
        return (
            (means + moved.shift, covariances + moved.covariance) if moved else (means, covariances)
        )

    def _moments(self, landmark: Landmark, from_robot: bool) -> Floats:
        """The mean square error about the estimate."""
        points, blobs = self._blobs(landmark, from_robot)
        offsets = points - (
            points if landmark.key is not None else self._landmarks.position(landmark)
        )
        return offsets.T @ offsets / len(points) + blobs.mean(axis=0)

    def _blobs(self, landmark: Landmark, from_robot: bool) -> Blobs:
        """`from_robot` gives relative covariances."""
        if landmark.key is not None:
            jacobian = np.hstack([np.eye(2), -self._robot_jacobian[:2] * from_robot])
            covariance = jacobian @ self._with_head(landmark.key) @ jacobian.T
            covariance += self._robot_drift[:2, :2] * from_robot + self._unsolved
            return self._vector[None, landmark.key : landmark.key + 2], covariance[None]
        # The ray's keyframe is as uncertain as the robot, plus the odometry's drift between them.
        ray = landmark.ray
        drift = isotropic(self._keyframes.drift(ray.keyframe))
        return self._ray_blobs(ray, self._smoother.poses([ray.keyframe])[0], drift, from_robot)

    def _ray_blobs(self, ray: Ray, pose: Floats, drift: Floats, from_robot: bool) -> Blobs:
        local = ray.sample(_RAY_SAMPLES, np.random.default_rng(0))
        points = se2.transform(pose, local)
        anchor = drift if from_robot else drift + self.robot.covariance
        levers = lever(points - self.robot.pose[:2])
        kernels = _RAY_KERNEL**2 * (local**2).sum(axis=1)[:, None, None] * np.eye(2)
        return points, levers @ anchor @ levers.transpose(0, 2, 1) + kernels

    def _with_head(self, point: int) -> Floats:
        """The joint covariance of a point and the newest keyframe.

        A dormant point is taken as independent of it, which overstates their relative error.
        """
        if point in self._smoother.dormant:
            return block_diag(self._smoother.dormant[point], self._block(self._head_slots))
        return self._block(np.array([point, point + 1, *self._head_slots]))

    def _block(self, slots: Indices) -> Floats:
        index = self._marginal.index(slots)
        return self._marginal.covariance[np.ix_(index, index)]


def lever(arms: Floats) -> Floats:
    """`[arm, 2, 3]`: how the point at the end of a rigid arm moves with the pose at its root."""
    result = np.tile(np.eye(2, 3), (len(arms), 1, 1))
    result[:, :, 2] = arms[:, ::-1] * [-1, 1]
    return result


def carried(arm: Floats) -> Floats:
    """The same for a whole pose at the end of one arm: `[3, 3]`."""
    return np.array([[1.0, 0.0, -arm[1]], [0.0, 1.0, arm[0]], [0.0, 0.0, 1.0]])


def isotropic(variances: Floats) -> Floats:
    """A covariance of x, y and yaw that covers these variances whichever way the robot faces."""
    return np.diag([variances[:2].max(), variances[:2].max(), variances[2]])


def mass_in_disc(means: Floats, covariances: Floats, radius: float) -> Floats:
    """Of Gaussians in the plane, within a radius of the origin.

    Each chord along the Gaussian's long axis has a closed form. The short axis is integrated.
    """
    variances, axes = np.linalg.eigh(covariances)
    short, long = np.sqrt(np.maximum(variances, 1e-18)).T[:, :, None]
    across, along = np.abs(np.einsum("gij,gi->jg", axes, means))[:, :, None]
    ends = np.arcsin(np.clip((across + _REACH * short * [-1, 1]) / radius, -1, 1))
    half = (ends[:, 1:] - ends[:, :1]) / 2
    angle = ends[:, :1] + half * (_NODES + 1)
    chord = radius * np.cos(angle)
    density = np.exp(-0.5 * ((radius * np.sin(angle) - across) / short) ** 2) / short
    covered = ndtr((chord - along) / long) - ndtr((-chord - along) / long)
    mass = (density * covered * chord * half) @ _WEIGHTS / np.sqrt(2 * np.pi)
    return np.clip(mass, ndtr(-_REACH), 1.0)
