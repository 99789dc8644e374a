"""The marginal prior: the marginalised keyframes' information, as factors of the window."""

import math
from collections.abc import Sequence

import gtsam
import numpy as np
from scipy import linalg

from ...core import se2
from ...core.arrays import Floats, Indices
from .linear import cholesky
from .marginal import Marginal
from .variables import Variables

_CERTAIN_YAW = 0.03  # A standard deviation under which a linear factor, which is faster, will do.
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class MarginalPrior:
    """Far from the start, the prior fixes the map's shape much better than its rotation.

    A linear factor says so only at its linearisation point. Anywhere else it claims to know the
    rotation, and the map swings about. So the factor first undoes, exactly, the rotation that one
    pose (the *pivot*) has made since then, and then applies that rotation to first order.
    """

    def __init__(self, marginal: Marginal, variables: Variables) -> None:
        self._marginal, self._variables = marginal, variables
        self._origin = variables.vector[marginal.slots]

    def conditional(
        self, keys: Sequence[int], given: Sequence[int]
    ) -> tuple[gtsam.NonlinearFactor, Floats]:
        """p(keys | given) as a factor, and the noise `[row, sample]` that gives its samples."""
        marginal, variables, every = self._marginal, self._variables, [*given, *keys]
        index, rows = marginal.index(variables.slots(every)), len(variables.slots(keys))
        covariance = marginal.covariance[np.ix_(index, index)]
        unit = np.eye(len(index))[:, -rows:]
        whiten = linalg.solve_triangular(cholesky(covariance), unit, check_finite=False).T
        sizes = [variables.sizes[key] for key in every]
        error = _Error(sizes, whiten, marginal.mean[index], self._origin[index])
        factor = gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(rows), every, error)
        if (covariance.diagonal()[error.yaws[:1]] < _CERTAIN_YAW**2).all():
            values = variables.values(every)
            factor = gtsam.LinearContainerFactor(factor.linearize(values), values)
        return factor, whiten @ marginal.deviations[index]


class _Error:
    """The whitened error. The first pose is the pivot, and `origin` is the linearisation point."""

    def __init__(self, sizes: list[int], whiten: Floats, mean: Floats, origin: Floats) -> None:
        self._sizes, self._whiten, self._mean, self._origin = sizes, whiten, mean, origin
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._points: Indices = self._starts[:, None] + [0, 1]
        self.yaws: Indices = self._starts[np.equal(sizes, 3)] + 2

    def __call__(
        self, factor: gtsam.CustomFactor, values: gtsam.Values, jacobians: list[Floats] | None
    ) -> Floats:
        parts = [
            values.atPoint2(key) if size == 2 else _vector(values.atPose2(key))
            for key, size in zip(factor.keys(), self._sizes, strict=True)
        ]
        vector, slope = np.concatenate(parts), self._whiten.copy()
        if len(self.yaws):
            self._unturn(vector, slope)
        if jacobians is not None:
            for i, (start, part) in enumerate(zip(self._starts.tolist(), parts, strict=True)):
                block = np.array(slope[:, start : start + len(part)], order="F")
                if len(part) == 3:  # GTSAM moves a pose along its own axes.
                    block[:, :2] = block[:, :2] @ gtsam.Rot2(part[2]).matrix()
                jacobians[i] = block
        difference = vector - self._mean
        difference[self.yaws] = se2.wrap(difference[self.yaws])
        return self._whiten @ difference

    def _unturn(self, vector: Floats, slope: Floats) -> None:
        """Changes the positions in `vector`, and carries the Jacobian `slope` through that."""
        yaw, points = self.yaws[0], self._points
        pivot = slice(yaw - 2, yaw)
        turn = math.remainder(vector[yaw] - self._origin[yaw], math.tau)
        undo = gtsam.Rot2(-turn).matrix()
        arms = (vector[points] - vector[pivot]) @ undo.T
        old_arms = self._origin[points] - self._origin[pivot]
        vector[points] = vector[pivot] + arms + turn * old_arms @ _QUARTER_TURN.T
        by_point = slope[:, points]
        slope[:, points] = by_point @ undo
        slope[:, pivot] += by_point.sum(axis=1) @ (np.eye(2) - undo)
        slope[:, yaw] += np.tensordot(by_point, (old_arms - arms) @ _QUARTER_TURN.T)


def _vector(pose: gtsam.Pose2) -> Floats:
    return np.array([pose.x(), pose.y(), pose.theta()])
