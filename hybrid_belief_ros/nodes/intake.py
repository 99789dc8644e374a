"""The belief node's subscriptions: from messages to frames, with no estimation."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..drops import Drops
from ..frontend.assembler import Assembler
from ..frontend.decode import INPUTS, Decoder, seconds
from ..inputs import Frame, Odometry
from .runtime import ConfiguredNode, latched, message_type

try:
    import message_filters
except ImportError:
    message_filters = None

STEADY = Clock(clock_type=ClockType.STEADY_TIME)
_DEPTH = 1000
_POLL = 0.05
_LONGEST_STEP = 0.2  # A longer gap between callbacks is a stall of ours, which no topic is late by.
_PAIRED = ("bearings", "classifications")


class Intake:
    def __init__(
        self,
        node: ConfiguredNode,
        drops: Drops,
        on_frame: Callable[[Frame], None],
        on_odometry: Callable[[Odometry], None],
    ) -> None:
        config = node.config
        self.decoder, self.assembler = Decoder(config, drops), Assembler(config, drops)
        self.heard: dict[str, float] = {}
        """When each kind of input last came, on the monotonic clock."""
        self.topics: dict[str, str] = {}
        self._on_frame, self._on_odometry = on_frame, on_odometry
        self._now, self._ticked = 0.0, time.monotonic()
        self._pair: dict[str, float] = {}

        reliability = (
            ReliabilityPolicy.RELIABLE if config.input_reliable else ReliabilityPolicy.BEST_EFFORT
        )
        sensors, absent, filters = QoSProfile(depth=_DEPTH, reliability=reliability), set(), {}
        for kind, each in INPUTS.items():
            if (ros_type := message_type(each.type)) is None:
                absent.add(each.type.partition("/")[0])
                continue
            self.topics[kind] = node.resolve_topic_name(topic := each.topic(config))
            if kind in _PAIRED and message_filters is not None:
                filters[kind] = message_filters.Subscriber(
                    node, ros_type, topic, qos_profile=sensors
                )
            else:
                quality = latched(100) if kind == "tf_static" else sensors
                node.create_subscription(ros_type, topic, partial(self._receive, kind), quality)
        if filters:
            # The synchroniser hears a message first. Paired or not, it then goes to the assembler.
            self._synchroniser = message_filters.ApproximateTimeSynchronizer(
                [filters[kind] for kind in _PAIRED], 100, config.input_slop
            )
            self._synchroniser.registerCallback(self._note_pair)
            for kind, subscriber in filters.items():
                subscriber.registerCallback(partial(self._receive, kind))
        self.pairing = "message_filters" if filters else "built-in"
        if absent := absent | ({"message_filters"} if not filters else set()):
            node.get_logger().info(f"running without {', '.join(sorted(absent))}: not installed")
        node.create_timer(_POLL, self._poll, clock=STEADY)

    def _note_pair(self, bearings: Any, classifications: Any) -> None:
        self._pair = {
            "bearings": seconds(classifications.header.stamp),
            "classifications": seconds(bearings.header.stamp),
        }

    def _receive(self, kind: str, ros_message: Any) -> None:
        now, partner, self._pair = self._clock(), self._pair.get(kind), {}
        self.heard[kind] = self._ticked
        for message in self.decoder.decode(kind, ros_message):
            if isinstance(message, Odometry):
                self.assembler.add(message, now)
                if message.stamp == self.assembler.newest_odometry:
                    self._on_odometry(message)
            elif kind in _PAIRED and self.pairing == "message_filters":
                self.assembler.add_paired(message, now, partner)
            else:
                self.assembler.add(message, now)
        if not kind.startswith("tf"):
            self._poll()

    def _poll(self) -> None:
        for frame in self.assembler.poll(self._clock()):
            self._on_frame(frame)

    def _clock(self) -> float:
        previous, self._ticked = self._ticked, time.monotonic()
        self._now += min(self._ticked - previous, _LONGEST_STEP)
        return self._now
