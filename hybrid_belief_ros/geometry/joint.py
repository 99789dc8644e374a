"""The joint Gaussian of the robot and a few objects, which is all that data association needs."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats
from .solver.smoother import Smoother

ROBOT = ""
"""Stands for the newest keyframe among the names of objects."""


class JointGaussian:
    """The joint Gaussian of the newest keyframe and the anchors of some objects.

    An object's *anchor* is its own position, or the keyframe of its ray if it is not placed.
    """

    def __init__(self, smoother: Smoother, head: int, keys: Mapping[str, int]) -> None:
        keys = {ROBOT: head, **keys}
        marginal, sizes = smoother.marginal(keys.values()), smoother.variables.sizes
        self._order = {name: n for n, name in enumerate(keys)}
        # A point is padded to three entries, of which the last is zero and has no variance.
        is_pose = np.array([sizes[key] == 3 for key in keys.values()])
        slots = np.array(list(keys.values()))[:, None] + np.outer(is_pose, [0, 0, 2]) + [0, 1, 0]
        index = marginal.index(slots)
        self._index = np.where(np.outer(~is_pose, [False, False, True]), -1, index)
        self._mean = np.append(smoother.estimate()[marginal.slots], 0.0)
        self._covariance = np.pad(tuning.COVARIANCE_MARGIN * marginal.covariance, (0, 1))

    def __contains__(self, name: str) -> bool:
        return name in self._order

    def anchors(self, names: Sequence[str]) -> Floats:
        """The anchors' means `[object, (x, y, yaw)]`. A point's yaw is zero."""
        return self._mean[self._index[[self._order[name] for name in names]]]

    def robot_covariance(self) -> Floats:
        return self._covariance[np.ix_(self._index[0], self._index[0])]

    def offsets(
        self, origins: Sequence[str], points: Floats, objects: Sequence[str], apart: bool = False
    ) -> Floats:
        """The covariance of the offsets from some `points` to some placed `objects`.

        Each point is rigidly attached to the anchor named in `origins`. The result is
        `[offset, 2, offset, 2]`, or with `apart` only the diagonal blocks `[offset, 2, 2]`.
        """
        own, other = ([self._order[name] for name in each] for each in (origins, objects))
        index = np.hstack([self._index[own], self._index[other, :2]])
        arms = se2.point_jacobians(points - self._mean[index[:, :2]])
        jacobian = np.concatenate([-arms, np.broadcast_to(np.eye(2), (len(arms), 2, 2))], axis=2)
        if apart:
            blocks = self._covariance[index[:, :, None], index[:, None]]
            return jacobian @ blocks @ jacobian.swapaxes(1, 2)
        half = (jacobian @ self._covariance[index]).reshape(2 * len(index), -1)
        return (jacobian @ half.T[index]).reshape(len(index), 2, len(index), 2)
