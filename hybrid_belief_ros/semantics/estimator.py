"""Combining the objects' evidence into `log_psi[sample, object, class]`."""

import math
from collections.abc import Callable

import numpy as np

from ..belief.logmath import log_normalise
from ..core.arrays import Floats, Indices, Rows
from .evidence import ObjectEvidence

# The coupling between objects rises from 0 to 1 as the effective sample size rises between these
# fractions of the samples.
_COLLAPSED, _HEALTHY = 0.1, 0.5
_COUPLING_STEPS = 8  # The coupling is rounded, because each change rescores every object.
# Coupling multiplies the cost of scoring by the number of samples. In larger maps it changed the
# log loss of the true hypothesis by less than 0.001 an object.
_MOST_COUPLED = 12
_MOST_COUPLED_ENTRIES = 500  # Objects times classes.


def _effective_size(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


class Estimator:
    """Combines the objects' likelihoods into `log_psi`, and guards against weight degeneracy.

    A sample's weight is a product over objects, so the weights collapse as the map grows. The
    robust estimator then blends each object's likelihood with its own mean over the samples. That
    keeps what the geometry says about each object, and gives up the coupling between objects.
    `coupling` is the weight of the per-sample likelihood in that blend, from 0 to 1.
    """

    def __init__(
        self, robust: bool, samples: int, classes: int, item: Callable[[int], ObjectEvidence]
    ) -> None:
        self._robust = robust
        self._samples = samples
        self._item = item
        self._most_coupled = min(_MOST_COUPLED, _MOST_COUPLED_ENTRIES // classes)
        self._log_weights = Rows(samples)
        self._log_joint_weights = np.zeros(samples)  # The sum of `_log_weights` over the objects.
        self._log_means = Rows(classes)
        self._likelihoods = Rows(classes)
        self.counts = np.zeros(classes)
        """The sum of the `likelihoods`."""
        self._is_sampled = Rows(1)  # Whether each object's likelihood differs between samples.
        self._tables = self._log_weights, self._log_means, self._likelihoods, self._is_sampled
        self._effective = float(samples)
        self.coupling = 0.0

    def needs_mean_only(self, objects: int) -> bool:
        return self._robust and objects > self._most_coupled

    def update(self, count: int, changed: list[int]) -> None:
        for rows in self._tables if count > len(self._log_means) else ():
            rows.extend(np.zeros((count - len(rows), rows.array.shape[1])))
        items, is_sampled = list(map(self._item, changed)), self._is_sampled.array[:, 0]
        for n, own in zip(changed, items, strict=True):
            if (has_samples := len(own.likelihood.log_psi) > 1) or is_sampled[n]:
                self._log_joint_weights += own.likelihood.log_weights - self._log_weights.array[n]
                self._log_weights.array[n], is_sampled[n] = own.likelihood.log_weights, has_samples
        if items:
            self._log_means.array[changed] = log_means = np.array([o.log_mean for o in items])
            shares = np.exp(log_normalise(log_means))
            self.counts += (shares - self.likelihoods[changed]).sum(axis=0)
            self.likelihoods[changed] = shares
        self._effective = _effective_size(self._log_joint_weights)
        if self.needs_mean_only(count) or not is_sampled.any():
            self.coupling = 0.0
        elif self._robust:
            health = (self._effective / self._samples - _COLLAPSED) / (_HEALTHY - _COLLAPSED)
            self.coupling = (
                math.floor(min(max(health, 0.0), 1.0) * _COUPLING_STEPS) / _COUPLING_STEPS
            )
        else:
            self.coupling = 1.0

    @property
    def likelihoods(self) -> Floats:
        """`[object, class]`, averaged over the samples, and scaled to sum to one."""
        return self._likelihoods.array

    def remove(self, index: int) -> None:
        if index < len(self._log_means):
            self._log_joint_weights -= self._log_weights.array[index]
            self.counts -= self.likelihoods[index]
            for rows in self._tables:
                rows.delete(index)

    def effective_samples(self, index: int | None = None) -> float:
        """Kish's effective size of one object's weights, or of the joint ones before blending."""
        return self._effective if index is None else _effective_size(self._log_weights.array[index])

    def log_psi(self, objects: Indices) -> Floats:
        """`[sample, object, class]`, with a single sample if all would be alike."""
        log_means = self._log_means.array[objects][None]
        if not self.coupling:
            return log_means
        result = np.empty((self._samples, *log_means.shape[1:]))
        for column, n in enumerate(objects):
            result[:, column] = self._item(n).likelihood.log_psi
        if self.coupling == 1:
            return result
        return np.logaddexp(
            result + math.log(self.coupling), log_means + math.log1p(-self.coupling)
        )
