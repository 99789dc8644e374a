"""ROS 2 bags, read without ROS."""

import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp

from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader
from rosbags.serde import SerdeError

from ..core.config import Config
from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..core.inputs import Message
from ..frontend.decode import INPUTS, Decoder
from . import bag_files
from .bag_types import typestore

_SIGHTINGS = ("bearings", "classifications", "detections_3d", "detections_2d")


class Bag:
    """Reads the storage files one by one: as a folder, rosbags can silently yield no messages."""

    def __init__(self, path: Path, config: Config, drops: Drops) -> None:
        self._path, self._config, self._drops = path, config, drops
        self.warnings: list[str] = []
        self.topics: Counter[tuple[str, str]] = Counter()
        """Message counts by topic and type."""
        scratch, listing = Path(mkdtemp()), bag_files.list_files(path)
        weakref.finalize(self, rmtree, scratch, ignore_errors=True)
        self._files = [f for each in listing.files if (f := self._prepare(each, scratch))]
        if not self._files:
            raise HybridBeliefError(
                self.warnings[0] if self.warnings else f"{path}: no storage files"
            )
        if listing.promised not in (None, total := sum(self.topics.values())):
            self.warnings.append(
                f"{path}: metadata.yaml counts {listing.promised} messages, but {total} are there"
            )
        self.kinds = self._choose_topics()
        """The kind of input of each topic that would be used."""
        self.count = sum(count for (topic, _), count in self.topics.items() if topic in self.kinds)

    def describe(self) -> list[str]:
        lines = [f"{sum(self.topics.values())} messages"]
        for (topic, type_name), count in sorted(self.topics.items()):
            use = f", used as {self.kinds[topic]}" if topic in self.kinds else ""
            lines.append(f"{topic}: {count} of {type_name}{use}")
        return lines

    def lacking(self) -> str:
        """What the estimator needs and the bag does not have, if anything."""
        if "odometry" not in self.kinds.values():
            return "odometry"
        return "" if set(_SIGHTINGS) & set(self.kinds.values()) else "bearings or detections"

    def messages(self) -> Iterator[tuple[float, Message]]:
        """Each with the time at which it was recorded."""
        if lacking := self.lacking():
            raise HybridBeliefError(
                f"{self._path}: no topic for {lacking}; choose one with `topics.*`. "
                f"The bag holds {'; '.join(self.describe())}"
            )
        decoder = Decoder(self._config, self._drops)
        for connection, time, data in self.raw(self.kinds):
            try:
                message = typestore().deserialize_cdr(data, connection.msgtype)
            except (SerdeError, UnicodeError):
                self._drops.add(
                    "message cannot be decoded", f"{connection.topic} at {time / 1e9:.3f}"
                )
                continue
            for each in decoder.decode(self.kinds[connection.topic], message):
                yield time / 1e9, each

    def raw(self, topics: Collection[str]) -> Iterator[tuple[Connection, int, bytes]]:
        for file in self._files:
            try:
                with Reader(file) as reader:
                    chosen = [each for each in reader.connections if each.topic in topics]
                    for connection, time, data in reader.messages(chosen) if chosen else ():
                        yield connection, time, bag_files.unpack_message(bytes(data))
            except Exception as error:  # rosbags lets through those of SQLite, zstd and struct.
                self.warnings.append(
                    f"{self._path}: {file.name} is damaged, and was read in part: {error}"
                )

    def _prepare(self, file: Path, scratch: Path) -> Path | None:
        try:
            readable = bag_files.unpack(file, scratch)
            try:
                self._count(readable)
            except Exception:
                self._count(readable := bag_files.salvage(readable, scratch))
                self.warnings.append(f"{file} is cut short or damaged; reading what comes before")
        except Exception as error:
            self.warnings.append(f"{file}: cannot be read as a bag: {error}")
            return None
        return readable

    def _count(self, file: Path) -> None:
        with Reader(file) as reader:
            for each in reader.connections:
                self.topics[each.topic, each.msgtype] += each.msgcount

    def _choose_topics(self) -> dict[str, str]:
        """The configured name, in any one namespace; or else the only topic of the type."""
        kinds, default = dict[str, str](), Config()
        for each in INPUTS.values():
            name = each.topic(self._config)
            typed = [topic for (topic, t), count in self.topics.items() if t == each.type and count]
            exact = [topic for topic in typed if topic.lstrip("/") == name.lstrip("/")]
            found = exact or [topic for topic in typed if topic.endswith("/" + name.lstrip("/"))]
            unnamed = name == each.topic(default) and not each.name.startswith("tf")
            has_own = each.name in _SIGHTINGS[2:] and not set(kinds.values()).isdisjoint(_SIGHTINGS)
            found = found or (typed if unnamed and not has_own else [])
            if len(found) == 1:
                kinds[found[0]] = each.name
            elif found:
                self.warnings.append(f"set topics.{each.name} to one of {', '.join(sorted(found))}")
        return kinds
