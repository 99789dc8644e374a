"""The node that turns the risk grid into the masks of Nav2's costmap filters."""

import sys
from functools import partial
from typing import Any, NamedTuple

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
_PERIOD = 0.2  # Seconds between looks at the age of the risk grid.


class Extent(NamedTuple):
    """Where a costmap lies, and its rows and columns."""

    frame: str
    origin: tuple[float, float]
    shape: tuple[int, int]


class Filter:
    """What one costmap filter subscribes to: a mask, and a message that says how to read it."""

    def __init__(self, node: ConfiguredNode, topic: str, kind: int, multiplier: float) -> None:
        if (info_type := message_type("nav2_msgs/msg/CostmapFilterInfo")) is None:
            raise HybridBeliefError("Nav2 is not installed: there is no package nav2_msgs")
        self._node = node
        self._sent: tuple[str, Occupancy] | None = None
        self._publisher = node.create_publisher(OccupancyGrid, topic, LATCHED)
        self._info = node.create_publisher(info_type, f"{topic}_info", LATCHED)
        scale = {"base": 0 if kind == _KEEP_OUT else 100, "multiplier": multiplier}
        info = {"type": kind, "filter_mask_topic": node.resolve_topic_name(topic)} | scale
        self._info.publish(build(info_type, info))

    def send(self, frame: str, mask: Occupancy) -> None:
        """Publishes the mask if it has changed. Nav2 redraws its costmap for each one it gets."""
        if not (self._sent and self._sent[0] == frame and self._sent[1].equals(mask)):
            self._sent, now = (frame, mask), self._node.get_clock().now().nanoseconds / 1e9
            content = fields.occupancy_grid(fields.header(now, frame), mask)
            self._publisher.publish(build(OccupancyGrid, content))

    def repeat_if_lethal(self) -> None:
        """Makes the next `send` go out even if nothing has changed."""
        if self._sent and self._sent[1].percent.max() == 100:
            self._sent = None

    def wait_until_received(self) -> None:
        self._publisher.wait_for_all_acked(Duration(seconds=1))


class Nav2Masks(ConfiguredNode):
    """Turns the risk grid into Nav2's masks, and blocks the costmaps if the grid is not fresh.

    It is a process of its own, so that it also does so when the belief node hangs or dies.
    """

    def __init__(self, config: Config | None = None) -> None:
        super().__init__(MASKS, config, _LIVE)
        self._speed = Filter(self, "risk/speed", _PERCENT_OF_SPEED, _SLOWEST / 100 - 1)
        self._keep_out = {
            name: Filter(self, f"risk/{name}_keepout", _KEEP_OUT, 1.0)
            for name in ("global", "local")
        }
        unknown = Extent(self.config.frames_map, (0.0, 0.0), (0, 0))
        self._extents = dict.fromkeys(self._keep_out, unknown)
        self._risk: Occupancy | None = None
        self._stamp, self._cause, self._is_ending = 0.0, "", False
        self.create_subscription(OccupancyGrid, "risk_grid", self._on_risk, LATCHED)
        for name in self._keep_out:
            callback = partial(self._on_costmap, name)
            self.create_subscription(OccupancyGrid, f"{name}_costmap/costmap", callback, LATCHED)
        self.create_timer(_PERIOD, self._check_age, clock=STEADY)
        self._publish()

    def leave(self) -> None:
        """Nav2 keeps its last mask, which must not be one that says all is clear."""
        self._is_ending = True
        self._publish()
        for each in self._speed, *self._keep_out.values():
            each.wait_until_received()

    def _on_risk(self, message: Any) -> None:
        self._risk, self._stamp = read_grid(message), fields.seconds(message.header.stamp)
        self._publish()

    def _on_costmap(self, name: str, message: Any) -> None:
        """A rolling costmap draws a mask on its new ground only if it gets the mask again."""
        info, corner = message.info, message.info.origin.position
        extent = Extent(message.header.frame_id, (corner.x, corner.y), (info.height, info.width))
        if extent != self._extents[name]:
            self._extents[name] = extent
            self._keep_out[name].repeat_if_lethal()
            self._publish()

    def _check_age(self) -> None:
        if self._cause != self._cause_to_block():
            self._publish()

    def _cause_to_block(self) -> str:
        """Why the costmaps must be blocked, or "" if they need not be."""
        if self._is_ending:
            return "this node is ending"
        if self._risk is None:
            return "there is no risk grid yet"
        if (self._risk.percent == 100).all():
            return "the belief node cannot tell the risk"
        if abs(self.get_clock().now().nanoseconds / 1e9 - self._stamp) > self.config.nav2_timeout:
            return "the risk grid's stamp is over nav2.timeout from this node's clock"
        return ""

    def _publish(self) -> None:
        config, risk, cause = self.config, self._risk, self._cause_to_block()
        if cause != self._cause:
            self._cause = cause
            self.get_logger().info(
                f"Nav2's costmaps are {f'blocked: {cause}' if cause else 'open'}"
            )
        if cause or risk is None:
            # In each costmap's own frame, since there may be no map -> odom to bring a mask there.
            for name, (frame, origin, shape) in self._extents.items():
                self._keep_out[name].send(frame, masks.everywhere(np.array(origin), shape))
            frame, origin, _ = self._extents["local"]
            self._speed.send(frame, masks.everywhere(np.array(origin)))
            return
        for name, extent in self._extents.items():
            lethal = masks.keep_out(risk, config.nav2_keep_out, extent.shape)
            self._keep_out[name].send(config.frames_map, lethal)
        slowing = masks.slowing(risk, config.nav2_keep_out, config.nav2_slow_distance)
        self._speed.send(config.frames_map, slowing)


def main() -> int:
    return run(Arguments(MASKS, sys.argv[1:]), Nav2Masks, keeps_ros=True)


if __name__ == "__main__":
    main()
