"""Estimating noise from pairs of keyframes that saw the same objects.

Odometry moves each sighting of the first keyframe into the second. The error that all the objects
share is the odometry's, and what differs between them is the sensor's. A sensor error that repeats
cancels between close sightings, and shows only between distant ones.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from ..core import se2, tuning
from ..core.arrays import Floats
from ..core.chores import Steps
from .noise import Noise, shapes

# Sightings apart, from which each part of the sensor's error shows.
_LAGS = np.array([1, 3, 9, 27])
# How many sightings share each part. It is doubled, for an error that creeps as the robot nears an
# object is easily taken for the odometry's, and the path must not end up worse than that.
_SHARERS = 4 * _LAGS - 3
_SHARED = 6  # Parts: drift in x, y and yaw, and jitter in the same.
_TAILS = 6.0  # Student's degrees of freedom, for outliers.
_ITERATIONS, _COST = 12, 15.0  # The cost is that of one pair in one iteration.
_AS_GAUSSIAN = 1.3  # From the squared scale of Student's t to the variance of clean data.
_FAIR_ODOMETRY = 0.03  # The sigma for what the pairs say nothing of.
_PRIOR_SPREAD = 4.0  # The standard deviation of the prior on its variance, as a multiple of that.
_ERROR = 1.5 * 2**0.5  # A standard error, widened by half because the pairs share sightings.
_CLEAR = 2.0  # Standard errors.
_OPTIONAL = np.r_[np.arange(_SHARED) >= 3, np.tile(_LAGS > 1, 4)]
_DEPTH_ERROR = 0.04  # Of a triangulated distance.
_CLEARLY_WIDER = 1.4
_LEAST = 1e-8
_SCALE_SPAN = 0.3  # Of its range: the spread of the distances that one object is seen from.


@dataclass(frozen=True, eq=False)
class KeyframePairs:
    """Arrays `[pair, ...]`. Those of sightings are `[pair, (first, second), object, ...]`."""

    step: Floats
    """first_T_second, by odometry."""
    travel: Floats
    seconds: Floats
    lag: Floats
    """`[pair, object]`: how many sightings apart. Zero pads the objects."""
    polar: Floats
    """Bearing and distance."""
    ranged: Floats
    """`[pair, object]`: whether the distances are measured."""
    factors: Floats
    """On the noise of bearing and range."""
    boxed: Floats
    """`[pair, object]`: whether the distances are those of boxes that a detector has fitted."""


def fit_noise(pairs: KeyframePairs, start: Noise) -> Steps[Noise]:
    """Variance components by Fisher scoring. What the pairs leave open is rounded up."""
    raw, by_shift, shared, own, fixed = _model(pairs)
    back = se2.inverse(pairs.step)[:, :2, None]
    by_scale = (by_shift @ back)[..., 0] * pairs.boxed.repeat(2, axis=1)
    residual, mismatch = raw, 0.0
    dimensions = (pairs.lag > 0) * (1 + pairs.ranged)
    scale = np.ones(pairs.lag.shape)
    parts = np.concatenate([shared, _blocks(own, scale)], axis=1)
    sizes = parts.diagonal(axis1=2, axis2=3)
    with np.errstate(all="ignore"):
        needed = (
            np.ma.masked_invalid(residual[:, None] ** 2 / sizes)
            .transpose(1, 0, 2)
            .reshape(parts.shape[1], -1)
        )
    # It starts low. From above, it would settle at a noise that explains the movers too.
    variances = np.array(
        [np.quantile(row.compressed(), 0.25) if row.count() else 0.0 for row in needed]
    )
    variances = variances * np.r_[[1.0] * _SHARED, ~_OPTIONAL[_SHARED:]] + _LEAST
    walked = (
        tuning.WALKING_SPEED
        * pairs.seconds[:, None, None]
        / np.maximum(pairs.polar[:, 1, :, 1:], 1e-3) ** [1, 0]
    ) ** 2
    walked = (walked * (dimensions[..., None] > [0, 1]))[..., None] * np.eye(2)

    def solved(variances: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
        noise = np.tensordot(own, variances[_SHARED:], (1, 0)) + fixed
        covariance = _blocks(noise[:, None], scale)[:, 0] + np.tensordot(
            shared, variances[:_SHARED], (1, 0)
        )
        precision = np.linalg.inv(covariance).astype(float)
        return precision, (precision @ residual[..., None])[..., 0], noise

    for iteration in range(_ITERATIONS):
        yield _COST * len(pairs.step)
        variances[:3] = np.minimum(variances[:3], np.square(tuning.MOST_ODOMETRY_SIGMAS))
        for _ in range(1 if iteration else 3):
            scale = np.where(
                dimensions, _widening(*solved(variances, scale), scale, walked, dimensions), 1.0
            )
        precision, _, _ = solved(variances, scale)
        mismatch = _scale_mismatch(raw, by_scale, precision)
        residual = raw - mismatch * by_scale
        pull = (precision @ residual[..., None])[..., 0]
        parts[:, _SHARED:] = _blocks(own, scale)
        slopes = precision[:, None] @ parts
        flat = slopes.transpose(1, 0, 2, 3).reshape(len(variances), -1)
        information = flat @ slopes.transpose(1, 0, 3, 2).reshape(flat.shape).T
        score = np.einsum("pi,pkij,pj->k", pull, parts, pull, optimize=True) - np.einsum(
            "pkii->k", slopes
        )
        found, errors = _scoring_step(information, information @ variances + score, iteration)
        variances += 0.9 * (found - variances)
    return _summary(pairs, start, _AS_GAUSSIAN * found, errors, mismatch)


def _scale_mismatch(residual: Floats, by_scale: Floats, precision: Floats) -> float:
    """By what fraction the odometry's metre differs from the range's, as far as that is small.

    It grows with the step itself, where drift grows with its root, so taken for drift it would make
    good odometry look poor. The range to a sharp point is the better witness, and is left out. That
    to the centre of a box is partly a guess, so there the mismatch is put down to the range.
    """
    pull = (precision @ by_scale[..., None])[..., 0]
    information = float((pull * by_scale).sum())
    found = float((pull * residual).sum()) / (information + tuning.SCALE_ERROR**-2)
    is_clear = abs(found) * information**0.5 > _CLEAR * _ERROR
    return float(np.clip(found, -tuning.SCALE_ERROR, tuning.SCALE_ERROR)) * is_clear


def _scoring_step(information: Floats, goal: Floats, iteration: int) -> tuple[Floats, Floats]:
    """The variances and their standard errors.

    Jitter and lasting errors are hard to tell from drift. Once the estimate has begun to settle,
    each is left out unless the pairs clearly show it.
    """
    units = np.sqrt(information.diagonal() + 1e-30)
    correlation = information / np.outer(units, units) + 1e-6 * np.eye(len(units))
    root = np.linalg.cholesky(correlation)
    target = np.linalg.solve(root, goal / units)
    used = np.ones(len(units), dtype=bool)
    while True:
        found = nnls(root.T * used, target, maxiter=1000)[0]
        errors = np.full(len(units), _ERROR)
        free = (found > 0) | (np.arange(len(units)) < 3)
        errors[free] *= np.sqrt(np.linalg.inv(correlation[np.ix_(free, free)]).diagonal())
        clarity = np.where(free & _OPTIONAL, found / errors, np.inf)
        if iteration < _ITERATIONS // 2 or clarity.min() > _CLEAR:
            return found / units, errors / units
        used[clarity.argmin()] = False


def _widening(
    precision: Floats,
    pull: Floats,
    noise: Floats,
    scale: Floats,
    walked: Floats,
    dimensions: Floats,
) -> Floats:
    """By what factor to widen each object's own noise, given the other objects of its pair."""
    (count, objects), each = scale.shape, np.arange(scale.shape[1])
    blocks = precision.reshape(count, objects, 2, objects, 2)[:, each, :, each].swapaxes(0, 1)
    covariance = np.linalg.inv(blocks)
    error = covariance @ pull.reshape(count, objects, 2, 1)
    still = covariance - (scale[..., None, None] - 1) * noise
    both = np.array([still, still + walked])
    chi2 = (error * np.linalg.solve(both, error[None])).sum(axis=(-2, -1))
    log_densities = -0.5 * (chi2 + np.linalg.slogdet(both)[1])
    moves = log_densities[1] > log_densities[0] + 1.0
    wider = 1 + np.einsum("poii->po", np.linalg.solve(noise, walked)) / np.maximum(dimensions, 1)
    return np.maximum(
        np.where(moves, wider, 0.0), (_TAILS + chi2[0].clip(0)) / (_TAILS + dimensions)
    )


