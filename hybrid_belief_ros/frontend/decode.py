"""From ROS messages to the estimator's inputs, each once the transforms at its stamp have come.

Only the fields are read, so the same code serves rclpy's messages and those of a bag.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gtsam

from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import ANYTHING, Message, Odometry, Unplaced
from ..messages.fields import seconds
from .body import Body
from .detectors.registry import Undecodable
from .mounting import Mounting
from .sensors import Sensors
from .topics import Channel
from .transforms import NotYetKnown, Transforms, pose_of


class _Waiting(NamedTuple):
    """A message that waits for its transforms."""

    arrived: float
    source: object
    decode: Callable[[bool], list[Message]]
    """Decodes the message, given whether the wait is over. Until then, it may raise NotYetKnown."""


class Decoder:
    """Turns ROS messages into the estimator's inputs, once the transforms they need have come.

    A message waits for up to `input.window`. `now` is the time of arrival in seconds, on any clock.

    Throughout the frontend, the argument `waited` says that this wait is over. A function then
    makes do with what it has where it can, instead of raising NotYetKnown to ask for more time.
    """

    def __init__(self, config: Config, drops: Drops) -> None:
        self._config, self._drops = config, drops
        self._transforms = Transforms(config.input_window)
        self.body = Body(config, self._transforms)
        self._sensors = Sensors(config, drops, Mounting(config, drops, self._transforms, self.body))
        self.detectors = self._sensors.detectors
        # Sightings may wait for odometry, so they must not hold it up.
        self._odometry = deque[_Waiting]()
        self._sightings = deque[_Waiting]()
        # The sources whose last wait timed out. Their next messages do not wait.
        self._timed_out: set[object] = set()
        self._tf_link: tuple[str, str] | None = None
        self._reads_tf = config.odometry_source != "topic"
        self.odometry_is_from_tf = False

    @property
    def is_waiting(self) -> bool:
        return bool(self._sightings)

    def add(self, channel: Channel, message: Any, now: float) -> None:
        if channel.kind.startswith("tf"):
            for each in message.transforms:
                self._add_transform(each, channel.kind == "tf_static", now)
        elif channel.kind == "camera_info":
            self._sensors.cameras.add(channel.place, message)
        elif channel.kind == "odometry":
            self._add_odometry(message, now)
        elif channel.kind == "classifications":
            output = self._sensors.classifications(message)
            self._sightings.append(_Waiting(now, None, lambda _: [output]))
        else:
            self._add_sightings(channel, message, now)

    def poll(self, now: float) -> list[Message]:
        """What is ready, in order of arrival. `math.inf` gives all that is left."""
        ready = []
        for queue in self._odometry, self._sightings:
            while queue:
                arrived, source, decode = queue[0]
                try:
                    ready += decode(False)
                    self._timed_out.discard(source)
                except NotYetKnown as gap:
                    # A source that always comes just before its transform must get to wait again.
                    window = self._config.input_window
                    has_hope = source not in self._timed_out or 0 < gap.lag < window
                    if has_hope and now - arrived < window:
                        break
                    self._timed_out.add(source)
                    ready += decode(True)
                queue.popleft()
        return ready

    def _add_sightings(self, channel: Channel, message: Any, now: float) -> None:
        try:
            reports = self._sensors.split(channel, message)
        except Undecodable as error:
            self._drops.add("a detector's message cannot be decoded", str(error))
            self._sightings.append(_Waiting(now, None, lambda _: [Unplaced(0.0, (ANYTHING,))]))
            return
        for each in reports:
            decode = partial(self._sensors.decode, each)
            self._sightings.append(_Waiting(now, (channel, each.frame), decode))

    def _add_odometry(self, message: Any, now: float) -> None:
        """Queues an odometry message.

        Its covariance is ignored, as drivers put zeros or 1e12 there.
        """
        if self._config.odometry_source == "tf":
            return
        self._reads_tf = self.odometry_is_from_tf = False
        pose = pose_of(message.pose.pose.position, message.pose.pose.orientation)
        odom = message.header.frame_id.lstrip("/")
        child = message.child_frame_id.lstrip("/")
        read = partial(self._read, seconds(message.header.stamp), odom, child, pose)
        self._odometry.append(_Waiting(now, "topic", read))

    def _add_transform(self, each: Any, static: bool, now: float) -> None:
        parent = each.header.frame_id.lstrip("/")
        child = each.child_frame_id.lstrip("/")
        stamp = seconds(each.header.stamp)
        pose = pose_of(each.transform.translation, each.transform.rotation)
        if pose is None or not parent or not child or parent == child:
            cause = "transform is not finite, has a zero quaternion or lacks two frames"
            self._drops.add(cause, f"{parent[:40]!r} to {child[:40]!r}")
            return
        self._transforms.add(stamp, parent, child, pose, static)
        if self._reads_tf and not static and self._is_odometry(parent, child, stamp):
            self._odometry.append(
                _Waiting(now, "tf", partial(self._from_tf, stamp, parent, child, pose))
            )

    def _is_odometry(self, parent: str, child: str, stamp: float) -> bool:
        """Whether this is the odometry: the first moving link from its frame toward the robot."""
        if self._tf_link is None and f"/{parent}".endswith(f"/{self._config.frames_odom}"):
            route = self.body.base_of(child, stamp)
            if route is None or parent not in route:
                self._tf_link = parent, child
        return self._tf_link == (parent, child)

    def _from_tf(
        self, stamp: float, odom: str, child: str, pose: gtsam.Pose3, waited: bool
    ) -> list[Message]:
        if self._reads_tf and self._config.odometry_source == "auto" and not waited:
            raise NotYetKnown("the odometry topic may yet be heard")
        self.odometry_is_from_tf = self._reads_tf
        return self._read(stamp, odom, child, pose, waited) if self._reads_tf else []

    def _read(
        self, stamp: float, odom: str, child: str, pose: gtsam.Pose3 | None, waited: bool
    ) -> list[Message]:
        if pose is None:  # The assembler drops it, and says why.
            return [Odometry(stamp, (math.nan,) * 3)]
        try:
            return [self.body.read(stamp, odom, child, pose, waited)]
        except NotYetKnown as error:
            if not waited:
                raise
            self._drops.add("no transform at the odometry's stamp", f"at {stamp:.3f}; {error}")
            return []
