"""The node that turns the risk grid into the masks of Nav2's costmap filters."""

import sys
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.duration import Duration

from ..core.config import Config
from ..core.errors import HybridBeliefError
from ..messages import fields, masks
from ..messages.masks import Occupancy
from ..recordings.params import MASKS
from .arguments import Arguments
from .conversions import build, read_grid
from .runtime import LATCHED, STEADY, ConfiguredNode, message_type, run

_LIVE = "nav2.keep_out", "nav2.slow_distance", "nav2.timeout"
_KEEP_OUT, _PERCENT_OF_SPEED = 0, 1  # The types of nav2_msgs/CostmapFilterInfo.
_SLOWEST = 10.0  # Percent of full speed. Nav2 would take a limit of 0 for no limit.
_PERIOD = 0.2


class Filter:
    """What one costmap filter subscribes to: a mask, and a message that says how to read it."""

    def __init__(self, node: ConfiguredNode, topic: str, kind: int, multiplier: float) -> None:
        if (info_type := message_type("nav2_msgs/msg/CostmapFilterInfo")) is None:
            raise HybridBeliefError("Nav2 is not installed: there is no package nav2_msgs")
        self._node, self.sent = node, list[Occupancy]()
        self._publisher = node.create_publisher(OccupancyGrid, topic, LATCHED)
        self._info = node.create_publisher(info_type, f"{topic}_info", LATCHED)
        scale = {"base": 0 if kind == _KEEP_OUT else 100, "multiplier": multiplier}
        info = {"type": kind, "filter_mask_topic": node.resolve_topic_name(topic)} | scale
        self._info.publish(build(info_type, info))

    def send(self, mask: Occupancy) -> None:
        """Only if it has changed, as Nav2 redraws its costmap and logs a warning for each."""
        if not (self.sent and self.sent[0].equals(mask)):
            self.sent, now = [mask], self._node.get_clock().now().nanoseconds / 1e9
            stamped = fields.header(now, self._node.config.frames_map)
            self._publisher.publish(build(OccupancyGrid, fields.occupancy_grid(stamped, mask)))

    def wait_until_received(self) -> None:
        self._publisher.wait_for_all_acked(Duration(seconds=1))


class Nav2Masks(ConfiguredNode):
    """Blocks the costmaps unless it has a fresh risk grid.

    It is a process of its own, so that it also does so when the belief node hangs or dies.
    """

    def __init__(self, config: Config | None = None) -> None:
        super().__init__(MASKS, config, _LIVE)
        self._speed = Filter(self, "risk/speed", _PERCENT_OF_SPEED, _SLOWEST / 100 - 1)
        self._keep_out = {
            name: Filter(self, f"risk/{name}_keepout", _KEEP_OUT, 1.0)
            for name in ("global", "local")
        }
        self._costmaps: dict[str, Occupancy] = {}
        self._risk: Occupancy | None = None
        self._heard, self._is_blocked = self.get_clock().now(), False
        self._centre, self._stamp = np.zeros(2), None
        self.create_subscription(OccupancyGrid, "risk_grid", self._on_risk, LATCHED)
        for name in self._keep_out:
            callback = partial(self._on_costmap, name)
            self.create_subscription(OccupancyGrid, f"{name}_costmap/costmap", callback, LATCHED)
        self.create_timer(_PERIOD, self._check_age, clock=STEADY)
        self._publish()

    def leave(self) -> None:
        """Nav2 keeps its last mask, which must not be one that says all is clear."""
        self._risk = None
        self._publish("this node is ending")
        for each in self._speed, *self._keep_out.values():
            each.wait_until_received()

    def _on_risk(self, message: Any) -> None:
        """A grid's stamp is that of the newest input, so one with the same stamp is no fresher."""
        if message.header.stamp != self._stamp:
            self._stamp, self._heard = message.header.stamp, self.get_clock().now()
        risk = read_grid(message)
        self._centre = risk.origin + np.flip(risk.percent.shape) * risk.resolution / 2
        self._risk = risk if (risk.percent < 100).any() and self._is_fresh() else None
        self._publish("the belief node cannot tell the risk")

    def _on_costmap(self, name: str, message: Any) -> None:
        """A rolling costmap draws a mask on its new ground only if it gets the mask again."""
        old, costmap = self._costmaps.get(name), read_grid(message)
        self._costmaps[name], keep_out = costmap, self._keep_out[name]
        if old is None or old[:2] != costmap[:2] or old.percent.shape != costmap.percent.shape:
            keep_out.sent = [each for each in keep_out.sent if each.percent.max() < 100]
            self._publish()

    def _is_fresh(self) -> bool:
        age = abs((self.get_clock().now() - self._heard).nanoseconds / 1e9)
        return bool(age <= self.config.nav2_timeout)

    def _check_age(self) -> None:
        if self._risk is not None and not self._is_fresh():
            self._risk = None
            self._publish("the risk grid is older than nav2.timeout")

    def _publish(self, cause: str = "there is no risk grid yet") -> None:
        config, risk = self.config, self._risk
        if self._is_blocked != (risk is None):
            self._is_blocked = risk is None
            words = f"are blocked: {cause}" if self._is_blocked else "are open"
            self.get_logger().info(f"Nav2's costmaps {words}")
        for name, keep_out in self._keep_out.items():
            rows, columns = self._costmaps[name].percent.shape if name in self._costmaps else (0, 0)
            if risk is None:
                keep_out.send(masks.everywhere(self._centre, (rows, columns)))
            else:
                keep_out.send(masks.keep_out(risk, config.nav2_keep_out, (rows, columns)))
        risk = risk or masks.everywhere(self._centre)
        self._speed.send(masks.slowing(risk, config.nav2_keep_out, config.nav2_slow_distance))


def main() -> int:
    return run(Arguments(MASKS, sys.argv[1:]), Nav2Masks, keeps_ros=True)


if __name__ == "__main__":
    main()
