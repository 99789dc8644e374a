"""What the robot reports, free of ROS. Units are metres, radians and seconds."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

Pose = tuple[float, float, float]
"""A planar pose: x and y in metres, and yaw in radians."""


@dataclass(frozen=True, slots=True)
class Odometry:
    """The robot's pose in the odometry frame."""

    stamp: float
    pose: Pose
    reset: bool = False
    """Whether the odometry frame has jumped since the previous reading."""
    _: KW_ONLY
    map_T_odom: Pose | None = None
    """An external localiser's correction of the odometry, if changed since the last reading."""


@dataclass(frozen=True, slots=True)
class Bearing:
    """A measurement of where one object is, relative to the sensor that saw it.

    Only the direction is required. The range, the object's heading, its elevation and its box are
    added if the sensor gives them. The sensor's frame is level, with x forward, y to the left and z
    up.
    """

    object_id: str
    """The id that the detector or tracker gave the object. It pairs this measurement with the
    `Classification` that has the same id. With `association: known` it names the object in the map,
    with `tracks` it is only a hint, and with `none` it may be empty."""
    bearing: float
    """The direction of the object in radians, counter-clockwise from the sensor's x axis."""
    range: float | None = None
    """The horizontal distance to the object in metres, or None if it was not measured."""
    yaw: float | None = None
    """The object's heading in the sensor's frame in radians, or None if it was not measured."""
    _: KW_ONLY
    elevation: float | None = None
    """The angle of the object above the horizontal in radians, or None if it was not measured."""
    box: tuple[float, float, float, float] | None = None
    """The object's bounding box: its length, width and height in metres, and its yaw in the
    sensor's frame in radians. With no range, the sizes are those that the object would have if it
    were 1 m away. An entry that is not known is NaN."""
    noise: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """Factors that multiply the configured standard deviations of the bearing, the range and the
    elevation, for this measurement alone. Each must be above zero."""

    def without_range(self) -> "Bearing":
        """A copy with no range, whose box is rescaled to the size that it would have at 1 m."""
        if self.range is None or self.box is None:
            return replace(self, range=None)
        length, width, height = (each / max(self.range, 1e-9) for each in self.box[:3])
        return replace(self, range=None, box=(length, width, height, self.box[3]))


def with_id_range_noise(
    old: Bearing, name: str, distance: float | None, noise: tuple[float, float, float]
) -> Bearing:
    """A copy of a bearing with another id, range and noise.

    It lists every field, because `dataclasses.replace` is far slower.
    """
    return Bearing(
        name, old.bearing, distance, old.yaw, elevation=old.elevation, box=old.box, noise=noise
    )


@dataclass(frozen=True, slots=True)
class Classification:
    """The classifier's output for one object in one frame."""

    object_id: str
    """The id of the object. It pairs these scores with the `Bearing` that has the same id."""
    scores: Mapping[str, float]
    """Probabilities by class name, not logits. The top class or the top few are enough."""


@dataclass(frozen=True, slots=True)
class Detection:
    """One detected object in a detector's message, as a custom decoder returns it.

    It has a box in the image (`pixels`), a position in space (`position`), or both. The pixels are
    used if the topic is listed in `topics.detections_2d`, and the position if it is listed in
    `topics.detections_3d`.
    """

    id: str
    """The id that the tracker gave the object, or an empty string if there is no tracker."""
    scores: Mapping[str, float]
    """Probabilities by class name. The top class alone is enough."""
    _: KW_ONLY
    pixels: tuple[float, float, float, float] | None = None
    """The box in the image, in pixels: the column and row of its centre, its width and height."""
    position: tuple[float, float, float] | None = None
    """The x, y and z of the object's centre in metres, or None if it has no depth."""
    size: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The lengths of the sides of the object's 3D box in metres, or zeros if it has none."""
    orientation: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)
    """The rotation of the axes along which `size` is measured, as a quaternion x, y, z, w."""
    has_heading: bool = False
    """Whether the first axis of `orientation` points the way that the object faces."""
    frame: str = ""
    """The tf frame of `position` and `orientation`, or empty for that of the message's header."""


