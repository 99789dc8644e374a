"""Estimating noise by restricted maximum likelihood, from short stretches of the path.

The covariance of a stretch's residuals is a sum of variance components, here called *parts*, each
with an unknown variance. The error that all its objects share is the odometry's, and what differs
between them is the sensor's. A sensor error that is correlated in time cancels between close
sightings, and shows only between distant ones.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from ..core import se2, tuning
from ..core.arrays import Floats, Mask
from ..core.deferred import Steps
from .calibration_fit import CalibrationEstimate, CalibrationFit
from .noise import Noise, shapes
from .stretches import Stretches

# The sensor's error has a white part, a part that lasts a whole visit, and one in between. Their
# correlation lengths are these powers of the number of sightings in a visit.
_CORRELATION_POWERS = np.array([0.0, 0.5, 1.0])
# Where the parts lie: odometry drift in x, y and yaw; jitter of single poses in the same; and the
# sensor's.
_DRIFT, _JITTER, _SENSOR = slice(0, 3), slice(3, 6), slice(6, None)
_OPTIONAL = np.r_[np.arange(_SENSOR.start) >= _DRIFT.stop, np.tile(_CORRELATION_POWERS > 0, 4)]
_ITERATIONS = 8
_COST = 40.0  # Of one stretch in one iteration, in the unit of `Steps`.
_STRETCHES_AT_ONCE = 2
_SIGNIFICANT_SIGMAS = 3.0  # Standard errors.
_OUTLIER_SIGMAS = 3.5
# The speeds that an object may have, as multiples of walking speed.
_SPEEDS = np.array([0.0, 0.1, 0.3, 1.0])
# The prior probability of each of those speeds, and lastly of moving with the traffic.
_SPEED_PRIORS = np.array([0.85, 0.05, 0.05, 0.025, 0.025])
# The odometry sigmas that are tried for a slip, in yaw and then sideways.
_YAW_SLIPS = np.r_[0.0, tuning.MOST_ODOMETRY_SIGMAS[2] / 2.0 ** np.arange(5, -1, -1)]
_SIDE_SLIPS = np.r_[0.0, tuning.MOST_ODOMETRY_SIGMAS[1] / 2.0 ** np.arange(2, -1, -1)]
_LONGEST_LEVER = 2.0  # Metres by which a mounting may be off. It limits the slip in a turn.
_RARE_SLIPS = 0.1  # The fraction of stretches whose slip the odometry's sigmas need not cover.
# The factor by which residuals must exceed their sigma to show a lasting error.
_CLEARLY_WIDER = 1.4
_LEAST_VARIANCE = 1e-8
# The spread of the distances that one object is seen from, as a fraction of its range.
_SCALE_SPAN = 0.3


def fit_noise(
    stretches: Stretches, start: Noise, shared: CalibrationFit
) -> Steps[tuple[Noise, CalibrationEstimate]]:
    """Fits the variance components by Fisher scoring, allowing for outliers and moving objects.

    Each iteration also fits the systematic errors, and the noise is fitted to what those leave.
    """
    count = len(stretches.used)
    raw = residual = stretches.residual.reshape(count, -1, 1)
    back = se2.inverse(stretches.first_T_view)[..., :2]
    by_scale = np.einsum("soavi,svi->soav", stretches.by_pose[..., :2], back).reshape(raw.shape)
    is_box = np.broadcast_to(stretches.sizes[..., None, None] > 0, stretches.used.shape)
    yield _COST * count
    parts = _parts(stretches)
    is_present = parts.any(axis=(1, 2, 3))
    parts, is_optional = parts if is_present.all() else parts[is_present], _OPTIONAL[is_present]
    # An object may be anywhere near where the map has it, and it may have a velocity.
    by_point, distances = stretches.by_point, stretches.distances.mean(axis=2)
    known = _by_object(_gram(by_point * distances[..., None, None, None] / 2))
    # The centre of a box also slides over its object in the course of a visit.
    fading = np.tile(_error_correlations(stretches)[-1], (stretches.used.shape[2],) * 2)
    slides = (
        _gram(by_point) * fading * (tuning.LEAST_BOX_SLIDE * stretches.sizes[..., None, None]) ** 2
    )
    known += _by_object(slides) + _diagonal(
        np.where(stretches.used, _LEAST_VARIANCE, 1.0).reshape(count, -1)
    )
    walk, paces = _walking_covariance(stretches), _speed_options(stretches)
    walks, outliers = np.zeros_like(walk), np.zeros(residual.shape[:2])

    inverted, inverse = np.zeros((2, *known.shape))

    def solved() -> tuple[Floats, Floats]:
        """The precision, and that times the residual. Only stretches that changed cost work."""
        covariance = known + fitted + _by_object(walks) + _diagonal(outliers)
        is_new = (covariance != inverted).any(axis=(1, 2))
        inverse[is_new], inverted[:] = np.linalg.inv(covariance[is_new]), covariance
        return inverse, inverse @ residual

    # The first guess is scaled to the cleanest quarter of the stretches. Started too high, the fit
    # would settle at a noise that is wide enough to explain the movers too.
    variances = _initial_variances(float(np.median(distances)))[is_present]
    for _ in range(2):
        fitted = np.tensordot(variances, parts, 1)
        precision, pull = solved()
        freedom = (precision * fitted).sum(axis=(1, 2))
        ratios = (pull * residual).sum(axis=(1, 2)) / np.maximum(freedom, 1.0)
        variances = variances * np.quantile(ratios, 0.25)
    residual = shared.first_fit(precision / max(np.quantile(ratios, 0.25), _LEAST_VARIANCE), raw)
    for iteration in range(_ITERATIONS):
        yield _COST * count
        fitted = np.tensordot(variances, parts, 1)
        walks = _mover_covariances(*solved(), walks, walk, paces)
        outliers = _outlier_variances(*solved(), outliers)
        precision, _ = solved()
        estimate, residual = shared.fit(precision, raw)
        mismatch, residual = _without_scale(
            residual, by_scale, is_box.reshape(raw.shape), precision
        )
        pull = precision @ residual
        information = _information(parts, precision)
        score = parts.reshape(len(parts), -1) @ (pull * pull.swapaxes(1, 2) - precision).ravel()
        may_go = is_optional & (iteration >= _ITERATIONS // 2)
        goal, weight = information @ variances + score, 1 / (2 * stretches.reuse)
        found, errors = _scoring_step(weight * information, weight * goal, may_go)
        variances += 0.9 * (found - variances)
        variances[_DRIFT] = np.minimum(variances[_DRIFT], np.square(tuning.MOST_ODOMETRY_SIGMAS))
    every = np.zeros(len(_OPTIONAL))
    every[is_present] = found
    noise = _summary(stretches, start, every, errors[_DRIFT], mismatch)
    plain = np.tensordot(variances, parts, 1) + known
    log_as_fitted = _log_density(plain + _by_object(walks) + _diagonal(outliers), residual)
    exceptions = walks.any(axis=(2, 3)).sum(axis=1) + (outliers > 0).sum(axis=1)
    log_as_fitted += (exceptions - 1) * math.log(_SPEED_PRIORS[1])
    slips = _slip_sigmas(
        plain, parts[_DRIFT], residual, log_as_fitted, stretches.first_T_view[:, -1]
    )
    return replace(noise, odometry_sigmas=np.maximum(noise.odometry_sigmas, slips)), estimate


def _information(parts: Floats, precision: Floats) -> Floats:
    """tr(P A P B) for each pair of parts A and B, where P is the precision.

    It takes a few stretches at a time, to stay in the processor's cache.
    """
    result = np.zeros((len(parts), len(parts)))
    for start in range(0, len(precision), _STRETCHES_AT_ONCE):
        slopes = (
            precision[start : start + _STRETCHES_AT_ONCE]
            @ parts[:, start : start + _STRETCHES_AT_ONCE]
        )
        result += slopes.reshape(len(parts), -1) @ slopes.swapaxes(2, 3).reshape(len(parts), -1).T
    return result


def _slip_sigmas(
    covariance: Floats, by_axis: Floats, residual: Floats, log_as_fitted: Floats, steps: Floats
) -> Floats:
    """The odometry sigmas that cover the slips of all but the worst few stretches.

    A skid steer, or a detector that stamps late, is far off in yaw in turns and fine elsewhere. A
    sensor that is further ahead than its mounting says is off sideways in turns. The main fit takes
    the objects of such a stretch for movers, though one error of the pose explains them all, so
    here the two explanations are compared. `log_as_fitted` has each stretch's log density with
    those movers, and `steps` its odometry. A slip has the prior probability of one mover.
    """
    widest = _LONGEST_LEVER * np.abs(steps[:, 2]) / np.sqrt(se2.travel(np.zeros(3), steps) + 1e-9)
    result, log_best = np.zeros(3), log_as_fitted
    for axis, slips, most in (2, _YAW_SLIPS, np.inf), (1, _SIDE_SLIPS, widest):
        log_densities = np.full((len(slips), len(steps)), -np.inf)
        log_densities[0] = log_best
        for row, slip in zip(log_densities[1:], slips[1:], strict=True):
            own = np.broadcast_to(slip <= most, len(steps))
            row[own] = _log_density(covariance[own] + slip**2 * by_axis[axis, own], residual[own])
        # The lower quantile. Humble's numpy and today's spell that option differently.
        ordered = np.sort(slips[log_densities.argmax(0)])
        result[axis] = ordered[int((1 - _RARE_SLIPS) * (len(ordered) - 1))]
        log_best = log_densities.max(axis=0)
    return result


def _log_density(covariance: Floats, residual: Floats) -> Floats:
    squares = (residual * np.linalg.solve(covariance, residual)).sum(axis=(1, 2))
    return -(squares + np.linalg.slogdet(covariance)[1]) / 2


def _parts(stretches: Stretches) -> Floats:
    """`[part, stretch, entry, entry]`: the covariance of the residuals if its variance is 1."""
    count, objects, axes, views = stretches.used.shape
    by_pose, entries = stretches.by_pose.reshape(count, -1, views, 3), objects * axes * views
    left = by_pose.swapaxes(1, 2)  # `[stretch, view, series, 3]`
    drift = left[:, None, :, None] @ stretches.drift @ left.swapaxes(2, 3)[:, None, None]
    drift = drift.transpose(1, 0, 4, 2, 5, 3)
    # A late stamp or a shaking mount moves all the sightings of a frame, and is no drift.
    jitter = np.einsum("snvk,smwk,vw->ksnvmw", by_pose, by_pose, np.eye(views), optimize=True)

    is_ranged = stretches.used[:, :, -1] & (axes == 2)
    sizes = np.sqrt(shapes(np.where(is_ranged, stretches.distances, np.nan)))
    fading = _error_correlations(stretches)
    sensor = np.zeros((2, 2, len(_CORRELATION_POWERS), count, objects, axes, views, axes, views))
    for axis in range(axes):
        roots = np.moveaxis(sizes[..., axis, :], -1, 0) * stretches.factors[:, :, axis]
        sensor[axis, ..., axis, :, axis, :] = (roots[..., None] * roots[..., None, :])[
            :, None
        ] * fading
    own = sensor.reshape(-1, count, objects, axes * views, axes * views)
    parts = np.zeros((len(_OPTIONAL), count, entries, entries))
    parts[_DRIFT], parts[_JITTER] = (
        o.reshape(-1, count, entries, entries) for o in (drift, jitter)
    )
    for n in range(objects):
        block = slice(n * axes * views, (n + 1) * axes * views)
        parts[_SENSOR, :, block, block] = own[:, :, n]
    return parts


def _error_correlations(stretches: Stretches) -> Floats:
    """How the sensor's errors correlate, `[correlation length, stretch, object, view, view]`."""
    lags = np.abs(stretches.sighting[..., None] - stretches.sighting[:, :, None])
    return np.maximum(1 - np.multiply.outer(stretches.visit**-_CORRELATION_POWERS, lags), 0.0)


