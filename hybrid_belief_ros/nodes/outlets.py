"""The belief node's publishers."""

import math
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from visualization_msgs.msg import MarkerArray

import hybrid_belief_ros.msg as msg

from ..inputs import Odometry
from ..messages import fields
from ..messages.fields import Fields
from ..messages.markers import Markers
from ..outputs import Belief
from ..slam import Slam
from .conversions import build, evidence_fields
from .runtime import LATCHED, ConfiguredNode, message_type

_TF_LEAD = 0.1  # Seconds by which map -> odom is dated ahead, so that lookups need not wait for it.
_DUTY = 0.25  # The largest share of the estimator's time that goes to the slow topics.


class LiveSlam(Slam):
    def evidence(self, stamped: Fields) -> Fields:
        state = self._state
        return evidence_fields(stamped, state.hypotheses, state.graph.positions(), state.prior.text)


class Outlets:
    """The hypotheses go out with every update. The rest go at `publish.rate`, if anyone listens."""

    def __init__(self, node: ConfiguredNode, slam: LiveSlam) -> None:
        self._config, self._slam, self._markers = node.config, slam, Markers()
        self._hypotheses = node.create_publisher(msg.Belief, "hypotheses", LATCHED)
        self._slow = {
            topic: node.create_publisher(kind, topic, LATCHED)
            for topic, kind in (
                ("evidence", msg.Evidence),
                ("objects", msg.ObjectBeliefArray),
                ("pose", PoseWithCovarianceStamped),
                ("path", Path),
                ("markers", MarkerArray),
            )
        }
        tf_type = message_type("tf2_msgs/msg/TFMessage") if node.config.publish_tf else None
        self._tf = tf_type and node.create_publisher(tf_type, "/tf", 100)
        self._map_T_odom = slam.map_T_odom()
        self.belief: Belief | None = None
        self._stale: set[str] = set()
        self._next_time = 0.0

    def publish(self, belief: Belief) -> None:
        self.belief = belief
        self._stale = set(self._slow)
        self._map_T_odom = self._slam.map_T_odom()
        _send(self._hypotheses, fields.belief(belief, self._config.frames_map))

    def publish_slow(self) -> None:
        if (start := time.monotonic()) < self._next_time or self.belief is None:
            return
        slam, belief, objects = self._slam, self.belief, cache(self._slam.objects)
        stamped = fields.header(belief.stamp, self._config.frames_map)
        makers: dict[str, Callable[[], Fields]] = {
            "evidence": lambda: slam.evidence(stamped),
            "objects": lambda: fields.objects(stamped, objects(), slam.classes),
            "pose": lambda: {"header": stamped, "pose": fields.uncertain_pose(slam.robot())},
            "path": lambda: fields.path(stamped, slam.trajectory(quick=True)),
            "markers": lambda: self._markers.draw(stamped, belief, objects(), slam.classes),
        }
        ready = {"evidence": bool(slam.classes), "pose": math.isfinite(belief.stamp)}
        for topic, publisher in self._slow.items():
            if (
                topic in self._stale
                and ready.get(topic, True)
                and publisher.get_subscription_count()
            ):
                self._stale.discard(topic)
                _send(publisher, makers[topic]())
                self._next_time = start + max(
                    1 / self._config.publish_rate, (time.monotonic() - start) / _DUTY
                )

    def broadcast(self, reading: Odometry, odom_frame: str) -> None:
        """Called from the intake thread, at the rate of the odometry."""
        if self._tf and odom_frame and odom_frame != self._config.frames_map:
            stamped = fields.header(reading.stamp + _TF_LEAD, self._config.frames_map)
            _send(self._tf, fields.transform(stamped, odom_frame, self._map_T_odom))


def _send(publisher: Any, content: Fields) -> None:
    publisher.publish(build(publisher.msg_type, content))
