"""Writing ROS 2 bags without ROS."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from ..core.config import Config
from ..core.inputs import Frame, Recorded
from ..core.outputs import Belief
from ..display.view import Status
from ..frontend.topics import INPUTS
from ..messages import fields
from ..messages.fields import Fields
from ..slam import Slam
from .bag_types import serialise, typestore
from .params import PACKAGE
from .published import LARGE_MAP, MAP_TOPICS, MapTopics

_NEVER = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _NEVER,
    _NEVER,
    interfaces.QosLiveliness.AUTOMATIC,
    _NEVER,
    False,
)


class BagWriter:
    """Writes messages that are given as dictionaries, and adds each topic on first use."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections = dict[str, interfaces.Connection]()

    def write(
        self, topic: str, type_name: str, time: float, message: Fields, latched: bool = False
    ) -> None:
        if topic not in self._connections:
            offered = [_LATCHED] if latched else []
            self._connections[topic] = self._writer.add_connection(
                topic, type_name, typestore=typestore(), offered_qos_profiles=offered
            )
        data = serialise(type_name, message)
        self._writer.write(self._connections[topic], fields.nanoseconds(time), data)


@contextmanager
def open_bag(path: Path, storage: str = "mcap") -> Iterator[BagWriter]:
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        yield BagWriter(writer)


def write_inputs(bag: BagWriter, messages: Iterable[Recorded], config: Config) -> None:
    for message in messages:
        kind, content = fields.sensed(message)
        topic = "/" + INPUTS[kind].topics(config)[0].lstrip("/")
        bag.write(topic, INPUTS[kind].type, message.stamp, content)


class ResultsBag:
    """What the belief node would have published: every belief, and the map once a second.

    A large map is written less often, so that the bag grows no faster than with a small one.
    """

    def __init__(self, bag: BagWriter, slam: Slam) -> None:
        self._bag, self._slam, self._topics = bag, slam, MapTopics(slam)
        self._mapped = -float("inf")

    def add(self, frame: Frame, belief: Belief) -> None:
        write, slam, stamp = self._bag.write, self._slam, belief.stamp
        stamped = fields.header(stamp, slam.config.frames_map)
        content = fields.belief(belief, slam.config.frames_map)
        write("/hypotheses", f"{PACKAGE}/msg/Belief", stamp, content, latched=True)
        links: list[tuple[str, str, Any]] = [
            (fields.ODOM_FRAME, fields.BASE_FRAME, frame.odom_T_base)
        ]
        if not slam.location().lost:
            links.insert(0, (slam.config.frames_map, fields.ODOM_FRAME, slam.map_T_odom()))
        for parent, child, pose in links:
            link = fields.transform(stamped | {"frame_id": parent}, child, pose)
            write("/tf", "tf2_msgs/msg/TFMessage", stamp, link)
        if abs(stamp - self._mapped) >= max(slam._map.hidden.size / LARGE_MAP, 1.0):
            self.add_map(belief)

    def add_map(self, belief: Belief) -> None:
        self._mapped = belief.stamp
        self._topics.status = Status.of(self._slam._last_health())
        makers = self._topics.makers(belief)
        del makers["panel"]  # At a megabyte each, its pictures would dwarf the rest of the bag.
        for topic, make in makers.items():
            self._bag.write(f"/{topic}", MAP_TOPICS[topic], belief.stamp, make(), latched=True)