def _walking_covariance(stretches: Stretches) -> Floats:
    """The covariance that walking adds to each object's entries. People also stop and turn."""
    seconds = np.tile(stretches.seconds, stretches.used.shape[2])[:, None, :, None]
    others = seconds.swapaxes(2, 3)
    wander = tuning.AGILITY**2 * np.minimum(seconds, others) * seconds.max(axis=2, keepdims=True)
    return _gram(stretches.by_point) * (seconds * others + wander) * tuning.WALKING_SPEED**2


def _speed_options(stretches: Stretches) -> Floats:
    """The speeds that an object may have, `[option, stretch]`, as multiples of walking speed.

    The last is that of traffic, which is taken to go as fast as the robot.
    """
    speeds = np.hypot(*stretches.first_T_view[:, -1, :2].T) / stretches.seconds[:, -1].clip(1e-3)
    traffic = np.maximum(speeds / tuning.WALKING_SPEED, 1.0)
    return np.vstack([np.outer(_SPEEDS, np.ones_like(traffic)), traffic])


def _initial_variances(distance: float) -> Floats:
    """Variances whose proportions are those of a usual robot."""
    variances = np.zeros(len(_OPTIONAL))
    variances[_DRIFT] = np.square([0.02, 0.02, 0.02 / max(distance, 1.0)])
    variances[_SENSOR].reshape(2, 2, -1)[:, 0, 0] = np.square([0.01, 0.02 * distance])
    return variances


