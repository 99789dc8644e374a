"""The odds that two views are of one thing and not of two, from their classes, sizes and heights.

Tracking, data association and the constellation matcher all weigh appearance by these.
"""

import math
from typing import Any

import numpy as np

from ..core import tuning
from ..core.arrays import Floats, fill_nan


def class_frequencies(likelihoods: Floats) -> Floats:
    """Each class's share of `[object, class]`, smoothed by a uniform prior worth three objects."""
    counts = likelihoods.sum(axis=0) + 3 / likelihoods.shape[1]
    return counts / np.sum(counts)


def log_class_odds(rows: Floats, columns: Floats, frequencies: Floats) -> Floats:
    """The log Bayes factor `[row, column]` for two views being of one object, from their classes.

    `rows` and `columns` are class likelihoods, `[object, class]`.
    """
    both = (rows * frequencies) @ columns.T / np.outer(rows @ frequencies, columns @ frequencies)
    return np.log(tuning.CLASS_CONFUSION + (1 - tuning.CLASS_CONFUSION) * both)


def log_feature_odds(difference: Any, sigma_if_same: Any, sigma_if_other: Any) -> Any:
    """The log Bayes factor for one object against two, from the difference in a feature.

    A difference of NaN, where the feature was not measured, gives zero.
    """

    def ratio(sigma: Any) -> Any:
        exponent = -0.5 * difference**2 * (sigma**-2.0 - sigma_if_other**-2.0)
        return sigma_if_other / sigma * np.exp(exponent)

    # A view may be an outlier. Most outliers just have a wider noise, and a few are uninformative.
    odd = tuning.ODD_APPEARANCE
    wild = np.minimum(math.sqrt(tuning.OUTLIER_VARIANCE) * sigma_if_same, sigma_if_other)
    odds = (1 - odd) * ratio(sigma_if_same) + odd * ((1 - odd) * ratio(wild) + odd)
    return fill_nan(np.log(odds), 0.0)


def log_height_odds(rise: Floats, variance: Floats, sensor_distance: Any) -> Floats:
    """The same for a difference in height.

    Two distinct objects may differ by about as much as a camera's view spans at that distance.
    """
    spread = tuning.HEIGHT_SPREAD * sensor_distance
    return log_feature_odds(rise, np.sqrt(variance), np.sqrt(variance + spread**2))
