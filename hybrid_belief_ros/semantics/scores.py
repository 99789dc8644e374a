"""From a classifier's named scores to probabilities over all the classes."""

from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from ..core.arrays import Floats

_OTHER_CLASS = 0.1  # Of what a detector's scores leave over. The rest is doubt that it is real.


def score_vector(scores: Mapping[str, float], classes: Sequence[str]) -> Floats:
    """Probabilities that sum to one.

    What top-k scores leave over is shared by the other classes, none getting more than the k-th.
    """
    values = list(map(scores.get, classes, repeat(0.0)))
    if (total := sum(values)) < 1 - 1e-9 and (unlisted := values.count(0.0)):
        share = min((1 - total) / unlisted, min(filter(None, values)))
        values, total = [each or share for each in values], total + share * unlisted
    return np.array(values) / total


def given_existence(scores: Mapping[str, float], classes: Sequence[str]) -> Floats:
    """The same, given that something is there. With no scores, all classes are alike."""
    if not scores:
        return np.full(max(len(classes), 1), 1 / max(len(classes), 1))
    total = sum(scores.values())
    if abs(total - 1) < 1e-9:
        return score_vector(scores, classes)
    whole = total + _OTHER_CLASS * max(1 - total, 0.0)
    return score_vector({name: score / whole for name, score in scores.items()}, classes)
