"""A factor graph linearised at the estimate: its mean, its covariance and its samples."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import gtsam
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ...core.arrays import Floats, Indices, quantile
from ...core.chores import Steps
from ...core.errors import HybridBeliefError
from .variables import Variables

_DENSE_BELOW = 200_000  # Entries of the Jacobian.
_BLOCK = 2**20  # The most floats in a temporary array.
_COVARIANCE_SAMPLES = 64
_LARGEST_BEND, _MOST_BENDS = 0.1, 20  # Radians in one step, and steps.
_BLOCK_COST = 3000.0
_DENSE_PER_COST = 2e5  # Multiplications in a dense solve.


def cholesky(matrix: Floats) -> Floats:
    """The upper factor, of the matrix with as little added to its diagonal as makes it definite."""
    for jitter in 0.0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2:
        padded = matrix + np.diag(jitter * (np.abs(matrix.diagonal()) + 1.0)) if jitter else matrix
        factor, failed = linalg.lapack.dpotrf(padded, clean=True)
        if not failed:
            return factor
    raise HybridBeliefError("the graph's covariance is not positive definite")


def solve(upper: Floats, right: Floats) -> Floats:
    """Given a `cholesky` factor. scipy's own wrapper takes longer than a small solve."""
    return linalg.lapack.dpotrs(upper, right)[0] if right.size else right


def _factorised(matrix: Any, ordering: str) -> Any:
    """The matrix is positive definite, so it needs no pivoting."""
    return splu(matrix.tocsc(), ordering, 0.0, options={"SymmetricMode": True})


