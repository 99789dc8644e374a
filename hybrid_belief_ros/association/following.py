"""From one frame to the next: which live track each sighting continues.

It works by odometry alone, so that a loop closure breaks no track.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core import se2
from ..core.arrays import Floats
from .look import Look
from .motion import SPEED, Trail, drift
from .records import Track

_GAP, _GAP_WITHOUT_ID = 3.0, 1.0  # Seconds unseen after which a track ends.
_GATE, _GATE_WITHOUT_ID = 20.0, 16.0  # Squared standard deviations.
_UNLIKE = 4.5  # How much of the gate a nat of unlikeness takes up.
_FORGETTING = 0.1  # The weight of the newest scores in a track's running mean.
_OTHER_CLASS, _MOST_OTHER = 0.15, 3  # A track that looks this unlike itself this often has slipped.
_ACCELERATION = 0.5  # Of something up to 1 m long.
_NO_MATCH = -1e6


class Follower:
    """A live track's Kalman filter of position and velocity. A ray has a guessed, vague depth."""

    def __init__(self, track: Track, has_id: bool, look: Look, n: int, depth: float) -> None:
        self.track, self.has_id, self.depth = track, has_id, depth
        """`depth` stands in for a range that is not measured."""
        self.trail, self.ranged, self.moves = Trail(), False, False
        self._state, self._covariance = np.zeros(4), np.zeros((4, 4))
        self._scores, self._unlike = look.scores[n], 0
        self.update(look, n)

    def has_ended(self, time: float) -> bool:
        gap = _GAP if self.has_id else _GAP_WITHOUT_ID
        return time - self.time > gap or self._unlike >= _MOST_OTHER

    def fit(self, look: Look, chosen: list[int], gate: float) -> Floats:
        """Each sighting's log density but for a constant, or _NO_MATCH outside the gate."""
        state, covariance = self._predict(look)
        x, y = (state[:2] - look.pose[:2]).tolist()
        distance, rise = max(math.hypot(x, y), 1e-3), self._z - look.height
        axes = np.array([[-y, x], [x, y]]) / distance
        across, along = (axes @ covariance[:2, :2] @ axes.T).diagonal()
        lift = self._z_variance + along * (rise / distance) ** 2 * self.ranged
        predicted = math.atan2(y, x) - look.pose[2], math.atan2(rise, distance), distance
        error = look.polar[chosen] - predicted
        error[:, 0] = se2.wrap(error[:, 0])
        variances = look.variances[chosen] + [across / distance**2, lift / distance**2, along]
        chi2 = np.nansum(error**2 / variances, axis=1)
        log_density = -0.5 * (
            chi2 + np.log(np.where(np.isfinite(error), variances, 1.0)).sum(axis=1)
        )
        likeness = np.log(0.02 + 0.98 * self._overlap(look.scores[chosen]))
        if self.size:
            growth = np.log(np.where(look.sizes[chosen] > 0, look.sizes[chosen] / self.size, 1.0))
            likeness -= np.minimum(2 * growth**2, 2.0)
        return np.where(chi2 - _UNLIKE * likeness < gate, log_density + likeness, _NO_MATCH)

    def update(self, look: Look, n: int) -> None:
        (bearing, elevation, distance), variances = look.polar[n].tolist(), look.variances[n]
        ranged = not math.isnan(distance)
        distance, radial = (distance, variances[2]) if ranged else (self.depth, self.depth**2 / 2)
        cos, sin = math.cos(bearing + look.pose[2]), math.sin(bearing + look.pose[2])
        axes = np.array([[cos, -sin], [sin, cos]])
        noise = axes * [radial, variances[0] * distance**2] @ axes.T
        self.point, self.size = look.pose[:2] + distance * axes[:, 0], float(look.sizes[n])
        self._unlike = self._unlike + 1 if self._overlap(look.scores[n]) < _OTHER_CLASS else 0
        if not self._unlike:
            self._scores = self._scores + _FORGETTING * (look.scores[n] - self._scores)
        if ranged and self.ranged:
            state, covariance = self._predict(look)
            gain = covariance[:, :2] @ np.linalg.inv(covariance[:2, :2] + noise)
            self._state = state + gain @ (self.point - state[:2])
            self._covariance = covariance - gain @ covariance[:2]
        else:
            speed = SPEED * max(self.size, 1.0) if ranged else 0.2 * distance
            self._state, self._covariance = np.append(self.point, [0.0, 0.0]), speed**2 * np.eye(4)
            self._covariance[:2, :2] = noise
        if ranged:
            self.trail.add(look.time, look.odometer, self.point, noise, distance * axes[:, 0])
        slope = math.tan(elevation)
        self._z = look.height + distance * slope
        self._z_variance = variances[1] * (distance * (1 + slope**2)) ** 2
        self.time, self._odometer, self.ranged = look.time, look.odometer, ranged

    def forecast(self, time: float) -> tuple[Floats, Floats, Floats]:
        """Its shift since the last sighting, the covariance of that, and its velocity."""
        seconds = max(time - self.time, 0.0)
        if not self.ranged:
            return np.zeros(2), (SPEED * seconds) ** 2 * np.eye(2), np.zeros(2)
        spread = seconds**2 * self._covariance[2:, 2:] + self._jerk * seconds**3 / 3 * np.eye(2)
        return seconds * self._state[2:], spread, self._state[2:]

    @property
    def _jerk(self) -> float:
        return (_ACCELERATION * max(self.size, 1.0)) ** 2 * self.ranged

    def _overlap(self, scores: Floats) -> Floats:
        return (np.sqrt(scores) @ np.sqrt(self._scores)) ** 2

    def _predict(self, look: Look) -> tuple[Floats, Floats]:
        seconds, motion = look.time - self.time, np.eye(4)
        # Over a long gap, the gate of a still thing would grow to take in its neighbours.
        seconds = seconds if self.moves else min(seconds, _GAP_WITHOUT_ID)
        motion[0, 2] = motion[1, 3] = seconds
        state, covariance = motion @ self._state, motion @ self._covariance @ motion.T
        travel = look.odometer - self._odometer
        covariance[:2, :2] += drift(look.odometry_sigmas, travel, state[:2] - look.pose[:2])
        growth = (
            self._jerk * abs(seconds) * np.array([[seconds**2 / 3, seconds / 2], [seconds / 2, 1]])
        )
        covariance[::2, ::2] += growth
        covariance[1::2, 1::2] += growth
        return state, covariance