ANYTHING = Classification("", {})
"""Stands for a sighting whose class is not known."""


@dataclass(frozen=True, slots=True)
class Sensor:
    """The sensor that took a frame's measurements.

    The default will do for a robot with one sensor. Give a `Sensor` where there are several, or
    where the heights of objects matter.
    """

    name: str = ""
    """A name that tells this sensor from the others. With ROS input, it is the tf frame."""
    height: float = 0.0
    """The sensor's height in metres above the plane z = 0 of the odometry frame."""
    assumed: bool = False
    """Whether the sensor's mounting on the robot is only a guess. If so, its sightings are
    discarded once the true mounting is known."""
    view: tuple[float, float, float, float] | None = None
    """The field of view in radians: the least and greatest bearing, and then the least and greatest
    elevation. None if it is not known."""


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
    """All that one sensor reported at one instant, with the robot's odometry at that time.

    It is the input of one call of `Slam.update`. A frame with no sightings is still useful: it
    moves the robot, and says that the sensor is alive and sees nothing. A pose is x and y in metres
    and yaw in radians, and `a_T_b` is the pose of frame b in frame a.
    """

    stamp: float
    """The time of the measurements, in seconds."""
    odom_T_base: Pose
    """The robot's pose in the odometry frame at `stamp`."""
    bearings: tuple[Bearing, ...] = ()
    """Where each detected object was seen."""
    classifications: tuple[Classification, ...] = ()
    """The classifier's scores for each detected object. They pair with `bearings` by object id."""
    _: KW_ONLY
    via: tuple[Odometry, ...] = ()
    """The odometry readings since the previous frame, oldest first. It may be left empty."""
    base_T_sensor: Pose | None = None
    """The sensor's pose on the robot, or None to use the parameter `sensor.pose`."""
    odometry_age: float = 0.0
    """The age of `odom_T_base` in seconds if the odometry has stopped arriving, and otherwise 0."""
    restart: bool = False
    """Whether the input has started again, as when a bag loops. The map then starts afresh."""
    clock_step: float = 0.0
    """Seconds by which the clock has been set back since the previous frame."""
    sensor: Sensor | None = Sensor()
    """The sensor that reported, or None if the frame carries only odometry. A sensor that reports
    nothing in view still counts as alive."""
    unplaced: tuple[Classification, ...] = ()
    """The scores of detections since the previous frame that could not be given a position, such as
    those with no depth. They are not mapped, but safety queries allow for them."""
    delay: float = 0.0
    """Seconds that have already been subtracted from the sightings' own stamp, so that `stamp` is
    the time of capture."""
    slip: tuple[float, float] = (0.0, 0.0)
    """Extra odometry noise since the previous frame, as when a wheel has slipped: a standard
    deviation of position in metres, and one of yaw in radians."""

    @property
    def sightings(self) -> tuple[Bearing | Classification, ...]:
        """All the bearings, followed by all the classifications."""
        return *self.bearings, *self.classifications

    def paired(self) -> list[Pair]:
        """Each bearing with the classification of the same id, and None for a missing partner.

        Where an id repeats or is empty, bearings and classifications pair in their order.
        """
        outputs: dict[str, list[Classification]] = {}
        for each in reversed(self.classifications):
            outputs.setdefault(each.object_id, []).append(each)
        pairs: list[Pair] = [
            (each, own.pop() if (own := outputs.get(each.object_id)) else None)
            for each in self.bearings
        ]
        return pairs + [(None, each) for own in reversed(outputs.values()) for each in own[::-1]]

    def named_classes(self) -> tuple[str, ...]:
        """The class names that appear in the frame's scores, in order of first appearance."""
        return tuple(dict.fromkeys(name for each in self.classifications for name in each.scores))