def with_lasting_errors(noise: Noise, residuals: Floats, visit: float) -> Noise:
    """Adds the errors that last a whole track, and so show only against the map.

    `residuals[sighting, (bearing, range)]` are in standard deviations, with NaN if not measured.
    An object is sighted `visit` times in a row, on average.
    """
    spreads = [
        np.median(np.abs(each[np.isfinite(each)])) / 0.6745 if np.isfinite(each).any() else 0.0
        for each in residuals.T
    ]
    growth = np.where(np.array(spreads) > _CLEARLY_WIDER, np.square(spreads), 1.0)
    # The residuals depend on the joins that were made, and wider noise would make more of them.
    most = tuning.MOST_LASTING_NOISE * np.array([0.5, noise.distance])
    growth = np.fmin(growth, 1 + (most / noise.sigmas(noise.distance)) ** 2)
    repeats = noise.repeats / growth + min(visit, _LAGS[-1]) * (1 - 1 / growth)
    return replace(noise, variances=noise.variances * growth[:, None], repeats=repeats)


def _summary(
    pairs: KeyframePairs, start: Noise, variances: Floats, errors: Floats, mismatch: float
) -> Noise:
    # The estimate is drawn toward that of a fair odometry, as far as the pairs leave it open.
    prior, spread = _FAIR_ODOMETRY**2, (_PRIOR_SPREAD * _FAIR_ODOMETRY**2) ** 2
    doubt = errors[:3] ** 2 / (errors[:3] ** 2 + spread)
    drawn = variances[:3] + doubt * np.minimum(prior - variances[:3], 0.0)
    # It is then rounded up a little, so that no estimate of zero is taken at its word.
    odometry = np.sqrt(drawn + np.minimum(errors[:3], prior / 4) + _LEAST)
    parts = variances[_SHARED:].reshape(2, 2, len(_LAGS))
    parts[1, 1, 0] += (_SCALE_SPAN * mismatch) ** 2
    measured = pairs.polar[:, 0, :, 1][(pairs.lag > 0) & (pairs.ranged > 0)]
    distance = float(np.median(measured)) if len(measured) else np.nan
    by_lag = (shapes(distance)[..., None] * parts).sum(axis=1) + _LEAST * (_LAGS == 1)
    sensor = parts.sum(axis=2) + np.array([_LEAST, 0.0])
    if not len(measured):
        sensor[1] = start.variances[1]
    return Noise(odometry, sensor, by_lag @ _SHARERS / by_lag.sum(axis=1), distance)


