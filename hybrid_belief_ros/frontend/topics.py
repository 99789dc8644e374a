"""The kinds of input, and the topics that carry them."""

from dataclasses import dataclass
from typing import NamedTuple

from ..core.config import Config


@dataclass(frozen=True)
class Input:
    """One kind of input. Its name is that of its `topics.` parameter."""

    name: str
    type: str
    """The standard message type. Detections may have other types too: see `detectors`."""

    def topics(self, config: Config) -> tuple[str, ...]:
        given = getattr(config, f"topics_{self.name}")
        return (given,) if isinstance(given, str) else given

    def is_named(self, config: Config) -> bool:
        """Whether the user has set this input's topics to something other than the default."""
        return self.topics(config) != self.topics(_DEFAULT)


class Channel(NamedTuple):
    """One topic: the name of its `Input`, and its place among the topics of that kind."""

    kind: str
    place: int = 0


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
SENSORS = ("bearings", "detections_3d", "detections_2d")
MOST_SENSORS = 256
_DEFAULT = Config()
