"""What the robot reports, free of ROS. Units are metres, radians and seconds."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

Pose = tuple[float, float, float]
"""x, y and yaw."""


@dataclass(frozen=True, slots=True)
class Odometry:
    """The robot's pose in the odometry frame."""

    stamp: float
    pose: Pose
    reset: bool = False
    """Whether the odometry frame has jumped since the previous reading."""
    _: KW_ONLY
    map_T_odom: Pose | None = None
    """Another localiser's correction of the odometry, if it has changed since that reading."""


@dataclass(frozen=True, slots=True)
class Bearing:
    """Where one object was seen. `yaw` is the object's heading in the sensor frame."""

    object_id: str
    bearing: float
    range: float | None = None
    """Along the ground."""
    yaw: float | None = None
    _: KW_ONLY
    elevation: float | None = None
    """Above the horizontal."""
    box: tuple[float, float, float, float] | None = None
    """Length, width, height and yaw. With no range, the sizes that the object would have at 1 m."""
    noise: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """Factors on the configured noise of the bearing, the range and the elevation."""

    def without_range(self) -> "Bearing":
        if self.range is None or self.box is None:
            return replace(self, range=None)
        length, width, height = (each / max(self.range, 1e-9) for each in self.box[:3])
        return replace(self, range=None, box=(length, width, height, self.box[3]))


def amended(
    old: Bearing, name: str, distance: float | None, noise: tuple[float, float, float]
) -> Bearing:
    """With another id, range and noise. It lists every field, as `replace` is far slower."""
    return Bearing(
        name, old.bearing, distance, old.yaw, elevation=old.elevation, box=old.box, noise=noise
    )


@dataclass(frozen=True, slots=True)
class Classification:
    """The classifier's probabilities for one object, by class name."""

    object_id: str
    scores: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Detection:
    """One item of a detector's message, as a decoder gives it: pixels, a position or both."""

    id: str
    """The tracker's, or empty."""
    scores: Mapping[str, float]
    """Probabilities by class name. The top one alone will do."""
    _: KW_ONLY
    pixels: tuple[float, float, float, float] | None = None
    """The column and row of its box's centre, and the box's width and height."""
    position: tuple[float, float, float] | None = None
    """Of its centre. None if it has no depth."""
    size: tuple[float, float, float] = (0.0, 0.0, 0.0)
    orientation: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)
    """Of the axes along which `size` is measured, as a quaternion x, y, z, w."""
    has_heading: bool = False
    """Whether the first of those axes is the way that the object faces."""
    frame: str = ""
    """The frame of `position`, if it is not that of the message's header."""


ANYTHING = Classification("", {})
"""Stands for a sighting whose class is not known."""


@dataclass(frozen=True, slots=True)
class Sensor:
    """What took some bearings."""

    name: str = ""
    height: float = 0.0
    assumed: bool = False
    """Whether its mounting is a guess. Its sightings are discarded once the mounting is known."""
    view: tuple[float, float, float, float] | None = None
    """The least and greatest bearing, and elevation, that it can see."""


@dataclass(frozen=True, slots=True)
class Bearings:
    """What one sensor saw at one instant."""

    stamp: float
    items: tuple[Bearing, ...]
    base_T_sensor: Pose | None = None
    sensor: Sensor = Sensor()


@dataclass(frozen=True, slots=True)
class Classifications:
    """One message of the classifier topic."""

    stamp: float
    items: tuple[Classification, ...]
    sensor_name: str = ""


@dataclass(frozen=True, slots=True)
class Unplaced:
    """Sightings that were dropped before they had a position."""

    stamp: float
    items: tuple[Classification, ...]


Pair = tuple[Bearing | None, Classification | None]
Recorded = Odometry | Bearings | Classifications
Message = Recorded | Unplaced


@dataclass(frozen=True, slots=True)
class Frame:
    """All that one sensor gave at one instant: the input of one update."""

    stamp: float
    odom_T_base: Pose
    bearings: tuple[Bearing, ...] = ()
    classifications: tuple[Classification, ...] = ()
    _: KW_ONLY
    via: tuple[Odometry, ...] = ()
    """The odometry received since the previous frame."""
    base_T_sensor: Pose | None = None
    """Where the sensor is on the robot, if not at `sensor.pose`."""
    odometry_age: float = 0.0
    """Above zero if odometry has fallen silent: `odom_T_base` is then this many seconds old."""
    restart: bool = False
    """Whether the input has started again, so that the map starts afresh."""
    clock_step: float = 0.0
    """Seconds by which the clock has been set back since the previous frame."""
    sensor: Sensor | None = Sensor()
    """None if no sensor reported. A sensor that reports nothing in view is still alive."""
    unplaced: tuple[Classification, ...] = ()
    """The scores of sightings since the previous frame that could not be given a position."""
    delay: float = 0.0
    """Seconds that have been taken off the sightings' own stamp, to get the time of capture."""
    slip: tuple[float, float] = (0.0, 0.0)
    """Sigmas in position and in yaw to add to the odometry's noise since the previous frame."""

    @property
    def sightings(self) -> tuple[Bearing | Classification, ...]:
        return *self.bearings, *self.classifications

    def paired(self) -> list[Pair]:
        """Each bearing with its scores. Where an id repeats or is empty, they pair in order."""
        outputs: dict[str, list[Classification]] = {}
        for each in reversed(self.classifications):
            outputs.setdefault(each.object_id, []).append(each)
        pairs: list[Pair] = [
            (each, own.pop() if (own := outputs.get(each.object_id)) else None)
            for each in self.bearings
        ]
        return pairs + [(None, each) for own in reversed(outputs.values()) for each in own[::-1]]

    def named_classes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.classifications for name in each.scores))
