"""The belief node's intake: from messages to frames, with no estimation."""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

from ..core.drops import Drops
from ..core.inputs import ANYTHING, Bearings, Classifications, Frame, Odometry, Unplaced
from ..frontend.assembler import Assembler
from ..frontend.backlog import SHED
from ..frontend.decode import Decoder
from ..frontend.topics import SENSORS, Channel
from ..messages.fields import seconds
from .inlets import DEPTH, Inlets
from .runtime import STEADY, ConfiguredNode

try:
    import message_filters
except ImportError:
    message_filters = None


_NEWEST = 4  # The messages of a topic that are read under overload.
_POLL = 0.05  # Seconds.
_LONGEST_STEP = 0.2  # A longer gap between callbacks is our own stall, and makes no topic late.
_LONGEST_BACKLOG = 20.0  # Seconds. After that, waiting frames are released, to bound memory.
_PAIRED = ("bearings", "classifications")


class Intake:
    """Decodes, orders and pairs the messages, and hands each finished frame to `on_frame`."""

    def __init__(
        self,
        node: ConfiguredNode,
        drops: Drops,
        patience: Callable[[float], float],
        on_frame: Callable[[Frame], None],
        on_odometry: Callable[[Odometry], None],
    ) -> None:
        config = node.config
        self.decoder = Decoder(config, drops)
        self.assembler = Assembler(config, drops)
        self.heard: dict[Channel, float] = {}
        """When each topic was last heard, on the monotonic clock."""
        self._on_frame, self._on_odometry = on_frame, on_odometry
        self._now = 0.0
        self._caught_up = 0.0
        self._ticked = time.monotonic()
        self._drops, self._patience = drops, patience
        self._behind_since = math.inf  # Since when there has always been more to read.
        self._pair: dict[type, float] = {}

        self._inlets = Inlets(node, drops, self.decoder.detectors.kinds, self._wake)
        self.topics, absent = self._inlets.topics, self._inlets.absent
        self.pairing, self._filters = "built-in", {}
        self._paired = [each for each in self.topics if each.kind in _PAIRED]
        if message_filters is None:
            absent.add("message_filters")
        else:
            self.pairing = "message_filters"
            self._filters = {kind: message_filters.SimpleFilter() for kind in _PAIRED}
            self._synchroniser = message_filters.ApproximateTimeSynchronizer(
                list(self._filters.values()), 100, config.input_slop
            )
            self._synchroniser.registerCallback(self._note_pair)
        if absent:
            node.get_logger().info(f"running without {', '.join(sorted(absent))}: not installed")
        node.create_timer(_POLL, self._poll, clock=STEADY)

    def _note_pair(self, bearings: Any, classifications: Any) -> None:
        self._pair = {
            Bearings: seconds(classifications.header.stamp),
            Classifications: seconds(bearings.header.stamp),
        }

    def _wake(self, channel: Channel, ros_message: Any) -> None:
        self._tick()
        self._receive(channel, ros_message)
        self._poll()

    def _poll(self) -> None:
        """Reads all the messages that wait, and only then judges whether a topic is late.

        The executor takes one message from each topic in turn, so under load the busiest topic
        would fall ever further behind the others.
        """
        self._tick()
        if self._ticked - self._behind_since > self._patience(self._ticked):
            self._skip_to_newest()
        while taken := sum(map(self._take, self.topics)):
            if time.monotonic() > self._ticked + _POLL:  # Timers and services get their turn.
                break
        self._behind_since = min(self._behind_since, self._ticked) if taken else math.inf
        self._caught_up = max(self._caught_up, self._now - _LONGEST_BACKLOG * bool(taken))
        self._forward()
        for frame in self.assembler.poll(self._caught_up):
            self._on_frame(frame)

    def _skip_to_newest(self) -> None:
        """Discards all but the newest sightings, when they come faster than they can be read.

        The discarded ones may have been of anything, and the safety queries are told so.
        """
        self._behind_since = math.inf
        for channel in (each for each in self.topics if each.kind in (*SENSORS, *_PAIRED)):
            unread = list(islice(iter(partial(self._inlets.take, channel, raw=True), None), DEPTH))
            for _ in unread[:-_NEWEST] if channel.kind in SENSORS else ():
                self._drops.add(SHED, f"unread on {self.topics[channel]}")
            if unread[:-_NEWEST]:
                self.assembler.add(Unplaced(0.0, (ANYTHING,)), self._now)
            for data in unread[-_NEWEST:]:
                self._receive(channel, self._inlets.deserialise(channel, data))

    def _take(self, channel: Channel) -> bool:
        if (message := self._inlets.take(channel)) is not None:
            self._receive(channel, message)
        return message is not None

    def _receive(self, channel: Channel, ros_message: Any) -> None:
        self.heard[channel], self._pair = time.monotonic(), {}
        # message_filters pairs two topics as they arrive. Further topics, and messages that must
        # wait for a transform, are paired by the assembler.
        if is_filtered := channel.kind in self._filters and len(self._paired) == 2:
            self._filters[channel.kind].signalMessage(ros_message)
        is_next = not self.decoder.is_waiting
        self.decoder.add(channel, ros_message, self._now)
        self._forward(is_filtered and is_next)

    def _forward(self, by_filter: bool = False) -> None:
        for message in self.decoder.poll(self._caught_up):
            if by_filter and isinstance(message, (Bearings, Classifications)):
                self.assembler.add_paired(message, self._now, self._pair.get(type(message)))
            else:
                self.assembler.add(message, self._now)
            if isinstance(message, Odometry) and message.stamp == self.assembler.newest_odometry:
                self._on_odometry(message)

    def _tick(self) -> None:
        previous, self._ticked = self._ticked, time.monotonic()
        self._now += min(self._ticked - previous, _LONGEST_STEP)