def _without_scale(
    residual: Floats, by_scale: Floats, is_box: Mask, precision: Floats
) -> tuple[float, Floats]:
    """The relative mismatch in scale between ranges and odometry, and the residual without it.

    Such an error grows in proportion to the step, whereas drift grows with its square root. The
    range to a sharp point is more reliable than the odometry, so there a small mismatch is left to
    count as drift. The range to the centre of a box is partly a guess, so there the mismatch is put
    down to the range, as is any gross one.
    """

    def fitted(slope: Floats) -> float:
        pull = precision @ slope
        return float((pull * residual).sum() / ((pull * slope).sum() + tuning.SCALE_ERROR**-2))

    if abs(found := fitted(by_scale)) < _SIGNIFICANT_SIGMAS * tuning.SCALE_ERROR:
        by_scale = by_scale * is_box
        found = float(np.clip(fitted(by_scale), -tuning.SCALE_ERROR, tuning.SCALE_ERROR))
    return found, residual - found * by_scale


def _outlier_variances(precision: Floats, pull: Floats, before: Floats) -> Floats:
    """The variance to add to each entry that is far from what all the others predict for it."""
    variances = 1 / np.einsum("sii->si", precision)
    squares = (pull[..., 0] * variances) ** 2
    return np.where(squares > _OUTLIER_SIGMAS**2 * (variances - before), squares, 0.0)


