"""From bounds on unnormalised masses to bounds on probabilities, rounded outward."""

import numpy as np
from scipy.special import expit

from ..core.arrays import Floats
from .logmath import log_norm_of_others

_EPSILON, _TINY = float(np.finfo(float).eps), float(np.finfo(float).tiny)


def shares(log_lower: Floats, log_upper: Floats, operations: int) -> tuple[Floats, Floats]:
    """Bounds on each mass's share of their sum, along the last axis.

    The masses are products of factors no greater than one, so no partial result is much larger
    in magnitude than the final one. Each of the `operations` in the longest chain then rounds
    by at most epsilon times that magnitude, and the bounds are moved outward by that much.
    """

    moved = np.array([log_lower, log_upper])
    error = (np.abs(np.where(np.isfinite(moved), moved, 0.0)) + operations) * (
        4 * _EPSILON * operations
    )
    moved[0] -= error[0]
    moved[1] += error[1]
    with np.errstate(invalid="ignore"):
        least, most = moved - log_norm_of_others(moved)[::-1]
    # 0/0 arises only where a bound says nothing, or where the mass is surely zero.
    lower = np.where(np.isnan(least), 0.0, expit(least))
    upper = np.where(np.isnan(most), 1.0, expit(most))
    lower = np.where(least == np.inf, 1.0, np.maximum(lower * (1 - 4 * _EPSILON) - 8 * _TINY, 0.0))
    upper = np.where(
        moved[1] == -np.inf, 0.0, np.minimum(upper * (1 + 4 * _EPSILON) + 8 * _TINY, 1.0)
    )
    return lower, upper
