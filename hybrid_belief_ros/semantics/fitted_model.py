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

# Scores below this count as equal. A detector's small scores tell much, but its tiniest are noise.
_LEAST_SCORE = 1e-4


@dataclass(frozen=True)
class Blend:
    """How far the table is trusted beside the classifier's own scores."""

    scores: float = 1.0
    """The exponent on what the `scores` model believes."""
    table: float = 0.0
    """How many independent draws from the table one side of an object is worth."""
    fallback: float = 0.0
    """The probability that an object is unlike those of the calibration."""

    def apply(
        self, log_scores: Floats, log_correction: Floats, log_table: Floats, log_unusual: Floats
    ) -> Floats:
        """Combines the scores, the correction and the table into the fitted log-likelihood.

        `log_table` and the result are `[..., heading, class]`. The others are `[..., class]`.
        """
        sharp = (self.scores * log_scores + log_correction)[..., None, :] + self.table * log_table
        sharp -= log_norm(log_norm(sharp))[..., None, None] - math.log(sharp.shape[-2])
        return np.logaddexp(
            sharp + log(1 - self.fallback), log_unusual[..., None, :] + log(self.fallback)
        )


def log_if_unusual(log_scores: Floats, expected: Floats) -> Floats:
    """The log-likelihood `[..., class]` for an object that is unlike those of the calibration.

    Such an object is taken to be misjudged from all sides, along the classifier's usual confusions.
    """
    confusion = expected.reshape(len(expected), -1, len(expected)).mean(axis=1)
    confusion = confusion + confusion.T
    return np.log(
        np.exp(log_normalise(log_scores)) @ (confusion / confusion.sum(axis=1, keepdims=True))
    )


def mix_with_scores(log_fitted: Floats, log_scores: Floats, trust: Floats, surest: float) -> Floats:
    """Mixes the fitted model, with the weight `trust`, and the `scores` model with the rest.

    The result is `[..., heading, class]`. It moves away from the `scores` model's answer only until
    a class has risen to the probability `surest`. That limit leaves each class's belief about the
    heading as it is.
    """
    log_default = log_normalise(log_scores)
    log_mixture = np.logaddexp(
        log_fitted + log(trust)[..., None, None],
        (log_default + log(np.maximum(1 - trust, 0.0))[..., None])[..., None, :],
    )
    log_classes = log_norm(log_mixture, -2) - math.log(log_mixture.shape[-2])
    default, mixture = np.exp(log_default), np.exp(log_classes)
    rise, room = mixture - default, np.maximum(surest - default, 0.0)
    if surest == 1 or (rise <= room).all():
        return log_mixture
    share = np.divide(room, rise, out=np.ones_like(room), where=rise > room).min(-1, keepdims=True)
    limited = share * mixture + (1 - share) * default
    return log_mixture + (log(limited) - log_classes)[..., None, :]


def distance_weights(distance: Floats, distances: Floats) -> Floats:
    """Linear interpolation in log distance: `[..., distance knot]`."""
    units = np.eye(len(distances))
    return np.stack([np.interp(np.log(distance), np.log(distances), u) for u in units], axis=-1)


def distance_shares(views: Views, distances: Floats) -> Floats:
    """The fraction of the views' weight at each distance knot. The fractions sum to one."""
    return views.weight @ distance_weights(views.distance, distances) / views.weight.sum()


def score_features(views: Views, distances: Floats) -> Floats:
    """What the correction is linear in: `[distance knot, feature]`.

    The features are each score's logarithm, each score's square root, and a constant. The first
    two are scaled alike and centred over the classes, so even scores say nothing. All are averaged
    over the views, so that the evidence saturates.
    """
    logs = 2 * np.log(views.scores + _LEAST_SCORE) / -math.log(_LEAST_SCORE)
    centred = [each - each.mean(axis=1, keepdims=True) for each in (logs, np.sqrt(views.scores))]
    weights = views.weight[:, None] * distance_weights(views.distance, distances)
    return weights.T @ np.column_stack([*centred, np.ones(len(logs))]) / views.weight.sum()


def knot_weights(aspect: Floats, distance: Floats, aspects: int, distances: Floats) -> Floats:
    """Linear interpolation in aspect and log distance: `[..., aspect knot, distance knot]`."""
    steps = (aspect[..., None] * aspects / (2 * np.pi) - np.arange(aspects)) % aspects
    around = np.maximum(1 - np.minimum(steps, aspects - steps), 0.0)
    return around[..., None] * distance_weights(distance, distances)[..., None, :]


def soft_counts(views: Views, aspects: int, distances: Floats) -> Floats:
    """The scores gathered at each knot, for each heading: `[heading, knot and scored class]`."""
    weights = knot_weights(views.aspect, views.distance, aspects, distances)
    flat = weights.reshape(*views.aspect.shape, -1).transpose(0, 2, 1)
    return (flat @ (views.weight[:, None] * views.scores)).reshape(len(flat), -1)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The `scores` model, corrected by distance and by a table of what each side looks like.

    The table takes the scores from each side as a fractional count of draws from the expected ones.
    """

    classes: tuple[str, ...]
    distances: Floats
    expected: Floats
    """The mean scores `[true class, aspect, distance, scored class]`. Aspects start at 0."""
    blend: Blend
    correction: Floats
    """`[distance, feature, true class]`: the weights of `score_features` in the log-likelihood."""
    trust: Floats
    """`[distance]`: the share of the answer that is this model's, and not the `scores` model's."""
    surest: float
    """The highest probability that the calibration data can support. Only `scores` can exceed
    it."""
    confidence: Confidence = field(default_factory=Confidence)

    @cached_property
    def log_expected(self) -> Floats:
        """`[knot and scored class, true class]`"""
        return np.log(self.expected).reshape(len(self.classes), -1).T

    def log_likelihood(self, views: Views) -> Floats:
        log_scores = ScoresModel().log_likelihood(views)
        if not self.trust.any():
            return log_scores
        log_fitted = self.blend.apply(
            log_scores,
            np.tensordot(score_features(views, self.distances), self.correction),
            soft_counts(views, self.expected.shape[1], self.distances) @ self.log_expected,
            log_if_unusual(log_scores, self.expected),
        )
        trust = distance_shares(views, self.distances) @ self.trust
        return mix_with_scores(log_fitted, log_scores, trust, self.surest)

    def reordered(self, classes: Sequence[str]) -> "FittedModel":
        order = [self.classes.index(name) for name in classes]
        features = [*order, *(len(order) + c for c in order), 2 * len(order)]
        return replace(
            self,
            classes=tuple(classes),
            expected=self.expected[order][..., order],
            correction=self.correction[:, features][..., order],
        )
