"""A joint Gaussian over some variables: what is left of a graph once its poses are marginalised."""

from collections.abc import Sequence
from dataclasses import dataclass

import gtsam
import numpy as np
from scipy import linalg

from ..arrays import Floats, Indices
from .linear import LinearSystem, cholesky
from .variables import Variables


@dataclass(frozen=True, eq=False)
class Marginal:
    keys: frozenset[int]
    slots: Indices
    """Sorted. The arrays below follow it."""
    mean: Floats
    covariance: Floats
    deviations: Floats
    """Joint samples less the mean, `[slot, sample]`."""

    @staticmethod
    def empty(samples: int) -> "Marginal":
        nothing = np.zeros(0, dtype=np.intp)
        return Marginal(frozenset(), nothing, np.zeros(0), np.zeros((0, 0)), np.zeros((0, samples)))

    @staticmethod
    def of(
        system: LinearSystem, projected_noise: Floats, keys: Sequence[int], variables: Variables
    ) -> "Marginal":
        slots = variables.slots(sorted(keys))
        index = system.index(slots)
        return Marginal(
            frozenset(keys),
            slots,
            system.mean()[index],
            system.covariance(slots),
            system.deviations(projected_noise)[index],
        )

    def index(self, slots: Indices) -> Indices:
        return np.searchsorted(self.slots, slots)

    def without(self, keys: Sequence[int], variables: Variables) -> "Marginal":
        kept = np.flatnonzero(~np.isin(self.slots, variables.slots(keys)))
        return Marginal(
            self.keys - set(keys),
            self.slots[kept],
            self.mean[kept],
            self.covariance[np.ix_(kept, kept)],
            self.deviations[kept],
        )

    def predict(self, slots: Indices, given: Indices, variables: Variables) -> Floats:
        """The mean of some slots, if those `given` are where the estimate has them."""
        index, known = self.index(slots), self.index(given)
        if not len(given):
            return self.mean[index]
        factor = cholesky(self.covariance[np.ix_(known, known)]), False
        pull = linalg.cho_solve(factor, variables.minus(given, self.mean[known]))
        return self.mean[index] + self.covariance[np.ix_(index, known)] @ pull

    def conditional(
        self, keys: Sequence[int], given: Sequence[int], variables: Variables
    ) -> tuple[gtsam.NonlinearFactor, Floats]:
        """p(keys | given) as a factor, and the noise `[row, sample]` that gives these samples."""
        every = [*given, *keys]
        slots = variables.slots(every)
        index, rows = self.index(slots), len(variables.slots(keys))
        root = cholesky(self.covariance[np.ix_(index, index)])
        whiten = linalg.solve_triangular(root, np.eye(len(slots))[:, -rows:], check_finite=False).T
        error = whiten @ variables.minus(slots, self.mean[index])

        def linearisation(_: object, __: object, jacobians: list[Floats] | None) -> Floats:
            start = 0
            for i, key in enumerate(every if jacobians is not None else ()):
                block = whiten[:, start : start + variables.sizes[key]].copy()
                if variables.sizes[key] == 3:
                    block[:, :2] = block[:, :2] @ gtsam.Rot2(variables[key][2]).matrix()
                jacobians[i] = np.asfortranarray(block)  # type: ignore[index]
                start += variables.sizes[key]
            return error

        # Python reaches a linear factor on many keys only by linearising a custom one.
        values = variables.values(every)
        custom = gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(rows), every, linearisation)
        factor = gtsam.LinearContainerFactor(custom.linearize(values), values)
        return factor, whiten @ self.deviations[index]

    def updated(self, posterior: "Marginal", variables: Variables) -> "Marginal":
        """Merges a posterior that had this Gaussian as its prior on the variables they share.

        The others follow through their correlation with the shared ones, as in a Kalman filter.
        """
        shared = np.isin(self.slots, posterior.slots)
        if shared.all():
            return posterior
        old, rest = np.flatnonzero(shared), np.flatnonzero(~shared)
        new = posterior.index(self.slots[old])
        cross = self.covariance[np.ix_(old, rest)]
        gain = linalg.cho_solve((cholesky(self.covariance[np.ix_(old, old)]), False), cross).T
        shift = variables.minus(self.slots[old], self.mean[old])
        shift -= variables.minus(self.slots[old], posterior.mean[new])
        between = gain @ posterior.covariance[new]
        within = self.covariance[np.ix_(rest, rest)] + (between[:, new] - cross.T) @ gain.T
        covariance = np.block(
            [[posterior.covariance, between.T], [between, (within + within.T) / 2]]
        )
        moved = self.deviations[rest] + gain @ (posterior.deviations[new] - self.deviations[old])

        slots = np.concatenate([posterior.slots, self.slots[rest]])
        order = np.argsort(slots)
        return Marginal(
            self.keys | posterior.keys,
            slots[order],
            np.concatenate([posterior.mean, self.mean[rest] + gain @ shift])[order],
            covariance[np.ix_(order, order)],
            np.vstack([posterior.deviations, moved])[order],
        )
