"""Combining the objects' evidence into `log_psi[sample, object, class]`."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Rows
from .evidence import Track

# Between these fractions of effective samples, the coupling between objects fades in.
_COLLAPSED, _HEALTHY = 0.1, 0.5
_COUPLING_STEPS = 8  # So that it seldom changes, for a change touches every object.
# Coupling multiplies the cost of scoring by the number of samples. In larger maps it changed the
# log loss of the true hypothesis by less than 0.001 an object.
_MOST_COUPLED = 12
_MOST_COUPLED_ENTRIES = 500  # Objects times classes.


def _effective_size(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


class Estimator:
    """A sample's weight is a product over objects, so the weights collapse as the map grows.

    The robust estimator then blends each object's likelihood with its own mean over the samples.
    That keeps what the geometry says about each object, and lets go of the coupling between them.
    """

    def __init__(self, robust: bool, samples: int, classes: int, tracks: Sequence[Track]) -> None:
        self._robust, self._samples, self._tracks = robust, samples, tracks
        self._most_coupled = min(_MOST_COUPLED, _MOST_COUPLED_ENTRIES // classes)
        self._log_weights, self._log_means = Rows(samples), Rows(classes)
        self.effective_samples = float(samples)
        """Kish's effective size of the joint weights under a uniform prior, before any blending."""
        self.coupling = 0.0

    @property
    def needs_mean_only(self) -> bool:
        return self._robust and len(self._tracks) > self._most_coupled

    def update(self, changed: Sequence[int]) -> None:
        for rows in self._log_weights, self._log_means:
            rows.extend(np.zeros((len(self._tracks) - len(rows), rows.array.shape[1])))
        for n in changed:
            self._log_weights.array[n] = self._tracks[n].likelihood.log_weights
            self._log_means.array[n] = self._tracks[n].log_mean
        self.effective_samples = _effective_size(self._log_weights.array.sum(axis=0))
        if self.needs_mean_only or all(len(each.likelihood.log_psi) == 1 for each in self._tracks):
            self.coupling = 0.0
        elif self._robust:
            health = (self.effective_samples / self._samples - _COLLAPSED) / (_HEALTHY - _COLLAPSED)
            self.coupling = (
                math.floor(min(max(health, 0.0), 1.0) * _COUPLING_STEPS) / _COUPLING_STEPS
            )
        else:
            self.coupling = 1.0

    def effective_samples_of(self, index: int) -> float:
        return _effective_size(self._log_weights.array[index])

    def log_psi(self, objects: Sequence[int]) -> Floats:
        """`[sample, object, class]`, with a single sample if all would be alike."""
        log_means = self._log_means.array[list(objects)][None]
        if not self.coupling:
            return log_means
        result = np.empty((self._samples, *log_means.shape[1:]))
        for column, n in enumerate(objects):
            result[:, column] = self._tracks[n].likelihood.log_psi
        if self.coupling == 1:
            return result
        return np.logaddexp(
            result + math.log(self.coupling), log_means + math.log1p(-self.coupling)
        )
