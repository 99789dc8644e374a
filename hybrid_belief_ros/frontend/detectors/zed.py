"""stereolabs/zed-ros2-wrapper. Positions are in the left camera's frame, with x forward."""

import math
from collections.abc import Iterator
from typing import Any

from ...core.inputs import Detection
from .common import POSITIONS

_TRACKED, _PREDICTED = 1, (2, 3)  # Values of `tracking_state`.


class ObjectsStamped:
    """Decodes ZED objects, leaving out those that the tracker only predicts and does not see."""

    message_type = "zed_msgs/msg/ObjectsStamped"
    kinds = (POSITIONS,)

    def decode(self, message: Any) -> Iterator[Detection]:
        for each in message.objects:
            if each.tracking_state in _PREDICTED:
                continue
            x, y, z = map(float, each.position)
            width, height, length = map(float, each.dimensions_3d)
            yield Detection(
                str(each.label_id) if each.tracking_state == _TRACKED else "",
                # A custom network's class that has no name is a number in the sublabel.
                {each.label or each.sublabel: float(each.confidence) / 100},
                position=(x, y, z) if math.isfinite(x + y + z) and (x or y or z) else None,
                size=(length, width, height),
            )
