"""Every parameter, once. Node parameters and `--set` come from here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from . import limits, parsers
from .errors import HybridBeliefError, suggestion
from .parsers import choice, flag, integer, names, number, one_or_more, text, text_or_list, triple


def _parameter(name: str, default: Any, parser: parsers.Parser, description: str) -> Any:
    return field(default=default, metadata={"about": (name, parser, description)})


_POSITIVE, _NAME, _COUNT = number(above=0.0), text(required=True), integer(1, limits.HYPOTHESES)
_GAIN = number(least=0.1, most=10.0)
PER_SENSOR = ("bearing.sigma", "range.sigma", "range.use", "sensor.", "camera.")
"""How the names of the parameters start that `sensors.<frame>.<name>` can set for one sensor."""


@dataclass(frozen=True, kw_only=True)
class Config:
    """The parameters. An attribute is the parameter's name with `_` in place of `.`."""

    classes: tuple[str, ...] = _parameter(
        "classes",
        (),
        names(),
        "Class names. Empty takes those that the first classifier message names.",
    )
    estimator: str = _parameter(
        "estimator",
        "robust",
        choice("robust", "paper"),
        "`robust` integrates each object's heading out. `paper` samples it, as the paper does.",
    )
    samples: int = _parameter(
        "samples", 100, integer(1, 10_000), "Joint samples of the geometric belief."
    )
    seed: int = _parameter("seed", 0, integer(0, 2**63 - 1), "Seed of those samples.")
    semantic_model: str = _parameter(
        "semantic.model",
        "scores",
        _NAME,
        "`scores` suits any classifier. Or `paper`, a fitted model's path, or `module:Class`.",
    )
    semantic_sigma: float = _parameter(
        "semantic.sigma", 0.015, _POSITIVE, "Logit noise of the `paper` model."
    )
    association: str = _parameter(
        "association",
        "known",
        choice("known", "tracks", "none"),
        "`known`: one id is one object. `tracks`: an id is a hint. `none`: ids are ignored.",
    )
    mode: str = _parameter(
        "mode",
        "mapping",
        choice("mapping", "localization"),
        "`mapping` extends a loaded map. `localization` leaves it as it is.",
    )
    objects_moving: tuple[str, ...] = _parameter(
        "objects.moving",
        (),
        names(),
        "Classes that move. With known ids, such an object is where it was last seen, and does not "
        "anchor the map. Otherwise moving is inferred, and these classes start at 0.9 and not 0.1.",
    )
    prior: str = _parameter(
        "prior", "", text(), "Path of a class prior file. Empty is the uniform prior."
    )
    bound: str = _parameter(
        "bound",
        "best",
        choice("best", "holder"),
        "`best` is exact wherever it can be. `holder` is the paper's bound on the pruned mass.",
    )
    holder_exponent: float = _parameter(
        "holder.exponent",
        2.0,
        number(least=1.0, most=math.inf),
        "The Hölder exponent on the prior, q1. The likelihood gets its conjugate.",
    )

    hypotheses_max: int = _parameter(
        "hypotheses.max", 8, _COUNT, "How many hypotheses the manager retains."
    )
    hypotheses_policy: str = _parameter(
        "hypotheses.policy",
        "best",
        choice("best", "fixed"),
        "`best` follows the evidence. `fixed` keeps one set whatever is seen, as the paper does.",
    )
    hypotheses_fixed: tuple[str, ...] = _parameter(
        "hypotheses.fixed",
        (),
        names(),
        "The `fixed` policy's set, each like `{a: chair, b: person}`. Empty keeps the first found.",
    )
    hypotheses_target: float = _parameter(
        "hypotheses.target",
        1.0,
        number(above=0.0, most=1.0),
        "The manager retains more than `hypotheses.max` while the pruned mass may exceed this.",
    )
    hypotheses_cap: int = _parameter(
        "hypotheses.cap", 256, _COUNT, "The most that `hypotheses.target` may retain."
    )
    hypotheses_scope: float = _parameter(
        "hypotheses.scope",
        0.0,
        number(least=0.0),
        "Hypotheses range over the objects within this many metres of the robot. 0 is all objects.",
    )

    odometry_sigmas: tuple[float, float, float] = _parameter(
        "odometry.sigmas",
        (0.1, 0.05, 0.1),
        triple(_POSITIVE),
        "Error in x, y and yaw after one unit of motion: metres driven plus radians turned.",
    )
    odometry_drive_gain: float = _parameter(
        "odometry.drive_gain", 1.0, _GAIN, "Metres that the odometry reports for each true one."
    )
    odometry_turn_gain: float = _parameter(
        "odometry.turn_gain", 1.0, _GAIN, "Radians that it reports for each true one."
    )
    odometry_veer: float = _parameter(
        "odometry.veer",
        0.0,
        number(least=-1.0, most=1.0),
        "Radians by which it turns to the left in each metre that the robot drives straight.",
    )
    odometry_level: bool = _parameter(
        "odometry.level",
        False,
        flag(),
        "The floor is level, so each sensor keeps its first height whatever the odometry says.",
    )
    odometry_max_speed: float = _parameter(
        "odometry.max_speed",
        50.0,
        _POSITIVE,
        "Odometry that moves faster than this, in m/s, is a glitch or a reset.",
    )
    odometry_source: str = _parameter(
        "odometry.source",
        "auto",
        choice("auto", "topic", "tf"),
        "`auto` reads tf unless the odometry topic is heard.",
    )
    initial_sigmas: tuple[float, float, float] = _parameter(
        "initial.sigmas",
        (0.001, 0.001, 0.001),
        triple(_POSITIVE),
        "Uncertainty of the first pose, which is where the odometry says it is.",
    )
    bearing_sigma: float = _parameter("bearing.sigma", 0.03, _POSITIVE, "Bearing noise.")
    range_sigma: float = _parameter("range.sigma", 0.2, _POSITIVE, "Range noise.")
    range_gain: float = _parameter(
        "range.gain", 1.0, _GAIN, "Metres of range that are reported for each true one."
    )
    range_use: bool = _parameter("range.use", True, flag(), "Use a range where one is given.")
    range_max: float = _parameter(
        "range.max", 30.0, _POSITIVE, "The farthest that an object seen by bearing alone may be."
    )
    yaw_sigma: float = _parameter(
        "yaw.sigma", 0.1, _POSITIVE, "Noise of an object's measured heading."
    )
    yaw_from_boxes: bool = _parameter(
        "yaw.from_boxes", False, flag(), "Take a 3D box's orientation for the object's heading."
    )
    noise_learn: bool = _parameter(
        "noise.learn",
        False,
        flag(),
        "Learn the noise and the systematic errors of odometry and sensors, from the values given.",
    )
    outlier_threshold: float = _parameter(
        "outlier.threshold",
        2.385,
        _POSITIVE,
        "A sighting this many standard deviations off has half its weight (Cauchy's kernel).",
    )
    sensor_pose: tuple[float, float, float] = _parameter(
        "sensor.pose",
        (0.0, 0.0, 0.0),
        triple(number()),
        "The sensor's x, y and yaw on the robot. If all zero, tf is asked first.",
    )
    sensor_yaw_offset: float = _parameter(
        "sensor.yaw_offset",
        0.0,
        number(least=-math.pi, most=math.pi),
        "By how much tf or `sensor.pose` has the sensor turned too far to the left.",
    )
    sensor_delay: float = _parameter(
        "sensor.delay",
        0.0,
        number(least=-2.0, most=2.0),
        "Seconds by which its sightings are stamped late, beyond `input.delay`.",
    )
    sensor_axes: str = _parameter(
        "sensor.axes",
        "auto",
        choice("auto", "body", "optical"),
        "`body` has x forward, `optical` z. `auto` is `optical` for 2D boxes and frames so named.",
    )
    sensor_field_of_view: float = _parameter(
        "sensor.field_of_view",
        0.0,
        number(least=0.0, most=6.3),
        "The angle within which an object should be seen. 0 goes by CameraInfo or the sightings.",
    )
    sensor_timeout: float = _parameter(
        "sensor.timeout",
        2.0,
        number(least=0.0),
        "Seconds of a sensor's silence after which `probability_near` refuses. 0 is never.",
    )
    camera_rectified: bool = _parameter(
        "camera.rectified",
        False,
        flag(),
        "2D boxes are in the rectified image, and not the raw one.",
    )
    camera_width: int = _parameter(
        "camera.width",
        0,
        integer(0, 100_000),
        "The width to which the detector's image was resized. 0 is not resized.",
    )
    camera_height: int = _parameter(
        "camera.height",
        0,
        integer(0, 100_000),
        "The same for its height. 0 keeps the aspect ratio.",
    )
    camera_padding: str = _parameter(
        "camera.padding",
        "none",
        choice("none", "centred", "corner"),
        "Whether the image kept its shape and was padded to that size: on both sides, or only "
        "right and below.",
    )
    detector_labels: str | tuple[str, ...] = _parameter(
        "detector.labels",
        "",
        text_or_list(),
        "Names for classes that come as numbers: `coco`, `voc`, a file's path, or a list from 0.",
    )
    detector_decoders: tuple[str, ...] = _parameter(
        "detector.decoders",
        (),
        names(),
        "Your own decoders of detectors' messages, each as `module:Class`.",
    )
    keyframe_travel: float = _parameter(
        "keyframe.travel",
        0.02,
        number(least=0.0),
        "A frame adds a pose to the graph after this much motion, in metres plus radians.",
    )
    keyframe_lag: int = _parameter(
        "keyframe.lag",
        16,
        integer(2, 100_000),
        "At least this many of the newest poses are smoothed at every update.",
    )
    keyframe_repeats: int = _parameter(
        "keyframe.repeats",
        12,
        integer(0, 100_000),
        "In a long run, how many old keyframes are kept for each side of an object. 0 keeps all.",
    )

    input_slop: float = _parameter(
        "input.slop",
        0.01,
        _POSITIVE,
        "Bearings and classifier output this many seconds apart are one frame.",
    )
    input_window: float = _parameter(
        "input.window",
        1.0,
        _POSITIVE,
        "How late a sighting may be, and how long it waits for the other topics, in seconds.",
    )
    input_delay: float = _parameter(
        "input.delay",
        0.0,
        number(least=-10.0, most=10.0),
        "Seconds by which sightings are stamped after they were taken. Less than `input.window`.",
    )
    input_queue: int = _parameter(
        "input.queue",
        1000,
        integer(1, 1_000_000),
        "How many frames may wait for the estimator before the oldest are shed.",
    )
    input_max_age: float = _parameter(
        "input.max_age",
        1.0,
        number(least=0.0),
        "Frames are shed to keep the newest belief under this many seconds old. 0 is no bound.",
    )
    input_reliable: bool = _parameter(
        "input.reliable",
        False,
        flag(),
        "For lossless playback: subscribe reliably where the publishers allow it, and ignore "
        "`input.max_age`.",
    )
    topics_odometry: str = _parameter(
        "topics.odometry", "odom", _NAME, "The nav_msgs/Odometry topic."
    )
    topics_bearings: str | tuple[str, ...] = _parameter(
        "topics.bearings", "bearings", one_or_more(), "The BearingArray topic."
    )
    topics_classifications: str | tuple[str, ...] = _parameter(
        "topics.classifications", "classifications", one_or_more(), "The ClassificationArray topic."
    )
    topics_detections_3d: str | tuple[str, ...] = _parameter(
        "topics.detections_3d",
        "detections_3d",
        one_or_more(),
        "The topic of detections in metres: vision_msgs/Detection3DArray, or a detector's own.",
    )
    topics_detections_2d: str | tuple[str, ...] = _parameter(
        "topics.detections_2d",
        "detections_2d",
        one_or_more(),
        "The topic of detections in pixels: vision_msgs/Detection2DArray, or a detector's own.",
    )
    topics_camera_info: str | tuple[str, ...] = _parameter(
        "topics.camera_info",
        "camera_info",
        one_or_more(),
        "The sensor_msgs/CameraInfo topic. Each goes with the 2D detections of its frame.",
    )
    topics_tf: str = _parameter("topics.tf", "/tf", _NAME, "The topic of moving transforms.")
    topics_tf_static: str = _parameter(
        "topics.tf_static", "/tf_static", _NAME, "The topic of static transforms."
    )
    frames_odom: str = _parameter(
        "frames.odom", "odom", _NAME, "The odometry frame, for odometry from tf."
    )
    frames_base: str = _parameter(
        "frames.base",
        "",
        text(),
        "An upright frame on the robot. Empty takes `base_footprint` or `base_link`.",
    )
    frames_sensor: str = _parameter(
        "frames.sensor",
        "",
        text(),
        "The frame of detections that name none. Empty takes that of their CameraInfo.",
    )
    frames_map: str = _parameter("frames.map", "map", _NAME, "The map frame.")
    localiser_external: bool = _parameter(
        "localiser.external",
        False,
        flag(),
        "Another node, such as AMCL, owns `map -> odom` and `initialpose`. Map in its frame.",
    )
    localiser_sigmas: tuple[float, float, float] = _parameter(
        "localiser.sigmas",
        (0.15, 0.15, 0.1),
        triple(_POSITIVE),
        "The error of that node's pose in x, y and yaw.",
    )
    publish_tf: bool = _parameter(
        "publish.tf", True, flag(), "Broadcast `map -> odom`, unless `localiser.external`."
    )
    publish_tf_lead: float = _parameter(
        "publish.tf_lead",
        0.1,
        number(least=0.0),
        "Seconds by which `map -> odom` is dated ahead, so that lookups need not wait for it.",
    )
    publish_rate: float = _parameter(
        "publish.rate",
        5.0,
        _POSITIVE,
        "The highest rate, in Hz, of the objects, pose, path, markers, panel and evidence.",
    )

    autostart: bool = _parameter(
        "autostart",
        True,
        flag(),
        "Configure and activate the belief node, with no lifecycle manager.",
    )

    risk_classes: tuple[str, ...] = _parameter(
        "risk.classes", (), names(), "The classes of the topic `risk_grid`. Empty turns it off."
    )
    risk_radius: float = _parameter(
        "risk.radius", 1.0, _POSITIVE, "How near to a cell such an object counts."
    )
    risk_resolution: float = _parameter("risk.resolution", 0.1, _POSITIVE, "The side of a cell.")
    nav2_keep_out: float = _parameter(
        "nav2.keep_out",
        0.3,
        number(above=0.0, most=1.0),
        "The risk from which a cell is lethal in Nav2's costmaps.",
    )
    nav2_slow_distance: float = _parameter(
        "nav2.slow_distance",
        1.5,
        _POSITIVE,
        "Metres from a lethal cell at which Nav2's speed limit starts to fall.",
    )
    nav2_timeout: float = _parameter(
        "nav2.timeout",
        3.0,
        _POSITIVE,
        "The age of `risk_grid`, in seconds, from which Nav2's costmaps are blocked.",
    )

    view_radius: float = _parameter(
        "view.radius",
        6.0,
        _POSITIVE,
        "Metres from the centre of rviz2's view to its top. Markers are sized to suit.",
    )
    view_frame: str = _parameter(
        "view.frame",
        "",
        text(),
        "A frame to broadcast for rviz2 to follow. The launch files set it with `rviz:=true`.",
    )

    map_folder: str = _parameter(
        "map.folder", "", text(), "The only folder that the node saves maps in and loads them from."
    )
    map_load: str = _parameter(
        "map.load", "", text(), "The name of a map in that folder for the node to start from."
    )
    map_calibration: bool = _parameter(
        "map.calibration",
        True,
        flag(),
        "With `noise.learn`, start from the systematic errors that a loaded map has saved.",
    )
    map_checkpoint: float = _parameter(
        "map.checkpoint",
        0.0,
        number(least=0.0),
        "Seconds of input between saves, to `checkpoint` or to the file of `--save`. 0 is never.",
    )

    sensors: tuple[tuple[str, str, Any], ...] = ()
    """A sensor's frame, a parameter's name, and that sensor's own value for it."""

    def __post_init__(self) -> None:
        own = tuple((frame, name, _per_sensor(frame, name, v)) for frame, name, v in self.sensors)
        object.__setattr__(self, "sensors", own)
        for parameter in PARAMETERS.values():
            given = getattr(self, parameter.attribute)
            object.__setattr__(self, parameter.attribute, parameter.parse(given))
        if abs(self.input_delay) >= self.input_window:
            raise HybridBeliefError(
                f"parameter input.delay is {self.input_delay:g} s, so input.window must be longer "
                f"than that, and not {self.input_window:g} s"
            )

    @classmethod
    def from_parameters(cls, values: Mapping[str, Any]) -> "Config":
        """From dotted names, such as `{"range.use": False}`. Values may be given as text."""
        shared, sensors = {}, []
        for name, value in values.items():
            if name.startswith("sensors."):
                frame, _, setting = name.removeprefix("sensors.").partition(".")
                sensors.append((frame, setting, value))
            elif name in PARAMETERS:
                shared[PARAMETERS[name].attribute] = value
            else:
                raise HybridBeliefError(f"unknown parameter {name!r}{suggestion(name, PARAMETERS)}")
        return cls(**shared, sensors=tuple(sensors))

    def to_parameters(self) -> dict[str, Any]:
        """The values by their dotted ROS names, with lists in place of tuples."""
        values = {name: getattr(self, each.attribute) for name, each in PARAMETERS.items()}
        values |= {f"sensors.{frame}.{name}": value for frame, name, value in self.sensors}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    @property
    def broadcasts_tf(self) -> bool:
        return self.publish_tf and not self.localiser_external

    @property
    def uses_any_range(self) -> bool:
        """Whether any sensor's ranges are used. The others' are taken out before the estimator."""
        return self.range_use or any(name == "range.use" and v for _, name, v in self.sensors)

    def of_sensor(self, frame: str) -> "Config":
        """A copy with one sensor's own values in place of the shared ones."""
        own = {PARAMETERS[name].attribute: v for of, name, v in self.sensors if of == frame}
        return replace(self, **own) if own else self


class Parameter(NamedTuple):
    """One ROS parameter, and the attribute of `Config` that holds it."""

    attribute: str
    name: str
    parser: parsers.Parser
    description: str

    def parse(self, given: Any, prefix: str = "") -> Any:
        return self.parser.read(given, f"parameter {prefix}{self.name}")


_ALL = [Parameter(each.name, *each.metadata["about"]) for each in fields(Config) if each.metadata]
PARAMETERS = {each.name: each for each in _ALL}


def _per_sensor(frame: str, name: str, value: Any) -> Any:
    allowed = [each for each in PARAMETERS if each.startswith(PER_SENSOR)]
    if name not in allowed:
        hint = suggestion(name, allowed) or f"; a sensor has {', '.join(allowed)}"
        raise HybridBeliefError(f"unknown parameter 'sensors.{frame}.{name}'{hint}")
    return PARAMETERS[name].parse(value, f"sensors.{frame}.")


def is_ros_parameter(name: str) -> bool:
    """Whether it is one that every ROS node has."""
    return name.split(".")[0] in ("use_sim_time", "qos_overrides", "start_type_description_service")
