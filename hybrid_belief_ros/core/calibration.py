"""The systematic errors of a robot's odometry and sensors, and what is believed about each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .config import Config
from .errors import require


class Kind(NamedTuple):
    """One kind of systematic error of the odometry or of a sensor.

    The error is estimated as the correction that undoes it. `spread`, `least` and `most` are in the
    units of that correction, which the comment on each kind gives.
    """

    name: str
    """The name of the parameter that sets this error. The estimate is reported under it too."""
    spread: float
    """The prior standard deviation of the correction, among the robots that need one."""
    clear: float
    """How many standard deviations from zero an estimate must be to count as significant. The
    threshold is lower for errors that are common."""
    least: float
    """The smallest correction that is applied. A detector's own bias can mimic a smaller error."""
    most: float
    """The largest correction that is considered plausible."""
    is_gain: bool = False
    """If true, a correction c multiplies by 1 + c, and the parameter is the gain 1 / (1 + c)."""

    @property
    def limits(self) -> tuple[float, float]:
        return 1 / (1 + self.most) - 1 if self.is_gain else -self.most, self.most


# The odometry's scale errors in distance and in rotation, as ratios.
DRIVE = Kind("odometry.drive_gain", 0.3, 5.0, 0.03, 4.0, is_gain=True)
TURN = Kind("odometry.turn_gain", 0.3, 3.0, 0.03, 2.0, is_gain=True)
VEER = Kind("odometry.veer", 0.05, 3.0, 0.0, 0.5)  # Radians a metre.
# The gyro's drift while the robot is parked, in radians a second.
STANDING = Kind("odometry.standing_drift", 0.03, 5.0, 0.001, 0.1)
RANGE = Kind("range.gain", 0.0, 5.0, 0.0, 4.0, is_gain=True)  # A ratio.
DELAY = Kind("sensor.delay", 0.3, 5.0, 0.03, 1.5)  # Seconds.
YAW = Kind("sensor.yaw_offset", 0.1, 5.0, 0.015, 0.6)  # Radians.
OF_ROBOT, OF_SENSOR = (DRIVE, TURN, VEER, STANDING, RANGE), (DELAY, YAW)

_STANDING_SPEED, _STANDING_RATE = 0.01, 0.1  # In metres and radians a second.


class Variable(NamedTuple):
    """One systematic error of the robot, or of the sensor with this frame."""

    kind: Kind
    sensor: str = ""

    @property
    def name(self) -> str:
        return f"sensors.{self.sensor}.{self.kind.name}" if self.sensor else self.kind.name


def is_standing(distance: Any, turn: Any, seconds: Any) -> Any:
    """Whether the odometry reports no more than a gyro's drift would give a parked robot."""
    is_slow = (distance < _STANDING_SPEED * seconds) & (abs(turn) < _STANDING_RATE * seconds)
    return is_slow & (abs(turn) > 1e-9)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The corrections in use: those that have been learned, and otherwise the configured ones."""

    config: Config
    learned: Mapping[Variable, float] = field(default_factory=dict)
    sigmas: Mapping[Variable, float] = field(default_factory=dict)
    """For each variable that has been estimated, whether or not it proved to need a change."""
    is_level: bool = False
    """Whether the odometry's changes of height have been found to be false."""
    is_saved: bool = False
    """Whether it is that of a loaded map, and has not been checked since."""

    def of(self, kind: Kind, sensor: str = "") -> float:
        """The correction in use for one kind of error, of the robot or of the named sensor."""
        learned = self.learned.get(Variable(kind, sensor))
        return self.configured(Variable(kind, sensor)) if learned is None else learned

    def configured(self, variable: Variable) -> float:
        """The correction that the parameters give.

        It is zero for the standing drift, which has no parameter because a gyro's drift differs at
        each start.
        """
        kind, own = variable.kind, (variable.sensor, variable.kind.name)
        value = getattr(self.config, kind.name.replace(".", "_"), 0.0)
        value = next((each[2] for each in self.config.sensors if each[:2] == own), value)
        return 1 / value - 1 if kind.is_gain else -value

    def reported(self, variable: Variable) -> tuple[float, float]:
        """The error itself, as its parameter gives it, and its standard deviation or NaN."""
        correction, sigma = self.of(*variable), self.sigmas.get(variable, math.nan)
        if variable.kind.is_gain:
            return 1 / (1 + correction), sigma / (1 + correction) ** 2
        return 0.0 - correction, sigma

    def whole(self, variable: Variable) -> tuple[float, float]:
        """As `reported`, but a delay includes the `input.delay` that the frontend subtracted."""
        value, sigma = self.reported(variable)
        return value + self._taken_off(variable), sigma

    def _taken_off(self, variable: Variable) -> float:
        return self.config.input_delay * (variable.kind == DELAY)

    @property
    def ignores_height(self) -> bool:
        return self.is_level or self.config.odometry_level

    def is_corrected(self, variable: Variable) -> bool:
        return bool(self.of(*variable) or self._taken_off(variable))

    def is_at_limit(self, variable: Variable) -> bool:
        return self.learned.get(variable) in variable.kind.limits

    def describe(self) -> dict[str, Any]:
        """Each error that has been estimated, by the name of its parameter, with its sigma."""
        result: dict[str, Any] = {"odometry.level": True} if self.ignores_height else {}
        for variable in self.sigmas:
            value, sigma = self.whole(variable)
            result |= {variable.name: value, f"{variable.name}.sigma": sigma}
        return result

    def export(self) -> dict[str, Any]:
        # A gyro's drift differs at each start, so the standing drift is saved as zero.
        rows = [
            [
                o.kind.name,
                o.sensor,
                (self.of(*o) - self._taken_off(o)) * (o.kind != STANDING),
                sigma,
            ]
            for o, sigma in self.sigmas.items()
        ]
        return {"corrections": rows, "is_level": self.is_level}

    def restored(self, record: Mapping[str, Any]) -> "Calibration":
        """The calibration of a saved map.

        An error that a parameter sets keeps that value instead.
        """
        kinds = {each.name: each for each in (*OF_ROBOT, *OF_SENSOR)}
        learned, sigmas = {}, {}
        for name, sensor, correction, sigma in record["corrections"]:
            variable = Variable(kinds[name], str(sensor))
            floor = -1 if variable.kind.is_gain else -math.inf
            require(floor < correction < math.inf and sigma >= 0, "its calibration is not valid")
            if not (self.configured(variable) or self._taken_off(variable)):
                learned[variable], sigmas[variable] = float(correction), float(sigma)
        return Calibration(self.config, learned, sigmas, bool(record["is_level"]), is_saved=True)
