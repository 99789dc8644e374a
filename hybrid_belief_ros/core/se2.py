"""Planar poses as arrays `[..., (x, y, yaw)]`: `gtsam.Pose2`, broadcast over samples."""

import math
from typing import Any

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats


def wrap(angle: Any) -> Any:
    """The same angle in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def _parts(array: ArrayLike) -> Any:
    """Splits an array along its last axis. One pose gives Python floats, which are far faster."""
    array = np.asarray(array, dtype=float)
    return array.tolist() if array.ndim == 1 else [array[..., i] for i in range(array.shape[-1])]


def _joined(*parts: Any) -> Floats:
    if isinstance(parts[0], float):
        return np.array(parts)
    result = np.empty((*np.broadcast(*parts).shape, len(parts)))  # np.stack is far slower.
    for n, each in enumerate(parts):
        result[..., n] = each
    return result


def _rotated(angle: Any, x: Any, y: Any) -> tuple[Any, Any]:
    library: Any = math if isinstance(angle, float) else np
    cos, sin = library.cos(angle), library.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def transform(a_T_b: ArrayLike, point_in_b: ArrayLike) -> Floats:
    """A point `[..., (x, y)]` of frame b, in frame a."""
    x, y, yaw = _parts(a_T_b)
    dx, dy = _rotated(yaw, *_parts(point_in_b)[:2])
    return _joined(x + dx, y + dy)


def compose(a_T_b: ArrayLike, b_T_c: ArrayLike) -> Floats:
    """Chains two poses, and returns a_T_c."""
    (x, y, yaw), (ahead, left, turn) = _parts(a_T_b), _parts(b_T_c)
    dx, dy = _rotated(yaw, ahead, left)
    return _joined(x + dx, y + dy, wrap(yaw + turn))


def between(a_T_b: ArrayLike, a_T_c: ArrayLike) -> Floats:
    """The pose of frame c in frame b, b_T_c, given both in frame a."""
    (x, y, yaw), (to_x, to_y, to_yaw) = _parts(a_T_b), _parts(a_T_c)
    return _joined(*_rotated(-yaw, to_x - x, to_y - y), wrap(to_yaw - yaw))


def inverse(a_T_b: ArrayLike) -> Floats:
    """The pose of frame a in frame b, b_T_a."""
    return between(a_T_b, np.zeros(3))


def interpolate(start: ArrayLike, end: ArrayLike, fraction: ArrayLike) -> Floats:
    """The pose `fraction` of the way from `start` to `end`, turning the short way round."""
    step = np.asarray(end, dtype=float) - start
    step[..., 2] = wrap(step[..., 2])
    return start + np.asarray(fraction)[..., None] * step


def travel(start: ArrayLike, end: ArrayLike) -> Any:
    """Metres driven plus radians turned: the unit in which odometry error grows."""
    dx, dy, turn = _parts(np.subtract(end, start))
    return (dx * dx + dy * dy) ** 0.5 + abs(wrap(turn))


def polar(distance: ArrayLike, angle: ArrayLike) -> Floats:
    """The point `[..., (x, y)]` at a distance and an angle from the origin."""
    return _joined(distance * np.cos(angle), distance * np.sin(angle))


def point_jacobians(arms: Floats) -> Floats:
    """The Jacobians `[point, 2, 3]` of points that are rigidly attached to a pose, by that pose.

    `arms[point, (x, y)]` are the lever arms from the pose to the points, along the map's axes.
    """
    result = np.zeros((len(arms), 2, 3))
    result[:, 0, 0] = result[:, 1, 1] = 1.0
    result[:, 0, 2], result[:, 1, 2] = -arms[:, 1], arms[:, 0]
    return result


def pose_jacobian(arm: Floats) -> Floats:
    """The 3 × 3 Jacobian of a pose that is rigidly attached to another, by that other pose.

    `arm` is the lever arm (x, y) from the other pose to this one, along the map's axes.
    """
    return np.array([[1.0, 0.0, -arm[1]], [0.0, 1.0, arm[0]], [0.0, 0.0, 1.0]])


def adjoint(a_T_b: Floats) -> Floats:
    """The adjoint of each pose, `[pose, 3, 3]`. It takes a twist in frame b to one in frame a."""
    x, y, yaw = a_T_b.T
    cos, sin, zero = np.cos(yaw), np.sin(yaw), np.zeros_like(yaw)
    return np.array([[cos, -sin, y], [sin, cos, -x], [zero, zero, zero + 1]]).transpose(2, 0, 1)


def point_covariances(arms: Floats, covariance: Floats) -> Floats:
    """The covariances `[point, 2, 2]` of points that are rigidly attached to an uncertain pose.

    This is J Σ Jᵀ with J = `point_jacobians(arms)`. `covariance` is that of one pose, or of one
    for each point.
    """
    (x, y), (xx, xy, xa, _, yy, ya, _, _, aa) = arms.T, covariance.reshape(-1, 9).T
    cross = xy + x * xa - y * ya - x * y * aa
    parts = xx - 2 * y * xa + y * y * aa, cross, cross, yy + 2 * x * ya + x * x * aa
    return np.column_stack(parts).reshape(-1, 2, 2)


def rotation(angle: float) -> Floats:
    return gtsam.Rot2(angle).matrix()


def align(points_in_a: Floats, points_in_b: Floats) -> Floats:
    """The a_T_b that best matches two sets of points `[point, (x, y)]`."""
    pose = gtsam.Pose2.Align(points_in_a.T, points_in_b.T)
    return np.array([pose.x(), pose.y(), pose.theta()])


def yaw_of_quaternion(x: float, y: float, z: float, w: float) -> float:
    """The yaw of a quaternion of any length, or NaN if it has no length."""
    if not 1e-12 < x * x + y * y + z * z + w * w < math.inf:
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
