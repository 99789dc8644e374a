"""mgonzs13/yolo_ros. One type serves its detector, its tracker and its 3D node."""

from collections.abc import Iterator
from typing import Any

from ...core.inputs import Detection
from .common import PIXELS, POSITIONS, xyz


class DetectionArray:
    """Decodes yolo_ros detections.

    A 3D box names its own frame, and is aligned with that frame's axes. An empty frame means that
    there is no 3D box.
    """

    message_type = "yolo_msgs/msg/DetectionArray"
    kinds = PIXELS, POSITIONS

    def decode(self, message: Any) -> Iterator[Detection]:
        for each in message.detections:
            flat, solid = each.bbox, each.bbox3d
            yield Detection(
                each.id,
                {each.class_name or str(each.class_id): float(each.score)},
                pixels=(flat.center.position.x, flat.center.position.y, flat.size.x, flat.size.y),
                position=xyz(solid.center.position) if solid.frame_id else None,
                size=xyz(solid.size),
                frame=solid.frame_id,
            )
