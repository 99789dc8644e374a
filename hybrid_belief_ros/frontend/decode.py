"""From ROS messages to the estimator's inputs.

Only the fields are read, so the same code serves rclpy's messages and those of a bag.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import limits, se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Bearing, Bearings, Classification, Classifications, Message, Odometry
from .camera import Camera
from .mounting import Mount, Mounting, rotation_of


@dataclass(frozen=True)
class Input:
    """A kind of input. Its name is that of its `topics.` parameter, and of its decoder."""

    name: str
    type: str

    def topic(self, config: Config) -> str:
        return getattr(config, f"topics_{self.name}", f"/{self.name}")


INPUTS = {
    each.name: each
    for each in (
        Input("odometry", "nav_msgs/msg/Odometry"),
        Input("bearings", "hybrid_belief_ros/msg/BearingArray"),
        Input("classifications", "hybrid_belief_ros/msg/ClassificationArray"),
        Input("detections_3d", "vision_msgs/msg/Detection3DArray"),
        Input("detections_2d", "vision_msgs/msg/Detection2DArray"),
        Input("camera_info", "sensor_msgs/msg/CameraInfo"),
        Input("tf", "tf2_msgs/msg/TFMessage"),
        Input("tf_static", "tf2_msgs/msg/TFMessage"),
    )
}


def seconds(stamp: Any) -> float:
    return (stamp.sec * 10**9 + stamp.nanosec) / 10**9


def planar(pose: Any) -> tuple[float, float, float]:
    q = pose.orientation
    return pose.position.x, pose.position.y, se2.yaw_of_quaternion(q.x, q.y, q.z, q.w)


class Decoder:
    def __init__(self, config: Config, drops: Drops) -> None:
        self._config, self._drops, self._mounting = config, drops, Mounting(config)
        self._camera: Camera | None = None
        self.odom_frame = self.base_frame = ""

    def decode(self, kind: str, message: Any) -> list[Message]:
        """`kind` is the name of an `Input`."""
        decoder: Callable[[Any], list[Message]] = getattr(self, f"_{kind}")
        return decoder(message)

    def _odometry(self, message: Any) -> list[Message]:
        """Its covariance is not read: drivers fill that with zeros, or with 1e12."""
        self.odom_frame, self.base_frame = message.header.frame_id, message.child_frame_id
        return [Odometry(seconds(message.header.stamp), planar(message.pose.pose))]

    def _bearings(self, message: Any) -> list[Message]:
        items = tuple(
            Bearing(
                each.object_id,
                each.bearing,
                each.range if 0 < each.range < math.inf else None,
                each.yaw if each.has_yaw else None,
            )
            for each in message.bearings
        )
        mount = self._mounting.of(message.header.frame_id, self.base_frame)
        return [Bearings(seconds(message.header.stamp), items, mount.base_T_level)]

    def _classifications(self, message: Any) -> list[Message]:
        stamp, classes, items = seconds(message.header.stamp), list(message.classes), []
        classes = classes or list(self._config.classes)
        for each in message.classifications:
            example = f"object {each.object_id[:40]!r} at {stamp:.3f}"
            if len(each.scores) != len(classes):
                self._drops.add("scores differ in length from the classes", example)
            elif len(set(classes)) != len(classes) or len(classes) > limits.CLASSES:
                self._drops.add(f"class names repeat, or are over {limits.CLASSES}", example)
            else:
                scores = dict(zip(classes, each.scores.tolist(), strict=True))
                items.append(Classification(each.object_id, scores))
        return [Classifications(stamp, tuple(items))]

    def _detections_3d(self, message: Any) -> list[Message]:
        def locate(detection: Any, mount: Mount) -> Bearing:
            pose = detection.bbox.center
            if planar(pose)[:2] == (0.0, 0.0) and not pose.position.z and len(detection.results):
                pose = detection.results[0].pose.pose
            x, y, _ = mount.level_R_sensor @ [pose.position.x, pose.position.y, pose.position.z]
            rotation = rotation_of(pose.orientation) if self._config.yaw_from_boxes else None
            yaw = None if rotation is None else _azimuth(mount.level_R_sensor @ rotation[:, 0])
            return Bearing(detection.id, math.atan2(y, x), math.hypot(x, y), yaw)

        return self._detections(message, locate, is_image=False)

    def _detections_2d(self, message: Any) -> list[Message]:
        if (camera := self._camera) is None or not camera.calibrated:
            topic = self._config.topics_camera_info
            self._drops.add("2D detections need a calibrated CameraInfo", f"none on {topic}")
            return []

        def locate(detection: Any, mount: Mount) -> Bearing:
            pixel = detection.bbox.center.position
            return Bearing(
                detection.id, _azimuth(mount.level_R_sensor @ camera.ray(pixel.x, pixel.y))
            )

        return self._detections(message, locate, is_image=True)

    def _detections(
        self, message: Any, locate: Callable[[Any, Mount], Bearing], is_image: bool
    ) -> list[Message]:
        stamp, frame = seconds(message.header.stamp), message.header.frame_id
        if frame and frame in (self.odom_frame, self._config.frames_map):
            self._drops.add("detections must be in a frame on the robot", f"frame {frame!r}")
            return []
        mount, outputs = self._mounting.of(frame, self.base_frame, is_image), []
        for each in message.detections:
            scores = {r.hypothesis.class_id: float(r.hypothesis.score) for r in each.results}
            if scores and not self._config.classes:
                self._drops.add("detections need the parameter `classes`", repr(next(iter(scores))))
            elif scores and each.id:
                outputs.append(Classification(each.id, scores))
        with np.errstate(invalid="ignore"):
            sightings = tuple(locate(each, mount) for each in message.detections)
        return [
            Bearings(stamp, sightings, mount.base_T_level),
            Classifications(stamp, tuple(outputs)),
        ]

    def _camera_info(self, message: Any) -> list[Message]:
        self._camera = Camera(message)
        return []

    def _tf(self, message: Any) -> list[Message]:
        self._mounting.add(message)
        return []

    _tf_static = _tf


def _azimuth(vector: Floats) -> float:
    return math.atan2(vector[1], vector[0])
