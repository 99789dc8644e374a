"""The belief node's publishers."""

import math
import time
from typing import Any

import gtsam

import hybrid_belief_ros.msg as msg

from ..core.inputs import Odometry
from ..core.outputs import Belief
from ..frontend.body import Body
from ..messages import fields
from ..messages.fields import Fields
from ..messages.markers import Markers
from ..recordings.published import MAP_TOPICS, makers
from ..slam import Slam
from .conversions import build, evidence_fields
from .runtime import LATCHED, ConfiguredNode, message_type

_DUTY = 0.25  # The largest share of the estimator's time that goes to the slow topics.


class LiveSlam(Slam):
    newest_odometry = -math.inf
    """The intake knows it before any frame does, and so sees a silent sensor sooner."""

    def _newest_stamp(self) -> float:
        return self.newest_odometry

    def evidence(self) -> Fields:
        stamped = fields.header(self._map.stamp, self.config.frames_map)
        world, positions = self._map, self._map.positions()
        return evidence_fields(stamped, world.hypotheses, positions, world.prior.text)


class Outlets:
    """The hypotheses go out with every update. The rest go at `publish.rate`, if anyone listens."""

    def __init__(self, node: ConfiguredNode, slam: LiveSlam) -> None:
        self._config, self._slam, self._markers = node.config, slam, Markers()
        self._hypotheses = node.create_publisher(msg.Belief, "hypotheses", LATCHED)
        kinds = {"evidence": msg.Evidence} | {t: message_type(n) for t, n in MAP_TOPICS.items()}
        self._slow = {t: node.create_publisher(kind, t, LATCHED) for t, kind in kinds.items()}
        tf_type = message_type("tf2_msgs/msg/TFMessage") if node.config.publish_tf else None
        self._tf = tf_type and node.create_publisher(tf_type, node.config.topics_tf, 100)
        self._map_T_odom = slam.map_T_odom()
        self.belief: Belief | None = None
        self.noise: dict[str, Any] = {}
        self._stale: set[str] = set()
        self._next_time = 0.0

    def publish(self, belief: Belief) -> None:
        self.belief = belief
        self._stale, self.noise = set(self._slow), self._slam.noise()
        self._map_T_odom = self._slam.map_T_odom()
        _send(self._hypotheses, fields.belief(belief, self._config.frames_map))

    def publish_slow(self) -> None:
        if (start := time.monotonic()) < self._next_time or self.belief is None:
            return
        slam, belief = self._slam, self.belief
        make = makers(slam, belief, self._markers) | {"evidence": slam.evidence}
        ready = {"evidence": bool(slam.classes), "pose": math.isfinite(belief.stamp)}
        for topic, publisher in self._slow.items():
            wanted = topic in self._stale and ready.get(topic, True)
            if wanted and publisher.get_subscription_count():
                self._stale.discard(topic)
                _send(publisher, make[topic]())
                self._next_time = start + max(
                    1 / self._config.publish_rate, (time.monotonic() - start) / _DUTY
                )

    def broadcast(self, reading: Odometry, body: Body) -> None:
        """Called from the intake thread, at the rate of the odometry."""
        config = self._config
        if self._tf and body.odom_frame and body.odom_frame != config.frames_map:
            stamped = fields.header(reading.stamp + config.publish_tf_lead, config.frames_map)
            pose = gtsam.Pose3(gtsam.Pose2(*self._map_T_odom)).compose(body.level_T_odom)
            _send(self._tf, fields.transform(stamped, body.odom_frame, pose))


def _send(publisher: Any, content: Fields) -> None:
    publisher.publish(build(publisher.msg_type, content))
