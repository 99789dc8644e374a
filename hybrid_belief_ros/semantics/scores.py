"""From a classifier's named scores to probabilities over all the classes."""

from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from ..core.arrays import Floats

# The fraction of the probability that a detector's scores leave over which goes to the other
# classes. The rest is the probability that nothing is there.
_OTHER_CLASS = 0.1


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
    """As `score_vector`, but conditional on the object being real. No scores give a uniform one."""
    if not scores:
        return np.full(max(len(classes), 1), 1 / max(len(classes), 1))
    total = sum(scores.values())
    if abs(total - 1) < 1e-9:
        return score_vector(scores, classes)
    whole = total + _OTHER_CLASS * max(1 - total, 0.0)
    return score_vector({name: score / whole for name, score in scores.items()}, classes)
