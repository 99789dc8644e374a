"""The robot's planar frame: from odometry of a child frame in any orientation, and from tf."""

import math

import gtsam
import numpy as np

from ..core.config import Config
from ..core.inputs import Odometry, Pose
from .transforms import NEWEST, Link, NotYetKnown, Transforms

_BASE_NAMES = ("base_footprint", "base_link")
_UPRIGHT = math.cos(0.01)  # The cosine of the largest tilt, 0.01 rad, that counts as upright.


def _planar(pose: gtsam.Pose3) -> tuple[float, float, float]:
    """Projects a pose to x, y and yaw. It faces along x, or along z if it is an optical frame."""
    axes = pose.rotation().matrix()
    forward = axes[:, 2] if abs(axes[2, 1]) > max(abs(axes[2, 0]), abs(axes[2, 2])) else axes[:, 0]
    return pose.x(), pose.y(), math.atan2(forward[1], forward[0])


class Body:
    """Turns odometry in three dimensions into the planar pose of the robot's frame.

    The robot's frame is the odometry's child frame. If tf says that the child is tilted or moves on
    the robot, the base frame is used instead. The odometry's own attitude says how the robot's
    frame pitches and rolls.
    """

    def __init__(self, config: Config, transforms: Transforms) -> None:
        self._config, self._transforms = config, transforms
        self.odom_frame = self.frame = ""
        """The tf frames of the odometry, and of the robot."""
        self.level_T_odom = gtsam.Pose3()
        """The rotation that levels the odometry frame, which is tilted if it is the starting pose
        of a tilted child frame."""
        self._has_tilted = self._has_base = False
        self._correction: Pose | None = None
        self._corrected_at = -math.inf
        self._poses = Link()  # Of `frame`, in the levelled odometry frame.

    def base_of(self, child: str, stamp: float) -> list[str] | None:
        """The route through tf from the base frame to a frame on the robot."""
        if self._is_base(child):
            return [child]
        bases = (name for name in self._transforms.frames if self._is_base(name))
        routes = (self._transforms.route(child, base, stamp) for base in bases)
        return min(filter(None, routes), key=len, default=None)

    def default_frame(self) -> str:
        bases = (name for name in self._transforms.frames if self._is_base(name))
        return next(bases, self._config.frames_base or _BASE_NAMES[1])

    def read(
        self, stamp: float, odom: str, child: str, pose: gtsam.Pose3, waited: bool
    ) -> Odometry:
        """Raises NotYetKnown while tf may yet say how the child frame is mounted."""
        child = child or self.default_frame()
        if (route := self.base_of(child, stamp)) is None and not waited:
            raise NotYetKnown(f"no base frame is joined to {child!r}")
        child_T_base = self._transforms.along(route or [], stamp, waited)
        is_tilted = child_T_base.rotation().matrix()[2, 2] < _UPRIGHT
        moves = any(self._transforms.links[n].has_moved for n in self._joints(route or [], stamp))
        frame = route[0] if route and (is_tilted or moves or route[0] == self.frame) else child
        pose = pose if frame == child else pose.compose(child_T_base)
        reset = bool(self.frame) and (odom, frame) != (self.odom_frame, self.frame)
        if reset or not self.frame:
            up, mounted_up = (each.rotation().matrix()[:, 2] for each in (pose, child_T_base))
            starts_at_child = frame != child and up @ mounted_up > up[2] + 1e-9
            self.level_T_odom = child_T_base.inverse() if starts_at_child else gtsam.Pose3()
            self._poses = Link()
        self.odom_frame, self.frame = odom, frame
        pose = self.level_T_odom.compose(pose)
        self._has_tilted |= pose.rotation().matrix()[2, 2] < _UPRIGHT
        self._has_base = route is not None
        self._poses.add(stamp, odom, pose, self._config.input_window)
        return Odometry(stamp, _planar(pose), reset, map_T_odom=self._new_correction(stamp))

    def ground_T_frame(self, stamp: float, waited: bool) -> gtsam.Pose3:
        """The robot's frame, seen from its planar pose on the plane z = 0 of the odometry."""
        if self._has_tilted:
            try:
                pose = self._at(stamp, waited)
                return gtsam.Pose3(gtsam.Pose2(*_planar(pose))).between(pose)
            except NotYetKnown:
                if not (waited and self._has_base):  # A base frame is about upright.
                    raise
        height = self._poses.entries[-1][1].z() if self._poses.entries else 0.0
        return gtsam.Pose3(gtsam.Rot3(), np.array([0.0, 0.0, height]))

    def ground_T_odom(self, stamp: float, waited: bool) -> gtsam.Pose3:
        return gtsam.Pose3(gtsam.Pose2(*_planar(self._at(stamp, waited)))).between(
            self.level_T_odom
        )

    def _new_correction(self, stamp: float) -> Pose | None:
        """An external localiser's map_T_odom, or None if it has not changed.

        The newest transform is used and not the one at the stamp, because AMCL stamps its transform
        a second ahead.
        """
        if not self._config.localiser_external:
            return None
        route = self._transforms.route(self._config.frames_map, self.odom_frame, NEWEST)
        if route is None:
            return None
        map_T_odom = self._transforms.along(route, NEWEST, waited=True)
        found = _planar(map_T_odom.compose(self.level_T_odom.inverse()))
        is_new = found != self._correction or stamp < self._corrected_at
        self._correction, self._corrected_at = found, stamp
        return found if is_new else None

    def _at(self, stamp: float, waited: bool) -> gtsam.Pose3:
        try:
            return self._poses.at(stamp, waited)
        except NotYetKnown as span:
            raise NotYetKnown(f"odometry runs only {span}") from None

    def _joints(self, route: list[str], stamp: float) -> list[str]:
        """The frames of a route whose link to their parent is part of it."""
        links = self._transforms.links
        return [name for name in route if name in links and links[name].parent(stamp) in route]

    def _is_base(self, name: str) -> bool:
        wanted = self._config.frames_base
        return name == wanted if wanted else name.rpartition("/")[2] in _BASE_NAMES
