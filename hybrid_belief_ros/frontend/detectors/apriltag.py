"""christianrauch/apriltag_ros. It finds tags in the rectified image."""

from collections.abc import Iterator
from typing import Any

from ...core.inputs import Detection
from .common import PIXELS, POSITIONS


class AprilTagDetectionArray:
    """Decodes AprilTags. A tag's class is its family, and its pose is the tf frame `family:id`."""

    message_type = "apriltag_msgs/msg/AprilTagDetectionArray"
    kinds = PIXELS, POSITIONS
    is_rectified = True

    def decode(self, message: Any) -> Iterator[Detection]:
        for each in message.detections:
            name = f"{each.family}:{each.id}"
            # A tag is found only when it is whole, so it has no box that the image could cut.
            pixels = each.centre.x, each.centre.y, 0.0, 0.0
            yield Detection(
                name, {each.family: 1.0}, pixels=pixels, position=(0.0, 0.0, 0.0), frame=name
            )
