"""A classifier's measured confusions, by aspect and distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..belief.logmath import log, log_norm, log_normalise
from ..core.arrays import Floats
from .confidence import Confidence
from .scores_model import ScoresModel
from .view_model import Views


@dataclass(frozen=True)
class Blend:
    """How far the table is trusted beside the classifier's own scores."""

    scores: float = 1.0
    """The exponent on what the `scores` model believes."""
    table: float = 0.0
    """How many independent draws from the table one side of an object is worth."""
    fallback: float = 0.0
    """The probability that an object is unlike those of the calibration."""

    def apply(self, log_scores: Floats, log_table: Floats, log_unusual: Floats) -> Floats:
        """Each is `[..., class]`, but the table and the result `[..., heading, class]`."""
        sharp = self.scores * log_scores[..., None, :] + self.table * log_table
        sharp -= log_norm(log_norm(sharp))[..., None, None] - math.log(sharp.shape[-2])
        return np.logaddexp(
            sharp + log(1 - self.fallback), log_unusual[..., None, :] + log(self.fallback)
        )


def log_if_unusual(log_scores: Floats, expected: Floats) -> Floats:
    """An unusual object is misjudged from all sides, along the classifier's usual confusions."""
    confusion = expected.reshape(len(expected), -1, len(expected)).mean(axis=1)
    confusion = confusion + confusion.T
    return np.log(
        np.exp(log_normalise(log_scores)) @ (confusion / confusion.sum(axis=1, keepdims=True))
    )


def knot_weights(aspect: Floats, distance: Floats, aspects: int, distances: Floats) -> Floats:
    """Linear interpolation in aspect and log distance: `[..., aspect knot, distance knot]`."""
    steps = (aspect[..., None] * aspects / (2 * np.pi) - np.arange(aspects)) % aspects
    around = np.maximum(1 - np.minimum(steps, aspects - steps), 0.0)
    along = [
        np.interp(np.log(distance), np.log(distances), unit) for unit in np.eye(len(distances))
    ]
    return around[..., None] * np.stack(along, axis=-1)[..., None, :]


def soft_counts(views: Views, aspects: int, distances: Floats) -> Floats:
    """The scores gathered at each knot, for each heading: `[heading, knot and scored class]`."""
    weights = knot_weights(views.aspect, views.distance, aspects, distances)
    flat = weights.reshape(*views.aspect.shape, -1).transpose(0, 2, 1)
    return (flat @ (views.weight[:, None] * views.scores)).reshape(len(flat), -1)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Takes the scores from each side as a fractional count of draws from the expected scores."""

    classes: tuple[str, ...]
    distances: Floats
    expected: Floats
    """The mean scores `[true class, aspect, distance, scored class]`. Aspects start at 0."""
    blend: Blend
    confidence: Confidence = field(default_factory=Confidence)

    @cached_property
    def log_expected(self) -> Floats:
        """`[knot and scored class, true class]`"""
        return np.log(self.expected).reshape(len(self.classes), -1).T

    def log_likelihood(self, views: Views) -> Floats:
        log_scores = ScoresModel().log_likelihood(views)
        if self.blend == Blend():
            return log_scores
        log_table = soft_counts(views, self.expected.shape[1], self.distances) @ self.log_expected
        return self.blend.apply(log_scores, log_table, log_if_unusual(log_scores, self.expected))

    def reordered(self, classes: Sequence[str]) -> "FittedModel":
        order = [self.classes.index(name) for name in classes]
        return replace(self, classes=tuple(classes), expected=self.expected[order][..., order])
