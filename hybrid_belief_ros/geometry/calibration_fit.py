"""Estimating systematic errors, as the effects that all the stretches of a path share.

Each error has a *spike and slab* prior: it is most likely as configured, and otherwise within a
wide Gaussian about that. So an error is corrected only once the stretches clearly show it, and the
input of a well calibrated robot is left exactly as it is. `stretches.py` says what a stretch is.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core import tuning
from ..core.arrays import Floats, Indices, Mask
from ..core.calibration import (
    DELAY,
    DRIVE,
    OF_SENSOR,
    RANGE,
    STANDING,
    TURN,
    VEER,
    Calibration,
    Variable,
)
from .dead_reckoning import HALF_SPAN
from .noise import Noise
from .stretches import Stretches

_MOST_STRETCHES = 500  # The evidence of the last few fits is pooled, up to this many stretches.
# Radians per root of travel. The odometry's yaw sigma is clipped to these when real turns are told
# from noise, because a systematic error inflates the learned sigma far beyond the true noise.
_YAW_SIGMA_LIMITS = 0.005, 0.03
_REAL_TURN_SIGMAS = 4.0  # A turn counts as real if it exceeds this many of those sigmas.
_INSEPARABLE_CORRELATION = 0.9  # Above this, the data cannot tell two errors apart.
# If it takes more sightings than this to equal one independent range, the range errors are taken to
# depend on the viewpoint.
_MOST_RANGE_REPEATS = 2.0
# By bearing alone, a correction needs this many sightings in a visit, and this many stretches that
# do not overlap.
_FEWEST_UNRANGED = 8
_REWEIGHINGS = 6  # Iterations of reweighted least squares.


@dataclass(frozen=True, eq=False)
class CalibrationEvidence:
    """What each of some stretches says about the corrections, as a Gaussian in information form."""

    variables: list[Variable]
    spans: Floats
    """`[stretch, (first, last)]`, on the odometer."""
    information: Floats
    goal: Floats
    """The information vector: the information matrix times the stretch's own best corrections."""

    def after(self, earlier: "CalibrationEvidence | None") -> "CalibrationEvidence":
        """This evidence appended to that of earlier fits, if they have the same variables."""
        if earlier is None or earlier.variables != self.variables:
            return self
        pairs = ((o.spans, o.information, o.goal) for o in (earlier, self))
        joined = (np.concatenate(each)[-_MOST_STRETCHES:] for each in zip(*pairs, strict=True))
        return CalibrationEvidence(self.variables, *joined)

    def weights(self) -> Floats:
        """A weight for each stretch, so that each piece of the path counts once.

        Stretches that overlap share the odometry's errors, and are not independent.
        """
        first, last = self.spans.T
        shared = (np.minimum.outer(last, last) - np.maximum.outer(first, first)).clip(0)
        return (last - first) / shared.sum(axis=1)


@dataclass(frozen=True, eq=False)
class CalibrationEstimate:
    """The outcome of a calibration fit. Its arrays follow `evidence.variables`."""

    evidence: CalibrationEvidence
    changes: Floats
    """What to add to the corrections in use."""
    sigmas: Floats


