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
from ..display.view import Status
from ..frontend.body import Body
from ..messages import fields
from ..messages.fields import Fields
from ..recordings.published import DRAWN_TOPICS, LARGE_MAP, MAP_TOPICS, OBJECT_TOPICS, MapTopics
from .conversions import build, build_in_steps
from .live_slam import LiveSlam
from .runtime import LATCHED, ConfiguredNode, message_type

_DUTY = 0.25  # The largest share of the estimator's time that goes to the slow topics.
_RISK_DUTY = 0.4  # The same for the risk grid alone.
_STEP = 0.02  # Seconds for which those of a large map may hold up a frame or a service.
_LONGEST_WAIT = 0.5  # Seconds for which they give way to frames.


class Outlets:
    """Publishes the hypotheses with every update, and the other, "slow" topics at `publish.rate`.

    A slow topic is made only if it has changed and has a subscriber. In a large map, the topics
    that hold every object are made a little at a time between updates.
    """

    def __init__(self, node: ConfiguredNode, slam: LiveSlam) -> None:
        self._slam, self._topics = slam, MapTopics(slam)
        self._hypotheses = node.create_publisher(msg.Belief, "hypotheses", LATCHED)
        kinds = {"evidence": msg.Evidence} | {t: message_type(n) for t, n in MAP_TOPICS.items()}
        self._slow = {t: node.create_publisher(kind, t, LATCHED) for t, kind in kinds.items()}
        config, tf_type = node.config, message_type("tf2_msgs/msg/TFMessage")
        self._tf = self._view_tf = None
        if tf_type and config.broadcasts_tf:
            self._tf = node.create_publisher(tf_type, config.topics_tf, 100)
        if tf_type and config.view_frame:
            # A static transform has no time, so rviz2 has it after a pause, a seek or a late start.
            self._view_tf = node.create_publisher(tf_type, config.topics_tf_static, LATCHED)
        self._view = node.create_publisher(PoseStamped, "next_view", LATCHED)
        self._map_T_odom: Floats | None = None if slam.location().lost else slam.map_T_odom()
        self.belief: Belief | None = None
        self.health = slam._last_health
        self.noise: dict[str, Any] = {}
        self._stale = set(DRAWN_TOPICS)  # They replace what an earlier node left in rviz2.
        self._next_times: dict[str, float] = {}
        self._next_step = 0.0
        self._steps: Iterator[None] = iter(())

    def publish(self, belief: Belief) -> None:
        self.belief = belief
        self._stale, self.noise = set(self._slow), self._slam.noise()
        self._map_T_odom = None if self._slam.location().lost else self._slam.map_T_odom()
        _send(self._hypotheses, fields.belief(belief, self._slam.config.frames_map))

    def show_view(self, pose: Floats) -> None:
        stamped = fields.header(0.0, self._slam.config.frames_map)
        _send(self._view, {"header": stamped, "pose": fields.pose(pose)})
        self._topics.advise(pose)
        self._stale.add("markers")

    def show_status(self, status: Status) -> None:
        if status != self._topics.status:
            self._topics.status = status
            self._stale.update(DRAWN_TOPICS)

    def renew_risk(self) -> None:
        """Marks the risk grid as due, because it can change without an update."""
        if self.belief is not None:
            self._stale.add("risk_grid")

    def publish_slow(self, is_behind: bool) -> None:
        """Publishes the slow topics that are due.

        `is_behind` says that frames are waiting. The topics with a large map's objects then give
        way to them.
        """
        if is_large := self._slam.size > LARGE_MAP:
            self._go_on_with_objects(is_behind)
        else:
            self._steps = iter(())
        others = [
            t for t in self._slow if t != "risk_grid" and not (is_large and t in OBJECT_TOPICS)
        ]
        # A robot steers by the risk grid, so it never waits for the time that a picture has taken.
        self._send_paced(["risk_grid"], _RISK_DUTY)
        self._send_paced(others, _DUTY)

    def _send_paced(self, topics: list[str], duty: float) -> None:
        start, slam = time.monotonic(), self._slam
        if start < self._next_times.get(topics[0], 0.0) or not any(map(self._is_due, topics)):
            return
        make = self._topics.makers(self.belief or slam.belief())
        if slam.classes:
            make["evidence"] = slam.evidence
        for topic in filter(self._is_due, topics):
            self._stale.discard(topic)
            if topic in make:
                _send(self._slow[topic], make[topic]())
                self._follow(topic)
                wait = max(1 / slam.config.publish_rate, (time.monotonic() - start) / duty)
                self._next_times[topics[0]] = start + wait

    def broadcast(self, reading: Odometry, body: Body) -> None:
        """Called from the intake thread, at the rate of the odometry."""
        config, map_T_odom = self._slam.config, self._map_T_odom
        if self._tf and map_T_odom is not None and body.odom_frame not in ("", config.frames_map):
            stamped = fields.header(reading.stamp + config.publish_tf_lead, config.frames_map)
            pose = gtsam.Pose3(gtsam.Pose2(*map_T_odom)).compose(body.level_T_odom)
            _send(self._tf, fields.transform(stamped, body.odom_frame, pose))

    def _follow(self, sent_topic: str) -> None:
        """The frame that rviz2 follows moves with the markers, whose labels are laid out for it."""
        if self._view_tf and sent_topic == "markers":
            config = self._slam.config
            stamped, pose = fields.header(0.0, config.frames_map), [*self._topics.view_centre, 0.0]
            _send(self._view_tf, fields.transform(stamped, config.view_frame, pose))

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
            content, publisher = self._topics.makers(belief, objects)[topic](), self._slow[topic]
            publisher.publish((yield from build_in_steps(publisher.msg_type, content)))
            self._follow(topic)
            yield


def _send(publisher: Any, content: Fields) -> None:
    publisher.publish(build(publisher.msg_type, content))