def _mover_covariances(
    precision: Floats, pull: Floats, before: Floats, walk: Floats, paces: Floats
) -> Floats:
    """The covariance to add to each object, for its likeliest speed given the other objects."""
    (count, objects, size, _), each = walk.shape, np.arange(walk.shape[1])
    blocks = precision.reshape(count, objects, size, objects, size)[:, each, :, each].swapaxes(0, 1)
    covariance = np.linalg.inv(blocks)
    error = covariance @ pull.reshape(count, objects, size, 1)
    options = covariance - before + paces[..., None, None, None] ** 2 * walk
    squares = (error * np.linalg.solve(options, error[None])).sum(axis=(-2, -1))
    log_densities = -(squares + np.linalg.slogdet(options)[1]) / 2
    # In a crowd most things move, so the share of each speed is estimated too, by EM.
    shares = _SPEED_PRIORS
    for _ in range(_ITERATIONS):
        log_odds = log_densities + np.log(shares)[:, None, None]
        shares = 0.9 * softmax(log_odds, axis=0).mean(axis=(1, 2)) + 0.1 * _SPEED_PRIORS
    chosen = np.take_along_axis(paces.T, log_odds.argmax(axis=0), axis=1)
    return chosen[..., None, None] ** 2 * walk


def _scoring_step(information: Floats, goal: Floats, may_go: Mask) -> tuple[Floats, Floats]:
    """One step of Fisher scoring: the non-negative variances, and their standard errors.

    Jitter and lasting errors are hard to tell from drift. So each part that `may_go` is left out,
    unless it is statistically significant.
    """
    units = np.sqrt(np.abs(information.diagonal()) + 1e-30)
    correlation = information / np.outer(units, units) + 1e-6 * np.eye(len(units))
    root = np.linalg.cholesky(correlation)
    target = np.linalg.solve(root, goal / units)
    used = np.ones(len(units), dtype=bool)
    while True:
        found = nnls(root.T * used, target, maxiter=1000)[0]
        errors = np.ones(len(units))
        free = (found > 0) | (np.arange(len(units)) < _DRIFT.stop)
        errors[free] = np.sqrt(np.linalg.inv(correlation[np.ix_(free, free)]).diagonal())
        clarity = np.where(free & may_go, found / errors, np.inf)
        if clarity.min() > _SIGNIFICANT_SIGMAS:
            return found / units, errors / units
        used[clarity.argmin()] = False