class CalibrationFit:
    """Generalised least squares for the corrections, given the covariance of each stretch."""

    def __init__(
        self,
        stretches: Stretches,
        now: Calibration,
        noise: Noise,
        earlier: CalibrationEvidence | None,
    ) -> None:
        self._spans, self._earlier = stretches.spans, earlier
        self._variables = variables = stretches.variables
        kinds, slopes = [each.kind for each in variables], _informative_slopes(stretches, noise)
        by_entry = np.einsum("soavi,svik->soavk", stretches.by_pose, slopes)
        self._slopes = by_entry.reshape(len(slopes), -1, len(kinds))
        self._entries = stretches.used.sum(axis=(1, 2, 3))
        self._weights: Floats | None = None
        self._now = np.array([now.of(*each) for each in variables])
        self._configured = np.array(list(map(now.configured, variables)))
        # Hysteresis: keeping a correction takes half the evidence that starting one does.
        self._margins = np.where(self._now != self._configured, 0.5, 1.0)
        self._prior = np.array([each.spread**-2 for each in kinds])
        self._clear = np.array([each.clear for each in kinds])
        self._least = least_corrections(stretches, now)
        is_corrected = np.array(list(map(now.is_corrected, variables)))
        self._clear[is_corrected] = self._clear.min()
        # By bearing alone, each depth is triangulated from the odometry itself, so a wrong
        # correction can confirm itself. That case needs longer tracks and more of them, and every
        # kind of error must reach the strictest threshold.
        self._fewest = 0.0
        if not stretches.has_range:
            self._fewest = _FEWEST_UNRANGED if stretches.visit >= _FEWEST_UNRANGED else math.inf
            self._clear[:] = DELAY.clear
        # A range whose errors change with the viewpoint, as the centre of a box does, measures
        # scale no better than the odometry does. Only a large drive gain is then corrected.
        if (stretches.sizes.any() or noise.repeats[1] > _MOST_RANGE_REPEATS) and not now.of(RANGE):
            self._least[kinds.index(DRIVE)] = 2 * tuning.SCALE_ERROR

    def first_fit(self, precision: Floats, residual: Floats) -> Floats:
        """The residual left by a robust first fit, before any object is modelled as moving.

        A large systematic error would otherwise be explained as the objects' motion, and stay
        hidden. So here each stretch is down-weighted as a whole, as under Student's t.
        """
        pulls, left = precision @ self._slopes, residual
        own, goals = self._slopes.swapaxes(1, 2) @ pulls, (pulls * residual).sum(axis=1)
        for _ in range(_REWEIGHINGS):
            squares = (left * (precision @ left)).sum(axis=(1, 2))
            weights = 1 / np.maximum(squares / self._entries, 1.0)
            information = np.tensordot(weights, own, 1) + np.diag(self._prior)
            left = residual - self._slopes @ np.linalg.solve(information, weights @ goals)[:, None]
        return self.fit(weights[:, None, None] * precision, residual)[1]

    def fit(self, precision: Floats, residual: Floats) -> tuple[CalibrationEstimate, Floats]:
        """The estimate, and the residual that it leaves.

        This is backward elimination: the least significant correction is dropped, and the others
        are fitted again, until all that remain are significant.
        """
        pulls = precision @ self._slopes
        own = self._slopes.swapaxes(1, 2) @ pulls
        goals = (pulls * residual).sum(axis=1) + own @ self._now
        evidence = CalibrationEvidence(self._variables, self._spans, own, goals).after(
            self._earlier
        )
        if self._weights is None:
            self._weights = evidence.weights()
        parts = self._weights[:, None, None] * evidence.information
        pulls = self._weights[:, None] * evidence.goal - parts @ self._configured
        kept, sigmas = np.arange(len(self._now)), np.zeros(len(self._now))
        while len(kept):
            found, covariance = self._solved(parts, pulls, kept)
            sigmas[kept] = np.sqrt(covariance.diagonal())
            clarity = np.abs(found) / np.maximum(
                self._clear[kept] * sigmas[kept], self._least[kept]
            )
            clarity *= (self._weights.sum() >= self._fewest) | (self._margins[kept] < 1)
            if (clarity := clarity / self._margins[kept]).min() > 1:
                # On a circular path, a turn gain and a veer have the same effect. Fitted together
                # they could both grow without limit, so only the more significant is kept.
                ties = (
                    np.abs(covariance / np.outer(sigmas[kept], sigmas[kept]))
                    > _INSEPARABLE_CORRELATION
                )
                is_lesser = (ties & (clarity[:, None] < clarity)).any(axis=1)
                clarity *= self._is_confirmed(evidence, parts, pulls, kept) & ~is_lesser
            if clarity.min() > 1:
                break
            # This one stays as configured, so its sigma must also cover the rejected estimate.
            least = clarity.argmin()
            sigmas[kept[least]] = math.hypot(sigmas[kept[least]], found[least])
            kept, found = np.delete(kept, least), np.delete(found, least)
        changes = self._configured - self._now
        changes[kept] += found
        left = residual - (self._slopes @ changes)[..., None]
        return CalibrationEstimate(evidence, changes, sigmas), left

    def _solved(self, parts: Floats, pulls: Floats, kept: Indices) -> tuple[Floats, Floats]:
        """How far these corrections are from the configured ones, and their covariance."""
        information = parts.sum(axis=0) + np.diag(self._prior)
        covariance = np.linalg.inv(information[np.ix_(kept, kept)])
        if not (covariance.diagonal() > 0).all():  # Noiseless sightings can cause this.
            raise np.linalg.LinAlgError("the corrections are not determined")
        return covariance @ pulls.sum(axis=0)[kept], covariance

    def _is_confirmed(
        self, evidence: CalibrationEvidence, parts: Floats, pulls: Floats, kept: Indices
    ) -> Mask:
        """Whether each correction still shows without the place that tells most about it.

        One corner cannot tell a gain from a delay, or either from a skid. Drift while standing is
        exempt, as a robot may well be parked only once, and so is a correction already in use.
        """
        result, (first, last) = [], evidence.spans.T
        for n, column in enumerate(kept.tolist()):
            telling = parts[:, column, column].argmax()
            is_elsewhere = (last < first[telling]) | (first > last[telling])
            found, covariance = self._solved(parts[is_elsewhere], pulls[is_elsewhere], kept)
            is_exempt = self._variables[column].kind == STANDING or self._margins[column] < 1
            result.append(
                is_exempt or found[n] ** 2 > (self._clear[column] / 2) ** 2 * covariance[n, n]
            )
            if self._fewest and not is_exempt:
                result[-1] &= self._outlasts_rivals(parts, pulls, kept, column)
        return np.array(result)

    def _outlasts_rivals(self, parts: Floats, pulls: Floats, kept: Indices, column: int) -> bool:
        """Whether an odometry error stays significant with sensor errors free, or the reverse.

        By bearing alone, a sensor that is mounted askew looks much like odometry that veers.
        """
        of_sensor = np.array([each.kind in OF_SENSOR for each in self._variables])
        free = np.union1d(kept, np.flatnonzero(of_sensor != of_sensor[column]))
        (found, covariance), n = self._solved(parts, pulls, free), np.searchsorted(free, column)
        return bool(found[n] ** 2 > self._clear[column] ** 2 * covariance[n, n])


