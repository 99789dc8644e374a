"""The test of motion, which tells moving objects from still ones, and its prior by class."""

import math
import operator
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from ..core import se2, tuning
from ..core.arrays import Floats
from ..core.spelling import spelt_as

# The columns of a `TrackHistory`. The pose is the sensor's, and the drift is `Tracker.drift`.
_TIME, _POSE, _DRIFT = 0, slice(1, 4), slice(4, 6)
_BEARING, _RANGE, _BEARING_SIGMA, _RANGE_SIGMA, _SIZE, _MOVING = range(6, 12)
_MOST_ROWS = 512  # Sightings kept in one history, however fast the sensor is.
_BATCH = 512  # Pairs of a history and a depth that are tested at once.
_DEPTH_STEP = 0.15  # Half the log ratio of the depths that are tried for a track with no range.
_DEPTHS = np.exp(-2 * _DEPTH_STEP * np.arange(14))  # As fractions of the farthest.
# The motion models. Each has a speed as a fraction of the usual one, and the fraction of that by
# which the velocity wanders in a second. The first is standing still.
_PACES, _AGILITIES = np.array(
    [[0, 0], [tuning.PACE_SPREAD, 0.1], [1, 0.02], [0.5, tuning.AGILITY]]
).T
_PACING_MODEL = 1  # The model for how traffic strays from the robot's pace.
# Factors on the variance of the noise, and their priors. With these, noise that is set too low
# does not make everything move.
_NOISES, _NOISE_PRIORS = np.array([1.0, 4.0, 16.0]), np.array([0.8, 0.15, 0.05])
SHARES = np.geomspace(*tuning.MOVING_PRIOR_LIMITS, 9)
"""The grid on which `MotionPrior` holds the share of a class's tracks that move."""


def usual_speed(size: float, robot_speed: float) -> float:
    """The speed to expect of a mover of this size in metres, in metres a second."""
    return max(tuning.WALKING_SPEED * max(size, 1.0), robot_speed)


def is_in_traffic(robot_speed: Any) -> Any:
    """Whether the robot is fast enough for movers that keep pace with it to be considered.

    They are not for a slower robot, because everything seems to keep pace when its wheels slip.
    """
    return robot_speed > tuning.WALKING_SPEED


class TrackHistory:
    """A track's recent sightings, from poses that landmarks correct but that never jump."""

    def __init__(self) -> None:
        self._rows: deque[list[float]] = deque()
        # The probability of moving as of the last row that was dropped.
        self._earlier: float | None = None

    def add(self, time: float, pose: Floats, drift: Floats, sighting: Sequence[float]) -> None:
        """Appends a sighting, and drops those that are too old.

        `sighting` is the bearing, the range, their sigmas, the size of the box, and the probability
        until now that the track moves.
        """
        rows = self._rows
        rows.append([time, *pose.tolist(), *drift.tolist(), *sighting])
        while len(rows) > tuning.MOTION_SIGHTINGS and (
            rows[0][_TIME] < time - tuning.MOTION_SECONDS or len(rows) > _MOST_ROWS
        ):
            self._earlier = rows.popleft()[_MOVING]

    def prior(self, of_class: float) -> float:
        """The prior probability of moving, from the class and from the sightings since dropped."""
        if self._earlier is None:
            return of_class
        return of_class + tuning.MOTION_PERSISTENCE * (self._earlier - of_class)

    @property
    def seconds(self) -> float:
        return self._rows[-1][_TIME] - self._rows[0][_TIME] if self._rows else 0.0

    def spread_out(self) -> list[list[float]]:
        """A fixed number of rows, from the first to the last. With too few, some repeat."""
        last, count = len(self._rows) - 1, tuning.MOTION_SIGHTINGS
        return [self._rows[round(n * last / (count - 1))] for n in range(count)]


def log_motion_odds(
    histories: Sequence[TrackHistory], usual_distance: float, farthest: float
) -> Floats:
    """For each history, the log Bayes factor of moving against standing still.

    Both hypotheses are linear and Gaussian about the last sighting. Under both, the earlier
    sightings may stray by the sensor's noise, by its lasting error and by the drift of the path.
    A mover's may also stray by a velocity. Without a range, the evidence is summed over depths.
    """
    rows = np.array([each.spread_out() for each in histories])
    has_range = np.isfinite(rows[:, -1, _RANGE])
    history = np.repeat(np.arange(len(rows)), np.where(has_range, 1, len(_DEPTHS)))
    depths = rows[history, -1, _RANGE]
    depths[np.isnan(depths)] = np.tile(farthest * _DEPTHS, np.count_nonzero(~has_range))
    batches = (slice(start, start + _BATCH) for start in range(0, len(history), _BATCH))
    parts = [_log_evidence(rows[history[each]], depths[each], usual_distance) for each in batches]
    log_evidence = np.hstack(parts)
    starts = np.searchsorted(history, np.arange(len(rows)))
    still, *moving = np.logaddexp.reduceat(log_evidence, starts, axis=1)
    return np.logaddexp.reduce(moving) - np.log(np.isfinite(moving).sum(axis=0)) - still


