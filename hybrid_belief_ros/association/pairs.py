"""The odds that a fix is of a mapped object: by position, height, size and class together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Indices, Mask
from .fix import Fix, polar
from .search import log_density

_CONFUSED = 0.03  # The share of tracks whose class says nothing of their object's.
_SIZE_ALIKE, _SIZE_ANY = 0.25, 0.8  # Spreads of a difference in log size.
_ITERATIONS = 3
_WILD, _WIDER = 0.05, 9.0  # The share of fixes that are far off, and by what factor in variance.
_REACH = 4.0  # Standard deviations.


@dataclass(frozen=True, eq=False)
class Pairs:
    """The residual of each is linear in the fix's pose and the object's x, y and z."""

    residual: Floats
    jacobian: Floats
    """`[pair, 3, (pose, point)]`"""
    noise: Floats
    covariance: Floats
    """Of the residual, less the noise."""
    log_likelihood: Floats
    log_odds: Floats
    """From the sizes, and for a fix that is wild."""


def class_odds(rows: Floats, columns: Floats, frequencies: Floats) -> Floats:
    """`[row, column]` in logs, from likelihoods `[object, class]`, against two random objects."""
    both = (rows * frequencies) @ columns.T / np.outer(rows @ frequencies, columns @ frequencies)
    return np.log(_CONFUSED + (1 - _CONFUSED) * both)


def linearise(
    fixes: Sequence[Fix],
    row: Indices,
    mean: Floats,
    covariance: Floats,
    log_sizes: Floats,
) -> Pairs:
    """`mean[pair, (pose, point)]` and its covariance. Each pair is linearised at its own best fit.

    After a long drift the estimate is metres from there, and a Jacobian taken at it is useless.
    """
    measured = np.array([each.mean for each in fixes])[row]
    noise = np.array([each.covariance for each in fixes])[row]
    heights, sizes, ranged, elevated = np.array(
        [(each.height, each.log_size, each.ranged, each.has_elevation) for each in fixes]
    )[row].T
    flat = elevated == 0
    noise[flat, 1, :] = noise[flat, :, 1] = 0.0
    noise[flat, 1, 1] = 1 / math.tau  # A density of one.

    # The first guess moves the pose and the point together, where the fix says how far that is.
    state = mean.copy()
    sure = measured[:, 2] > 3 * np.sqrt(noise[:, 2, 2])
    gap = se2.transform(
        mean[:, :3], se2.polar(1 / np.where(sure, measured[:, 2], 1.0), measured[:, 0])
    )
    state[sure, 3:5] = gap[sure]
    for _ in range(_ITERATIONS):
        offset = state[:, 3:] - np.column_stack([state[:, :2], heights])
        predicted, (x, y, z) = polar(offset), offset.T
        inverse, jacobian = predicted[:, 2], np.zeros((len(row), 3, 6))
        tilt = inverse / (1 + (z * inverse) ** 2) * elevated
        jacobian[:, 0, 3:5] = (np.array([-y, x]) * inverse**2).T
        jacobian[:, 1, 3:] = (
            np.array([-x * z * inverse**2, -y * z * inverse**2, np.ones_like(z)]) * tilt
        ).T
        jacobian[:, 2, 3:5] = (-np.array([x, y]) * inverse**3).T
        jacobian[:, :, :2] = -jacobian[:, :, 3:5]
        jacobian[:, 0, 2] = -1.0
        residual = measured - predicted
        residual[:, 0] = se2.wrap(residual[:, 0] + state[:, 2])
        residual[flat, 1] = 0.0
        residual += (jacobian @ (state - mean)[..., None])[..., 0]
        cross = covariance @ jacobian.transpose(0, 2, 1)
        shared = jacobian @ cross
        state = mean + (cross @ np.linalg.solve(shared + noise, residual[..., None]))[..., 0]

    change = sizes - np.log(inverse) * (1 - ranged) - log_sizes
    alike = _SIZE_ANY / _SIZE_ALIKE * np.exp(-0.5 * change**2 * (_SIZE_ALIKE**-2 - _SIZE_ANY**-2))
    log_size_odds = np.nan_to_num(np.log(0.1 + 0.9 * alike))
    # A fix is usual or wild. It gets the likelier one's noise, and odds that make up for the other.
    wild = noise * np.where(flat[:, None, None] & (np.arange(3) == 1), 1.0, _WIDER)
    as_usual, as_wild = (log_density(residual, shared + each) for each in (noise, wild))
    mixed = np.logaddexp(as_usual + math.log1p(-_WILD), as_wild + math.log(_WILD))
    is_wild = as_wild + math.log(_WILD) > as_usual
    noise = np.where(is_wild[:, None, None], wild, noise)
    own = np.where(is_wild, as_wild, as_usual)
    return Pairs(residual, jacobian, noise, shared, own, log_size_odds + mixed - own)


def within_reach(fixes: Sequence[Fix], mean: Floats, covariance: Floats) -> Mask:
    """`[fix, object]`: a quick and generous test. The state has their poses, then the points."""
    count = len(fixes)
    blocks = covariance.reshape(len(mean) // 3, 3, -1, 3)
    planar = blocks[:, 0, :, 0] + blocks[:, 1, :, 1]
    apart = planar.diagonal()[:count, None] + planar.diagonal()[count:] - 2 * planar[:count, count:]
    poses = mean.reshape(-1, 3)[:count]
    points = mean.reshape(-1, 3)[count:]
    x, y = (points[:, :2] - poses[:, None, :2]).transpose(2, 0, 1)
    distance = np.maximum(np.hypot(x, y), 1e-3)
    slack = _REACH * np.sqrt(np.maximum(apart, 0.0))
    bearing, _, inverse = np.array([each.mean for each in fixes]).T[..., None]
    variances = _WIDER * np.array([each.covariance.diagonal() for each in fixes]).T[..., None]
    variances[0] += covariance.diagonal()[2 : 3 * count : 3, None]
    sideways, _, along = _REACH * np.sqrt(variances)
    turn = np.abs(se2.wrap(np.arctan2(y, x) - poses[:, 2:] - bearing))
    aimed = (turn < sideways + 1.6 * slack / distance) | (slack > distance)
    nearest = 1 / np.maximum(distance - slack, 1e-3)
    farthest = 1 / (distance + slack)
    return aimed & (inverse < nearest + along) & (inverse > farthest - along)
