"""Message definitions for bags, and the estimator's inputs as bag messages."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ..inputs import Bearings, Message, Odometry, Pose

PACKAGE = "hybrid_belief_ros"
ODOM_FRAME, BASE_FRAME = "odom", "base_link"

# The layout of vision_msgs 4, for Humble's bags, which carry no definitions.
_VISION = {
    "Point2D": "float64 x\nfloat64 y",
    "Pose2D": "Point2D position\nfloat64 theta",
    "BoundingBox2D": "Pose2D center\nfloat64 size_x\nfloat64 size_y",
    "BoundingBox3D": "geometry_msgs/Pose center\ngeometry_msgs/Vector3 size",
    "ObjectHypothesis": "string class_id\nfloat64 score",
    "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis\ngeometry_msgs/PoseWithCovariance pose",
}
for _d in "2D", "3D":
    _VISION[f"Detection{_d}Array"] = f"std_msgs/Header header\nDetection{_d}[] detections"
    _VISION[f"Detection{_d}"] = (
        f"std_msgs/Header header\nObjectHypothesisWithPose[] results\nBoundingBox{_d} bbox\nstring id"
    )


@cache
def typestore() -> Typestore:
    store, here = get_typestore(Stores.ROS2_JAZZY), Path(__file__).parent
    installed = here / "definitions"
    for file in (installed if installed.is_dir() else here.parents[1] / "msg").glob("*.msg"):
        store.register(get_types_from_msg(file.read_text("utf-8"), f"{PACKAGE}/msg/{file.stem}"))
    for name, text in _VISION.items():
        store.register(get_types_from_msg(text, f"vision_msgs/msg/{name}"))
    return store


def make(type_name: str, /, **fields: Any) -> Any:
    """A message of a type such as `std_msgs/Header`."""
    return typestore().types[type_name.replace("/", "/msg/")](**fields)


def nanoseconds(stamp: float) -> int:
    whole = math.floor(stamp)
    return whole * 10**9 + round((stamp - whole) * 1e9)


def header(stamp: float, frame: str) -> Any:
    sec, nanosec = divmod(nanoseconds(stamp), 10**9)
    time = make("builtin_interfaces/Time", sec=sec, nanosec=nanosec)
    return make("std_msgs/Header", stamp=time, frame_id=frame)


def pose_message(pose: Pose) -> Any:
    x, y, yaw = pose
    turn = make("geometry_msgs/Quaternion", x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return make("geometry_msgs/Pose", position=make("geometry_msgs/Point", x=x, y=y, z=0.0), orientation=turn)


def encode(message: Message) -> tuple[str, Any]:
    """The kind of input, and its ROS message."""
    if isinstance(message, Odometry):
        still, unknown = make("geometry_msgs/Vector3", x=0.0, y=0.0, z=0.0), np.zeros(36)
        twist = make("geometry_msgs/Twist", linear=still, angular=still)
        return "odometry", make(
            "nav_msgs/Odometry", header=header(message.stamp, ODOM_FRAME), child_frame_id=BASE_FRAME,
            pose=make("geometry_msgs/PoseWithCovariance", pose=pose_message(message.pose), covariance=unknown),
            twist=make("geometry_msgs/TwistWithCovariance", twist=twist, covariance=unknown),
        )
    stamped = header(message.stamp, BASE_FRAME)
    if isinstance(message, Bearings):
        items = [
            make(f"{PACKAGE}/Bearing", object_id=b.object_id, bearing=b.bearing, range=b.range or 0.0,
                 yaw=b.yaw or 0.0, has_yaw=b.yaw is not None)
            for b in message.items
        ]
        return "bearings", make(f"{PACKAGE}/BearingArray", header=stamped, bearings=items)
    classes = list(dict.fromkeys(name for each in message.items for name in each.scores))
    items = [
        make(f"{PACKAGE}/Classification", object_id=each.object_id,
             scores=np.array([each.scores.get(name, 0.0) for name in classes], dtype=float))
        for each in message.items
    ]
    return "classifications", make(
        f"{PACKAGE}/ClassificationArray", header=stamped, classes=classes, classifications=items
    )
