"""When noise and calibration are estimated, from which sightings, and what is done with them.

A *visit* is an unbroken run of sightings of one object by one sensor. Costs are in the unit of
`Steps`.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import se2, tuning
from ..core.arrays import Floats, Indices, labelled
from ..core.calibration import DELAY, YAW, Calibration
from ..core.calibration import RANGE as RANGE_GAIN
from ..core.config import Config
from ..core.deferred import DeferredWork, Steps
from ..core.inputs import Frame, with_id_range_noise
from .calibration_fit import (
    CalibrationEvidence,
    CalibrationFit,
    revised,
    with_range_gain,
    with_veer_uncertainty,
)
from .calibration_on_map import FEWEST_VISITS, refined_on_map
from .dead_reckoning import DeadReckoning
from .gross_errors import is_height_false, range_gain
from .keyframes import BASE_T_SENSOR, STAMP, STEP, Keyframes
from .landmark import BEARING, BOX, COLUMNS, ELEVATION, HEIGHT, KEYFRAME, NOISE, RANGE, SOURCE
from .landmarks import Landmarks
from .noise import Noise
from .noise_fit import fit_noise, with_lasting_errors
from .relinearisation import CHEAP_HISTORY
from .solver.smoother import Smoother
from .stretches import MOST_STRETCHES, stretches_of

_FIRST_ESTIMATE = 6  # Keyframes before the first estimate.
_GROWTH = 1.35  # The factor by which the keyframes must grow before the next.
_FIRST_CHECK = 50  # Keyframes before the first estimate, if it serves only for a warning.
_CHECK_GROWTH = 2.5  # The growth before the next such estimate.
_FITS = 5  # The median is taken over this many of the latest fits.
_FITS_AT_FIRST = 3  # The same in a short history, whose early fits rest on little data.
_EARLY_KEYFRAMES = 128  # Up to this many keyframes, estimates are hurried.
# The factor on the work budget that lets an estimate finish in an update or two.
_EARLY_EFFORT = 2.5
_GATHERING_COST = 3.0  # Of collecting one keyframe's sightings for an estimate.
_REWEIGHING_COST = 10.0  # Of remaking one sighting's factor, with the solve that follows.
_LEAST_SIGHTINGS = 4  # An object needs this many before its distance is trusted.
_MOST_OBJECTS = 2000  # An estimate uses at most this many objects.
_MOST_TRACKS = 50  # This many of the newest tracks are checked for a gross error of scale.
# The fraction of sightings that must be of revisited objects for lasting errors to be estimated.
_LEAST_REVISITED = 0.5
_ADOPTION_RATIO = 1.3  # New noise is adopted if some sigma has changed by this factor.
_WARNING_RATIO = 4.0  # The user is warned if a configured sigma is off by this factor.
_NOISELESS = 3e-4  # Radians. Only a simulation's bearings are finer, and it needs no advice.


class ErrorModelUpdate(NamedTuple):
    """Newly learned noise and calibration, for the graph to adopt."""

    noise: Noise | None
    calibration: Calibration | None
    """Each is None if it stays as it is."""


class ErrorModelLearner:
    """Estimates the noise and the systematic errors online, at growing intervals.

    Learned sensor noise is applied as a factor on each sighting's own noise, so that every stage
    uses it without knowing of it.
    """

    def __init__(
        self, config: Config, smoother: Smoother, keyframes: Keyframes, landmarks: Landmarks
    ) -> None:
        self._config = config
        self._smoother = smoother
        self._keyframes = keyframes
        self._landmarks = landmarks
        self.noise = self._configured = Noise.of(config)
        self.calibration = self.suggested = Calibration(config)
        """The calibration in use, and the latest estimate. They differ only without `noise.learn`.
        """
        self.warning, self.has_estimate = "", False
        self._evidence: CalibrationEvidence | None = None
        self._fits: deque[Noise] = deque(maxlen=_FITS)
        self._work: DeferredWork[ErrorModelUpdate | None] | None = None
        self._next = float(_FIRST_ESTIMATE if config.noise_learn else _FIRST_CHECK)

    def scaled(self, frame: Frame) -> Frame:
        """The frame with the learned factors applied to the noise of its sightings."""
        if self.noise is self._configured or not frame.bearings:
            return frame
        ranges = [
            b.range if self._config.uses_any_range and b.range else math.nan for b in frame.bearings
        ]
        noises = (self.factors(np.array(ranges)) * [b.noise for b in frame.bearings]).tolist()
        scaled = (
            with_id_range_noise(b, b.object_id, b.range, tuple(n))
            for b, n in zip(frame.bearings, noises, strict=True)
        )
        return replace(frame, bearings=tuple(scaled))

    def factors(self, ranges: Floats) -> Floats:
        """Learned over configured sigmas, `[sighting, (bearing, range, elevation)]`."""
        return (self.noise.sigmas(ranges) / self._configured.sigmas(ranges))[:, [0, 1, 0]]

    def update(self, is_consistent: bool, has_old_weights: bool) -> ErrorModelUpdate | None:
        """Does one update's share of the work, and returns a new estimate if it should be adopted.

        An estimate is begun only while the old poses agree with the objects, because any gap
        between them would be taken for noise.
        """
        learns = self._config.noise_learn
        count = self._keyframes.added
        if self._work is None and is_consistent and count >= self._next:
            self._next = count * (_GROWTH if learns else _CHECK_GROWTH)
            self._work = DeferredWork(self._estimate(count, has_old_weights))
        # The first estimates are hurried, for until the noise is right the tracks may not hold.
        effort = _EARLY_EFFORT if learns and self._keyframes.added <= _EARLY_KEYFRAMES else 1.0
        if (work := self._work) is None or not work.advance(effort):
            return None
        self._work = None
        return work.result

    def _estimate(self, count: int, has_old_weights: bool) -> Steps[ErrorModelUpdate | None]:
        yield _GATHERING_COST * len(self._smoother.pose_keys)
        owners, rows, poses, points = self._sightings()
        rng = np.random.default_rng([self._config.seed, 3, count])
        raw = rows[:, NOISE] / self.factors(rows[:, RANGE])
        reckoning, now = DeadReckoning(self._keyframes, self.calibration), self.calibration
        tracks = [each.sightings.array for each in self._landmarks.items.values()]
        if gross := range_gain(tracks[-_MOST_TRACKS:], reckoning.poses):
            gain, sigma = gross
            self.suggested = with_range_gain(now, gain / (1 + now.of(RANGE_GAIN)), sigma)
            return ErrorModelUpdate(None, self.suggested) if self._config.noise_learn else None
        if not len(rows):
            return None
        stretches = stretches_of(self._keyframes, reckoning, rows, poses, points, raw, rng)
        if stretches is None:
            return None
        x, y = se2.transform(se2.inverse(poses), points).T
        turns = se2.wrap(rows[:, BEARING] - np.arctan2(y, x))
        residuals = np.column_stack([turns, rows[:, RANGE] - np.hypot(x, y)])
        returns = (np.diff(rows[:, SOURCE]) > 0) & (np.diff(owners) == 0)
        shared = CalibrationFit(stretches, now, self.noise, self._evidence)
        try:
            found, estimate = yield from fit_noise(stretches, self.noise, shared)
        except np.linalg.LinAlgError:  # These stretches do not determine it. Later ones may.
            return None
        # The whole map can refine the calibration only if its factors have the learned noise. A
        # large map is skipped: the errors will have shown by then, and the cost grows with it.
        may_use_map = self._config.noise_learn and not (has_old_weights or self._smoother.dormant)
        if may_use_map and rows[-1, SOURCE] >= FEWEST_VISITS:
            with suppress(np.linalg.LinAlgError):
                parts = stretches, self._smoother, self._keyframes, now
                estimate = yield from refined_on_map(estimate, *parts)
        # Only a revisited object can show an error that lasts a whole visit. If there are few, they
        # are likelier to be wrong associations than a fair sample.
        if (revisited := np.isin(owners, owners[1:][returns])).mean() > _LEAST_REVISITED:
            residuals /= raw[:, :2] * found.sigmas(rows[:, RANGE])
            visits = returns.sum() + len(np.unique(owners[revisited]))
            found = with_lasting_errors(found, residuals[revisited], revisited.sum() / visits)
        suggested, self._evidence = revised(now, estimate), estimate.evidence
        distances = np.where(np.isnan(rows[:, RANGE]), np.hypot(x, y), rows[:, RANGE])
        heights = rows[:, HEIGHT] + distances * np.tan(rows[:, ELEVATION])
        if is_height_false(rows[:, SOURCE].astype(int), rows[:, HEIGHT], heights):
            suggested = replace(suggested, is_level=True)
        is_changed = suggested.is_level != now.is_level or any(
            suggested.of(*each) != now.of(*each) for each in suggested.sigmas
        )
        if not self._config.noise_learn:
            # This noise was fitted to corrected input, so it is advised only once no correction is
            # outstanding.
            is_useful = len(stretches.used) > MOST_STRETCHES / 2 and not is_changed
            self.warning = _advice(found, self.noise) if is_useful else ""
            self.suggested = suggested
            return None
        # One slow mover can spoil a fit, and a crowd two in a row, so the median of a few is used.
        found = with_veer_uncertainty(found, suggested, float(np.median(stretches.distances)))
        self._fits.append(found.within_reason())
        recent = _FITS if count > CHEAP_HISTORY else _FITS_AT_FIRST
        self.has_estimate, found = True, Noise.median(list(self._fits)[-recent:])
        if len(self._smoother.pose_keys) <= CHEAP_HISTORY:  # Adopting it makes every factor anew.
            yield _REWEIGHING_COST * len(rows)
        # This must follow the last yield. Otherwise a health finding would report a correction that
        # is not yet applied.
        self.suggested = suggested
        if is_changed:  # The fit was linearised, so it is soon repeated.
            self._next = count * math.sqrt(_GROWTH)
            return ErrorModelUpdate(found, self.suggested)
        self.calibration = self.suggested
        if found.factor_from(self.noise) > _ADOPTION_RATIO:
            return ErrorModelUpdate(found, None)
        if count > CHEAP_HISTORY:  # An estimate that has held for long is checked less often.
            self._next *= _GROWTH
        return None

    def forget_mountings(self) -> None:
        """Forgets the yaw offsets, which suit a guessed mounting and not the true one."""
        learned = {each: v for each, v in self.calibration.learned.items() if each.kind != YAW}
        self.calibration = self.suggested = replace(self.calibration, learned=learned)
        self._work = self._evidence = None

    def stop(self) -> None:
        self._next = math.inf

    def adopt(self, noise: Noise) -> None:
        """Rescales the stored measurements' noise. The caller must then remake their factors."""
        tables = [each.sightings.array for each in self._landmarks.items.values()]
        for rows in tables:
            rows[:, NOISE] /= self.factors(rows[:, RANGE])
        self.noise, self.has_estimate = noise, True
        for rows in tables:
            rows[:, NOISE] *= self.factors(rows[:, RANGE])
        self._landmarks.set_repeats(noise.repeats)
        self._keyframes.set_odometry_sigmas(noise.odometry_sigmas)

    def recalibrate(self, new: Calibration) -> None:
        """Corrects the stored measurements, as the frames to come will be corrected."""
        old, chain = self.calibration, self._keyframes
        reckoning, links = DeadReckoning(chain, old), chain.driven
        changes = [new.of(*each) - old.of(*each) for each in reckoning.variables]
        steps = chain.rows.array[:, STEP]
        steps[links] = se2.compose(steps[links], reckoning.link_slopes(links) @ changes)
        if len(chain.sensors) == 1 and len(links):
            (sensor,), start = chain.sensors, chain.odometer([links[0]])[0]
            chain.path.restamp(start, new.of(DELAY, sensor) - old.of(DELAY, sensor))
        factor = (1 + new.of(RANGE_GAIN)) / (1 + old.of(RANGE_GAIN))
        spreads = [each.kind.spread / 2 for each in reckoning.variables]
        # The pooled evidence was linearised at the old calibration, and fails after a large change.
        if factor != 1 or (np.abs(changes) > spreads).any():
            self._evidence = None
        tables = [each.sightings.array for each in self._landmarks.items.values()]
        for rows in tables if factor != 1 else ():
            is_ranged = np.isfinite(rows[:, RANGE])
            rows[:, NOISE] /= self.factors(rows[:, RANGE])
            rows[is_ranged, RANGE] *= factor
            rows[is_ranged, BOX] *= [factor, factor, factor, 1.0]
            rows[:, NOISE] *= self.factors(rows[:, RANGE])
        if new.ignores_height and not old.ignores_height:
            every, firsts = np.vstack(tables), dict[float, float]()
            every = every[~chain.are_stations(every[:, KEYFRAME])]
            for row in every[every[:, KEYFRAME].argsort()]:
                firsts.setdefault(chain.sensor_numbers[int(row[KEYFRAME])], row[HEIGHT])
            for rows in tables:
                own = ~chain.are_stations(rows[:, KEYFRAME])
                sensors = chain.sensor_numbers[rows[own, KEYFRAME].astype(int)]
                rows[own, HEIGHT] = list(map(firsts.get, sensors))
        self.calibration = self.suggested = new

    def _sightings(self) -> tuple[Indices, Floats, Floats, Floats]:
        """For each usable sighting: its object, its row, and the map's pose and point for it.

        Unplaced objects are included, because odometry noise that is set too high keeps every ray
        from being placed. The rows are grouped by visit, and their `SOURCE` column numbers the
        visits.
        """
        every = [
            each for each in self._landmarks.items.values() if each.stays and not each.is_held_out
        ]
        placed = [each for each in every if len(each.sightings) >= _LEAST_SIGHTINGS]
        placed = placed[:: 1 + len(placed) // _MOST_OBJECTS]
        table = labelled((each.sightings.array for each in placed), COLUMNS)
        table = table[~self._keyframes.are_stations(table[:, 1 + KEYFRAME])]
        owners, rows = table[:, 0].astype(int), table[:, 1:]
        keyframes = self._keyframes.rows.array[rows[:, KEYFRAME].astype(int)]
        # Each sensor has a mounting of its own, and its sightings follow one another.
        mounts = keyframes[:, BASE_T_SENSOR].round(3)
        order = np.lexsort([rows[:, KEYFRAME], *mounts.T, owners])
        rows, keyframes = rows[order], keyframes[order]
        is_new = np.diff(np.column_stack([owners, mounts[order]]), axis=0, prepend=-1).any(axis=1)
        is_long_after = np.abs(np.diff(keyframes[:, STAMP], prepend=0)) > tuning.COAST_SECONDS
        is_long_after &= np.diff(rows[:, KEYFRAME], prepend=0) > tuning.COAST_FRAMES
        rows[:, SOURCE] = np.cumsum(is_new | is_long_after)
        points = np.reshape([self._landmarks.likeliest_position(o) for o in placed], (-1, 2))
        return owners, rows, self._landmarks.poses(rows), points[owners]


def _advice(found: Noise, configured: Noise) -> str:
    """A warning that suggests better sigmas, or "" if the configured ones are reasonable.

    Any sigma is reasonable between that of one sighting and the effective one, which allows for
    correlated errors.
    """
    low = replace(found, repeats=np.ones(2)).effective(found.distance)
    high = found.effective(found.distance)
    given = configured.effective(found.distance)
    ratios = np.maximum(low / given, given / high)
    if ratios.max() < _WARNING_RATIO or low[3] < _NOISELESS:
        return ""
    x, y, yaw, bearing, distance = (f"{each:.2g}" for each in high)
    better = {
        f"odometry.sigmas [{x}, {y}, {yaw}]": ratios[:3].max(),
        f"bearing.sigma {bearing}": ratios[3],
    }
    better[f"range.sigma {distance}"] = ratios[4]
    values = " and ".join(words for words, ratio in better.items() if ratio > 2)
    return f"the configured noise is far from the residuals; try {values}, or set noise.learn"
