"""Detects frozen sensors and wheel spin: a view that stays the same as the odometry moves.

If it is the same to the last digit, the sensor has frozen. If it is the same within the sensor's
noise, and shows landmarks that stand still, then the robot stands too, and its wheels spin.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core import se2, tuning
from ..core.arrays import Floats, Mask, median
from ..core.calibration import is_standing
from ..core.config import Config
from ..core.inputs import Bearing, Classification, Frame
from ..core.spelling import spelt_as
from ..frontend import checks

# The travel, in metres plus radians, over which an image must repeat to count as frozen. The second
# holds if it shares no id with the image before it.
_LEAST_TRAVEL, _LEAST_TRAVEL_AT_FIRST = 0.1, 3.0
# The most that a tilt changes a bearing, and how near a lone object must be to straight ahead,
# behind or abeam for its constant bearing to be explained.
_MOST_TILT_RAD, _ALIGNED_RAD = 0.05, 0.025
_ROUNDING = 1e-9  # Values that differ by less are the same to the last digit.
_MISS_RATE = 0.2  # The share of landmarks that a frame does not show.
_ODOMETRY_DOUBT = 0.25  # The odometry's sigma, as a fraction of the change that it predicts.
_SPIN_LOG_ODDS = 9.0  # The evidence that it takes to overrule the odometry.
# A landmark is unchanged within this gate, and a view is if this share of its landmarks are.
_GATE_SIGMAS_SQUARED, _LEAST_SHOWN_SHARE = 9.0, 0.65


def _polar(points: Floats) -> Floats:
    x, y = points[..., 0], points[..., 1]
    return np.stack([np.arctan2(y, x), np.hypot(x, y)], axis=-1)


def _valid_bearings(frame: Frame) -> tuple[Bearing, ...]:
    return tuple(each for each in frame.bearings if not checks.bearing_fault(each))


def _measured(seen: tuple[Bearing, ...], config: Config) -> Floats:
    """`[sighting, (bearing, range)]`, with NaN for no range."""
    rows = [(each.bearing, each.range if config.uses_any_range else None) for each in seen]
    return np.array(rows, dtype=float).reshape(-1, 2)


def _gaps(found: Floats, expected: Floats) -> Floats:
    gaps = found - expected
    gaps[..., 0] = se2.wrap(gaps[..., 0])
    return gaps


class RepeatedImage:
    """A sensor's latest distinct output, and whether it has repeated for too long."""

    def __init__(
        self, frame: Frame, pose: Floats, config: Config, last: "RepeatedImage | None"
    ) -> None:
        self._frame, self._pose, self._config = frame, pose, config
        self.stamp, self.is_frozen = frame.stamp, False
        self.seconds = 0.0
        """For how long it has been repeated."""
        self._before: Frame | None = last._frame if last else None

    def is_shown_by(self, frame: Frame) -> bool:
        """Whether the frame repeats this output.

        The robot may have tilted since, so only what a tilt preserves is compared exactly.
        """
        first = self._frame
        if not frame.bearings or len(frame.bearings) != len(first.bearings):
            return False
        outputs = ([each.scores for each in o.classifications] for o in (first, frame))
        if next(outputs) != next(outputs):
            return False
        if (
            not abs(se2.wrap(frame.bearings[0].bearing - first.bearings[0].bearing))
            < _MOST_TILT_RAD
        ):
            return False
        with np.errstate(invalid="ignore"):  # Faulty sightings are not dropped yet.
            return bool(
                (
                    np.abs(_tilt_invariants(frame.bearings) - _tilt_invariants(first.bearings))
                    < _ROUNDING
                ).all()
            )

    def note_repeat(self, frame: Frame, odom_T_sensor: Floats) -> None:
        """Takes a frame that repeats this output, and decides whether the sensor is frozen.

        A simulation with no noise also repeats itself: for what follows the robot, and for a lone
        object that the robot heads for or circles. So those cases are excused, unless the sensor's
        scores have been seen to be noisy.
        """
        x, y, turn = se2.between(self._pose, odom_T_sensor).tolist()
        distance, seconds = math.hypot(x, y), frame.stamp - self.stamp
        self.seconds = seconds
        has_moved, is_noisy = _signs_of_change(self._before, self._frame)
        least = _LEAST_TRAVEL if has_moved else _LEAST_TRAVEL_AT_FIRST
        if distance + abs(turn) < least or is_standing(distance, turn, seconds):
            return
        labels = {_label(output) if output else "" for _, output in frame.paired()}
        aside = frame.bearings[0].bearing - (math.atan2(y, x) - turn / 2)
        is_aligned = distance > 0 and abs(math.remainder(aside, math.pi / 2)) < _ALIGNED_RAD
        is_lone = len(frame.bearings) == 1 and (is_aligned or not frame.bearings[0].range)
        listed = self._config.objects_moving
        is_explained = is_lone or all(spelt_as(each, listed) in listed for each in labels)
        # Far off and at whole pixels, a bearing may well stay the same for a while.
        is_slight = abs(turn) + distance / self._config.range_max < 2 * self._config.bearing_sigma
        is_explained |= is_slight and not any(each.range for each in frame.bearings)
        self.is_frozen |= is_noisy or not is_explained