def continue_tracks(
    followers: list[Follower], look: Look, ids: Sequence[str]
) -> dict[int, Follower]:
    """By sighting. One with an id continues a track of that id, unless it is far from it.

    A mover cannot be found again on the map, so it may also go on under another id.
    """
    by_id: dict[str, list[int]] = {}
    for n, name in enumerate(ids):
        by_id.setdefault(name, []).append(n)
    found: dict[int, Follower] = {}
    for name, chosen in by_id.items():
        own = [f for f in followers if (f.track.track_id == name if name else not f.has_id)]
        found |= _match(own, look, chosen, _GATE if name else _GATE_WITHOUT_ID)
    movers = [f for f in followers if f.moves and look.time - f.time <= _GAP_WITHOUT_ID]
    idle = [f for f in movers if f not in found.values() and f.track.track_id not in by_id]
    return found | _match(
        idle, look, [n for n in range(len(ids)) if n not in found], _GATE_WITHOUT_ID
    )


def _match(
    followers: list[Follower], look: Look, chosen: list[int], gate: float
) -> dict[int, Follower]:
    if not (followers and chosen):
        return {}
    gains = np.array([each.fit(look, chosen, gate) for each in followers])
    pairs = zip(*linear_sum_assignment(gains, maximize=True), strict=True)
    return {
        chosen[column]: followers[row] for row, column in pairs if gains[row, column] > _NO_MATCH
    }