def _log_evidence(rows: Floats, depths: Floats, usual_distance: float) -> Floats:
    """The log marginal likelihood `[motion model, history]`.

    `rows` is `[history, sighting, column]`, and `depths` has the distance of each last sighting.
    The residual has an entry for each sighting's bearing, and then one for each range.
    """
    poses, last = rows[..., _POSE], rows[:, -1]
    point = poses[:, -1, :2] + se2.polar(depths, last[:, _BEARING] + poses[:, -1, 2])
    arms = point[:, None] - poses[..., :2]
    distances = np.maximum(np.linalg.norm(arms, axis=-1), 1e-3)
    along = arms / distances[..., None]
    across = along[..., ::-1] * [-1, 1]
    is_new = np.diff(rows[..., _TIME], axis=1, prepend=-np.inf) != 0
    used = np.hstack([is_new, is_new & np.isfinite(rows[..., _RANGE])])
    turns = se2.wrap(rows[..., _BEARING] + poses[..., 2] - np.arctan2(arms[..., 1], arms[..., 0]))
    residual = np.where(used, np.hstack([turns, rows[..., _RANGE] - distances]), 0.0)
    by_point = np.hstack([across / distances[..., None], along]) * used[..., None]
    # The covariance of the entries if the point is off by a metre in each axis.
    per_metre = by_point @ by_point.swapaxes(1, 2)

    # The sensor's noise. If some boxes show only a part of the object, any of them may.
    sizes = np.where(np.isnan(rows[..., _RANGE]), distances, 1.0) * rows[..., _SIZE]
    longest = sizes.max(axis=1)
    is_partial = (sizes.min(axis=1) < tuning.PARTIAL_BOX * longest) & np.isfinite(last[:, _RANGE])
    slides = (np.where(is_partial, 0.5, tuning.BOX_SLIDE) * longest)[:, None]
    sigmas = np.hstack([rows[..., _BEARING_SIGMA], rows[..., _RANGE_SIGMA]]) * used
    white = sigmas**2 + slides**2 * np.einsum("tii->ti", per_metre)
    still = (white + ~used)[..., None] * np.eye(used.shape[1])
    # The sensor's correlated error, which changes steadily from the first sighting to the last.
    ages = _per_entry(np.abs(last[:, None, _TIME] - rows[..., _TIME]))
    seconds = np.maximum(ages.max(axis=1), 1e-3)
    same_kind = np.kron(np.eye(2), np.ones((rows.shape[1],) * 2))
    still += 2 * _outer(np.sqrt(white) * ages / seconds[:, None]) * same_kind
    # The reported point also wanders over the object, as far as the viewpoint has turned.
    turned = np.linalg.norm(along - along[:, -1:], axis=-1)
    extents = tuning.UNSEEN_EXTENT * usual_distance * (longest == 0)
    still += per_metre * _random_walk(_per_entry(turned)) * extents[:, None, None] ** 2
    # The drift of the path since each sighting, and the doubt about the point itself.
    driven = _per_entry(np.linalg.norm(poses[..., :2] - poses[:, -1:, :2], axis=-1))
    shift, yaw = map(_per_entry, np.moveaxis(last[:, None, _DRIFT] - rows[..., _DRIFT], -1, 0))
    swing = np.einsum("tij,tij->ti", by_point, _per_entry(across * distances[..., None]))
    still += _outer(swing) * _random_walk(yaw)
    point_variance = (_DEPTH_STEP * depths[:, None, None]) ** 2
    still += per_metre * (
        _random_walk(shift) + _outer(tuning.SCALE_ERROR / 3 * driven) + point_variance
    )

    # A mover has a velocity, which wanders as Brownian motion does.
    speeds = np.array(list(map(usual_speed, longest, driven.max(axis=1) / seconds)))
    wander = _random_walk(ages) * _outer(ages) / 2 - _random_walk(ages) ** 3 / 6
    paths = _outer(ages) + np.multiply.outer(_AGILITIES**2, wander)
    covariance = still + paths * per_metre * np.outer(_PACES, speeds)[..., None, None] ** 2

    # People and traffic mostly go the robot's way or against it. By bearing alone, that is just
    # what a still point at another depth looks like.
    course = poses[:, -1, :2] - poses[:, 0, :2]
    length = np.linalg.norm(course, axis=1, keepdims=True)
    lane = np.einsum("tij,tj->ti", by_point, course / np.maximum(length, 1e-9))
    # A robot that has hardly moved defines no such direction, so all are equally likely.
    has_moved = length[..., None] > tuning.UNSEEN_EXTENT * usual_distance
    ways = np.where(has_moved, _outer(lane), per_metre)
    in_lane = still + ways * _outer(ages * speeds[:, None])
    # Traffic also takes the robot's bends. If it keeps pace, all its sightings are like the last.
    changes = se2.wrap(rows[..., _BEARING] - last[:, None, _BEARING])
    changes = np.where(used, np.hstack([changes, rows[..., _RANGE] - depths[:, None]]), 0.0)
    residuals = np.array([residual] * (len(_PACES) + 1) + [changes])
    covariance = np.concatenate([covariance, [in_lane, covariance[_PACING_MODEL]]])

    root = np.linalg.cholesky(covariance * (1 + 1e-9 * np.eye(used.shape[1])))
    squares = (_whitened(root, residuals) ** 2).sum(axis=-1)
    log_determinant = 2 * np.log(np.einsum("ptii->pti", root)).sum(axis=-1)
    scales, freedom = _NOISES[:, None, None], np.maximum(used.sum(axis=1) - 2, 0)
    by_noise = -0.5 * (squares / scales + log_determinant + freedom * np.log(scales))
    log_evidence = np.logaddexp.reduce(by_noise + np.log(_NOISE_PRIORS)[:, None, None])
    log_evidence[-1, ~is_in_traffic(length[:, 0] / seconds)] = -np.inf
    return log_evidence


