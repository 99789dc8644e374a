"""Frame-to-frame tracking: which of one sensor's sightings continue which of its live tracks."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core import se2, tuning
from ..core.arrays import Floats, Indices
from ..core.config import Config
from .appearance import class_frequencies, log_class_odds, log_feature_odds
from .field_of_view import FieldOfView
from .filters import BEARING, INVERSE_DISTANCE, STILL, UNMEASURED, Filters, measurements
from .motion import TrackHistory, is_in_traffic, usual_speed
from .sightings import Sightings

_MOST_PAIRS = 20_000  # The most pairs of a track and a sighting that are scored in one frame.


@dataclass(eq=False)
class LiveTrack:
    """Something that a sensor is following from frame to frame."""

    track_id: str
    """The id of its last sighting, which may be empty."""
    scores: Floats
    """The class scores, summed over its sightings."""
    seen: float
    """The time of its last sighting."""
    source: int = -1
    """The number under which data association keeps its sightings."""
    moving: float = tuning.MOVING_PRIOR
    """The probability that it moves, as of the last test of motion."""
    hits: int = 1
    misses: int = 0
    """Frames since it was last seen."""
    size: float = 0.0
    """The predicted size of its next box, in the units of `Sightings.sizes`."""
    shortest: float = math.inf
    longest: float = 0.0
    """The least and the greatest size of its boxes in metres, if it has a range."""
    depth: float = 0.0
    """What is added to its ranges, to get from the surface of the object to its centre."""
    is_ranged: bool = False
    history: TrackHistory = field(default_factory=TrackHistory)


class FramePose(NamedTuple):
    """Where and when a frame was taken."""

    time: float
    odom_T_sensor: Floats
    height: float
    odometer: float
    slip: Floats
    """The variances in position and in yaw that slips of the odometry have added so far."""


class Match(NamedTuple):
    """The track that a sighting was given to."""

    track: LiveTrack
    probability: float
    """The probability that the sighting continues this track, or 1 if it has begun it."""


class Tracker:
    """Global nearest neighbour tracking, which takes the detector's ids as evidence only.

    The error of the odometry's last step moves all predictions together. So it is estimated from a
    first assignment, and the sightings are then assigned again from the corrected pose.
    """

    def __init__(self, config: Config) -> None:
        self.field = FieldOfView(config)
        self.tracks: list[LiveTrack] = []
        self.drift = np.zeros(2)
        """The variances in position and in yaw that the corrected steps have gathered so far."""
        self.period = 0.0
        """The usual time between frames, in seconds."""
        self._filters = Filters()
        self._last: FramePose | None = None
        self._twist = np.zeros(3)
        self._ids = self._new_ids = 0

    def update(self, seen: Sightings, now: FramePose, odometry_sigmas: Floats) -> list[Match]:
        """Returns the track of each sighting."""
        step_covariance = self._predict(now, odometry_sigmas)
        values, variances = measurements(seen)
        tracks, sightings, shares = self._assign(seen, values, variances, step_covariance)
        nearest = self.field.usual_distance / 100
        self._filters.update(tracks, values[sightings], variances[sightings], nearest)
        matches = {}
        for track, n, share in zip(tracks.tolist(), sightings.tolist(), shares, strict=True):
            own = self.tracks[track]
            own.scores, own.seen = own.scores + seen.scores[n], now.time
            own.hits, own.misses = own.hits + 1, 0
            matches[n] = Match(own, share)
        new = [n for n in range(len(seen.ids)) if n not in matches]
        matches |= {n: Match(LiveTrack("", seen.scores[n], now.time), 1.0) for n in new}
        for n, (own, _) in matches.items():
            own.track_id, own.is_ranged = seen.ids[n], not math.isnan(seen.ranges[n])
            own.size = (own.size + seen.sizes[n]) / 2 if own.size else seen.sizes[n]
            if own.is_ranged and (size := seen.sizes[n]):
                own.shortest, own.longest = min(own.shortest, size), max(own.longest, size)
        if new:
            begun = [matches[n].track for n in new]
            self.tracks += begun
            distance = self.field.usual_distance
            self._filters.begin(
                values[new], variances[new], distance, self._speeds(begun), self._twist
            )
        return [matches[n] for n in range(len(seen.ids))]

    def has_ended(self, track: LiveTrack, time: float) -> bool:
        """Whether to delete the track.

        Time alone can end it, as a silent sensor counts no misses.
        """
        unseen = abs(time - track.seen) / tuning.COAST_SECONDS
        is_fleeting = not track.track_id and track.misses > tuning.COAST_FRAMES * track.hits
        is_lost = unseen > 1 and track.misses >= tuning.COAST_FRAMES
        return is_fleeting or is_lost or unseen > tuning.COAST_FRAMES

    def end(self, tracks: set[LiveTrack]) -> None:
        if not tracks.isdisjoint(self.tracks):
            self._filters.keep(np.array([each not in tracks for each in self.tracks]))
            self.tracks = [each for each in self.tracks if each not in tracks]

    def velocity(self, track: LiveTrack) -> tuple[Floats, float]:
        """Its velocity in the odometry's axes if it moves, and the variance of each component."""
        assert self._last is not None
        if not track.is_ranged:  # By bearing alone, a mover's speed and distance are confounded.
            return np.zeros(2), usual_speed(0.0, self._speed) ** 2
        velocity, variance = self._filters.velocity(self.tracks.index(track))
        return se2.rotation(self._last.odom_T_sensor[2]) @ velocity, variance

    @property
    def _speed(self) -> float:
        return math.hypot(*self._twist[:2])

    def _speeds(self, tracks: list[LiveTrack]) -> Floats:
        return np.array([usual_speed(each.longest, self._speed) for each in tracks])

    def _predict(self, now: FramePose, odometry_sigmas: Floats) -> Floats:
        """Returns the covariance of the step's error."""
        last, self._last = self._last or now, now
        step, seconds = se2.between(last.odom_T_sensor, now.odom_T_sensor), now.time - last.time
        if seconds > 0:
            self._twist = step / seconds
            # A running median, so that a pause does not count.
            period = self.period or seconds
            self.period = period * 1.05 ** np.sign(seconds - period)
        speeds = self._speeds(self.tracks)
        growths = self._filters.predict(step, now.height - last.height, seconds, speeds)
        for track, growth in zip(self.tracks, growths.tolist(), strict=True):
            track.misses += 1
            track.size /= 1.0 if track.is_ranged else growth
        shift, turn = odometry_sigmas[:2].max(), odometry_sigmas[2]
        variances = np.square([shift, turn]) * max(abs(now.odometer - last.odometer), 1e-6)
        return np.diag((variances + now.slip - last.slip)[[0, 0, 1]])

    def _assign(
        self, seen: Sightings, values: Floats, variances: Floats, prior: Floats
    ) -> tuple[Indices, Indices, list[float]]:
        """The tracks and sightings that go together, and the probability of each pair."""
        error, covariance = np.zeros(3), prior
        track, sighting = self._gated(values, variances, prior)
        chosen, shares = np.zeros(0, dtype=np.intp), list[float]()
        log_odds, renewal = self._log_prior_odds(seen, variances, track, sighting)
        if len(track):
            residual, own = self._filters.innovations(track, values[sighting], variances[sighting])
            by_step, dimensions = self._filters.by_step, np.isfinite(values).sum(axis=1)
            moving = np.clip([each.moving for each in self.tracks], 0.01, 0.99)[track]
            pacing = tuning.PACING_SHARE * moving * is_in_traffic(self._speed)
            with np.errstate(divide="ignore"):
                log_odds = log_odds[:, None] + np.log([1 - moving, moving - pacing, pacing]).T
            for is_final in False, True:
                slopes = by_step.reshape(-1, 3)
                swing = (slopes @ covariance).reshape(by_step.shape) @ by_step.swapaxes(-1, -2)
                shift = (slopes @ error).reshape(by_step.shape[:-1])
                by_model, weights = _student_t(
                    residual - shift[track], own + swing[track], dimensions[sighting, None]
                )
                by_model += log_odds
                by_pair = np.logaddexp.reduce(by_model, axis=1)
                chosen, shares = _best_pairs(track, sighting, by_pair)
                if not is_final:
                    weights = (weights * np.exp(by_model - by_pair[:, None]))[chosen, STILL]
                    parts = (
                        residual[chosen, STILL],
                        own[chosen, STILL],
                        by_step[track[chosen], STILL],
                    )
                    error, covariance = _step_error(prior, weights, *parts)
            # If the detector's ids are usually stable, a sighting with a new id continues a still
            # track only when that is sure. Otherwise it is left to data association, which can wait
            # for more evidence.
            is_kept = [
                share > tuning.SURE
                or max(renewal, self.tracks[t].moving) > 0.5
                or seen.ids[n] == self.tracks[t].track_id
                for t, n, share in zip(track[chosen], sighting[chosen], shares, strict=True)
            ]
            chosen, shares = chosen[is_kept], np.array(shares)[is_kept].tolist()
        self._filters.correct_step(error, covariance)
        self.drift = self.drift + np.array([covariance.diagonal()[:2].max(), covariance[2, 2]])
        return track[chosen], sighting[chosen], shares

    def _gated(self, values: Floats, variances: Floats, prior: Floats) -> tuple[Indices, Indices]:
        """Gating: the pairs of a track and a sighting whose bearings agree under some model."""
        filters, slopes = self._filters, self._filters.by_step[..., BEARING, :]
        spread = filters.covariance[..., BEARING, BEARING] + slopes**2 @ prior.diagonal()
        squares = np.full((len(spread), len(values)), np.inf)
        for mean, variance in zip(filters.mean[..., BEARING].T, spread.T, strict=True):
            turns = se2.wrap(values[:, BEARING] - mean[:, None])
            np.minimum(squares, turns**2 / (variance[:, None] + variances[:, BEARING]), out=squares)
        is_gated = squares < (2 * tuning.GATE_SIGMAS) ** 2
        if np.count_nonzero(is_gated) > _MOST_PAIRS:  # Each sighting keeps its nearest tracks.
            misses = values[:, INVERSE_DISTANCE] - filters.mean[:, STILL, INVERSE_DISTANCE, None]
            own = filters.covariance[:, STILL, INVERSE_DISTANCE, INVERSE_DISTANCE, None]
            squares += np.nan_to_num(misses**2 / (own + variances[:, INVERSE_DISTANCE]))
            count = _MOST_PAIRS // len(values)
            is_gated &= squares < np.partition(squares, count, axis=0)[count]
        tracks, sightings = is_gated.nonzero()
        return tracks, sightings

    def _log_prior_odds(
        self, seen: Sightings, variances: Floats, track: Indices, sighting: Indices
    ) -> tuple[Floats, float]:
        """Each pair's log odds against a new track, from all evidence but the sighting's position.

        Also returns the share of all sightings whose id was new, which is an upper bound on how
        often the detector renews an id.
        """
        live = {each.track_id for each in self.tracks if each.track_id}
        self._ids += len(seen.ids)
        self._new_ids += sum(name not in live for name in seen.ids)
        renewal = (self._new_ids + 1) / (self._ids + 1)
        if not len(track):
            return np.zeros(0), renewal
        ids = np.array([each.track_id for each in self.tracks])[track]
        is_same_id = (ids == np.array(seen.ids)[sighting]) & (ids != "")
        misses, sizes = np.array([(each.misses, each.size) for each in self.tracks])[track].T
        # The longer an id has been away, the likelier it is to have been given to something else.
        odds = np.where(is_same_id, tuning.SAME_ID_ODDS / misses, renewal)
        odds *= tuning.DETECTION_ODDS / misses

        # One frame's scores are much less sure than they claim, and so is their mean.
        scores = np.array([each.scores / each.hits for each in self.tracks])
        doubt = tuning.ODD_APPEARANCE / scores.shape[1]
        classes = log_class_odds(scores + doubt, seen.scores + doubt, class_frequencies(scores))
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.log(seen.sizes[sighting] / sizes)
        growth[~np.isfinite(growth)] = np.nan
        likeness = classes[track, sighting] + log_feature_odds(growth, *tuning.SIZE_SIGMAS)
        density = self._new_density(seen, variances)[sighting]
        return np.log(odds / density) + likeness, renewal

    def _new_density(self, seen: Sightings, variances: Floats) -> Floats:
        """The density of new objects in the filters' coordinates. Unmeasured ones cancel out."""
        own, unmeasured = self.field, 1 / math.sqrt(math.tau * UNMEASURED)
        planar = own.per_square_metre(seen.ranges) * seen.ranges**3
        planar = np.where(np.isnan(planar), own.per_radian() * unmeasured, planar)
        return planar / np.maximum(own.elevation_span, np.sqrt(math.tau * variances[:, 1]))