def least_corrections(stretches: Stretches, now: Calibration) -> Floats:
    """For each variable, the least change from its configured value that is ever made."""

    def least(variable: Variable) -> float:
        if variable.kind == VEER:
            return tuning.LEAST_VEER / float(np.median(stretches.distances))
        if now.is_corrected(variable):
            return variable.kind.least / 2
        # Between two readings the odometry is only interpolated, so no finer delay means much.
        return max(variable.kind.least, stretches.period / 2 * (variable.kind == DELAY))

    return np.array(list(map(least, stretches.variables)))


def _informative_slopes(stretches: Stretches, noise: Noise) -> Floats:
    """The stretches' Jacobians by the corrections, zeroed where they reflect only odometry noise.

    On a straight path every reported turn is noise, which a turn gain of zero would seem to cure.
    On a steady curve every change in the rate of turn is noise, and would pin the delay at its
    present value. A change of speed also reveals a delay, but is not used, because traffic and
    boxes that slide over their objects can look just the same.
    """
    slopes, kinds = stretches.by_correction.copy(), [each.kind for each in stretches.variables]
    sigma = np.clip(noise.odometry_sigmas[2], *_YAW_SIGMA_LIMITS)
    travel = np.ptp(stretches.spans, axis=1)
    turns = np.abs(stretches.first_T_view[..., 2]).max(axis=1)
    slopes[turns < _REAL_TURN_SIGMAS * sigma * np.sqrt(travel), ..., kinds.index(TURN)] = 0.0
    rates = travel / stretches.seconds[:, -1].clip(1e-3)
    least = _REAL_TURN_SIGMAS * sigma * np.sqrt(rates / HALF_SPAN)
    for column in (n for n, kind in enumerate(kinds) if kind == DELAY):
        is_steady = np.abs(slopes[..., 2, column]).max(axis=1) < least
        slopes[is_steady, ..., column] = 0.0
    if not stretches.has_range:  # Without ranges, scale cannot be observed.
        slopes[..., kinds.index(DRIVE)] = 0.0
    return slopes