def _whitened(lower: Floats, vectors: Floats) -> Floats:
    """Forward substitution. numpy can only solve a stack of systems by factorising each anew."""
    result = np.empty(vectors.shape)
    for n in range(vectors.shape[-1]):
        known = np.einsum("...i,...i", lower[..., n, :n], result[..., :n])
        result[..., n] = (vectors[..., n] - known) / lower[..., n, n]
    return result


def _per_entry(values: Floats) -> Floats:
    """From `[history, sighting]` to `[history, entry]`."""
    return np.hstack([values, values])


def _outer(values: Floats) -> Floats:
    return values[:, :, None] * values[:, None]


def _random_walk(variances: Floats) -> Floats:
    """The covariance of a random walk that has these variances."""
    return np.minimum(variances[:, :, None], variances[:, None])


class MotionPrior:
    """For each class, a posterior over the share of its tracks that move.

    It is learned from the Bayes factors of the tracks, and never from the decisions that it has
    influenced. So it cannot confirm itself, and uninformative tracks leave it unchanged.
    """

    def __init__(self, listed: Collection[str]) -> None:
        self._listed = listed
        self.log_likelihoods: dict[str, Floats] = {}
        """By class, over a fixed grid of shares."""
        self._shares: dict[str, float] = {}  # A cache.

    def add(self, name: str, log_odds: float, count: float = 1.0) -> None:
        gained = np.logaddexp(np.log1p(-SHARES), np.log(SHARES) + log_odds)
        self.log_likelihoods[name] = self.log_likelihoods.get(name, 0.0) + count * gained
        self._shares.pop(name, None)

    def of(self, scores: Floats, classes: Sequence[str]) -> float:
        """The prior that a track with these summed scores moves. Unlikely classes are ignored."""
        if not classes:
            return tuning.MOVING_PRIOR
        likely = np.flatnonzero(scores >= 0.1 * scores.max()).tolist()
        weights, shares = scores[likely].tolist(), [self._share(classes[c]) for c in likely]
        return sum(map(operator.mul, weights, shares)) / sum(weights)

    def _share(self, name: str) -> float:
        if spelt_as(name, self._listed) in self._listed:
            return tuning.MOVING_PRIOR_IF_LISTED
        if name not in self._shares:
            log_prior = -0.5 * np.log(SHARES / tuning.MOVING_PRIOR) ** 2
            weights = softmax(log_prior + self.log_likelihoods.get(name, 0.0))
            self._shares[name] = math.exp(weights @ np.log(SHARES))
        return self._shares[name]