def _label(output: Classification) -> str:
    return max(output.scores, key=output.scores.__getitem__, default="")


def _signs_of_change(before: Frame | None, after: Frame) -> tuple[bool, bool]:
    """Whether some of the same things are in both frames, and whether their scores have changed.

    A real classifier's scores differ with each new image.
    """
    if before is None:
        return False, False
    names = {each.object_id for each in before.bearings}
    earlier = {(each.object_id, _label(each)): each.scores for each in before.classifications}
    scores = ((earlier.get((o.object_id, _label(o))), o.scores) for o in after.classifications)
    is_noisy = any(old is not None and old != new for old, new in scores)
    return any(each.object_id in names for each in after.bearings), is_noisy


def _tilt_invariants(seen: tuple[Bearing, ...]) -> Floats:
    """The sightings' distances, and the cosine between each one's ray and the last one's."""
    rows = [(each.bearing, each.elevation or 0.0, each.range or 0.0) for each in seen]
    bearings, elevations, ranges = np.array(rows).T
    flat = np.cos(elevations)
    cosines = flat * flat[-1] * np.cos(bearings - bearings[-1])
    cosines += np.sin(elevations) * np.sin(elevations[-1])
    return np.r_[ranges / flat, cosines] if len(seen) > 1 or ranges[0] else bearings


