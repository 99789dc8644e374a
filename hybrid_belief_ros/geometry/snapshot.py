"""The geometric belief at one moment: poses, covariances, and who is near where."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix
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
from .reinitialisation import is_miss
from .solver.dormant import DormantBatch, PoseStep, with_anchor
from .solver.marginal import Marginal
from .solver.smoother import Smoother

_RAY_SAMPLES = 256  # Gaussians in the mixture that stands for a ray.
_RAY_KERNEL = 0.05  # The sigma of each of them, as a fraction of its depth.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_INTEGRATION_SIGMAS = 9.0  # How far `mass_in_disc` integrates.


Gaussians = tuple[Floats, Floats]
"""The means `[gaussian, 2]` and covariances `[gaussian, 2, 2]` of some positions. A placed object
is one Gaussian, and a ray is an even mixture of many.
"""


class Displacement(NamedTuple):
    """How far a mover is predicted to have gone."""

    shift: Floats
    covariance: Floats


class Snapshot:
    """Answers questions about positions, until the graph next changes.

    With `from_robot`, a covariance is that of the position relative to the robot, and not in the
    map.
    """

    def __init__(
        self,
        config: Config,
        smoother: Smoother,
        keyframes: Keyframes,
        landmarks: Landmarks,
        unsolved_error: float,
    ) -> None:
        """`unsolved_error` is a sigma in metres that widens positions until a full solve."""
        self._unsolved = unsolved_error**2 * np.eye(2)
        self._smoother = smoother
        self._keyframes = keyframes
        self._landmarks = landmarks
        self._config = config
        head = smoother.pose_keys[keyframes.head]
        self._head = head
        self._vector = smoother.estimate()
        self._head_slots = smoother.variables.slots([head])
        pose = se2.compose(self._vector[self._head_slots], keyframes.head_T_base())
        self._robot_jacobian = se2.pose_jacobian(pose[:2] - self._vector[self._head_slots[:2]])
        self._robot_drift = isotropic(keyframes.drift(keyframes.head))
        of_head = smoother.marginal([head]).covariance
        covariance = self._robot_jacobian @ of_head @ self._robot_jacobian.T
        covariance[:2, :2] += self._unsolved
        self.robot = RobotBelief(pose, covariance + self._robot_drift)

    def position(self, name: str) -> tuple[Floats, Floats, bool]:
        """The estimate, the mean square error about it, and whether the object is placed."""
        landmark = self._landmarks.items[name]
        if landmark.key is not None:
            dormant, key = self._smoother.dormant, landmark.key
            own = dormant.covariance(key) if key in dormant else self._local([key], False)[0]
            return self._vector[key : key + 2], own + self._unsolved, True
        return self._landmarks.position(landmark), self._ray_moments(landmark, False), False

    def extent(self, name: str) -> Extent:
        if not has_extent(landmark := self._landmarks.items[name]):
            return Extent()
        if (key := landmark.key) is None:
            covariance = self._ray_moments(landmark, from_robot=True)
        elif key in self._smoother.dormant:
            covariance = self._smoother.dormant.covariance(key, from_anchor=True)
        else:
            covariance = self._placed(np.array([key]), from_robot=True)[0]
        return landmark_extent(self._config, self._landmarks, name, covariance)

    def explains(self, name: str, map_T_sensor: Floats, sighting: Bearing) -> bool:
        """Whether the object may be where a sighting says."""
        landmark = self._landmarks.items[name]
        row = np.array(BLANK)
        row[BEARING], row[NOISE] = sighting.bearing, sighting.noise
        row[RANGE] = sighting.range if self._config.uses_any_range and sighting.range else np.nan
        if landmark.key is None and np.isnan(landmark.ray.measured_range + row[RANGE]):
            # The depth is unknown, so any point of the ray will do.
            local = se2.polar(np.exp(landmark.ray.log_depths), landmark.ray.bearing)
            points = se2.transform(self._smoother.poses([landmark.ray.keyframe])[0], local)
            likely = points[landmark.ray.probabilities > 0.01 * landmark.ray.probabilities.max()]
            return not all(is_miss(self._config, each, map_T_sensor, row) for each in likely[::-1])
        return not is_miss(self._config, self._landmarks.position(landmark), map_T_sensor, row)

    def sighting_gaussians(
        self, map_T_sensor: Floats, sighting: Bearing, from_robot: bool
    ) -> Gaussians:
        """The position of an object that is known only from one recent sighting."""
        config, (on_bearing, *_) = self._config, sighting.noise
        ray = broad_ray(config, 0, sighting.bearing, on_bearing * config.bearing_sigma)
        if config.uses_any_range and sighting.range:
            ray = ranged_ray(config, 0, sighting.bearing, sighting.range, sighting.noise)
        return self._ray_gaussians(ray, map_T_sensor, self._robot_drift, from_robot)

    def gaussians(
        self, names: Sequence[str], from_robot: bool, moves: Sequence[Displacement | None]
    ) -> tuple[Any, Gaussians]:
        """Many objects' positions: sparse mixture weights `[object, gaussian]`, and Gaussians."""
        landmarks = [self._landmarks.items[name] for name in names]
        keys = np.array([-1 if o.key is None else o.key for o in landmarks], dtype=np.intp)
        (placed,), (rays,) = np.nonzero(keys >= 0), np.nonzero(keys < 0)
        points = self._vector[np.add.outer(keys[placed], [0, 1])]
        parts = [(points, self._placed(keys[placed], from_robot))]
        parts += [self._unplaced(landmarks[n], from_robot) for n in rays]
        means, covariances = map(np.concatenate, zip(*parts, strict=True))
        owners = np.r_[placed, rays.repeat(_RAY_SAMPLES)]
        for n, moved in enumerate(moves):
            if moved:
                means[owners == n] += moved.shift
                covariances[owners == n] += moved.covariance
        entries = 1 / np.bincount(owners)[owners], (owners, np.arange(len(owners)))
        return csr_matrix(entries, shape=(len(names), len(owners))), (means, covariances)

    def envelopes(self, from_robot: bool) -> tuple[Floats, Floats, Floats]:
        """For every object, a point, a covariance and a margin that bound all its Gaussians.

        No mean is farther from the point than the margin, and no covariance is wider. They serve to
        rule out distant objects cheaply.
        """
        keys = self._landmarks.keys.array
        points, margins = self._vector[np.add.outer(keys, [0, 1])], np.zeros(len(keys))
        covariances = np.zeros((len(keys), 2, 2))
        covariances[keys >= 0] = self._placed(keys[keys >= 0], from_robot)
        if rays := self._landmarks.rays():
            keyframes = [ray.keyframe for ray in rays]
            starts = self._smoother.poses(keyframes)[:, :2]
            depths = np.exp([ray.log_depths[-1] for ray in rays])
            anchors = np.array([isotropic(self._keyframes.drift(each)) for each in keyframes])
            anchors += 0.0 if from_robot else self.robot.covariance
            # A Gaussian moves with its keyframe's position, and turns about it. Twice each
            # covariance bounds that of the sum, however the two are correlated.
            own = ((2 * anchors[:, 2, 2] + _RAY_KERNEL**2) * depths**2)[:, None, None] * np.eye(2)
            covariances[keys < 0] = (
                2 * se2.point_covariances(starts - self.robot.pose[:2], anchors) + own
            )
            points[keys < 0], margins[keys < 0] = starts, depths
        return points, covariances, margins

    def _ray_moments(self, landmark: Landmark, from_robot: bool) -> Floats:
        """The mean square error of an object's ray about its estimate."""
        points, gaussians = self._unplaced(landmark, from_robot)
        offsets = points - self._landmarks.position(landmark)
        return offsets.T @ offsets / len(points) + gaussians.mean(axis=0)

    def _unplaced(self, landmark: Landmark, from_robot: bool) -> Gaussians:
        """The position of an object that is not placed, according to its ray."""
        # The ray's keyframe is as uncertain as the robot, plus the odometry's drift between them.
        ray = landmark.ray
        drift = isotropic(self._keyframes.drift(ray.keyframe))
        return self._ray_gaussians(ray, self._smoother.poses([ray.keyframe])[0], drift, from_robot)

    def _ray_gaussians(self, ray: Ray, pose: Floats, drift: Floats, from_robot: bool) -> Gaussians:
        local = ray.sample(_RAY_SAMPLES, np.random.default_rng(0))
        points = se2.transform(pose, local)
        anchor = drift if from_robot else drift + self.robot.covariance
        kernels = _RAY_KERNEL**2 * (local**2).sum(axis=1)[:, None, None] * np.eye(2)
        return points, se2.point_covariances(points - self.robot.pose[:2], anchor) + kernels

    def _placed(self, keys: Indices, from_robot: bool) -> Floats:
        """The covariance of each of these points."""
        dormant, result = self._smoother.dormant, np.empty((len(keys), 2, 2))
        if (is_dormant := dormant.holds(keys)).any():
            own = keys[is_dormant]
            result[is_dormant] = dormant.covariances(own, self._from_anchor if from_robot else None)
            result[is_dormant] += self._robot_drift[:2, :2] * from_robot
        result[~is_dormant] = self._local(keys[~is_dormant], from_robot)
        return result + self._unsolved

    def _local(self, keys: ArrayLike, from_robot: bool) -> Floats:
        """The covariance of each of these points, none of which is dormant."""
        index = self._marginal.index(with_anchor(keys, self._head))
        joint = self._marginal.covariance[index[:, :, None], index[:, None]]
        if not from_robot:
            return joint[:, :2, :2]
        # As for dormant points, an error in the heading of the whole map is left out.
        if self._smoother.dormant:
            head = self._vector[self._head_slots]
            seen = DormantBatch.of([], self._vector[np.add.outer(keys, [0, 1])], head, joint)
            return seen.relative + self._robot_drift[:2, :2]
        jacobian = np.hstack([np.eye(2), -self._robot_jacobian[:2]])
        return jacobian @ joint @ jacobian.T + self._robot_drift[:2, :2]

    @cached_property
    def _from_anchor(self) -> PoseStep:
        return self._smoother.step_to(self._head)

    @cached_property
    def _marginal(self) -> Marginal:
        return self._smoother.marginal(self._smoother.lasting() | {self._head})


