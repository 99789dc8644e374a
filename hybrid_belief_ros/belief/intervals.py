"""From bounds on unnormalised masses to bounds on probabilities, rounded outward."""

import numpy as np
from scipy.special import expit

from ..arrays import Floats
from .logmath import log_norm_of_others

_EPSILON = float(np.finfo(float).eps)


def shares(log_lower: Floats, log_upper: Floats, operations: int) -> tuple[Floats, Floats]:
    """Bounds on each mass's share of their sum, along the last axis.

    The masses are products of factors no greater than one, so no partial result is much larger
    in magnitude than the final one. Each of the `operations` in the longest chain then rounds
    by at most epsilon times that magnitude, and the bounds are moved outward by that much.
    """

    def moved(log_mass: Floats, sign: float) -> Floats:
        magnitude = np.abs(np.where(np.isfinite(log_mass), log_mass, 0.0)) + operations
        return log_mass + sign * 4 * _EPSILON * operations * magnitude

    low, high = moved(log_lower, -1.0), moved(log_upper, 1.0)
    with np.errstate(invalid="ignore"):
        least, most = low - log_norm_of_others(high), high - log_norm_of_others(low)
    # 0/0 arises only where a bound says nothing, or where the mass is surely zero.
    lower = np.where(np.isnan(least), 0.0, expit(least))
    upper = np.where(np.isnan(most), 1.0, expit(most))
    tiny = float(np.finfo(float).tiny)
    lower = np.where(least == np.inf, 1.0, np.maximum(lower * (1 - 4 * _EPSILON) - 8 * tiny, 0.0))
    upper = np.where(high == -np.inf, 0.0, np.minimum(upper * (1 + 4 * _EPSILON) + 8 * tiny, 1.0))
    return lower, upper
