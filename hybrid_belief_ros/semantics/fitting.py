"""Fitting a `FittedModel`, with every choice made on objects that were held out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..belief.logmath import log_norm, log_normalise
from ..core import se2
from ..core.arrays import Floats, Indices
from ..core.errors import HybridBeliefError
from .confidence import Confidence
from .confidence_fit import Detections, fit_confidence, is_clear_gain
from .fitted_model import Blend, FittedModel, knot_weights, log_if_unusual, soft_counts
from .scores_model import ScoresModel
from .view_model import Views, binned, views_of

_ASPECTS = 12
_FOLDS = 5
_PASSES = 600  # Simulated drives past an object, over all objects.
_SHRINKAGES = (0.125, 0.5, 2.0, 8.0)  # In objects.
_LARGE_SPREAD = 0.05
_LEAST_EXPECTED = 0.01  # Shared by all classes.


@dataclass(frozen=True, eq=False)
class Calibration:
    """Labelled sightings. `instance` and `label` are indices."""

    classes: tuple[str, ...]
    instance: Indices
    label: Indices
    aspect: Floats
    distance: Floats
    scores: Floats
    detections: Detections | None = None
    """These and the false ones, if the class `nothing` marks any."""


@dataclass(frozen=True, eq=False)
class Fit:
    model: FittedModel
    """Each part that shows no clear gain is left as the default."""
    labels: Indices
    """The true class of each simulated pass."""
    held_out: dict[str, Floats]
    """Each method's probabilities `[pass, class]`, from models that never met the object."""
    existence: dict[str, float]
    """Each method's log loss on whether a detection is real, if any are false."""


