"""From one frame to the next: which live track each sighting continues.

It works by odometry alone, so that a loop closure breaks no track.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core import se2
from ..core.arrays import Floats, inverse_2x2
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
_IDENTITY = np.eye(4)


class Follower:
    """A live track's Kalman filter of position and velocity. A ray has a guessed, vague depth."""

    def __init__(self, track: Track, has_id: bool, look: Look, n: int, depth: float) -> None:
        self.track, self.has_id, self.depth = track, has_id, depth
        """`depth` stands in for a range that is not measured."""
        self.trail, self.ranged, self.moves = Trail(), False, False
        self._state, self._covariance = np.zeros(4), np.zeros((4, 4))
        self._scores, self._unlike = look.scores[n], 0
        self._predicted: tuple[Look, Floats, Floats] | None = None
        self.update(look, n)

    def has_ended(self, time: float) -> bool:
        gap = _GAP if self.has_id else _GAP_WITHOUT_ID
        return time - self.time > gap or self._unlike >= _MOST_OTHER

    def fit(self, look: Look, chosen: list[int], gate: float) -> list[float]:
        """Each sighting's log density but for a constant, or _NO_MATCH outside the gate.

        It runs for every track in every frame, and on so few numbers floats beat arrays.
        """
        state, covariance = self._predict(look)
        x, y = (state[:2] - look.pose[:2]).tolist()
        xx, xy, _, yy = covariance[:2, :2].ravel().tolist()
        distance = max(math.hypot(x, y), 1e-3)
        rise = self._z - look.height
        along = (xx * x * x + 2 * xy * x * y + yy * y * y) / distance**2
        across = (xx * y * y - 2 * xy * x * y + yy * x * x) / distance**2
        lift = self._z_variance + along * (rise / distance) ** 2 * self.ranged
        predicted = math.atan2(y, x) - look.pose.item(2), math.atan2(rise, distance), distance
        spreads = (across / distance**2, lift / distance**2, along)
        gains = []
        for n, alike in zip(
            chosen, overlap(look.scores[chosen], self._scores).tolist(), strict=True
        ):
            errors = [a - b for a, b in zip(look.polar[n].tolist(), predicted, strict=True)]
            errors[0], chi2, log_variance = se2.wrap(errors[0]), 0.0, 0.0
            for error, own, spread in zip(errors, look.variances[n].tolist(), spreads, strict=True):
                if math.isfinite(error):
                    chi2 += error * error / (own + spread)
                    log_variance += math.log(own + spread)
            likeness = math.log(0.02 + 0.98 * alike)
            if self.size and (size := look.sizes.item(n)) > 0:
                likeness -= min(2 * math.log(size / self.size) ** 2, 2.0)
            is_inside = chi2 - _UNLIKE * likeness < gate
            gains.append(likeness - (chi2 + log_variance) / 2 if is_inside else _NO_MATCH)
        return gains

    def update(self, look: Look, n: int) -> None:
        _, elevation, distance = look.polar[n].tolist()
        variances = look.variances[n].tolist()
        ranged = not math.isnan(distance)
        distance, radial = (distance, variances[2]) if ranged else (self.depth, self.depth**2 / 2)
        arm, noise = look.arm(n, distance, radial)
        point, self.size = look.pose[:2] + arm, look.sizes.item(n)
        self._unlike = (
            self._unlike + 1 if overlap(look.scores[n], self._scores) < _OTHER_CLASS else 0
        )
        if not self._unlike:
            self._scores = self._scores + _FORGETTING * (look.scores[n] - self._scores)
        if ranged and self.ranged:
            state, covariance = self._predict(look)
            gain = covariance[:, :2] @ inverse_2x2(covariance[:2, :2] + noise)
            self._state = state + gain @ (point - state[:2])
            self._covariance = covariance - gain @ covariance[:2]
        else:
            speed = SPEED * max(self.size, 1.0) if ranged else 0.2 * distance
            self._state = np.array([*point.tolist(), 0.0, 0.0])
            self._covariance = speed**2 * _IDENTITY
            self._covariance[:2, :2] = noise
        if ranged:
            self.trail.add(look.time, look.odometer, point, noise, arm)
        slope = math.tan(elevation)
        self._z = look.height + distance * slope
        self._z_variance = variances[1] * (distance * (1 + slope**2)) ** 2
        self.time = look.time
        self._odometer = look.odometer
        self.ranged = ranged
        self._predicted = None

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

    def _predict(self, look: Look) -> tuple[Floats, Floats]:
        if self._predicted is not None and self._predicted[0] is look:
            return self._predicted[1:]
        # Over a long gap, the gate of a still thing would grow to take in its neighbours.
        seconds = look.time - self.time
        seconds = seconds if self.moves else min(seconds, _GAP_WITHOUT_ID)
        motion, growth = _constant_velocity(seconds)
        state = motion @ self._state
        covariance = motion @ self._covariance @ motion.T
        travel = look.odometer - self._odometer
        covariance[:2, :2] += drift(look.odometry_sigmas, travel, state[:2] - look.pose[:2])
        covariance += self._jerk * growth
        self._predicted = look, state, covariance
        return state, covariance


def overlap(scores: Floats, others: Floats) -> Floats:
    """Of class probabilities: 1 if they are the same, and 0 if they share no class."""
    return np.sqrt(scores * others).sum(axis=-1) ** 2


@lru_cache(maxsize=16)
def _constant_velocity(seconds: float) -> tuple[Floats, Floats]:
    """The transition, and the covariance that a unit of random acceleration adds."""
    motion, growth, t = _IDENTITY.copy(), np.zeros((4, 4)), seconds
    motion[0, 2] = motion[1, 3] = t
    growth[::2, ::2] = growth[1::2, 1::2] = abs(t) * np.array([[t**2 / 3, t / 2], [t / 2, 1]])
    return motion, growth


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
    named: dict[str, list[Follower]] = {}
    for each in followers:
        named.setdefault(each.track.track_id if each.has_id else "", []).append(each)
    for name, chosen in by_id.items():
        found |= _match(named.get(name, []), look, chosen, _GATE if name else _GATE_WITHOUT_ID)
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
