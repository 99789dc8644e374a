"""The table of a classifier's mean scores, by true class, aspect and distance."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats, Indices
from .fitted_model import knot_weights
from .passes import ASPECTS, LabelledSightings

_SHRINKAGES = (0.125, 0.5, 2.0, 8.0)  # The strengths of the prior to try, as numbers of objects.
_LEAST_EXPECTED = 0.01  # The probability that is spread over all classes, so that none is zero.


class ScoreTables:
    """Each object's mean scores at each knot, from which any set of objects makes a table."""

    def __init__(self, data: LabelledSightings, distances: Floats) -> None:
        members = data.members()
        self._classes = len(data.classes)
        self.labels = np.array([data.label[rows[0]] for rows in members])
        knots = knot_weights(data.aspect, data.distance, ASPECTS, distances)
        knots = knots.reshape(len(knots), -1)
        mass = np.array([knots[rows].sum(axis=0) for rows in members])
        sums = np.array([knots[rows].T @ data.scores[rows] for rows in members])
        self._coverage = np.minimum(mass, 1.0)[..., None]
        self._means = sums / np.maximum(mass, 1e-12)[..., None]

    def table(self, objects: Indices, shrinkage: float) -> Floats:
        """The mean scores of these objects, `[true class, knot, scored class]`.

        Each class's mean at a knot is shrunk toward its mean over all viewpoints. That in turn is
        shrunk toward a classifier that confuses all classes equally.
        """
        coverage = self._coverage[objects]
        sums = coverage * self._means[objects]
        labels = self.labels[objects]
        overall = sums.sum(axis=1) / coverage.sum(axis=1)
        right = overall[np.arange(len(objects)), labels].mean()
        neutral = np.where(np.eye(self._classes), right, (1 - right) / (self._classes - 1))
        table = np.empty((self._classes, *sums.shape[1:]))
        for c in range(self._classes):
            own = labels == c
            flat = (overall[own].sum(axis=0) + shrinkage * neutral[c]) / (own.sum() + shrinkage)
            table[c] = (sums[own].sum(axis=0) + shrinkage * flat) / (
                coverage[own].sum(axis=0) + shrinkage
            )
        return (1 - _LEAST_EXPECTED) * table + _LEAST_EXPECTED / self._classes

    def best_shrinkage(self, splits: Sequence[tuple[Indices, Indices]]) -> float:
        """The shrinkage that best predicts the test objects, over some (training, test) splits."""

        def log_likelihood(shrinkage: float, training: Indices, test: Indices) -> float:
            predicted = self.table(training, shrinkage)[self.labels[test]]
            return (self._coverage[test] * self._means[test] * np.log(predicted)).sum()

        return max(_SHRINKAGES, key=lambda s: sum(log_likelihood(s, *each) for each in splits))

    def spread(self, objects: Indices) -> float:
        """The RMS share of the scores by which an object departs from the others of its class."""
        departures = []
        for c in np.flatnonzero(np.bincount(self.labels[objects]) > 1):
            own = objects[self.labels[objects] == c]
            coverage, means = self._coverage[own], self._means[own]
            usual = (coverage * means).sum(axis=0) / np.maximum(coverage.sum(axis=0), 1e-12)
            offsets = (coverage * (means - usual)).sum(axis=1) / coverage.sum(axis=1)
            departures += list(np.abs(offsets).sum(axis=1) / 2 * len(own) / (len(own) - 1))
        return float(np.sqrt(np.mean(np.square(departures)))) if departures else 0.5
