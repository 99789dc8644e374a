"""Writing ROS 2 bags without ROS."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from ..config import Config
from ..frontend.decode import INPUTS
from ..inputs import Frame, Message
from ..messages import fields
from ..messages.fields import Fields
from ..messages.markers import Markers
from ..outputs import Belief
from ..slam import Slam
from .bag_types import PACKAGE, serialise, typestore

_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _NEVER,
    _NEVER,
    QosLiveliness.AUTOMATIC,
    _NEVER,
    False,
)


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer, self._connections = writer, dict[str, Connection]()

    def write(
        self, topic: str, type_name: str, time: float, message: Fields, latched: bool = False
    ) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, type_name, typestore=typestore(), offered_qos_profiles=[_LATCHED] * latched
            )
        data = serialise(type_name, message)
        self._writer.write(self._connections[topic], fields.nanoseconds(time), data)


@contextmanager
def open_bag(path: Path, storage: str = "mcap") -> Iterator[BagWriter]:
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        yield BagWriter(writer)


def write_inputs(bag: BagWriter, messages: Iterable[Message], config: Config) -> None:
    for message in messages:
        kind, content = fields.sensed(message)
        topic = "/" + INPUTS[kind].topic(config).lstrip("/")
        bag.write(topic, INPUTS[kind].type, message.stamp, content)


class ResultsBag:
    """What the belief node would have published: every belief, and the map once a second."""

    def __init__(self, bag: BagWriter, slam: Slam) -> None:
        self._bag, self._slam, self._markers = bag, slam, Markers()
        self._mapped = -float("inf")

    def add(self, frame: Frame, belief: Belief) -> None:
        write, slam, stamp = self._bag.write, self._slam, belief.stamp
        stamped = fields.header(stamp, slam.config.frames_map)
        write(
            "/hypotheses",
            f"{PACKAGE}/msg/Belief",
            stamp,
            fields.belief(belief, slam.config.frames_map),
            True,
        )
        map_T_odom = slam.map_T_odom()
        for parent, child, pose in (
            (slam.config.frames_map, fields.ODOM_FRAME, map_T_odom),
            (fields.ODOM_FRAME, fields.BASE_FRAME, frame.odom_T_base),
        ):
            link = fields.transform(stamped | {"frame_id": parent}, child, pose)
            write("/tf", "tf2_msgs/msg/TFMessage", stamp, link)
        if abs(stamp - self._mapped) >= 1.0:
            self.add_map(belief)

    def add_map(self, belief: Belief) -> None:
        slam, self._mapped = self._slam, belief.stamp
        stamped, objects = fields.header(belief.stamp, slam.config.frames_map), slam.objects()
        for topic, type_name, content in (
            (
                "/objects",
                f"{PACKAGE}/msg/ObjectBeliefArray",
                fields.objects(stamped, objects, slam.classes),
            ),
            (
                "/markers",
                "visualization_msgs/msg/MarkerArray",
                self._markers.draw(stamped, belief, objects, slam.classes),
            ),
            ("/path", "nav_msgs/msg/Path", fields.path(stamped, slam.trajectory(quick=True))),
            (
                "/pose",
                "geometry_msgs/msg/PoseWithCovarianceStamped",
                {"header": stamped, "pose": fields.uncertain_pose(slam.robot())},
            ),
        ):
            self._bag.write(topic, type_name, belief.stamp, content, latched=True)