def _model(pairs: KeyframePairs) -> tuple[Floats, ...]:
    """The residual `[pair, entry]`, its slope by the step's x and y, and its covariance's parts.

    They are the shared `[pair, part, entry, entry]`, the sensor's `[pair, part, object, 2, 2]`,
    and one of known size `[pair, object, 2, 2]`.
    """
    count, objects = pairs.lag.shape
    bearing, distance = pairs.polar[:, 0].transpose(2, 0, 1)
    second = pairs.polar[:, 1]
    back = se2.inverse(pairs.step)[:, None]
    x, y = se2.transform(back, se2.polar(distance, bearing)).transpose(2, 0, 1)
    reach = np.maximum(np.hypot(x, y), 1e-3)
    angle = np.arctan2(y, x)
    used = np.stack([pairs.lag > 0, (pairs.lag > 0) & (pairs.ranged > 0)], axis=-1)
    residual = np.stack([se2.wrap(second[..., 0] - angle), second[..., 1] - reach], axis=-1) * used

    to_polar = np.array([[-y / reach**2, x / reach**2], [x / reach, y / reach]]).transpose(
        2, 3, 0, 1
    )
    to_polar = to_polar * used[..., None]
    # On average, a heading error arises halfway between the keyframes.
    swing = np.stack([back[..., 1] / 2 - y, x - back[..., 0] / 2], axis=-1)
    by_motion = np.concatenate([to_polar, to_polar @ swing[..., None]], axis=-1).reshape(
        count, -1, 3
    )
    # A late stamp or a shaking mount moves all the sightings of a frame, and is no drift.
    jitter = np.einsum("pik,pjk->pkij", by_motion, by_motion)
    shared = np.concatenate([jitter * pairs.travel[:, None, None, None], jitter], axis=1)

    along = se2.polar(np.ones_like(bearing), bearing + back[..., 2])
    across = along[..., ::-1] * [-1, 1] * distance[..., None]
    by_first = to_polar @ np.stack([across, along], axis=-1)
    slopes = np.stack([by_first, np.eye(2) * used[..., None]], axis=1) * pairs.factors[..., None, :]
    sizes = shapes(np.where(pairs.ranged[:, None] > 0, pairs.polar[..., 1], np.nan))
    sizes[..., 1, :] *= pairs.ranged[:, None, :, None]
    terms = np.einsum("psoik,psojk,psokt->pktoij", slopes, slopes, sizes)
    shows = pairs.lag[:, None] >= _LAGS[:, None]
    own = (terms[:, :, :, None] * shows[:, None, None, :, :, None, None]).reshape(
        count, -1, objects, 2, 2
    )
    depth = by_first[..., 1] * (_DEPTH_ERROR * distance * (1 - pairs.ranged))[..., None]
    fixed = (
        depth[..., None] * depth[..., None, :] + np.eye(2) * np.where(used, _LEAST, 1.0)[..., None]
    )
    return residual.reshape(count, -1), by_motion[..., :2], shared, own, fixed


def _blocks(own: Floats, scale: Floats) -> Floats:
    """`[pair, part, object, 2, 2]` as block-diagonal matrices."""
    count, parts, objects = own.shape[:3]
    result = np.zeros((count, parts, objects, 2, objects, 2))
    for n in range(objects):
        result[:, :, n, :, n] = own[:, :, n] * scale[:, n, None, None, None]
    return result.reshape(count, parts, 2 * objects, 2 * objects)
