"""vision_msgs 4, as most detectors publish it. Isaac ROS and depthai-ros are among them."""

import math
from collections.abc import Iterator
from typing import Any

from ...core.inputs import Detection
from .common import PIXELS, POSITIONS, xyz, xyzw
from .depthai import VerticalAxis


class Detection2DArray:
    """Decodes boxes in pixels."""

    message_type = "vision_msgs/msg/Detection2DArray"
    kinds = (PIXELS,)

    def decode(self, message: Any) -> Iterator[Detection]:
        for each in message.detections:
            centre = each.bbox.center.position
            pixels = centre.x, centre.y, each.bbox.size_x, each.bbox.size_y
            yield Detection(each.id, _scores(each), pixels=pixels, frame=_frame(each, message))


class Detection3DArray:
    """Decodes boxes in metres.

    Some detectors leave the box empty or fill it with pixels, and put the position in metres in the
    first result.
    """

    message_type = "vision_msgs/msg/Detection3DArray"
    kinds = (POSITIONS,)

    def __init__(self) -> None:
        self._vertical = VerticalAxis(is_up=False)

    def decode(self, message: Any) -> Iterator[Detection]:
        for each in message.detections:
            pose, size = each.bbox.center, xyz(each.bbox.size)
            position = centre = xyz(pose.position)
            if not centre[2] and len(each.results):
                other = xyz(each.results[0].pose.pose.position)
                if any(other) and not (any(centre) and math.dist(centre[:2], other[:2]) < 1.0):
                    pose, position = each.results[0].pose.pose, other
                    if any(centre):
                        position, size = self._vertical.downward(other, centre[1]), (0.0, 0.0, 0.0)
            yield Detection(
                each.id,
                _scores(each),
                position=position,
                size=size,
                orientation=xyzw(pose.orientation),
                has_heading=True,
                frame=_frame(each, message),
            )


def _scores(item: Any) -> dict[str, float]:
    return {each.hypothesis.class_id: float(each.hypothesis.score) for each in item.results}


def _frame(item: Any, array: Any) -> str:
    """An item's own frame, used only if the array has none, as detectors often leave it stale."""
    return "" if array.header.frame_id else str(item.header.frame_id)
