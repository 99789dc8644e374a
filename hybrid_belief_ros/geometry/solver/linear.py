"""A factor graph linearised at the estimate: its mean, its covariance and its samples."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import gtsam
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ...core.arrays import Floats, Indices, quantile
from ...core.deferred import Steps, finish
from ...core.errors import HybridBeliefError
from .variables import Variables

PART = 8000
"""The number of factors that are linearised in one step of spread work."""
_DENSE_BELOW = 500  # Systems with fewer slots are solved with dense matrices.
_BLOCK = 2**20  # The most floats in a temporary array.
_COVARIANCE_SAMPLES, _SAMPLES_AT_ONCE = 256, 32
_LARGEST_TURN = 0.1  # Radians by which one Gauss-Newton step may turn a pose.
_MOST_ITERATIONS = 20
_BLOCK_COST = 3000.0  # Of drawing noise for one such array, in the unit of `Steps`.
_DENSE_PER_COST = 2e5  # Multiplications of a dense solve that make one such unit.

Factors: TypeAlias = gtsam.NonlinearFactorGraph


def cholesky(matrix: Floats) -> Floats:
    """The upper Cholesky factor. The diagonal is padded if needed, by as little as will do."""
    for jitter in 0.0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2:
        padded = matrix + np.diag(jitter * (np.abs(matrix.diagonal()) + 1.0)) if jitter else matrix
        factor, failed = linalg.lapack.dpotrf(padded, clean=True)
        if not failed:
            return factor
    raise HybridBeliefError("the graph's covariance is not positive definite")


def solve(upper: Floats, right: Floats) -> Floats:
    """Solves a system from its `cholesky` factor. scipy's wrapper costs more than a small solve."""
    return linalg.lapack.dpotrs(upper, right)[0] if right.size else right


class _SparseCholesky:
    """A sparse positive definite matrix, factorised by SuperLU without pivoting."""

    def __init__(self, matrix: Any, order: Indices | None = None) -> None:
        """The variables are eliminated in this order, or else in one that keeps the fill low."""
        self._given = np.arange(matrix.shape[0]) if order is None else order
        self._back = np.argsort(self._given)
        matrix = matrix if order is None else matrix.tocsr()[order][:, order]
        ordering = "MMD_AT_PLUS_A" if order is None else "NATURAL"
        # In its own order a graph has few dense blocks, and SuperLU is faster not to seek them.
        block = 1 if order is None else None
        options = {"SymmetricMode": True}
        self._factors = splu(matrix.tocsc(), ordering, 0.0, block, block, options)

    def order(self) -> Indices:
        return self._given[np.argsort(self._factors.perm_c)]

    def solve(self, right: Floats) -> Floats:
        return self._factors.solve(right[self._given])[self._back]

    def lower(self) -> Any:
        """A square root L of the matrix, such that L Lᵀ is the matrix."""
        scales = sparse.diags(np.sqrt(np.abs(self._factors.U.diagonal())))
        return (self._factors.L @ scales).tocsr()[self._factors.perm_r[self._back]]

    def last(self, count: int) -> Floats:
        """The `cholesky` factor of the Schur complement on the last `count` variables."""
        upper = self._factors.U[:, -count:][-count:].toarray()
        return upper / np.sqrt(np.abs(upper.diagonal()))[:, None]


def _jacobian(linear: gtsam.GaussianFactorGraph, columns: Indices, width: int) -> Any:
    """The sparse [A b], with its columns put in these places."""
    rows, own, entries = linear.sparseJacobian_()
    places = rows.astype(np.int32) - 1, columns[own.astype(np.int32) - 1]
    return sparse.csr_matrix((entries, places), shape=(int(rows.max()), width))