def _student_t(residual: Floats, covariance: Floats, dimensions: Indices) -> tuple[Floats, Floats]:
    """The log density of Student's t, and the weight that it gives each residual in a fit."""
    # An LDLᵀ written out, as numpy's solvers take far longer on many 3 × 3 matrices.
    (a, _, _), (b, d, _), (c, e, f) = covariance.transpose(2, 3, 0, 1)
    x, y, z = residual.transpose(2, 0, 1)
    d, e, y = np.abs(d - b * b / a), e - b * c / a, y - b / a * x
    f, z = np.abs(f - c * c / a - e * e / d), z - c / a * x - e / d * y
    squares, degrees = x * x / a + y * y / d + z * z / f, tuning.TAIL_DEGREES
    log_peak = -0.5 * np.log(math.tau**3 * a * d * f)
    log_densities = log_peak - (degrees + dimensions) / 2 * np.log1p(squares / degrees)
    return log_densities, np.minimum((degrees + dimensions) / (degrees + squares), 1.0)


def _best_pairs(track: Indices, sighting: Indices, log_odds: Floats) -> tuple[Indices, list[float]]:
    """The pairs of the likeliest assignment, and the share of each in its sighting's odds."""
    gains = np.zeros((track.max() + 1, sighting.max() + 1))
    pairs = np.zeros(gains.shape, dtype=np.intp)
    gains[track, sighting], pairs[track, sighting] = log_odds.clip(0), np.arange(len(track))
    rows, columns = linear_sum_assignment(gains, maximize=True)
    chosen = pairs[rows, columns][gains[rows, columns] > 0]
    # A track that is assigned to another sighting does not compete for this one.
    odds = np.exp(log_odds.clip(max=50.0))
    is_free = np.bincount(track[chosen], minlength=len(gains))[track] == 0
    rivals = 1 + np.bincount(sighting, odds * is_free)[sighting[chosen]]
    return chosen, (odds[chosen] / (odds[chosen] + rivals)).tolist()


def _step_error(
    prior: Floats, weights: Floats, residual: Floats, own: Floats, by_step: Floats
) -> tuple[Floats, Floats]:
    """The mean and covariance of the step's error, given some weighted pairs."""
    pulls = weights[:, None, None] * np.linalg.solve(own, by_step)
    information = np.einsum("pij,pik->jk", by_step, pulls) + np.diag(1 / prior.diagonal())
    covariance = np.linalg.inv(information)
    return covariance @ np.einsum("pij,pi->j", pulls, residual), covariance
