"""The map topics, made in one place for the belief node and for a bag of results."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..core.outputs import Belief, ObjectBelief, RiskGrid
from ..messages import fields
from ..messages.markers import Markers
from ..slam import Slam

MAP_TOPICS = {
    "objects": "hybrid_belief_ros/msg/ObjectBeliefArray",
    "object_states": "hybrid_belief_ros/msg/ObjectStateArray",
    "associations": "hybrid_belief_ros/msg/Associations",
    "location": "hybrid_belief_ros/msg/Location",
    "rival_poses": "geometry_msgs/msg/PoseArray",
    "risk_grid": "nav_msgs/msg/OccupancyGrid",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "path": "nav_msgs/msg/Path",
    "markers": "visualization_msgs/msg/MarkerArray",
}
OBJECT_TOPICS = "objects", "object_states", "markers"
"""Those that hold every object."""
LARGE_MAP = 200
"""Objects. With more, those topics go out less often than the others."""
_EVERYWHERE = RiskGrid((-1e4, -1e4), 2e4, np.ones((1, 1)))


def makers(
    slam: Slam, belief: Belief, markers: Markers, given: list[ObjectBelief] | None = None
) -> dict[str, Callable[[], fields.Fields]]:
    """By topic. They are lazy, so that a topic with no subscriber costs nothing.

    A topic that has nothing to say is left out. The objects may be `given`.
    """
    stamped = fields.header(belief.stamp, slam.config.frames_map)
    objects = cache(slam.objects if given is None else lambda: given)
    tracks = cache(slam.associations)
    lacking = {
        "pose": slam.location().lost or not math.isfinite(belief.stamp),
        "risk_grid": not slam.config.risk_classes,
    }

    def robot() -> Floats | None:
        return None if lacking["pose"] or len(objects()) <= LARGE_MAP else slam.robot().pose

    made = {
        "location": lambda: fields.location(stamped, slam.location()),
        "rival_poses": lambda: fields.rival_poses(stamped, slam.location()),
        "risk_grid": lambda: fields.occupancy_grid(stamped, _risk(slam)),
        "objects": lambda: fields.objects(stamped, objects(), slam.classes),
        "object_states": lambda: fields.object_states(stamped, objects()),
        "associations": lambda: fields.associations(stamped, tracks()),
        "pose": lambda: {"header": stamped, "pose": fields.uncertain_pose(slam.robot())},
        "path": lambda: fields.path(stamped, slam.trajectory(quick=True)),
        "markers": lambda: markers.draw(
            stamped, belief, objects(), slam.classes, tracks(), robot()
        ),
    }
    return {topic: make for topic, make in made.items() if not lacking.get(topic)}


def _risk(slam: Slam) -> RiskGrid:
    """A mask cannot refuse, and an old one would pass for true. So it then says 1 everywhere."""
    config, refusal, grid = slam.config, "", _EVERYWHERE
    try:
        grid = slam.risk_grid(config.risk_classes, config.risk_radius, config.risk_resolution)
    except HybridBeliefError as error:
        refusal = f"the risk grid is 100 everywhere: {error}"
    slam.drops.stand("risk", refusal)
    return grid
