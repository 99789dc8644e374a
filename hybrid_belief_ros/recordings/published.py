"""The map topics, made in one place for the belief node and for a bag of results."""

from collections.abc import Callable
from functools import cache

from ..core.outputs import Belief
from ..messages import fields
from ..messages.markers import Markers
from ..slam import Slam

MAP_TOPICS = {
    "objects": "hybrid_belief_ros/msg/ObjectBeliefArray",
    "object_states": "hybrid_belief_ros/msg/ObjectStateArray",
    "associations": "hybrid_belief_ros/msg/Associations",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "path": "nav_msgs/msg/Path",
    "markers": "visualization_msgs/msg/MarkerArray",
}


def makers(slam: Slam, belief: Belief, markers: Markers) -> dict[str, Callable[[], fields.Fields]]:
    """By topic. They are lazy, so that a topic with no subscriber costs nothing."""
    stamped, objects = fields.header(belief.stamp, slam.config.frames_map), cache(slam.objects)
    tracks = cache(slam.associations)
    return {
        "objects": lambda: fields.objects(stamped, objects(), slam.classes),
        "object_states": lambda: fields.object_states(stamped, objects()),
        "associations": lambda: fields.associations(stamped, tracks()),
        "pose": lambda: {"header": stamped, "pose": fields.uncertain_pose(slam.robot())},
        "path": lambda: fields.path(stamped, slam.trajectory(quick=True)),
        "markers": lambda: markers.draw(stamped, belief, objects(), slam.classes, tracks()),
    }
