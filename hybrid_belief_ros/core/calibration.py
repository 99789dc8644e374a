"""The systematic errors of a robot's odometry and sensors, and what is believed about each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .config import Config
from .errors import require


class Kind(NamedTuple):
    """One kind of systematic error. It is held as the correction that undoes it."""

    name: str
    """That of its parameter, under which it is also reported."""
    spread: float
    """The standard deviation of the correction among the robots that need one."""
    clear: float
    """The standard deviations by which it must show. Errors that are common need fewer."""
    least: float
    """A smaller one is not made, because a detector's own bias can pass for that much."""
    most: float
    """A larger one is not believed."""
    is_gain: bool = False
    """If so, a correction c multiplies by 1 + c, and the parameter is the gain 1 / (1 + c)."""

    @property
    def limits(self) -> tuple[float, float]:
        return 1 / (1 + self.most) - 1 if self.is_gain else -self.most, self.most


DRIVE = Kind("odometry.drive_gain", 0.3, 5.0, 0.03, 4.0, is_gain=True)
TURN = Kind("odometry.turn_gain", 0.3, 3.0, 0.03, 2.0, is_gain=True)
VEER = Kind("odometry.veer", 0.05, 3.0, 0.0, 0.5)
STANDING = Kind("odometry.standing_drift", 0.03, 5.0, 0.001, 0.1)
RANGE = Kind("range.gain", 0.0, 5.0, 0.0, 4.0, is_gain=True)
DELAY = Kind("sensor.delay", 0.3, 5.0, 0.03, 1.5)
YAW = Kind("sensor.yaw_offset", 0.1, 5.0, 0.015, 0.6)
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
        learned = self.learned.get(Variable(kind, sensor))
        return self.configured(Variable(kind, sensor)) if learned is None else learned

    def configured(self, variable: Variable) -> float:
        """A gyro's drift differs at each start, so no parameter holds it."""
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
        """The same, but a delay includes what the frontend has already taken off."""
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
        # A gyro's drift differs at each start, so it is saved as none.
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
        """With what a saved map has learned. A parameter that is given wins over that."""
        kinds = {each.name: each for each in (*OF_ROBOT, *OF_SENSOR)}
        learned, sigmas = {}, {}
        for name, sensor, correction, sigma in record["corrections"]:
            variable = Variable(kinds[name], str(sensor))
            is_valid = -1 if variable.kind.is_gain else -math.inf
            require(is_valid < correction < math.inf and sigma >= 0, "its calibration is not valid")
            if not (self.configured(variable) or self._taken_off(variable)):
                learned[variable], sigmas[variable] = float(correction), float(sigma)
        return Calibration(self.config, learned, sigmas, bool(record["is_level"]), is_saved=True)
