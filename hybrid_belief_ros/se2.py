"""Planar poses as arrays `[..., (x, y, yaw)]`: `gtsam.Pose2`, broadcast over samples."""

import math

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats


def wrap(angle: ArrayLike) -> Floats:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def transform(a_T_b: ArrayLike, point_in_b: ArrayLike) -> Floats:
    """A point `[..., (x, y)]` of frame b, in frame a."""
    pose, point = np.asarray(a_T_b), np.asarray(point_in_b)
    cos, sin = np.cos(pose[..., 2]), np.sin(pose[..., 2])
    x, y = point[..., 0], point[..., 1]
    return np.stack([pose[..., 0] + cos * x - sin * y, pose[..., 1] + sin * x + cos * y], axis=-1)


def compose(a_T_b: ArrayLike, b_T_c: ArrayLike) -> Floats:
    """a_T_c."""
    yaw = wrap(np.asarray(a_T_b)[..., 2:] + np.asarray(b_T_c)[..., 2:])
    return np.concatenate([transform(a_T_b, b_T_c), yaw], axis=-1)


def between(a_T_b: ArrayLike, a_T_c: ArrayLike) -> Floats:
    """b_T_c."""
    origin = np.asarray(a_T_b)
    return compose(origin * [0.0, 0.0, -1.0], np.asarray(a_T_c) - origin * [1.0, 1.0, 0.0])


def inverse(a_T_b: ArrayLike) -> Floats:
    """b_T_a."""
    return between(a_T_b, np.zeros(3))


def interpolate(start: ArrayLike, end: ArrayLike, fraction: ArrayLike) -> Floats:
    """The pose `fraction` of the way from `start` to `end`, turning the short way round."""
    step = np.asarray(end, dtype=float) - start
    step[..., 2] = wrap(step[..., 2])
    return start + np.asarray(fraction)[..., None] * step


def travel(start: ArrayLike, end: ArrayLike) -> Floats:
    """Metres driven plus radians turned: the unit in which odometry error grows."""
    step = np.asarray(end) - np.asarray(start)
    return np.hypot(step[..., 0], step[..., 1]) + np.abs(wrap(step[..., 2]))


def polar(distance: ArrayLike, angle: ArrayLike) -> Floats:
    """The point `[..., (x, y)]` at a distance and an angle from the origin."""
    return np.stack([distance * np.cos(angle), distance * np.sin(angle)], axis=-1)


def align(points_in_a: Floats, points_in_b: Floats) -> Floats:
    """The a_T_b that best matches two sets of points `[point, (x, y)]`."""
    pose = gtsam.Pose2.Align(points_in_a.T, points_in_b.T)
    return np.array([pose.x(), pose.y(), pose.theta()])


def yaw_of_quaternion(x: float, y: float, z: float, w: float) -> float:
    """The yaw of a quaternion of any length, or NaN if it has no length."""
    if not 1e-12 < x * x + y * y + z * z + w * w < math.inf:
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
