"""The map topics, made in one place for the belief node and for a bag of results."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..core.arrays import Floats
from ..core.errors import HybridBeliefError
from ..core.outputs import Belief, ObjectBelief
from ..display.markers import draw_markers
from ..display.panel import draw_panel
from ..display.view import ClassColours, Status, View
from ..messages import fields, masks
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
    "panel": "sensor_msgs/msg/Image",
}
DRAWN_TOPICS = "markers", "panel"
OBJECT_TOPICS = "objects", "object_states", *DRAWN_TOPICS
"""Those that need every object."""
LARGE_MAP = 200
"""Objects. With more, those topics go out less often than the others."""


class MapTopics:
    """Makes the fields of each topic from the estimator, and keeps what the drawn ones remember."""

    def __init__(self, slam: Slam) -> None:
        self._slam, self._palette = slam, ClassColours()
        self._advice: tuple[object, Floats | None] = None, None
        self.status = Status()
        self.view_centre = np.zeros(2)
        """Of what was last drawn."""

    def advise(self, pose: Floats) -> None:
        """This viewpoint is drawn until the map is replaced."""
        self._advice = self._slam._source, pose

    def makers(
        self, belief: Belief, given: list[ObjectBelief] | None = None
    ) -> dict[str, Callable[[], fields.Fields]]:
        """For each topic, a function that makes its fields. A topic that nobody reads is free.

        A topic that has nothing to say is left out. The objects may be `given`.
        """
        slam, location = self._slam, self._slam.location()
        stamped = fields.header(belief.stamp, slam.config.frames_map)
        objects = cache(slam.objects if given is None else lambda: given)
        tracks, path = cache(slam.associations), cache(lambda: slam.trajectory(quick=True))
        has_pose = not location.lost and math.isfinite(belief.stamp)

        @cache
        def view() -> View:
            source, advice = self._advice
            result = View(
                slam.config,
                slam.classes,
                belief,
                objects(),
                tracks(),
                location,
                slam.robot() if has_pose else None,
                path(),
                self.status,
                advice if source is slam._source else None,
                self._palette,
            )
            self.view_centre = result.centre
            return result

        made = {
            "location": lambda: fields.location(stamped, location),
            "rival_poses": lambda: fields.rival_poses(stamped, location),
            "risk_grid": lambda: fields.occupancy_grid(self._risk_header(belief), self._risk()),
            "objects": lambda: fields.objects(stamped, objects(), slam.classes),
            "object_states": lambda: fields.object_states(stamped, objects()),
            "associations": lambda: fields.associations(stamped, tracks()),
            "pose": lambda: {"header": stamped, "pose": fields.uncertain_pose(slam.robot())},
            "path": lambda: fields.path(stamped, path()),
            "markers": lambda: draw_markers(view()),
            "panel": lambda: {"header": stamped} | draw_panel(view()),
        }
        lacking = {"pose": not has_pose, "risk_grid": not slam.config.risk_classes}
        return {topic: make for topic, make in made.items() if not lacking.get(topic)}

    def _risk_header(self, belief: Belief) -> fields.Fields:
        """The grid is as old as the newest odometry, without which the robot may be anywhere."""
        odometry, _ = self._slam._ahead()
        stamp = min(belief.stamp, odometry) if math.isfinite(odometry) else belief.stamp
        return fields.header(stamp, self._slam.config.frames_map)

    def _risk(self) -> masks.Occupancy:
        """The risk grid. If the estimator refuses, it is 100 everywhere, to replace an old one."""
        slam, config, refusal = self._slam, self._slam.config, ""
        try:
            question = slam._question(config.risk_classes, config.risk_radius)
            grid = masks.Occupancy.of(question.grid(config.risk_resolution, is_live=True))
        except HybridBeliefError as error:
            refusal = f"the risk grid is 100 everywhere: {error}"
            # A survey's coordinates may be far from the origin.
            placed = slam._map.posteriors.positions()
            grid = masks.everywhere(next(iter(placed[np.isfinite(placed[:, 0])]), np.zeros(2)))
        slam.drops.stand("risk", refusal)
        return grid
