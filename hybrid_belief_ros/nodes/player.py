"""Plays a run folder or a bag, starting once the belief node listens."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock

from ..core.config import Config
from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..frontend.topics import INPUTS, Channel
from ..messages import fields
from ..recordings.bag import Bag
from ..recordings.bag_types import serialise
from ..recordings.recording import open_recording
from ..report.terminal import printable
from .arguments import Arguments
from .conversions import build
from .runtime import ConfiguredNode, latched, message_type, run

_CLOCK_PERIOD = 0.02
_DISCOVERY = 1.0  # Seconds for the other side of each connection to learn of this one.
_LINGER = 5.0  # The longest wait for the last messages to be acknowledged.
_RELIABLE = QoSProfile(depth=1000)


class Player(ConfiguredNode):
    """Publishes the messages of a recording.

    An input of the estimator goes to its configured topic; any other keeps its recorded name.

    A topic is latched if it was recorded so. All are reliable, which suits any subscriber.
    """

    def __init__(self, path: Path, rate: float, clock: bool, config: Config | None = None) -> None:
        super().__init__("player", config)
        if not 0 < rate < math.inf:
            raise HybridBeliefError(f"--rate must be above zero, not {rate}")
        self._rate, self._drops = rate, Drops()
        self._recording = recording = open_recording(path, self.config, self._drops)
        if isinstance(recording, Bag):
            sources = {
                t: (recording.channels.get(t), name)
                for t, name in recording.topics
                if t != "/clock"
            }
        else:
            sources = {
                k: (Channel(k), INPUTS[k].type) for k in ("odometry", "bearings", "classifications")
            }
        self._outlets, self._awaited = {}, []
        recorded_latched = recording.latched if isinstance(recording, Bag) else set()
        for source, (channel, type_name) in sources.items():
            if (ros_type := message_type(type_name)) is None:
                self.get_logger().warning(
                    printable(f"not playing {source}: {type_name} is not installed")
                )
                continue
            topic = INPUTS[channel.kind].topics(self.config)[channel.place] if channel else source
            is_latched = source in recorded_latched or "tf_static" in (channel or source)
            quality = latched(100) if is_latched else _RELIABLE
            self._outlets[source] = self.create_publisher(ros_type, topic, quality)
            if channel:
                self._awaited.append(self._outlets[source])
        self._clock_outlet = self.create_publisher(Clock, "/clock", 10) if clock else None

    def play(self) -> None:
        self.get_logger().info("waiting for a subscriber to each input")
        while not all(each.get_subscription_count() for each in self._awaited):
            rclpy.spin_once(self, timeout_sec=0.1)
        time.sleep(_DISCOVERY)
        began, first, ticked = time.monotonic(), None, -math.inf
        for source, recorded, data in self._messages():
            first = recorded if first is None else first
            while True:
                now = min(first + (time.monotonic() - began) * self._rate, recorded)
                if self._clock_outlet is not None and now - ticked >= _CLOCK_PERIOD * self._rate:
                    self._clock_outlet.publish(build(Clock, {"clock": fields.time(ticked := now)}))
                if now >= recorded or not rclpy.ok():
                    break
                time.sleep(min((recorded - now) / self._rate, _CLOCK_PERIOD))
            self._outlets[source].publish(data)
        deadline = time.monotonic() + _LINGER
        moment = Duration(seconds=0.1)
        while rclpy.ok() and time.monotonic() < deadline:
            if all(each.wait_for_all_acked(moment) for each in self._outlets.values()):
                break
        if not rclpy.ok():
            return
        for note in self._drops.lines():
            self.get_logger().warning(printable(note))
        self.get_logger().info("finished")

    def _messages(self) -> Iterator[tuple[str, float, Any]]:
        if isinstance(self._recording, Bag):
            for connection, recorded, data in self._recording.raw(self._outlets):
                yield connection.topic, recorded / 1e9, data
        else:
            for stamp, message in self._recording.messages():
                kind, content = fields.sensed(message)
                yield kind, stamp, serialise(INPUTS[kind].type, content)


def main() -> int:
    parser = argparse.ArgumentParser(prog="player", description=__doc__)
    parser.add_argument("input", type=Path)
    parser.add_argument("--rate", type=float, default=1.0, help="times real time")
    parser.add_argument(
        "--clock", default="false", type=str.lower, choices=["true", "false"], help="publish /clock"
    )
    arguments = Arguments("player", sys.argv[1:])
    options = parser.parse_args(arguments.own)
    make = partial(Player, options.input, options.rate, options.clock == "true")
    return run(arguments, make, Player.play)


if __name__ == "__main__":
    main()
