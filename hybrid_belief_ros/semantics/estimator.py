"""Combining the objects' evidence into `log_psi[sample, object, class]`."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Rows
from ..belief.logmath import log_norm
from .heading import ObjectEvidence

# Between these fractions of effective samples, the coupling between objects fades in.
_COLLAPSED, _HEALTHY = 0.1, 0.5
_COUPLING_STEPS = 8  # So that it seldom changes, for a change touches every object.


def _effective_size(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())


class Estimator:
    """A sample's weight is a product over objects, so the weights collapse as the map grows.

    The robust estimator then blends each object's likelihood with its own mean over the samples.
    That keeps what the geometry says about each object, and lets go of the coupling between them.
    """

    def __init__(self, robust: bool, samples: int, classes: int) -> None:
        self._robust, self._samples = robust, samples
        self._log_weights, self._log_means = Rows(samples), Rows(classes)
        self.effective_samples = float(samples)
        """Kish's effective size of the joint weights under a uniform prior, before any blending."""
        self.coupling = 0.0

    def update(self, objects: Sequence[ObjectEvidence], changed: Sequence[int]) -> None:
        for rows in self._log_weights, self._log_means:
            rows.extend(np.zeros((len(objects) - len(rows), rows.array.shape[1])))
        for n in changed:
            log_psi = objects[n].log_psi
            self._log_weights.array[n] = log_norm(log_psi, 1)
            self._log_means.array[n] = log_norm(log_psi, 0) - math.log(len(log_psi))
        self.effective_samples = _effective_size(self._log_weights.array.sum(axis=0))
        health = (self.effective_samples / self._samples - _COLLAPSED) / (_HEALTHY - _COLLAPSED)
        steps = math.floor(min(max(health, 0.0), 1.0) * _COUPLING_STEPS) / _COUPLING_STEPS
        sampled = any(len(each.log_psi) > 1 for each in objects)
        self.coupling = (steps if self._robust else 1.0) if sampled else 0.0

    def effective_samples_of(self, index: int) -> float:
        return _effective_size(self._log_weights.array[index])

    def log_psi(self, objects: Sequence[ObjectEvidence], chosen: Sequence[int]) -> Floats:
        """`[sample, chosen object, class]`, with a single sample if all would be alike."""
        log_means = self._log_means.array[list(chosen)][None]
        if not self.coupling:
            return log_means
        result = np.empty((self._samples, *log_means.shape[1:]))
        for column, n in enumerate(chosen):
            result[:, column] = objects[n].log_psi
        if self.coupling == 1:
            return result
        return np.logaddexp(result + math.log(self.coupling), log_means + math.log1p(-self.coupling))
