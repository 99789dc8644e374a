"""A scene of vision_msgs 3D boxes in an optical frame, as each real detector would publish it.

Where a detector's message package is installed, its own definition is used. Otherwise the bag
defines a type of that name with only the fields that are read.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from zlib import crc32

import numpy as np
import rigs
from faults import Event
from rosbags.interfaces import MessageDefinition, MessageDefinitionFormat
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from hybrid_belief_ros import Config
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.frontend.topics import INPUTS
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.recordings.bag import Bag
from hybrid_belief_ros.recordings.bag_types import foreign_store, serialise, typestore

HEADER = "std_msgs/Header header; "
LAYOUTS = {
    "yolo_msgs": {
        "DetectionArray": HEADER + "Detection[] detections",
        "Detection": "int32 class_id; string class_name; float64 score; string id; "
        "Flat bbox; Solid bbox3d",
        "Flat": "vision_msgs/Pose2D center; vision_msgs/Point2D size",
        "Solid": "geometry_msgs/Pose center; geometry_msgs/Vector3 size; string frame_id",
    },
    "zed_msgs": {
        "ObjectsStamped": HEADER + "Object[] objects",
        "Object": "string label; int16 label_id; string sublabel; float32 confidence; "
        "float32[3] position; int8 tracking_state; float32[3] dimensions_3d",
    },
    "apriltag_msgs": {
        "AprilTagDetectionArray": HEADER + "Tag[] detections",
        "Tag": "string family; int32 id; vision_msgs/Point2D centre",
    },
    "depthai_ros_msgs": {
        "SpatialDetectionArray": HEADER + "Spatial[] detections",
        "Spatial": "vision_msgs/ObjectHypothesis[] results; vision_msgs/BoundingBox2D bbox; "
        "geometry_msgs/Point position; bool is_tracking; string tracking_id",
    },
    "autoware_perception_msgs": {
        "DetectedObjects": HEADER + "Object[] objects",
        "TrackedObjects": HEADER + "Object[] objects",
        "Object": "unique_identifier_msgs/UUID object_id; float32 existence_probability; "
        "Label[] classification; Kinematics kinematics; Shape shape",
        "Label": "uint8 label; float32 probability",
        "Kinematics": "geometry_msgs/PoseWithCovariance pose_with_covariance; "
        "uint8 orientation_availability",
        "Shape": "uint8 type; geometry_msgs/Vector3 dimensions",
    },
    "our_msgs": {"Blobs": HEADER + "geometry_msgs/Point[] points; string[] names"},
}
NUMBERS = {"person": 0, "chair": 56, "table": 60, "plant": 58, "bin": 41}
MATRIX = np.array([[600.0, 0, 640], [0, 600, 360], [0, 0, 1]])


def store_of(type_name):
    try:
        return foreign_store(type_name, MessageDefinition(MessageDefinitionFormat.NONE, ""))
    except LookupError:
        (store := get_typestore(Stores.EMPTY)).register(typestore().fielddefs)
        package = type_name.partition("/")[0]
        for name, text in LAYOUTS[package].items():
            store.register(get_types_from_msg(text.replace("; ", "\n"), f"{package}/msg/{name}"))
        return store


def write(path, run, storage="mcap"):
    """An event's kind may be a type's name."""
    connections = {}
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        for each in sorted(run, key=lambda each: each.time):
            name = INPUTS[each.kind].type if each.kind in INPUTS else each.kind
            topic = each.topic or "/" + each.kind.replace("odometry", "odom")
            if topic not in connections:
                store = store_of(name)
                connections[topic] = writer.add_connection(topic, name, typestore=store), store
            connection, store = connections[topic]
            data = serialise(name, each.content, store)
            writer.write(connection, fields.nanoseconds(each.time), data)
    return path


def xyz(values):
    return dict(zip("xyz", map(float, values), strict=False))


@dataclass
class Seen:
    """One detection. `point` is in optical axes, and `size` is length, width and height."""

    id: str
    name: str
    score: float
    point: np.ndarray
    size: tuple

    @property
    def number(self):
        return crc32(self.id.encode()) % 30_000

    def box(self, scale=1.0, margin=0.0):
        u, v, _ = MATRIX @ self.point / self.point[2] * scale
        width, height = np.array(self.size[1:]) * MATRIX[0, 0] / self.point[2] * scale
        return {"center": {"position": xyz([u, v + margin])}, "size_x": width, "size_y": height}

    @property
    def hypothesis(self):
        return {"class_id": str(NUMBERS[self.name]), "score": self.score}


@dataclass
class Source:
    """The odometry and tf of a scene, and what its one camera saw at each stamp."""

    rest: list
    frames: dict
    camera: str
    base_T_camera: np.ndarray

    def published(self, type_name, topic, item, frame=None, name="detections"):
        header = self.camera if frame is None else frame
        return self.rest + [
            Event(
                t, type_name, {"header": fields.header(t, header), name: [*map(item, seen)]}, topic
            )
            for t, seen in self.frames.items()
        ]

    def in_base(self, seen):
        return (self.base_T_camera @ [*seen.point, 1.0])[:3]

    def info(self, **more):
        info = rigs.camera_info(self.camera, "/camera/camera_info", MATRIX, **more)
        return replace(info, time=min(self.frames) - 0.05)


def control(data):
    """The recorded room of 16 objects and a walker."""

    def plain(message):
        return json.loads(json.dumps(asdict(message), default=np.ndarray.tolist))

    bag, rest, frames = Bag(data / "faults/control/bag", Config(), Drops()), [], {}
    for topic, time, message in bag.decoded(bag.channels):
        if topic != "/detections_3d":
            rest.append(Event(time, bag.channels[topic].kind, plain(message)))
            continue
        frames[fields.seconds(message.header.stamp)] = [
            Seen(
                o.id,
                *max(o.scores.items(), key=lambda each: each[1]),
                np.array(o.position),
                (o.size[2], o.size[0], o.size[1]),
            )
            for o in bag.detectors.read(topic, message).items
        ]
    return Source(rest, frames, "camera_optical", rigs.pose(0.15, 0, 0.8) @ rigs.OPTICAL)


def of_rig(scene):
    frames = {
        t: [
            Seen(n, "chair", 0.9, (rigs.inv(scene.base(t) @ scene.camera) @ o)[:3, 3], rigs.SIZE)
            for n, o in scene.objects.items()
            if n in "abc"
        ]
        for t in rigs.STAMPS
    }
    return Source(rigs.fixed(scene), frames, "cam_optical", scene.camera)


@dataclass
class Publisher:
    make: object
    settings: dict = field(default_factory=dict)
    """What `configure` is to find, or the user is to give."""


PUBLISHERS = {}


def publisher(**settings):
    named = {name.replace("__", "."): value for name, value in settings.items()}
    return lambda make: PUBLISHERS.setdefault(make.__name__, Publisher(make, named)).make


def _yolo(s, topic, has_depth, has_id=True):
    def item(o):
        box = o.box()
        flat = {"center": box["center"], "size": xyz([box["size_x"], box["size_y"]])}
        solid = {"center": {"position": xyz(s.in_base(o))}, "size": xyz(o.size)}
        return {"class_name": o.name, "score": o.score, "id": o.id * has_id, "bbox": flat} | (
            {"bbox3d": solid | {"frame_id": "base_link"}} if has_depth else {}
        )

    return s.published("yolo_msgs/msg/DetectionArray", topic, item)[len(s.rest) :]


@publisher(topics__detections_3d="/yolo/detections_3d")
def yolo_ros(s):
    stages = ("detections", False, False), ("tracking", False), ("detections_3d", True)
    return [*s.rest, s.info(), *(o for n, *how in stages for o in _yolo(s, f"/yolo/{n}", *how))]


@publisher(topics__detections_2d="/yolo/tracking")
def yolo_ros_with_no_depth(s):
    return [*s.rest, s.info(), *_yolo(s, "/yolo/tracking", False)]


@publisher(topics__detections_3d="/zed/obj_det/objects")
def zed(s):
    def item(o):
        (x, y, z), (length, width, height) = o.point, o.size
        return {"label": o.name, "label_id": o.number, "confidence": 100 * o.score} | {
            "position": [z, -x, -y],
            "dimensions_3d": [width, height, length],
            "tracking_state": 1,
        }

    body = "zed_left_camera_frame"
    run = s.published("zed_msgs/msg/ObjectsStamped", "/zed/obj_det/objects", item, body, "objects")
    for each in run[len(s.rest) :]:
        predicted = {"label": "person", "label_id": 7, "confidence": 90.0, "tracking_state": 2}
        each.content["objects"].append(predicted | {"position": [3.0, 0.0, 0.0]})
    mount = s.base_T_camera @ rigs.inv(rigs.OPTICAL)
    return [rigs.static("base_link", body, mount, min(s.frames) - 0.1), *run]


@publisher(topics__detections_2d="/detections")
def apriltag_with_no_poses(s):
    def item(o):
        return {"family": "tag36h11", "id": o.number, "centre": o.box()["center"]["position"]}

    run = s.published("apriltag_msgs/msg/AprilTagDetectionArray", "/detections", item)
    projection = np.column_stack([MATRIX, np.zeros(3)]).ravel()
    return [*run, s.info(d=rigs.STRONG, p=projection, r=np.eye(3).ravel())]


@publisher(topics__detections_3d="/detections")
def apriltag(s):
    """Its transforms come just after its detections."""
    run = apriltag_with_no_poses(s)
    for t, seen in s.frames.items():
        for o in seen:
            link = rigs.tf(t, s.camera, f"tag36h11:{o.number}", rigs.pose(*o.point))
            run.append(replace(link, time=t + 0.001))
    return run


def _y_up(seen):
    return xyz(seen.point * [1, -1, 1])


@publisher(topics__detections_3d="/color/spatial_detections", association="none")
def depthai_example(s):
    def item(o):
        return {"results": [o.hypothesis], "bbox": o.box(0.3), "position": _y_up(o)}

    kind = "depthai_ros_msgs/msg/SpatialDetectionArray"
    return s.published(kind, "/color/spatial_detections", item)


def _depthai_driver(s, position):
    def item(o):
        box = o.box(0.3)
        result = {"hypothesis": o.hypothesis, "pose": {"pose": {"position": position(o)}}}
        size = xyz([box["size_x"], box["size_y"], 0.01])
        bbox = {"center": box["center"], "size": size}
        return {"id": o.hypothesis["class_id"], "results": [result], "bbox": bbox}

    return s.published("detections_3d", "/oak/nn/spatial_detections", item)


@publisher(topics__detections_3d="/oak/nn/spatial_detections", association="none")
def depthai_driver(s):
    return _depthai_driver(s, _y_up)


@publisher(topics__detections_3d="/oak/nn/spatial_detections", association="none")
def depthai_driver_with_y_down(s):
    return _depthai_driver(s, lambda seen: xyz(seen.point))


@publisher(
    topics__detections_2d="/detections_output",
    association="none",
    camera__width=640,
    camera__height=640,
    camera__padding="centred",
)
def isaac_yolov8(s):
    def item(o):
        return {"results": [{"hypothesis": o.hypothesis}], "bbox": o.box(0.5, 140.0)}

    return [*s.published("detections_2d", "/detections_output", item, ""), s.info()]


def _autoware(s, type_name):
    def item(o):
        label = 1 + list(NUMBERS).index(o.name) if o.name != "person" else 7
        return {
            "object_id": {"uuid": list(o.number.to_bytes(16, "big"))},
            "existence_probability": o.score,
            "classification": [{"label": label, "probability": 1.0}],
            "kinematics": {"pose_with_covariance": {"pose": {"position": xyz(s.in_base(o))}}},
            "shape": {"dimensions": xyz(o.size)},
        }

    kind = f"autoware_perception_msgs/msg/{type_name}"
    return s.published(kind, "/perception/objects", item, "base_link", "objects")


@publisher(topics__detections_3d="/perception/objects", association="none")
def autoware_detector(s):
    return _autoware(s, "DetectedObjects")


@publisher(topics__detections_3d="/perception/objects")
def autoware_tracker(s):
    return _autoware(s, "TrackedObjects")
