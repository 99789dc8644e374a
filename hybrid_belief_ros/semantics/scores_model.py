"""The default model: the classifier's own scores, with evidence that saturates."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from .view_model import Views


@dataclass(frozen=True)
class ScoresModel:
    """The mean of the scores over viewpoints, sharpened as more sides of the object are seen.

    A classifier repeats its mistakes on one object, so n sides with error correlation ρ are worth
    n / (1 + (n - 1) ρ) independent looks, and never more than 1 / ρ.
    """

    correlation: float = 0.6
    doubt: float = 0.02
    """The share of each score vector that is spread over all classes."""

    def log_likelihood(self, views: Views) -> Floats:
        sides = views.weight.sum()
        mean = views.weight @ views.scores / sides
        looks = sides / (1 + (sides - 1) * self.correlation)
        return looks * np.log((1 - self.doubt) * mean + self.doubt / len(mean))
