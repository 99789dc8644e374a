"""Where a sensor was on the robot at a stamp: from `sensor.pose`, or from tf."""

import math
from dataclasses import dataclass

import gtsam
import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import Frame, Pose, Sensor
from .body import Body
from .transforms import NotYetKnown, Transforms

BODY_R_OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
AXES = "axes of "
"""This prefix and a frame's name are the subject of the warning that a sensor looks straight up."""
_CIRCULAR = (
    "detections depend on our own map -> odom; give them in another frame, "
    "or set localiser.external if another node broadcasts it"
)


def odom_T_sensor(frame: Frame, config: Config) -> Floats:
    return se2.compose(frame.odom_T_base, frame.base_T_sensor or config.sensor_pose)


class Unusable(Exception):
    """Raised when a message must be dropped. Its arguments are the cause and an example."""


@dataclass(frozen=True, eq=False)
class Mount:
    """A sensor's extrinsics at one stamp.

    The *level* frame is at the sensor and faces the same way, but has no roll or pitch.
    """

    sensor: Sensor
    base_T_level: Pose | None
    """The level frame's pose on the robot, or None for the shared `sensor.pose`."""
    level_R_frame: Floats
    """The rotation from the message's frame to the level frame."""
    origin: Floats
    """The origin of the message's frame in the level frame. It is zero unless the message's frame
    is fixed in the world."""


class Mounting:
    """Looks up each sensor's extrinsics, in tf or in the parameters."""

    def __init__(self, config: Config, drops: Drops, transforms: Transforms, body: Body) -> None:
        self._config = config
        self._drops = drops
        self._transforms = transforms
        self._body = body

    def of(
        self, frame: str, own: Config, stamp: float, waited: bool, optical: bool, shift: Floats
    ) -> Mount:
        """The mount of the sensor with this frame. Raises NotYetKnown if waiting may help.

        `own` is that sensor's configuration, and `shift` its position within the frame.
        """
        body = self._body
        axes = BODY_R_OPTICAL if optical else np.eye(3)
        robot = body.frame or body.default_frame()
        route = self._transforms.route(robot, frame, stamp)
        if frame and frame != robot and (world := self._to_odom(frame, route, stamp)):
            odom_T_frame = self._transforms.along(world, stamp, waited)
            pose = body.ground_T_odom(stamp, waited).compose(odom_T_frame)
            return Mount(
                Sensor(frame), (0.0, 0.0, 0.0), pose.rotation().matrix(), pose.translation()
            )
        if not (body.frame or waited or frame == robot):
            raise NotYetKnown("no odometry has come")
        ground_T_robot = body.ground_T_frame(stamp, waited)
        if any(own.sensor_pose) or route is None:
            assumed = not any(own.sensor_pose)
            if assumed and frame and not waited:
                raise NotYetKnown(f"tf does not join {frame!r} to {robot!r}")
            self._warn(frame, robot, assumed)
            mount = own.sensor_pose if own.sensor_pose != self._config.sensor_pose else None
            return Mount(Sensor(frame, ground_T_robot.z(), assumed), mount, axes, np.zeros(3))
        self._warn(frame, robot, False)
        pose = ground_T_robot.compose(self._transforms.along(route, stamp, waited))
        rotation = pose.rotation().matrix()
        x, y, z = pose.transformFrom(shift).tolist()
        forward = rotation @ axes[0]
        if forward[2] > 0.9:
            self._drops.stand(
                AXES + frame,
                f"sensor {frame!r} looks straight up; if its x is forward, set sensor.axes to body",
            )
        yaw = math.atan2(forward[1], forward[0])
        level_R_frame = gtsam.Rot3.Yaw(-yaw).matrix() @ rotation
        return Mount(Sensor(frame, z), (x, y, yaw), level_R_frame, np.zeros(3))

    def sensor_T_frame(self, sensor: str, frame: str, stamp: float, waited: bool) -> gtsam.Pose3:
        """For a detection whose position is in another frame than its sensor's."""
        if (route := self._transforms.route(sensor, frame, stamp)) is None:
            raise NotYetKnown(f"tf does not join {frame!r} to {sensor!r}")
        if self._config.frames_map in route and self._config.broadcasts_tf:
            raise Unusable(_CIRCULAR, f"frame {frame!r}")
        return self._transforms.along(route, stamp, waited)

    def _to_odom(self, frame: str, to_robot: list[str] | None, stamp: float) -> list[str] | None:
        """For a frame that is not on the robot, its route to the odometry frame."""
        config = self._config
        odom = self._body.odom_frame
        transforms = self._transforms
        if to_robot is not None and odom not in to_robot:
            return None
        route = transforms.route(odom, frame, stamp) if odom else None
        if route is None:
            above_map = transforms.route(config.frames_map, frame, stamp) is not None
        else:
            above_map = config.frames_map in route[:-1]
            link = transforms.links.get(odom)
            above_map &= config.broadcasts_tf and not (link and link.static)
        if above_map and config.broadcasts_tf:
            raise Unusable(_CIRCULAR, f"frame {frame!r}")
        if above_map:
            raise NotYetKnown(f"tf does not join {frame!r} to {odom!r}")
        return route

    def _warn(self, frame: str, robot: str, assumed: bool) -> None:
        warning = (
            f"tf does not join the sensor's frame {frame!r} to the robot's, {robot!r}; "
            "the sensor is taken to be at sensor.pose"
        )
        self._drops.stand(f"mount of {frame}", warning if assumed else "")
