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

# Radians. If the pivot's yaw sigma is below this, a plain linear factor will do, and is faster.
_CERTAIN_YAW = 0.03
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class MarginalPrior:
    """Turns a `Marginal` into factors that stay valid when the whole map rotates.

    Far from the start, the prior fixes the map's shape much better than its rotation. A linear
    factor expresses that only at its linearisation point. Anywhere else it wrongly constrains the
    rotation, and the map swings about. So the factor first undoes, exactly, the rotation that one
    pose (the *pivot*) has made since then, and then applies that rotation to first order.
    """

    def __init__(self, marginal: Marginal, variables: Variables) -> None:
        self._marginal, self._variables = marginal, variables

    def conditional(
        self, keys: Sequence[int], given: Sequence[int], values: gtsam.Values
    ) -> tuple[gtsam.NonlinearFactor, Floats]:
        """p(keys | given) as a factor, and the noise `[row, sample]` that gives its samples.

        `values` has the estimate of all of them.
        """
        marginal = self._marginal
        variables = self._variables
        every = [*given, *keys]
        sizes = [variables.sizes[key] for key in every]
        slots = variables.slots(every)
        index, rows = marginal.index(slots), sum(sizes[len(given) :])
        covariance = marginal.covariance[index][:, index]
        unit = np.eye(len(index), rows, rows - len(index))
        whiten = linalg.lapack.dtrtrs(cholesky(covariance), unit)[0].T
        error = _PriorError(sizes, whiten, marginal.mean[index], marginal.origin[index])
        noise = gtsam.noiseModel.Unit.Create(rows)
        samples = whiten @ marginal.deviations[index]
        if (covariance.diagonal()[error.yaws[:1]] >= _CERTAIN_YAW**2).any():
            return gtsam.CustomFactor(noise, every, error), samples
        # Python can make a linear factor on many variables only by linearising another.
        here = gtsam.CustomFactor(
            noise, every, lambda _, __, j: error.at(variables.vector[slots], j)
        )
        return gtsam.LinearContainerFactor(here.linearize(values), values), samples


class _PriorError:
    """The whitened error. The first pose is the pivot, and `origin` is the linearisation point."""

    def __init__(self, sizes: list[int], whiten: Floats, mean: Floats, origin: Floats) -> None:
        self._sizes = sizes
        self._whiten = whiten
        self._mean = mean
        self._origin = origin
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
        return self.at(np.concatenate(parts), jacobians)

    def at(self, vector: Floats, jacobians: list[Floats] | None) -> Floats:
        slope = np.array(self._whiten, order="F")
        if len(self.yaws):
            self._unturn(vector, slope)
        if jacobians is not None:
            for yaw in self.yaws.tolist():  # GTSAM moves a pose along its own axes.
                slope[:, yaw - 2 : yaw] = slope[:, yaw - 2 : yaw] @ se2.rotation(vector[yaw])
            for i, (start, size) in enumerate(zip(self._starts.tolist(), self._sizes, strict=True)):
                jacobians[i] = slope[:, start : start + size]
        difference = vector - self._mean
        difference[self.yaws] = se2.wrap(difference[self.yaws])
        return self._whiten @ difference

    def _unturn(self, vector: Floats, slope: Floats) -> None:
        """Replaces the pivot's exact rotation by its first-order form, in `vector`.

        The Jacobian `slope` is changed to match. Both are changed in place.
        """
        yaw, points = self.yaws[0], self._points
        pivot = slice(yaw - 2, yaw)
        turn = math.remainder(vector[yaw] - self._origin[yaw], math.tau)
        undo = se2.rotation(-turn)
        arms = (vector[points] - vector[pivot]) @ undo.T
        old_arms = self._origin[points] - self._origin[pivot]
        vector[points] = vector[pivot] + arms + turn * old_arms @ _QUARTER_TURN.T
        by_point = slope[:, points]
        slope[:, points] = by_point @ undo
        slope[:, pivot] += by_point.sum(axis=1) @ (np.eye(2) - undo)
        slope[:, yaw] += (
            by_point.reshape(len(slope), -1) @ ((old_arms - arms) @ _QUARTER_TURN.T).ravel()
        )


def _vector(pose: gtsam.Pose2) -> Floats:
    return np.array([pose.x(), pose.y(), pose.theta()])