def with_veer_uncertainty(noise: Noise, found: Calibration, distance: float) -> Noise:
    """The noise with its yaw sigma widened for the veer that a corrected robot may still have.

    Before the correction, the systematic errors inflated the learned noise. Afterwards, the noise
    of short stretches would be overconfident over a long drive. `distance` is that from which
    objects are usually seen, in metres.
    """
    if not any(
        each.kind in (TURN, VEER, DELAY) and found.is_corrected(each) for each in found.sigmas
    ):
        return noise
    x, y, yaw = noise.odometry_sigmas.tolist()
    wider = math.hypot(yaw, found.sigmas[Variable(VEER)] * math.sqrt(distance))
    return replace(noise, odometry_sigmas=np.array([x, y, min(wider, 2 * yaw)]))


def revised(now: Calibration, estimate: CalibrationEstimate) -> Calibration:
    """The calibration with each correction updated, if its estimate differs by over one sigma."""
    learned, sigmas = dict(now.learned), dict(now.sigmas)
    parts = estimate.evidence.variables, estimate.changes.tolist(), estimate.sigmas.tolist()
    for variable, change, sigmas[variable] in zip(*parts, strict=True):
        if abs(change) > sigmas[variable]:
            least, most = variable.kind.limits
            learned[variable] = min(max(now.of(*variable) + change, least), most)
    return _with_scale_attributed(replace(now, learned=learned, sigmas=sigmas, is_saved=False))


def _with_scale_attributed(found: Calibration) -> Calibration:
    """Puts an error of scale down to either the odometry or the range sensor.

    Only the ratio of their scales is observable. Wheels are seldom far off, but a tag's size or a
    stereo baseline can be off by any factor. So a large error is taken to be the range's.
    """
    drive, distance = Variable(DRIVE), Variable(RANGE)
    ratio = (1 + found.of(DRIVE)) / (1 + found.configured(drive))
    gain = ratio / (1 + found.of(RANGE))
    if ratio == 1 and not found.of(RANGE):
        return found
    if ratio != 1 and abs(math.log(gain)) < math.log(tuning.MOST_DRIVE_GAIN) / (
        2 if found.of(RANGE) else 1
    ):
        learned = {drive: gain * (1 + found.configured(drive)) - 1, distance: 0.0}
        return replace(found, learned={**found.learned, **learned}) if found.of(RANGE) else found
    if ratio == 1:
        return replace(found, sigmas={**found.sigmas, distance: found.sigmas[drive] / gain})
    found = replace(found, learned={**found.learned, drive: found.configured(drive)})
    return with_range_gain(found, gain, found.sigmas[drive] / ratio)


def with_range_gain(now: Calibration, gain: float, relative_sigma: float) -> Calibration:
    """The calibration that corrects ranges which are too long by the factor `gain`."""
    (least, most), variable = RANGE.limits, Variable(RANGE)
    learned = {**now.learned, variable: min(max(1 / gain - 1, least), most)}
    return replace(now, learned=learned, sigmas={**now.sigmas, variable: relative_sigma / gain})