def _summary(
    stretches: Stretches, start: Noise, variances: Floats, errors: Floats, mismatch: float
) -> Noise:
    """Condenses the fitted variance components into the noise model that the graph uses."""
    # The odometry's variances are posterior means under a log-normal prior, so that a fit of zero
    # does not give a sigma of zero.
    usual, spread = tuning.ODOMETRY_SIGMA_PRIOR
    fair = [
        usual,
        usual,
        min(usual, tuning.YAW_PRIOR_METRES / float(np.median(stretches.distances))),
    ]
    grid = np.geomspace(1e-4, 1.0, 400)[:, None]
    misfits = ((grid**2 - variances[_DRIFT]) / errors) ** 2 + (np.log(grid / fair) / spread) ** 2
    odometry = np.sqrt((softmax(-misfits / 2, axis=0) * grid**2).sum(axis=0))
    parts = variances[_SENSOR].reshape(2, 2, len(_CORRELATION_POWERS))
    # The graph has no variable for jitter or for scale, so they count as the sensor's noise.
    shift, turn = variances[_JITTER][:2].mean(), variances[_JITTER][2]
    parts[..., 0] += [[turn, shift], [shift, 0.0]]
    parts[1, 1, -1 if abs(mismatch) > tuning.SCALE_ERROR else 0] += (_SCALE_SPAN * mismatch) ** 2
    measured = stretches.distances[stretches.used[:, :, 1:].any(axis=2)]
    distance = float(np.median(measured)) if len(measured) else math.nan
    by_lag = (shapes(distance)[..., None] * parts).sum(axis=1) + _LEAST_VARIANCE * (
        _CORRELATION_POWERS == 0
    )
    sensor = parts.sum(axis=2) + np.array([_LEAST_VARIANCE, 0.0])
    if not len(measured):
        sensor[1] = start.variances[1]
    # How many sightings share each part's error, with each beyond the first counted twice. That is
    # cautious, because an error that creeps as the robot nears an object is easily taken for the
    # odometry's, and would spoil the path.
    sharers = 2 * stretches.visit**_CORRELATION_POWERS - 1
    return Noise(odometry, sensor, by_lag @ sharers / by_lag.sum(axis=1), distance)


def _gram(jacobian: Floats) -> Floats:
    """From `[stretch, object, axis, view, column]` to J Jᵀ for each object."""
    flat = jacobian.reshape(*jacobian.shape[:2], -1, jacobian.shape[-1])
    return flat @ flat.swapaxes(-1, -2)


def _by_object(blocks: Floats) -> Floats:
    """`[..., object, n, n]` as block-diagonal matrices."""
    *leading, objects, size, _ = blocks.shape
    result = np.zeros((*leading, objects, size, objects, size))
    for n in range(objects):
        result[..., n, :, n, :] = blocks[..., n, :, :]
    return result.reshape(*leading, objects * size, objects * size)


def _diagonal(values: Floats) -> Floats:
    return values[..., None] * np.eye(values.shape[-1])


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
    # The growth is capped against feedback: wider noise admits more wrong associations, and those
    # would widen the residuals again.
    most = tuning.MOST_LASTING_NOISE * np.array([0.5, noise.distance])
    growth = np.fmin(growth, 1 + (most / noise.sigmas(noise.distance)) ** 2)
    repeats = noise.repeats / growth + min(visit, 2 * tuning.TRACK_SIGHTINGS) * (1 - 1 / growth)
    return replace(noise, variances=noise.variances * growth[:, None], repeats=repeats)