class _Problem:
    def __init__(self, data: Calibration, rng: np.random.Generator) -> None:
        self.classes = len(data.classes)
        self.distances = np.unique(np.quantile(data.distance, [0.1, 0.9]))
        members = [np.flatnonzero(data.instance == i) for i in np.unique(data.instance)]
        self.labels = np.array([data.label[rows[0]] for rows in members])
        # Dealing the objects out class by class spreads each class over the folds.
        self.folds = np.argsort(np.lexsort([rng.random(len(members)), self.labels])) % _FOLDS

        knots = knot_weights(data.aspect, data.distance, _ASPECTS, self.distances).reshape(
            len(data.aspect), -1
        )
        mass = np.array([knots[rows].sum(axis=0) for rows in members])
        self.coverage = np.minimum(mass, 1.0)[..., None]
        sums = np.array([knots[rows].T @ data.scores[rows] for rows in members])
        self.means = sums / np.maximum(mass, 1e-12)[..., None]

        each = max(2, _PASSES // len(members))
        passes = [_drive_past(data, rows, rng) for rows in members for _ in range(each)]
        self.owner = np.arange(len(members)).repeat(each)
        tables = (binned(data.scores[p], data.aspect[p], data.distance[p]) for p in passes)
        views = [views_of(each)[0] for each in tables]
        self.averages = np.array([data.scores[p].mean(axis=0) for p in passes])
        self.log_scores = np.array([ScoresModel().log_likelihood(v) for v in views])
        self.counts = np.array([self._counts(v) for v in views])

    def _counts(self, views: Views) -> Floats:
        return soft_counts(views, _ASPECTS, self.distances)[::2].astype(np.float32)

    def table(self, objects: Indices, shrinkage: float) -> Floats:
        """Each class's mean, shrunk toward ignoring viewpoint, and that toward even confusion."""
        coverage = self.coverage[objects]
        means = self.means[objects]
        labels = self.labels[objects]
        overall = (coverage * means).sum(axis=1) / coverage.sum(axis=1)
        right = overall[np.arange(len(objects)), labels].mean()
        neutral = np.where(np.eye(self.classes), right, (1 - right) / (self.classes - 1))
        table = np.empty((self.classes, *means.shape[1:]))
        for c in range(self.classes):
            own = labels == c
            flat = (overall[own].sum(axis=0) + shrinkage * neutral[c]) / (own.sum() + shrinkage)
            table[c] = ((coverage * means)[own].sum(axis=0) + shrinkage * flat) / (
                coverage[own].sum(axis=0) + shrinkage
            )
        return (1 - _LEAST_EXPECTED) * table + _LEAST_EXPECTED / self.classes

    def spread(self, objects: Indices) -> float:
        """The RMS share of the scores by which an object departs from the others of its class."""
        departures = []
        for c in np.flatnonzero(np.bincount(self.labels[objects]) > 1):
            own = objects[self.labels[objects] == c]
            coverage, means = self.coverage[own], self.means[own]
            usual = (coverage * means).sum(axis=0) / np.maximum(coverage.sum(axis=0), 1e-12)
            offsets = (coverage * (means - usual)).sum(axis=1) / coverage.sum(axis=1)
            departures += list(np.abs(offsets).sum(axis=1) / 2 * len(own) / (len(own) - 1))
        return float(np.sqrt(np.mean(np.square(departures)))) if departures else 0.5

    def judge(
        self, training: Indices, shrinkage: float, passes: Indices
    ) -> tuple[Floats, Floats, Floats]:
        """What `Blend.apply` takes, for some passes."""
        table = self.table(training, shrinkage)
        log_scores = self.log_scores[passes]
        log_table = self.counts[passes] @ np.log(table).reshape(self.classes, -1).T
        return log_scores, log_table, log_if_unusual(log_scores, table)

    def split(self, objects: Indices) -> list[tuple[Indices, Indices]]:
        """For each fold, the objects to train on and the passes to test on."""
        folds = [objects[self.folds[objects] == fold] for fold in np.unique(self.folds[objects])]
        return [
            (np.setdiff1d(objects, test), np.flatnonzero(np.isin(self.owner, test)))
            for test in folds
        ]

    def tune(self, objects: Indices) -> tuple[float, Blend]:
        """The shrinkage and the blend with the least cross-validated log loss on these objects."""
        splits, results = self.split(objects), []
        passes = np.concatenate([test for _, test in splits])
        for shrinkage in _SHRINKAGES:
            folds = [self.judge(train, shrinkage, test) for train, test in splits]
            judged = [np.concatenate(part) for part in zip(*folds, strict=True)]
            labels = self.labels[self.owner[passes]]
            loss, blend = _best_blend(judged, labels, len(objects), self.spread(objects))
            results.append((loss, shrinkage, blend))
        return min(results, key=lambda each: each[0])[1:]


def fit(data: Calibration, seed: int = 0) -> Fit:
    objects = len(np.unique(data.instance))
    if len(data.classes) < 2 or objects < max(2 * len(np.unique(data.label)), 4):
        raise HybridBeliefError(
            "fitting holds out whole objects, so it needs two classes or more, "
            "and two objects a class on average"
        )
    problem = _Problem(data, np.random.default_rng(seed))
    everything = np.arange(len(problem.labels))
    fitted = np.empty_like(problem.averages)
    for training, passes in problem.split(everything):
        shrinkage, blend = problem.tune(training)
        fitted[passes] = np.exp(blend.apply(*problem.judge(training, shrinkage, passes))).mean(
            axis=1
        )
    shrinkage, blend = problem.tune(everything)
    expected = problem.table(everything, shrinkage).reshape(
        problem.classes, _ASPECTS, -1, problem.classes
    )
    held_out = {
        "averaging": problem.averages,
        "scores": np.exp(log_normalise(problem.log_scores)),
        "fitted": fitted,
    }
    labels = problem.labels[problem.owner]
    given = {name: each[np.arange(len(labels)), labels] for name, each in held_out.items()}
    gains = np.log(np.maximum(given["fitted"], 1e-300) / given["scores"])
    blend = blend if is_clear_gain(gains, problem.owner) else Blend()
    line = fit_confidence(data.detections, seed) if data.detections else None
    model = FittedModel(
        data.classes, problem.distances, expected, blend, line.confidence if line else Confidence()
    )
    return Fit(model, labels, held_out, line.held_out if line else {})


def _drive_past(data: Calibration, rows: Indices, rng: np.random.Generator) -> Indices:
    """An object's sightings as a robot might get them: from one arc, beyond some distance."""
    start = rng.choice(rows)
    on_arc = np.abs(se2.wrap(data.aspect[rows] - data.aspect[start])) <= rng.uniform(0.2, np.pi)
    return rng.choice(
        rows[on_arc & (data.distance[rows] >= data.distance[start] / 1.6)], rng.integers(3, 120)
    )


def _best_blend(
    judged: Sequence[Floats], labels: Indices, objects: int, spread: float
) -> tuple[float, Blend]:
    """The fewer the objects, and the more they differ within a class, the less they are trusted.

    Then a new object is likelier to be unlike them, and the exponents are pulled harder toward the
    plain scores.
    """
    rows = np.arange(len(labels))
    fallback = min(spread + 1 / (objects + 2), 0.5)
    stiffness = min(spread / _LARGE_SPREAD, 1.0) / (2 * objects)

    def loss(exponents: Sequence[float]) -> float:
        log_joint = Blend(exponents[0], exponents[1], fallback).apply(*judged)[rows, :, labels]
        pull = stiffness * ((exponents[0] - 1) ** 2 + (exponents[1] / 10) ** 2)
        return float(np.log(log_joint.shape[1]) - log_norm(log_joint).mean() + pull)

    found = minimize(loss, [0.8, 0.3], bounds=[(0, 4), (0, 8)], method="L-BFGS-B", tol=1e-4)
    return found.fun, Blend(float(found.x[0]), float(found.x[1]), fallback)