class LinearSystem:
    """Least squares ‖A δ - b‖ for a change δ of the slots that the graph mentions.

    Solving it for unit Gaussian noise in place of b gives an exact joint sample of δ. With each
    factor's noise drawn once and kept, the samples move smoothly as the graph grows.
    """

    def __init__(
        self, keys: list[int], variables: Variables, normal: Any, jacobian: Callable[[], Any]
    ) -> None:
        """`jacobian` gives [A b] for the sorted `keys`. `normal` is [A b]ᵀ[A b], maybe sparse."""
        self.keys, self.slots, self._jacobian = keys, variables.slots(keys), jacobian
        self.origin = variables.vector[self.slots]
        """The linearisation point."""
        self._poses = self.index(np.array([k for k in self.keys if variables.sizes[k] == 3]))
        self.yaws = self._poses + 2
        """Where the poses' angles are among the slots."""
        information, self._gradient = normal[:-1, :-1], normal[:-1, -1:]
        if sparse.issparse(normal):
            information += sparse.diags(1e-15 * information.diagonal() + 1e-12)
            self._root: Any = _SparseCholesky(information)
            self._gradient = self._gradient.toarray()
        else:
            self._root = cholesky(information)
        self._information = information

    @staticmethod
    def of(graph: Factors, variables: Variables, values: gtsam.Values) -> "LinearSystem":
        """Linearises a small graph at once. `values` holds the same estimate as `variables`."""
        keys, linear = sorted(graph.keyVector()), graph.linearize(values)
        width = sum(map(variables.sizes.__getitem__, keys)) + 1
        jacobian = cache(partial(_jacobian, linear, np.arange(width), width))
        normal = linear.augmentedHessian() if width < _DENSE_BELOW else jacobian().T @ jacobian()
        return LinearSystem(keys, variables, normal, jacobian)

    @staticmethod
    def in_steps(parts: Sequence[Factors], variables: Variables) -> Steps["LinearSystem"]:
        """Linearises a graph of any size: a small one in one step, and a large one part by part."""
        steps = LinearSystem._of_parts(parts, variables)
        if (size := sum(each.size() for each in parts)) > PART:
            return (yield from steps)
        yield size
        return finish(steps)

    @staticmethod
    def _of_parts(parts: Sequence[Factors], variables: Variables) -> Steps["LinearSystem"]:
        own_keys = [sorted(each.keyVector()) for each in parts]
        keys = sorted(set().union(*own_keys))
        slots, blocks = variables.slots(keys), []
        for part, own in zip(parts, own_keys, strict=True):
            yield part.size() / 2
            columns = np.append(np.searchsorted(slots, variables.slots(own)), len(slots))
            blocks.append(_jacobian(part.linearize(variables.values(own)), columns, len(slots) + 1))
        yield (size := sum(each.size() for each in parts)) / 4
        jacobian = sparse.vstack(blocks, format="csr")
        normal = jacobian.T @ jacobian
        yield size / 4
        normal = normal.toarray() if len(slots) < _DENSE_BELOW else normal
        return LinearSystem(keys, variables, normal, lambda: jacobian)

    def is_outdated(self, variables: Variables) -> bool:
        return not np.array_equal(variables.vector[self.slots], self.origin)

    def index(self, slots: Indices) -> Indices:
        return np.searchsorted(self.slots, slots)

    def mean(self) -> Floats:
        return self.origin + self.deviations(self._gradient.copy())[:, 0]

    def eliminated(self, coupling: Floats) -> tuple[Floats, Floats]:
        """The terms of the Schur complement for further variables, whose Jacobian is C.

        Given the `coupling` AᵀC, it returns CᵀA (AᵀA)⁻¹ AᵀC and CᵀA δ, where δ is the solution.
        """
        solved = self._solve(coupling)
        return coupling.T @ solved, solved.T @ self._gradient[:, 0]

    def projected(self, noises: Sequence[Floats]) -> Floats:
        """Aᵀ times the noise `[row, sample]` of the last factors, in GTSAM's own coordinates."""
        if not noises[0].size:
            return np.zeros((len(self.slots), 0))
        noise, jacobian = np.concatenate(noises), self._jacobian()
        rows = jacobian if len(noise) == jacobian.shape[0] else jacobian[-len(noise) :]
        return (rows.T @ noise)[:-1]

    def deviations(self, projected_noise: Floats) -> Floats:
        """Samples less the mean, `[slot, sample]`, from `projected` noise."""
        solved = self._solve(projected_noise) if projected_noise.size else projected_noise
        return _turn(solved, self._poses, self.origin[self._poses + 2])

    def fresh_noise(self, samples: int, rng: np.random.Generator) -> Steps[Floats]:
        """New `projected` noise for all factors. It is drawn in blocks, to bound the memory."""
        result = np.zeros((len(self.slots), samples))
        step = _BLOCK // max(samples, 1)
        for start in range(0, self._jacobian().shape[0] if samples else 0, step):
            block = self._jacobian()[start : start + step, :-1]
            yield _BLOCK_COST * block.shape[0] * samples / _BLOCK
            result += block.T @ rng.standard_normal((block.shape[0], samples))
        return result

    def covariance(self, slots: Indices) -> Steps[Floats]:
        index = self.index(slots)
        poses = np.flatnonzero(np.isin(index, self._poses))
        if sparse.issparse(self._information) and len(index) < len(self.slots):
            upper = yield from self._schur_root(index)
            yield len(index) ** 3 / (2 * _DENSE_PER_COST)
            columns = np.triu(linalg.lapack.dpotri(upper)[0])
            columns += np.triu(columns, 1).T
        else:
            unit = np.zeros((len(self.slots), len(index)))
            unit[index, np.arange(len(index))] = 1.0
            columns = self._solve(unit)[index]
        yaw = self.origin[index[poses] + 2]
        result = _turn(_turn(columns, poses, yaw).T, poses, yaw)
        return (result + result.T) / 2

    def sampled_covariances(self, groups: Indices, rng: np.random.Generator) -> Steps[Floats]:
        """The covariance `[group, slot, slot]` of each group of slots, estimated from samples.

        Unlike exact marginals, that costs much the same for any number of groups.
        """
        index, result = self.index(groups), np.zeros((*groups.shape, groups.shape[1]))
        root = self._root.lower() if isinstance(self._root, _SparseCholesky) else self._root.T
        for _ in range(_COVARIANCE_SAMPLES // _SAMPLES_AT_ONCE):
            yield len(self.slots) / 3
            # Random signs have the covariance of Gaussian noise, and estimate it with less error.
            signs = 2.0 * rng.integers(2, size=(len(self.slots), _SAMPLES_AT_ONCE), dtype=bool) - 1
            samples = self.deviations(root @ signs)[index]
            result += samples @ samples.swapaxes(1, 2)
        return result / _COVARIANCE_SAMPLES

    def _schur_root(self, index: Indices) -> Steps[Floats]:
        """The `cholesky` factor of these slots' marginal information, by eliminating them last."""
        yield len(self.slots)
        order = self._root.order()
        # SuperLU reserves many times the memory that it uses, so the old factors are freed first.
        del self._root
        self._root = _SparseCholesky(self._information, np.r_[order[~np.isin(order, index)], index])
        yield len(self.slots) / 4
        return self._root.last(len(index))

    def _solve(self, right: Floats) -> Floats:
        root = self._root
        return root.solve(right) if isinstance(root, _SparseCholesky) else solve(root, right)


def gauss_newton(
    parts: Sequence[Factors], variables: Variables, tolerance: float
) -> Steps[LinearSystem | None]:
    """Spreads a large correction by Gauss-Newton steps, each cut short enough to stay linear.

    The steps move poses and points alike along the map's axes. GTSAM's retraction moves poses along
    arcs, so a large step of its own parts them from their objects, whose sightings the robust
    kernel then ignores.

    It has converged when nearly all coordinates move by less than `tolerance`. It then returns its
    last linearisation, and otherwise None.
    """
    for _ in range(_MOST_ITERATIONS):
        system = yield from LinearSystem.in_steps(parts, variables)
        step = system.mean() - variables.vector[system.slots]
        if not np.isfinite(step).all():
            break
        turn = np.abs(step[system.yaws]).max()
        variables.vector[system.slots] += step * _LARGEST_TURN / max(turn, _LARGEST_TURN)
        if turn < _LARGEST_TURN and quantile(np.abs(step), 0.99) < tolerance:
            return system
    return None


def _turn(columns: Floats, poses: Indices, yaw: Floats) -> Floats:
    """GTSAM moves a pose along its own axes. This turns those rows into the map's, in place."""
    x = columns[poses]
    y = columns[poses + 1]
    cos = np.cos(yaw)[:, None]
    sin = np.sin(yaw)[:, None]
    columns[poses] = cos * x - sin * y
    columns[poses + 1] = sin * x + cos * y
    return columns
