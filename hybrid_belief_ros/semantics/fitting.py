"""Fitting a `FittedModel`, with every choice made on objects that were held out."""

from dataclasses import dataclass, replace

import numpy as np

from ..belief.logmath import log_normalise
from ..core.arrays import Floats, Indices
from ..core.errors import HybridBeliefError
from .blend_fit import best_blend, best_trust
from .confidence import Confidence
from .confidence_fit import fit_confidence
from .fitted_model import FittedModel, log_if_unusual, mix_with_scores
from .passes import ASPECTS, LabelledSightings, Passes
from .score_table import ScoreTables

_FOLDS = 5
_Folds = frozenset[int]


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, and its results on held-out objects."""

    model: FittedModel
    labels: Indices
    """The true class of each simulated pass."""
    held_out: dict[str, Floats]
    """Each method's probabilities `[pass, class]`, from models fitted without the pass's object."""
    existence: dict[str, float]
    """Each method's log loss on whether a detection is real, if any are false."""


class _CrossValidation:
    """Deals the objects into folds, and fits models to any set of those folds."""

    def __init__(self, data: LabelledSightings, rng: np.random.Generator) -> None:
        self._classes = data.classes
        self._distances = np.unique(np.quantile(data.distance, [0.1, 0.9]))
        self._tables = ScoreTables(data, self._distances)
        labels = self._tables.labels
        # Dealing the objects out class by class spreads each class over the folds.
        self._fold_of = np.argsort(np.lexsort([rng.random(len(labels)), labels])) % _FOLDS
        self._trained: dict[_Folds, FittedModel] = {}
        self.folds = frozenset(self._fold_of.tolist())
        self.passes = Passes(data, self._distances, rng)
        self.scores = np.exp(log_normalise(self.passes.log_scores))

    def passes_of(self, fold: int) -> Indices:
        return np.flatnonzero(self._fold_of[self.passes.owner] == fold)

    def model(self, folds: _Folds) -> FittedModel:
        """The model fitted to these folds, with its trust set by an inner cross-validation."""
        passes = self.passes
        own = np.concatenate([self.passes_of(fold) for fold in sorted(folds)])
        fitted = np.vstack([self.predict(self._train(folds - {f}), f) for f in sorted(folds)])
        ratios = (fitted / self.scores[own])[np.arange(len(own)), passes.labels[own]]
        # Each distance is judged by passes that keep to it, so that a gain far away cannot pay for
        # a loss nearby.
        shares = passes.shares[own] * passes.keeps_distance[own, None]
        trust = best_trust(ratios, shares, passes.owner[own], passes.labels[own])
        return replace(self._train(folds), trust=trust)

    def predict(self, model: FittedModel, fold: int) -> Floats:
        """The model's probabilities `[pass, class]`, for all of a fold's passes at once."""
        own = self.passes_of(fold)
        log_fitted = model.blend.apply(
            self.passes.log_scores[own],
            np.tensordot(self.passes.features[own], model.correction),
            *self._read_table(model.expected, own),
        )
        trust = self.passes.shares[own] @ model.trust
        log_joint = mix_with_scores(log_fitted, self.passes.log_scores[own], trust, model.surest)
        return np.exp(log_joint).mean(axis=1)

    def _objects(self, folds: _Folds) -> Indices:
        return np.flatnonzero(np.isin(self._fold_of, list(folds)))

    def _read_table(self, table: Floats, own: Indices) -> tuple[Floats, Floats]:
        """The `log_table` and `log_unusual` that `Blend.apply` takes, for some passes."""
        log_expected = np.log(table).reshape(len(table), -1).T.astype(np.float32)
        log_table = np.tensordot(self.passes.counts[own], log_expected, 1).astype(float)
        return log_table, log_if_unusual(self.passes.log_scores[own], table)

    def _train(self, folds: _Folds) -> FittedModel:
        """A model with a trust of one. Its blend is fitted on tables that leave each object out."""
        if folds in self._trained:
            return self._trained[folds]
        objects, tables, passes = self._objects(folds), self._tables, self.passes
        splits = [
            (self._objects(folds - {f}), self._objects(frozenset([f]))) for f in sorted(folds)
        ]
        shrinkage = tables.best_shrinkage(splits)
        tests = [self.passes_of(fold) for fold in sorted(folds)]
        read = [
            self._read_table(tables.table(training, shrinkage), test)
            for (training, _), test in zip(splits, tests, strict=True)
        ]
        log_table, log_unusual = map(np.concatenate, zip(*read, strict=True))
        own = np.concatenate(tests)
        blend, correction = best_blend(
            passes.log_scores[own],
            passes.features[own],
            log_table,
            log_unusual,
            passes.labels[own],
            len(objects),
            tables.spread(objects),
        )
        count = len(self._classes)
        expected = tables.table(objects, shrinkage).reshape(count, ASPECTS, -1, count)
        # The probability that the next object is classified rightly after n of n were, under
        # Jeffreys' prior.
        surest = 1 - 0.5 / (len(objects) + 1)
        self._trained[folds] = FittedModel(
            self._classes,
            self._distances,
            expected,
            blend,
            correction,
            np.ones(len(correction)),
            surest,
        )
        return self._trained[folds]


def fit(data: LabelledSightings, seed: int = 0) -> Fit:
    objects = len(np.unique(data.instance))
    if len(data.classes) < 2 or objects < max(2 * len(np.unique(data.label)), 4):
        raise HybridBeliefError(
            "fitting holds out whole objects, so it needs two classes or more, "
            "and two objects a class on average"
        )
    study = _CrossValidation(data, np.random.default_rng(seed))
    fitted = np.empty_like(study.scores)
    for fold in study.folds:
        fitted[study.passes_of(fold)] = study.predict(study.model(study.folds - {fold}), fold)
    held_out = {"averaging": study.passes.averages, "scores": study.scores, "fitted": fitted}
    line = fit_confidence(data.detections, seed) if data.detections else None
    model = replace(study.model(study.folds), confidence=line.confidence if line else Confidence())
    return Fit(model, study.passes.labels, held_out, line.held_out if line else {})
