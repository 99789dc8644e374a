"""The belief node's subscriptions."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from ..core.drops import Drops
from ..frontend.topics import INPUTS, Channel
from .runtime import STEADY, ConfiguredNode, latched, message_type

DEPTH = 1000  # Messages that may wait on a topic.
_BEST_EFFORT = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
_LOSSLESS = QoSProfile(depth=20_000, reliability=ReliabilityPolicy.RELIABLE)
_LOOK = 0.25  # Seconds between looks at who publishes the inputs.


class Inlets:
    """One subscription for each input. That of detections takes the type that their publisher has.

    `kinds` has the inputs that each type of detections can feed.
    """

    def __init__(
        self,
        node: ConfiguredNode,
        drops: Drops,
        kinds: Mapping[str, Sequence[str]],
        on_message: Callable[[Channel, Any], None],
    ) -> None:
        self._node, self._drops, self._kinds, self._on_message = node, drops, kinds, on_message
        self.topics: dict[Channel, str] = {}
        self.absent: set[str] = set()
        """The packages of the standard types that are not installed."""
        self._subscriptions: dict[Channel, Any] = {}
        self._lossless: set[Channel] = set()
        for kind, each in INPUTS.items():
            if (ros_type := message_type(each.type)) is None:
                self.absent.add(each.type.partition("/")[0])
            for place, topic in enumerate(each.topics(node.config)):
                if node.config.input_reliable and kind != "tf_static":
                    self._lossless.add(Channel(kind, place))
                if ros_type or kind.startswith("detections"):
                    self.topics[Channel(kind, place)] = node.resolve_topic_name(topic)
                if ros_type:
                    self._subscribe(Channel(kind, place), ros_type)
                if ros_type and kind == "tf_static":
                    # `ros2 bag play` latches a topic only if the bag says that it was latched.
                    unlatched = partial(on_message, Channel(kind, place))
                    node.create_subscription(ros_type, topic, unlatched, 100)
        node.create_timer(_LOOK, self._follow_publishers, clock=STEADY)

    def take(self, channel: Channel, raw: bool = False) -> Any:
        """The next message that waits, or None."""
        if (subscription := self._subscriptions.get(channel)) is None:
            return None
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, raw)
        return taken and taken[0]

    def deserialise(self, channel: Channel, data: bytes) -> Any:
        return deserialize_message(data, self._subscriptions[channel].msg_type)

    def _subscribe(self, channel: Channel, ros_type: Any) -> None:
        if old := self._subscriptions.pop(channel, None):
            self._node.destroy_subscription(old)
        config = self._node.config
        sensors = _LOSSLESS if channel in self._lossless else _BEST_EFFORT
        self._subscriptions[channel] = self._node.create_subscription(
            ros_type,
            INPUTS[channel.kind].topics(config)[channel.place],
            partial(self._on_message, channel),
            latched(100) if channel.kind == "tf_static" else sensors,
        )

    def _follow_publishers(self) -> None:
        for channel, topic in self.topics.items():
            if channel in self._lossless:
                self._follow_reliability(channel, self._node.get_publishers_info_by_topic(topic))
            if channel.kind.startswith("detections"):
                self._follow_type(channel, topic)

    def _follow_reliability(self, channel: Channel, publishers: Sequence[Any]) -> None:
        """`ros2 bag play` offers what was recorded, and a robot's sensors are often best-effort.

        A reliable subscription would hear nothing from those.
        """
        if any(o.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for o in publishers):
            self._lossless.remove(channel)
            if current := self._subscriptions.get(channel):
                self._subscribe(channel, current.msg_type)

    def _follow_type(self, channel: Channel, topic: str) -> None:
        offered = {each.topic_type for each in self._node.get_publishers_info_by_topic(topic)}
        known = sorted(name for name in offered if channel.kind in self._kinds.get(name, ()))
        usable = list(filter(None, map(message_type, known)))
        current = self._subscriptions.get(channel)
        if usable and not (current and current.msg_type in usable):
            self._subscribe(channel, usable[0])
        warning = ""
        if known and not usable:
            warning = f"{topic} has {known[0]}, which is not installed; source its workspace"
        elif offered and not known:
            warning = (
                f"{topic} has {min(offered)}, which topics.{channel.kind} cannot take; "
                "name another topic, or add to detector.decoders"
            )
        self._drops.stand(f"type of {topic}", warning)
