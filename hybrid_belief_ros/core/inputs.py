"""What the robot reports, free of ROS. Units are metres, radians and seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

Pose = tuple[float, float, float]
"""x, y and yaw."""


@dataclass(frozen=True, slots=True)
class Odometry:
    """The robot's pose in the odometry frame."""

    stamp: float
    pose: Pose
    reset: bool = False
    """Whether the odometry frame has jumped since the previous reading."""


@dataclass(frozen=True, slots=True)
class Bearing:
    """Where one object was seen. `yaw` is the object's heading in the sensor frame."""

    object_id: str
    bearing: float
    range: float | None = None
    yaw: float | None = None


@dataclass(frozen=True, slots=True)
class Classification:
    """The classifier's probabilities for one object, by class name."""

    object_id: str
    scores: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Bearings:
    """One message of the bearings topic."""

    stamp: float
    items: tuple[Bearing, ...]
    base_T_sensor: Pose | None = None


@dataclass(frozen=True, slots=True)
class Classifications:
    """One message of the classifier topic."""

    stamp: float
    items: tuple[Classification, ...]


Message = Odometry | Bearings | Classifications


@dataclass(frozen=True, slots=True)
class Frame:
    """All that was sensed at one instant: the input of one update."""

    stamp: float
    odom_T_base: Pose
    bearings: tuple[Bearing, ...] = ()
    classifications: tuple[Classification, ...] = ()
    via: tuple[Odometry, ...] = field(default=(), kw_only=True)
    """The odometry received since the previous frame."""
    base_T_sensor: Pose | None = field(default=None, kw_only=True)
    """Where the sensor is on the robot, if not at `sensor.pose`."""
    odometry_age: float = field(default=0.0, kw_only=True)
    """Above zero if odometry has fallen silent: `odom_T_base` is then this many seconds old."""
    restart: bool = field(default=False, kw_only=True)
    """Whether the input has started again, so that the map starts afresh."""

    @property
    def sightings(self) -> tuple[Bearing | Classification, ...]:
        return *self.bearings, *self.classifications

    def named_classes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.classifications for name in each.scores))
