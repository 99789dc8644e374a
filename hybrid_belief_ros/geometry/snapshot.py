"""The geometric belief at one moment: poses, covariances, and who is near where."""

import numpy as np
from scipy.special import ndtr

from ..core import se2
from ..core.arrays import Floats, Indices
from ..core.outputs import RobotBelief
from .keyframes import Keyframes
from .landmarks import Landmark, Landmarks
from .solver.smoother import Smoother

_RAY_SAMPLES = 256
_RAY_KERNEL = 0.05  # Each sample of a ray stands for a blob of this fraction of its depth.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 9.0  # Standard deviations.


class Snapshot:
    def __init__(self, smoother: Smoother, keyframes: Keyframes, landmarks: Landmarks) -> None:
        self._smoother, self._keyframes, self._landmarks = smoother, keyframes, landmarks
        head = smoother.pose_keys[keyframes.head]
        self._marginal, self._vector = smoother.marginal([head]), smoother.estimate()
        self._head_slots = smoother.variables.slots([head])
        pose = se2.compose(self._vector[self._head_slots], keyframes.head_T_base())
        self._robot_jacobian = _lever(pose[:2] - self._vector[self._head_slots[:2]])
        self._robot_drift = _isotropic(keyframes.drift(keyframes.head))
        covariance = self._robot_jacobian @ self._block(self._head_slots) @ self._robot_jacobian.T
        self.robot = RobotBelief(pose, covariance + self._robot_drift)

    def position(self, name: str) -> tuple[Floats, Floats, bool]:
        """The estimate, the mean square error about it, and whether the object is placed."""
        landmark = self._landmarks.items[name]
        if landmark.key is not None:
            slots = np.array([landmark.key, landmark.key + 1])
            return self._vector[slots], self._block(slots), True
        centre = self._landmarks.position(landmark)
        (points, blobs) = self._blobs(landmark, False)
        spread = (points - centre).T @ (points - centre) / len(points)
        return centre, spread + blobs.mean(axis=0), False

    def probability_within(self, radius: float, point: Floats | None) -> Floats:
        """For each object, of being that near a point of the map, or the robot if there is none."""
        centre, result = self.robot.pose[:2] if point is None else point, []
        for landmark in self._landmarks.items.values():
            means, covariances = self._blobs(landmark, point is None)
            result.append(mass_in_disc(means - centre, covariances, radius).mean())
        return np.array(result)

    def _blobs(self, landmark: Landmark, from_robot: bool) -> tuple[Floats, Floats]:
        """The position as an even mixture of Gaussians. `from_robot` gives relative covariances."""
        if landmark.key is not None:
            slots = np.array([landmark.key, landmark.key + 1, *self._head_slots])
            jacobian = np.hstack([np.eye(2), -self._robot_jacobian[:2] * from_robot])
            covariance = jacobian @ self._block(slots) @ jacobian.T
            covariance += self._robot_drift[:2, :2] * from_robot
            return self._vector[None, slots[:2]], covariance[None]
        # The ray's keyframe is as uncertain as the robot, plus the odometry's drift between them.
        ray, smoother = landmark.ray, self._smoother
        local = ray.sample(_RAY_SAMPLES, np.random.default_rng(0))
        points = se2.transform(smoother.variables[smoother.pose_keys[ray.keyframe]], local)
        anchor = _isotropic(self._keyframes.drift(ray.keyframe))
        anchor = anchor if from_robot else anchor + self.robot.covariance
        levers = np.array([_lever(each - self.robot.pose[:2])[:2] for each in points])
        kernels = _RAY_KERNEL**2 * (local**2).sum(axis=1)[:, None, None] * np.eye(2)
        return points, levers @ anchor @ levers.transpose(0, 2, 1) + kernels

    def _block(self, slots: Indices) -> Floats:
        index = self._marginal.index(slots)
        return self._marginal.covariance[np.ix_(index, index)]


def _lever(arm: Floats) -> Floats:
    """How a pose at the end of a rigid arm moves with the pose at its root."""
    return np.array([[1.0, 0.0, -arm[1]], [0.0, 1.0, arm[0]], [0.0, 0.0, 1.0]])


def _isotropic(variances: Floats) -> Floats:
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