@dataclass(frozen=True, eq=False)
class LandmarkView:
    """Some objects that are known to stand still, as one sensor saw them from one pose."""

    stamp: float
    odom_T_sensor: Floats
    measured: Floats
    sigmas: Floats
    """Both are `[landmark, (bearing, range)]`."""
    depths: Floats
    names: list[str]
    is_mapped: Mask
    """False for an object that only corroborates a lone landmark, and may itself be moving."""

    @staticmethod
    def among(
        used: Frame, pose: Floats, depth_of: Callable[[str], float], config: Config
    ) -> "LandmarkView | None":
        """For a frame with the map's ids. `depth_of` is NaN for an object that is no landmark."""
        depths = np.array([depth_of(each.object_id) for each in used.bearings])
        is_mapped = depths > 0
        # A lone landmark might start to move with the robot, so other objects must corroborate it.
        if is_mapped.sum() == 1:
            depths = np.fmax(depths, _measured(used.bearings, config)[:, 1])
        if not (seen := tuple(compress(used.bearings, depths > 0))):
            return None
        sigmas = np.array([each.noise[:2] for each in seen])
        sigmas *= [config.bearing_sigma, config.range_sigma]
        parts = _measured(seen, config), sigmas, depths[depths > 0]
        names = [each.object_id for each in seen]
        return LandmarkView(used.stamp, pose, *parts, names, is_mapped[depths > 0])

    def are_shown_by(self, frame: Frame, config: Config) -> Mask:
        """For each, whether the frame has a sighting just where it was."""
        seen = _valid_bearings(frame)
        is_near = self._is_near(_gaps(_measured(seen, config), self.measured[:, None]))
        if config.association == "known" and seen:
            is_near &= np.array(self.names)[:, None] == [each.object_id for each in seen]
        if np.isfinite(self.measured).all():
            return is_near.sum(axis=1) > 0
        # Landmarks that are far apart may share a bearing, so each needs a sighting of its own.
        landmarks, sightings = linear_sum_assignment(is_near, maximize=True)
        is_shown = np.zeros(len(is_near), dtype=bool)
        is_shown[landmarks] = is_near[landmarks, sightings]
        return is_shown

    def _is_near(self, gaps: Floats) -> Mask:
        return np.nansum((gaps / self.sigmas[:, None]) ** 2, axis=2) < 2 * _GATE_SIGMAS_SQUARED

    def compare(self, frame: Frame, odom_T_sensor: Floats, config: Config) -> tuple[bool, bool]:
        """Whether the frame shows them as before, and whether that refutes the odometry."""
        # A bearing alone stays the same for whatever is far off or dead ahead, and so says little.
        # But with ranges a frame may miss some of them, so long as what it shows is unchanged.
        shown, has_ranges = self.are_shown_by(frame, config), np.isfinite(self.measured).all()
        expected = min(len(shown), len(frame.bearings)) if has_ranges else len(shown)
        if shown.sum() < _LEAST_SHOWN_SHARE * expected:
            return False, False
        if not (shown & self.is_mapped).any():
            return True, False
        seen = _valid_bearings(frame)
        found, variances = _measured(seen, config), 2 * self.sigmas**2
        gaps = _gaps(found, self.measured[:, None])
        step = se2.between(self.odom_T_sensor, odom_T_sensor)
        if is_standing(math.hypot(*step[:2]), step[2], frame.stamp - self.stamp):
            return True, False  # That is a gyro's drift, which the calibration is to learn.
        before = np.column_stack([self.measured[:, 0], self.depths])
        points = se2.transform(se2.inverse(step), se2.polar(self.depths, self.measured[:, 0]))
        change = _gaps(_polar(points), before)
        # In a bend, the turn and the parallax may cancel each other, but their errors do not.
        turn = np.array([step[2], 0.0])
        is_telling = np.abs(change) > _ODOMETRY_DOUBT * np.hypot(turn, change + turn)
        if (is_telling & np.isfinite(self.measured)).any(axis=1).mean() < 0.5:
            return True, False
        moved = _gaps(gaps, change[:, None]), variances + (_ODOMETRY_DOUBT * change) ** 2
        # Among evenly spaced posts, the view is also the same when the odometry is right.
        if self._is_near(moved[0]).any(axis=1).mean() >= 0.5:
            return True, False
        # A sighting of something else may be anywhere in the view.
        spans = np.array([max(np.ptp(found[:, 0]), 1.0), median(self.depths)])
        log_odds = _log_fit(gaps, variances, spans) - _log_fit(*moved, spans)
        # Each further review period in which the landmarks are not where the odometry predicts
        # counts as one more miss.
        reviews = (frame.stamp - self.stamp) / tuning.REVIEW_SECONDS
        misses = max(reviews - 1, 0.0) if has_ranges and (shown & self.is_mapped).sum() > 1 else 0.0
        return True, log_odds - misses * math.log(_MISS_RATE) > _SPIN_LOG_ODDS


def _log_fit(gaps: Floats, variances: Floats, spans: Floats) -> float:
    """The log odds that each landmark is one of the sightings, against chance.

    `gaps` is `[landmark, sighting, (bearing, range)]`.
    """
    own = variances[:, None]
    by_axis = np.log(spans) - (gaps**2 / own + np.log(math.tau * own)) / 2
    odds = np.exp(np.nansum(by_axis, axis=2)).mean(axis=1)
    return float(np.log(_MISS_RATE + (1 - _MISS_RATE) * odds).sum())
