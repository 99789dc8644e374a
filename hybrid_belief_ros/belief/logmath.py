"""Sums and norms of positive numbers that are held as logarithms."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats

_SMALL_ARRAY = (
    100  # Up to this many entries, one `logaddexp` pass is faster than shifting and summing.
)
_UNDERFLOW_LIMIT = 1e-280  # A scaled sum above this has lost nothing that matters to underflow.


def log(values: ArrayLike) -> Floats:
    """The logarithm, with -inf for zero."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def peak(log_values: Floats, axis: int | tuple[int, ...] | None) -> Floats:
    """The maximum, with the axis kept, and 0 in place of -inf: safe to subtract."""
    top = np.maximum.reduce(log_values, axis, keepdims=True, initial=-np.inf)
    top[top == -np.inf] = 0.0
    return top


def log_norm(log_values: Floats, axis: int = -1, power: float = 1.0) -> Floats:
    """The `power`-norm along an axis: 1 is the sum, and infinity the maximum."""
    if power == math.inf or log_values.shape[axis] == 1:
        return np.maximum.reduce(log_values, axis, initial=-np.inf)
    if power == 1 and log_values.size <= _SMALL_ARRAY:
        return np.logaddexp.reduce(log_values, axis)
    shift = peak(log_values, axis)
    total = np.add.reduce(np.exp(power * (log_values - shift)), axis)
    return log(total) / power + shift.squeeze(axis)


def log_norm_of_others(log_values: Floats, power: float = 1.0) -> Floats:
    """For each entry, the norm of the other entries along the last axis."""
    is_top = np.arange(log_values.shape[-1]) == log_values.argmax(axis=-1)[..., None]
    without_top = log_norm(np.where(is_top, -np.inf, log_values), -1, power)[..., None]
    shift = peak(log_values, -1)
    if power == math.inf:
        return np.where(is_top, without_top, log_values.max(axis=-1, keepdims=True))
    # Taking away any entry but the largest leaves the largest, so no digits cancel.
    scaled = np.exp(power * (log_values - shift))
    others = log(scaled.sum(axis=-1, keepdims=True) - scaled) / power + shift
    return np.where(is_top, without_top, others)


def log_rest(log_whole: Floats, log_part: Floats, power: float = 1.0) -> Floats | None:
    """The log norm of the whole with a part removed, by subtraction.

    It is None unless the part is under half of the whole, because digits would then cancel.
    """
    if power == math.inf or not (log_part < log_whole - math.log(2) / power).all():
        return None
    return log_whole + np.log1p(-np.exp(power * (log_part - log_whole))) / power


def log_normalise(log_values: Floats) -> Floats:
    """Scaled to sum to one along the last axis. A row of zeros stays as it is."""
    total = log_norm(log_values)[..., None]
    return log_values - np.where(total > -np.inf, total, 0.0)


def log_matmul(log_left: Floats, log_right: Floats, power: float = 1.0) -> Floats:
    """`[i, j] x [j, k] -> [i, k]`, with the `power`-norm over j in place of the sum."""
    if power == math.inf:
        return np.stack([(row[:, None] + log_right).max(axis=0) for row in log_left])
    left_shift, right_shift = peak(log_left, 1), peak(log_right, 0)
    scaled = np.exp(power * (log_left - left_shift)) @ np.exp(power * (log_right - right_shift))
    result = log(scaled) / power + left_shift + right_shift
    for i in np.flatnonzero((scaled < _UNDERFLOW_LIMIT).any(axis=1)):
        lost = scaled[i] < _UNDERFLOW_LIMIT
        result[i, lost] = log_norm(log_left[i][:, None] + log_right[:, lost], 0, power)
    return result


def log_product_before(log_terms: Floats) -> Floats:
    """For each position on the last axis, the log of the product of the terms before it."""
    result = np.zeros_like(log_terms)
    np.cumsum(log_terms[..., :-1], axis=-1, out=result[..., 1:])
    return result


def log_product_after(log_terms: Floats) -> Floats:
    """For each position on the last axis, the log of the product of the terms after it."""
    return log_product_before(log_terms[..., ::-1])[..., ::-1]


def log_product_of_others(log_terms: Floats) -> Floats:
    """For each position on the last axis, the log of the product of all the other terms.

    It does not divide by the term left out, which may be zero.
    """
    return log_product_before(log_terms) + log_product_after(log_terms)
