"""Autoware's perception messages."""

from collections.abc import Iterator
from typing import Any

from ...core.inputs import Detection
from .common import POSITIONS, xyz, xyzw

# The constants of ObjectClassification. 0 is UNKNOWN, which says nothing of the class.
_CLASSES = dict(
    enumerate(
        [
            *("car", "truck", "bus", "trailer", "motorcycle", "bicycle", "pedestrian", "animal"),
            *("hazard", "over_drivable", "under_drivable"),
        ],
        start=1,
    )
)
_NO_ORIENTATION, _FULL_ORIENTATION = 0, 2
_POLYGON = 2


class DetectedObjects:
    """Decodes Autoware's untracked detections, which have no ids."""

    message_type = "autoware_perception_msgs/msg/DetectedObjects"
    kinds = (POSITIONS,)

    def decode(self, message: Any) -> Iterator[Detection]:
        return (_detection("", each) for each in message.objects)


class TrackedObjects:
    """Decodes Autoware's tracked objects, whose ids are UUIDs.

    They are usually in the frame `map`, which another node must then provide.
    """

    message_type = "autoware_perception_msgs/msg/TrackedObjects"
    kinds = (POSITIONS,)

    def decode(self, message: Any) -> Iterator[Detection]:
        return (_detection(bytes(each.object_id.uuid).hex(), each) for each in message.objects)


def _detection(name: str, item: Any) -> Detection:
    pose, known = (
        item.kinematics.pose_with_covariance.pose,
        item.kinematics.orientation_availability,
    )
    existence = float(item.existence_probability) or 1.0  # Several detectors leave it at zero.
    scores = {
        _CLASSES.get(each.label, str(each.label)): existence * float(each.probability)
        for each in item.classification
        if each.label
    }
    return Detection(
        name,
        scores,
        position=xyz(pose.position),
        size=(0.0, 0.0, 0.0) if item.shape.type == _POLYGON else xyz(item.shape.dimensions),
        orientation=(0.0, 0.0, 0.0, 1.0) if known == _NO_ORIENTATION else xyzw(pose.orientation),
        has_heading=known == _FULL_ORIENTATION,
    )
