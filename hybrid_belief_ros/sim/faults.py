"""Robots that are a little wrong: each fault changes what a sound robot would have reported."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.inputs import Bearing, Classification, Frame, Odometry


@dataclass(frozen=True)
class Faults:
    """The systematic errors and failures of a simulated robot. By default there are none.

    Gains are ratios of the reported value to the true one. A span is a first and a last stamp, in
    seconds.
    """

    drive_gain: float = 1.0
    turn_gain: float = 1.0
    veer: float = 0.0
    """Radians a metre."""
    standing_drift: float = 0.0
    """Radians a second."""
    jump: tuple[float, float, float, float] = (math.inf, 0.0, 0.0, 0.0)
    """A stamp, and the x, y and yaw that the odometry then adds."""
    spin: tuple[float, float] = (0.0, 0.0)
    """A span of wheel spin, in which the odometry repeats its last step."""
    delay: float = 0.0
    """Seconds by which the sightings are stamped late."""
    yaw_offset: float = 0.0
    """Radians that are added to every bearing."""
    range_gain: float = 1.0
    frozen: tuple[float, float] = (0.0, 0.0)
    """A span in which the sensor repeats its last sightings."""
    no_depth: float = 0.0
    """The distance in metres within which the sensor gives no range."""
    zero_scores: bool = False
    """Whether the detector names only its top class, with a score of zero."""

    def names(self) -> list[str]:
        return [name for name, value in vars(self).items() if value != getattr(Faults, name)]

    def applied(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        faulty = self._with_sensor(self._with_odometry(frames))
        return self._delayed(list(faulty)) if self.delay else faulty

    def _with_odometry(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        last, pose, step = None, np.zeros(3), np.zeros(3)
        for frame in frames:
            if last is None:
                pose = np.array(frame.odom_T_base)
            else:
                if not self.spin[0] < frame.stamp <= self.spin[1]:
                    step = self._step(last, frame)
                pose = se2.compose(pose, step)
                if last.stamp < self.jump[0] <= frame.stamp:
                    pose = se2.compose(pose, self.jump[1:])
            (x, y, yaw), last = pose.tolist(), frame
            yield replace(frame, odom_T_base=(x, y, yaw))

    def _step(self, last: Frame, frame: Frame) -> Floats:
        step = se2.between(last.odom_T_base, frame.odom_T_base)
        if np.abs(step).max() < 1e-9:
            return np.array([0.0, 0.0, self.standing_drift * (frame.stamp - last.stamp)])
        error = (self.turn_gain - 1) * step[2] + self.veer * step[0]
        shift = se2.transform([0.0, 0.0, error / 2], self.drive_gain * step[:2])
        return np.append(shift, step[2] + error)

    def _with_sensor(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        shown = None
        for frame in frames:
            if shown is None or not self.frozen[0] < frame.stamp <= self.frozen[1]:
                outputs = frame.classifications
                outputs = tuple(map(_label_alone, outputs)) if self.zero_scores else outputs
                shown = tuple(map(self._sighting, frame.bearings)), outputs
            yield replace(frame, bearings=shown[0], classifications=shown[1])

    def _sighting(self, true: Bearing) -> Bearing:
        distance = true.range if true.range and true.range > self.no_depth else None
        bearing = se2.wrap(true.bearing + self.yaw_offset)
        return replace(true, bearing=bearing, range=distance and distance * self.range_gain)

    def _delayed(self, frames: list[Frame]) -> Iterator[Frame]:
        """Stamps the frames late. The odometry keeps its true stamps, so it is passed in `via`."""
        stamps, poses = (
            np.array([o.stamp for o in frames]),
            np.array([o.odom_T_base for o in frames]),
        )
        poses[:, 2], taken = np.unwrap(poses[:, 2]), 0
        for frame in frames:
            if (stamp := round(frame.stamp + self.delay, 6)) > stamps[-1]:
                return
            x, y, yaw = (float(np.interp(stamp, stamps, each)) for each in poses.T)
            end = int(np.searchsorted(stamps, stamp, side="right"))
            via, taken = tuple(Odometry(o.stamp, o.odom_T_base) for o in frames[taken:end]), end
            yield replace(frame, stamp=stamp, odom_T_base=(x, y, se2.wrap(yaw)), via=via)


def _label_alone(output: Classification) -> Classification:
    label = max(output.scores, key=output.scores.__getitem__)
    return Classification(output.object_id, {label: 0.0})


def random_faults(
    rng: np.random.Generator, path: Floats, reach: float, has_range: bool
) -> tuple[Faults, Floats]:
    """One or two faults of random sizes, and the true path with any stop that they need."""
    period, sign = path[1, 0] - path[0, 0], float(rng.choice([-1, 1]))
    stop, glitch = rng.choice(path[len(path) // 4 : -4, 0], 2).tolist()

    def span(start: float, least: float, most: float) -> tuple[float, float]:
        return start, start + max(rng.uniform(least, most), 2.5 * period)

    def gain(least: float, most: float) -> float:
        return float(rng.uniform(least, most) ** sign)

    kinds: dict[str, Callable[[], object]] = {
        "drive_gain": lambda: gain(1.05, 1.2),
        "turn_gain": lambda: gain(1.05, 1.6),
        "veer": lambda: sign * rng.uniform(0.05, 0.4) / reach,
        "standing_drift": lambda: sign * rng.uniform(0.005, 0.04),
        "jump": lambda: (glitch, *(rng.uniform(-0.3, 0.3, 3) * [reach, reach, 1.0]).tolist()),
        "spin": lambda: span(stop, 1.0, 4.0),
        "delay": lambda: rng.uniform(0.1, 0.5),
        "yaw_offset": lambda: sign * rng.uniform(0.03, 0.2),
        "frozen": lambda: span(glitch, 2.0, 14.0),
    }
    if has_range:
        kinds["range_gain"] = lambda: gain(1.3, 2.0)
        kinds["no_depth"] = lambda: reach * rng.uniform(0.2, 0.4)
    names = rng.choice(list(kinds), rng.integers(1, 3), replace=False).tolist()
    values: dict[str, Any] = {name: kinds[name]() for name in names}
    faults = Faults(**values)
    seconds = rng.uniform(10.0, 30.0) if faults.standing_drift else 0.0
    return faults, with_stop(path, stop, max(seconds, faults.spin[1] - faults.spin[0]))


def with_stop(path: Floats, stamp: float, seconds: float) -> Floats:
    """A path `[reading, (stamp, x, y, yaw)]` at a steady rate, with a stop put in."""
    period, repeats = path[1, 0] - path[0, 0], np.ones(len(path), dtype=np.intp)
    repeats[np.searchsorted(path[:, 0], stamp)] += int(seconds / period + 1e-6)
    longer = path.repeat(repeats, axis=0)
    longer[:, 0] = np.round(path[0, 0] + period * np.arange(len(longer)), 6)
    return longer
