"""luxonis/depthai-ros. Its driver publishes vision_msgs, and its examples a type of their own."""

import math
from collections.abc import Iterator
from typing import Any

from ...core.inputs import Detection
from .common import POSITIONS, xyz

_MIN_ROW_GAP = 10.0  # How far apart two boxes must be in the image to show which way y points.


class VerticalAxis:
    """Detects and undoes an upward y axis, which some versions give in an optical frame.

    Image rows grow downward, and so does y / z if y points down. So comparing the two shows which
    way y points.
    """

    def __init__(self, is_up: bool) -> None:
        self._is_up = is_up
        self._highest, self._lowest = (math.inf, 0.0), (-math.inf, 0.0)

    def downward(
        self, position: tuple[float, float, float], row: float
    ) -> tuple[float, float, float]:
        """The position with y down, given the row of its box's centre."""
        x, y, z = position
        if z > 0 and math.isfinite(row + y):
            self._highest = min(self._highest, (row, y / z))
            self._lowest = max(self._lowest, (row, y / z))
            if self._lowest[0] - self._highest[0] > _MIN_ROW_GAP:
                self._is_up = self._lowest[1] < self._highest[1]
        return x, -y if self._is_up else y, z


class SpatialDetectionArray:
    """Decodes the spatial detections of depthai's examples, in which z = 0 means no depth.

    Their pixels are those of the network's own image, and are not used as measurements.
    """

    message_type = "depthai_ros_msgs/msg/SpatialDetectionArray"
    kinds = (POSITIONS,)

    def __init__(self) -> None:
        self._vertical = VerticalAxis(is_up=True)

    def decode(self, message: Any) -> Iterator[Detection]:
        for each in message.detections:
            position = self._vertical.downward(xyz(each.position), each.bbox.center.position.y)
            yield Detection(
                each.tracking_id if each.is_tracking else "",
                {result.class_id: float(result.score) for result in each.results},
                position=position if position[2] else None,
            )