def isotropic(variances: Floats) -> Floats:
    """A covariance of x, y and yaw that covers these variances whichever way the robot faces."""
    return np.diag([variances[:2].max(), variances[:2].max(), variances[2]])


def mass_in_disc(means: Floats, covariances: Floats, radius: float) -> Floats:
    """The probability mass of each planar Gaussian within `radius` of the origin.

    Each chord along the Gaussian's long axis has a closed form. The short axis is integrated by
    Gauss-Legendre quadrature.
    """
    variances, axes = np.linalg.eigh(covariances)
    short, long = np.sqrt(np.maximum(variances, 1e-18)).T[:, :, None]
    across, along = np.abs(np.einsum("gij,gi->jg", axes, means))[:, :, None]
    ends = np.arcsin(np.clip((across + _INTEGRATION_SIGMAS * short * [-1, 1]) / radius, -1, 1))
    half = (ends[:, 1:] - ends[:, :1]) / 2
    angle = ends[:, :1] + half * (_NODES + 1)
    chord = radius * np.cos(angle)
    density = np.exp(-0.5 * ((radius * np.sin(angle) - across) / short) ** 2) / short
    covered = ndtr((chord - along) / long) - ndtr((-chord - along) / long)
    mass = (density * covered * chord * half) @ _WEIGHTS / np.sqrt(2 * np.pi)
    return np.clip(mass, ndtr(-_INTEGRATION_SIGMAS), 1.0)
