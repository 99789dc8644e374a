"""A joint Gaussian over some variables: what is left of a graph once its poses are marginalised."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...core import se2
from ...core.arrays import Floats, Indices
from ...core.deferred import Steps
from .dormant import DormantBatch, PoseStep, with_anchor
from .linear import LinearSystem, cholesky, solve
from .variables import Variables


class VariableCopy(NamedTuple):
    """A new variable that shares the error of an old one, plus an independent variance."""

    key: int
    old: int
    variance: float


@dataclass(frozen=True, eq=False)
class Marginal:
    """The mean, covariance and samples of some variables.

    Far from the start, most of the covariance is a rotation of all variables together, which moves
    each at right angles to its position. Sightings cannot observe that rotation, but the linearised
    model agrees only if the covariance was linearised at the very same positions. If those are off
    by a few centimetres, it explains the sightings' errors by a rotation, and throws the robot tens
    of metres across the map. So `about` can carry the covariance along as the estimate moves, as in
    the invariant extended Kalman filter.
    """

    keys: frozenset[int]
    slots: Indices
    """Sorted. The arrays below follow it."""
    mean: Floats
    covariance: Floats
    deviations: Floats
    """Joint samples less the mean, `[slot, sample]`."""
    origin: Floats
    """The linearisation point of the covariance and the samples."""

    @staticmethod
    def empty(samples: int) -> "Marginal":
        nothing = np.zeros(0, dtype=np.intp)
        moments = np.zeros(0), np.zeros((0, 0)), np.zeros((0, samples))
        return Marginal(frozenset(), nothing, *moments, np.zeros(0))

    @staticmethod
    def of(
        system: LinearSystem, projected_noise: Floats, keys: Sequence[int], variables: Variables
    ) -> Steps["Marginal"]:
        slots = variables.slots(sorted(keys))
        index = system.index(slots)
        covariance = yield from system.covariance(slots)
        yield len(system.slots) / 2
        return Marginal(
            frozenset(keys),
            slots,
            system.mean()[index],
            covariance,
            system.deviations(projected_noise)[index],
            system.origin[index],
        )

    def index(self, slots: Indices) -> Indices:
        """Where these slots are in its arrays. It must hold all of them."""
        return np.searchsorted(self.slots, slots)

    def dormant_batch(self, keys: Sequence[int], anchor: int) -> DormantBatch:
        """What is kept of these variables if they go dormant."""
        index = self.index(with_anchor(keys, anchor))
        joint = self.covariance[index[:, :, None], index[:, None]]
        return DormantBatch.of(keys, self.origin[index[:, :2]], self.origin[index[0, 2:]], joint)

    def step(self, start: int, end: int) -> PoseStep:
        """The step between two of its poses, which are given by their keys."""
        index = self.index(np.add.outer([start, end], np.arange(3)))
        first, last = self.origin[index]
        jacobian = np.hstack([-se2.pose_jacobian(last[:2] - first[:2]), np.eye(3)])
        return PoseStep(
            first, last, jacobian @ self.covariance[np.ix_(*[index.ravel()] * 2)] @ jacobian.T
        )

    def only(self, keys: Set[int], variables: Variables) -> "Marginal":
        if self.keys <= keys:
            return self
        slots = variables.slots(sorted(self.keys & keys))
        index = self.index(slots)
        covariance = self.covariance[np.ix_(index, index)]
        parts = slots, self.mean[index], covariance, self.deviations[index], self.origin[index]
        return Marginal(self.keys.intersection(keys), *parts)

    def predict(self, slots: Indices, given: Indices, variables: Variables) -> Floats:
        """The conditional mean of some slots, with the slots `given` fixed at the estimate."""
        index, known = self.index(slots), self.index(given)
        if not len(given):
            return self.mean[index]
        rows = self.covariance[known]
        pull = solve(cholesky(rows[:, known]), variables.minus(given, self.mean[known]))
        return self.mean[index] + pull @ rows[:, index]

    def with_copies(self, copies: Sequence[VariableCopy], variables: Variables) -> "Marginal":
        keys, olds, variances = zip(*copies, strict=True)
        own, like = variables.slots(keys), variables.slots(olds)
        slots = np.r_[self.slots, own]
        order = slots.argsort()
        source = np.r_[: len(self.slots), self.index(like)][order]
        new = order.argsort()[len(self.slots) :]
        mean, covariance = self.mean[source], self.covariance.take(source, 0).take(source, 1)
        mean[new] += variables.minus(own, variables.vector[like])
        covariance[new, new] += np.repeat(variances, [variables.sizes[key] for key in keys])
        parts = slots[order], mean, covariance, self.deviations[source], self.origin[source]
        return Marginal(self.keys.union(keys), *parts)

    def with_attached(self, key: int, pose: int, offset: Floats, covariance: Floats) -> "Marginal":
        """Adds a point that was measured from one of its poses.

        `offset` and `covariance` are the measurement and its noise, in that pose's frame. The
        point's samples follow the pose's, and leave that noise out.
        """
        index = self.index(pose + np.arange(3))
        mean, origin = (se2.transform(each[index], offset) for each in (self.mean, self.origin))
        jacobian = se2.point_jacobians((origin - self.origin[index[:2]])[None])[0]
        rotation, cross = se2.rotation(self.mean[index[2]]), jacobian @ self.covariance[index]
        own = cross[:, index] @ jacobian.T + rotation @ covariance @ rotation.T
        slots = np.r_[self.slots, key, key + 1]
        order = slots.argsort()
        return Marginal(
            self.keys | {key},
            slots[order],
            np.r_[self.mean, mean][order],
            np.block([[self.covariance, cross.T], [cross, own]])[np.ix_(order, order)],
            np.vstack([self.deviations, jacobian @ self.deviations[index]])[order],
            np.r_[self.origin, origin][order],
        )

    def with_unrelated(self, variances: Mapping[int, Floats], variables: Variables) -> "Marginal":
        """Adds variables that are independent of all others, centred on their estimates."""
        own = variables.slots(variances)
        slots = np.r_[self.slots, own]
        order = slots.argsort()
        covariance = block_diag(self.covariance, np.diag(np.concatenate([*variances.values()])))
        return Marginal(
            self.keys.union(variances),
            slots[order],
            np.r_[self.mean, variables.vector[own]][order],
            covariance[np.ix_(order, order)],
            np.pad(self.deviations, [(0, len(own)), (0, 0)])[order],
            np.r_[self.origin, variables.vector[own]][order],
        )

    def about(self, origin: Floats, pivot: int) -> "Marginal":
        """This Gaussian at another linearisation point.

        The yaw of the pose `pivot` stands for the rotation that all variables share.
        """
        xs = self.index(np.fromiter(self.keys, np.intp))
        shift, swing = origin - self.origin, np.zeros(len(origin))
        swing[xs], swing[xs + 1] = -shift[xs + 1], shift[xs]
        yaw = int(np.searchsorted(self.slots, pivot + 2))
        half = np.outer(swing, self.covariance[yaw] + self.covariance[yaw, yaw] / 2 * swing)
        deviations = self.deviations + np.outer(swing, self.deviations[yaw])
        covariance = self.covariance + half + half.T
        return replace(self, covariance=covariance, deviations=deviations, origin=origin)

    def updated(
        self, posterior: "Marginal", wanted: Set[int], variables: Variables, pivot: int | None
    ) -> "Marginal":
        """Merges a posterior that had this Gaussian as its prior on the variables they share.

        The others follow through their correlation with the shared ones, as in a Kalman filter.
        Only the `wanted` keys are kept. `pivot` is a pose that both have. With none, the two
        linearisation points are taken to be the same.
        """
        if not (self.keys - posterior.keys) & wanted:
            return posterior.only(wanted, variables)
        if pivot is None:
            return self._merged(posterior, wanted, variables)
        is_shared, origin = np.isin(posterior.slots, self.slots), posterior.origin.copy()
        origin[is_shared] = self.origin[self.index(posterior.slots[is_shared])]
        merged = self._merged(posterior.about(origin, pivot), wanted | {pivot}, variables)
        is_solved, origin = np.isin(merged.slots, posterior.slots), merged.mean.copy()
        origin[is_solved] = posterior.origin[posterior.index(merged.slots[is_solved])]
        return merged.about(origin, pivot).only(wanted, variables)

    def _merged(self, posterior: "Marginal", wanted: Set[int], variables: Variables) -> "Marginal":
        """Does the work of `updated`, once both have the same linearisation point."""
        keys = (self.keys | posterior.keys) & wanted
        slots = variables.slots(sorted(keys))
        solved = np.isin(slots, posterior.slots)
        index = posterior.index(slots[solved])
        shared = np.intersect1d(self.slots, posterior.slots)
        old, new = self.index(shared), posterior.index(shared)
        # The solved rows are filled from any row, and then overwritten.
        rest = self.index(np.where(solved, self.slots[0], slots))
        cross = self.covariance[np.ix_(old, rest)]
        gain = solve(cholesky(self.covariance[np.ix_(old, old)]), cross).T
        shift = variables.minus(shared, self.mean[old])
        shift -= variables.minus(shared, posterior.mean[new])
        mean = self.mean[rest] + gain @ shift
        deviations = self.deviations[rest]
        deviations += gain @ (posterior.deviations[new] - self.deviations[old])
        between = gain @ posterior.covariance[new]
        covariance = self.covariance.take(rest, 0).take(rest, 1)
        covariance += (between[:, new] - cross.T) @ gain.T
        covariance[:, solved] = between[:, index]
        covariance[solved] = between[:, index].T
        origin = self.origin[rest]
        origin[solved] = posterior.origin[index]
        mean[solved] = posterior.mean[index]
        deviations[solved] = posterior.deviations[index]
        covariance[np.ix_(solved, solved)] = posterior.covariance[np.ix_(index, index)]
        return Marginal(frozenset(keys), slots, mean, covariance, deviations, origin)