class LinearSystem:
    """Least squares ‖A δ - b‖ for a change δ of the slots that the graph mentions.

    Solving it for unit Gaussian noise in place of b gives an exact joint sample of δ. With each
    factor's noise drawn once and kept, the samples move smoothly as the graph grows.
    """

    def __init__(
        self,
        graph: gtsam.NonlinearFactorGraph,
        variables: Variables,
        values: gtsam.Values | None = None,
    ) -> None:
        self.keys: list[int] = sorted(graph.keyVector())
        self.slots = variables.slots(self.keys)
        self._origin = variables.vector[self.slots]
        values = variables.values(self.keys) if values is None else values
        rows, columns, entries = graph.linearize(values).sparseJacobian_()
        size = len(self.slots)
        places = (rows.astype(np.int32) - 1, columns.astype(np.int32) - 1)
        shape = (int(rows.max()), size + 1)
        if dense := shape[0] * shape[1] < _DENSE_BELOW:
            augmented: Any = np.zeros(shape)
            augmented[places] = entries
        else:
            augmented = sparse.csr_matrix((entries, places), shape=shape)
        self._augmented = augmented
        self.transposed = augmented.T[:size]
        """The transpose of A, in GTSAM's own coordinates."""

        self._poses = self.index(np.array([k for k in self.keys if variables.sizes[k] == 3]))
        self.yaws = self._poses + 2
        """Where the poses' angles are among the slots."""

        information = self.transposed @ self.transposed.T
        if dense:
            self._solve: Callable[[Floats], Floats] = partial(solve, cholesky(information))
        else:
            information += sparse.diags(1e-15 * information.diagonal() + 1e-12)
            self._factors = _factorised(information, "MMD_AT_PLUS_A")
            self._solve = self._factors.solve
        self._information = information

    def is_outdated(self, variables: Variables) -> bool:
        return not np.array_equal(variables.vector[self.slots], self._origin)

    def index(self, slots: Indices) -> Indices:
        return np.searchsorted(self.slots, slots)

    def mean(self) -> Floats:
        last = np.eye(self._augmented.shape[1], 1, -len(self.slots))
        right = self.transposed @ (self._augmented @ last)
        return self._origin + self.deviations(right)[:, 0]

    def deviations(self, projected_noise: Floats) -> Floats:
        """Samples less the mean, `[slot, sample]`, from `transposed @ noise`."""
        solved = self._solve(projected_noise) if projected_noise.size else projected_noise
        return _turn(solved, self._poses, self._origin[self._poses + 2])

    def fresh_noise(self, samples: int, rng: np.random.Generator) -> Steps[Floats]:
        """`transposed @ noise` for new noise, which is never held whole."""
        result = np.zeros((len(self.slots), samples))
        step = _BLOCK // max(samples, 1)
        for start in range(0, self._augmented.shape[0], step):
            block = self._augmented[start : start + step, :-1]
            yield _BLOCK_COST * block.shape[0] * samples / _BLOCK
            result += block.T @ rng.standard_normal((block.shape[0], samples))
        return result

    def covariance(self, slots: Indices) -> Steps[Floats]:
        index = self.index(slots)
        poses = np.flatnonzero(np.isin(index, self._poses))
        if sparse.issparse(self._information) and len(index) < len(self.slots):
            information = yield from self._schur(index)
            yield len(index) ** 3 / (6 * _DENSE_PER_COST)
            upper = cholesky(information)
            columns = np.eye(len(index), order="F")
            for start in range(0, len(index), step := max(1, _BLOCK // len(index))):
                block = columns[:, start : start + step]
                yield block.size * len(index) / _DENSE_PER_COST
                block[:] = solve(upper, block)
        else:
            unit = np.zeros((len(self.slots), len(index)))
            unit[index, np.arange(len(index))] = 1.0
            columns = self._solve(unit)[index]
        yaw = self._origin[index[poses] + 2]
        result = _turn(_turn(columns, poses, yaw).T, poses, yaw)
        return (result + result.T) / 2

    def point_covariances(
        self, keys: list[int], rng: np.random.Generator
    ) -> Steps[dict[int, Floats]]:
        """Each point's own, estimated from samples. That costs the same for any number of them."""
        if not keys:
            return {}
        noise = yield from self.fresh_noise(_COVARIANCE_SAMPLES, rng)
        samples = self.deviations(noise)[self.index(np.add.outer(keys, [0, 1]))]
        return dict(zip(keys, samples @ samples.swapaxes(1, 2) / _COVARIANCE_SAMPLES, strict=True))

    def _schur(self, index: Indices) -> Steps[Floats]:
        """The information on these. It is what remains of a factorisation that has them last."""
        yield len(self.slots)
        order = np.argsort(self._factors.perm_c)
        order = np.r_[order[~np.isin(order, index)], index]
        factors = _factorised(self._information.tocsr()[order][:, order], "NATURAL")
        last = slice(len(order) - len(index), None)
        return factors.L[:, last][last].toarray() @ factors.U[:, last][last].toarray()


def bend(
    graph: gtsam.NonlinearFactorGraph, variables: Variables, tolerance: float = math.inf
) -> Steps[bool]:
    """Gauss-Newton steps that spread a large correction, each short enough to be linear.

    They move poses and points alike along the map's axes. GTSAM's own steps do not, and a large one
    parts the poses from their objects, whose sightings the robust kernel then ignores.

    Returns whether it came to a step in which nearly all positions move by less than `tolerance`.
    """
    for _ in range(_MOST_BENDS):
        yield 2 * graph.size()
        system = LinearSystem(graph, variables)
        step = system.mean() - variables.vector[system.slots]
        if not np.isfinite(step).all():
            break
        turn = np.abs(step[system.yaws]).max()
        variables.vector[system.slots] += step * _LARGEST_BEND / max(turn, _LARGEST_BEND)
        if turn < _LARGEST_BEND and quantile(np.abs(step), 0.99) < tolerance:
            return True
    return False


def _turn(columns: Floats, poses: Indices, yaw: Floats) -> Floats:
    """GTSAM moves a pose along its own axes. This turns those rows into the map's, in place."""
    x = columns[poses]
    y = columns[poses + 1]
    cos = np.cos(yaw)[:, None]
    sin = np.sin(yaw)[:, None]
    columns[poses] = cos * x - sin * y
    columns[poses + 1] = sin * x + cos * y
    return columns
