"""The belief node's publishers."""

import time
from collections.abc import Iterator
from typing import Any

import gtsam
from geometry_msgs.msg import PoseStamped

import hybrid_belief_ros.msg as msg

from ..core.arrays import Floats
from ..core.inputs import Odometry
from ..core.outputs import Belief
from ..frontend.body import Body
from ..messages import fields
from ..messages.fields import Fields
from ..messages.markers import Markers
from ..recordings.published import LARGE_MAP, MAP_TOPICS, OBJECT_TOPICS, makers
from .conversions import build, build_in_steps
from .live_slam import LiveSlam
from .runtime import LATCHED, ConfiguredNode, message_type

_DUTY = 0.25  # The largest share of the estimator's time that goes to the slow topics.
_STEP = 0.02  # Seconds for which those of a large map may hold up a frame or a service.
_LONGEST_WAIT = 0.5  # Seconds for which they give way to frames.


class Outlets:
    """The hypotheses go out with every update. The rest go at `publish.rate`, if anyone listens.

    In a large map, the topics that hold every object are made a little at a time between updates.
    """

    def __init__(self, node: ConfiguredNode, slam: LiveSlam) -> None:
        self._slam, self._markers = slam, Markers()
        self._hypotheses = node.create_publisher(msg.Belief, "hypotheses", LATCHED)
        kinds = {"evidence": msg.Evidence} | {t: message_type(n) for t, n in MAP_TOPICS.items()}
        self._slow = {t: node.create_publisher(kind, t, LATCHED) for t, kind in kinds.items()}
        tf_type = message_type("tf2_msgs/msg/TFMessage") if node.config.broadcasts_tf else None
        self._tf = tf_type and node.create_publisher(tf_type, node.config.topics_tf, 100)
        self._view = node.create_publisher(PoseStamped, "next_view", LATCHED)
        self._map_T_odom: Floats | None = None if slam.location().lost else slam.map_T_odom()
        self.belief: Belief | None = None
        self.health = slam.last_health
        self.noise: dict[str, Any] = {}
        self._stale: set[str] = set()
        self._next_time = self._next_step = 0.0
        self._steps: Iterator[None] = iter(())

    def publish(self, belief: Belief) -> None:
        self.belief = belief
        self._stale, self.noise = set(self._slow), self._slam.noise()
        self._map_T_odom = None if self._slam.location().lost else self._slam.map_T_odom()
        _send(self._hypotheses, fields.belief(belief, self._slam.config.frames_map))

    def show_view(self, pose: Floats) -> None:
        stamped = fields.header(0.0, self._slam.config.frames_map)
        _send(self._view, {"header": stamped, "pose": fields.pose(pose)})

    def publish_slow(self, is_behind: bool) -> None:
        """While frames wait, the estimator `is_behind`, and a large map's objects wait too."""
        if self.belief is None:
            return
        if is_large := self._slam.size > LARGE_MAP:
            self._go_on_with_objects(is_behind)
        else:
            self._steps = iter(())
        if (start := time.monotonic()) < self._next_time:
            return
        slam, belief = self._slam, self.belief
        make = makers(slam, belief, self._markers)
        if slam.classes:
            make["evidence"] = slam.evidence
        for topic, publisher in self._slow.items():
            if topic in make and self._is_due(topic) and not (is_large and topic in OBJECT_TOPICS):
                self._stale.discard(topic)
                _send(publisher, make[topic]())
                self._next_time = start + max(
                    1 / self._slam.config.publish_rate, (time.monotonic() - start) / _DUTY
                )

    def broadcast(self, reading: Odometry, body: Body) -> None:
        """Called from the intake thread, at the rate of the odometry."""
        config, map_T_odom = self._slam.config, self._map_T_odom
        if self._tf and map_T_odom is not None and body.odom_frame not in ("", config.frames_map):
            stamped = fields.header(reading.stamp + config.publish_tf_lead, config.frames_map)
            pose = gtsam.Pose3(gtsam.Pose2(*map_T_odom)).compose(body.level_T_odom)
            _send(self._tf, fields.transform(stamped, body.odom_frame, pose))

    def _is_due(self, topic: str) -> bool:
        return topic in self._stale and self._slow[topic].get_subscription_count() > 0

    def _go_on_with_objects(self, is_behind: bool) -> None:
        if (start := time.monotonic()) < self._next_step + is_behind * _LONGEST_WAIT:
            return
        for _ in self._steps:
            if time.monotonic() > start + _STEP:
                break
        else:
            self._steps = self._objects_in_steps()
        self._next_step = start + (time.monotonic() - start) / _DUTY

    def _objects_in_steps(self) -> Iterator[None]:
        belief, topics = self.belief, list(filter(self._is_due, OBJECT_TOPICS))
        if belief is None or not topics:
            return
        self._stale.difference_update(topics)
        objects = yield from self._slam.objects_in_steps()
        for topic in topics:
            content = makers(self._slam, belief, self._markers, objects)[topic]()
            publisher, name = self._slow[topic], "markers" if topic == "markers" else "objects"
            publisher.publish((yield from build_in_steps(publisher.msg_type, content, name)))
            yield


def _send(publisher: Any, content: Fields) -> None:
    publisher.publish(build(publisher.msg_type, content))
