"""ROS 2 bags, read without ROS."""

import math
import weakref
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import Any

from rosbags.interfaces import Connection, MessageDefinition, QosDurability
from rosbags.rosbag2 import Reader
from rosbags.serde import SerdeError
from rosbags.typesys import TypesysError
from rosbags.typesys.store import Typestore

from ..core.config import Config
from ..core.drops import Drops
from ..core.errors import HybridBeliefError
from ..core.inputs import Message
from ..frontend.decode import Decoder
from ..frontend.detectors.registry import Detectors
from ..frontend.topics import SENSORS
from . import bag_files
from .bag_topics import choose_topics
from .bag_types import foreign_store, typestore
from .topic_summary import ONE_CLASS, classes_of, summarise_topics

Spans = Sequence[tuple[int | None, int | None]]
"""Stretches of a bag, by their first and last times of recording in nanoseconds."""
_WHOLE = ((None, None),)


class Bag:
    """A ROS 2 bag as a source of the estimator's input.

    The storage files are opened one by one, because rosbags can silently yield no messages when it
    is given the folder.
    """

    def __init__(self, path: Path, config: Config, drops: Drops) -> None:
        self._path, self._config, self._drops = path, config, drops
        self.topics: Counter[tuple[str, str]] = Counter()
        """Message counts by topic and type."""
        self.latched: set[str] = set()
        """The topics that were recorded as transient-local."""
        self.times: list[int] = []
        """The times at which each storage file starts and ends, in nanoseconds."""
        self.detectors = Detectors(config)
        self._definitions: dict[str, MessageDefinition] = {}
        listing = bag_files.list_files(path)
        if not listing.files:
            raise HybridBeliefError(f"{path}: no storage files")
        scratch = Path(mkdtemp())
        weakref.finalize(self, rmtree, scratch, ignore_errors=True)
        self._files = [f for each in listing.files if (f := self._prepare(each, scratch))]
        if not self._files:
            raise HybridBeliefError("; ".join(drops.lines()))
        if listing.promised not in (None, total := sum(self.topics.values())):
            self._drops.warn(
                f"{path}: metadata.yaml counts {listing.promised} messages, but {total} are there"
            )
        self._stores = {name: self._store(name) for name in self._definitions}
        self.kinds = {n: own for n, own in self.detectors.kinds.items() if self._stores.get(n)}
        """The kinds of input that each readable type of detections in the bag can feed."""
        self.channels = choose_topics(+self.topics, self.kinds, config, drops)
        """The channel of each topic that will be used."""
        self.count = sum(
            count for (topic, _), count in self.topics.items() if topic in self.channels
        )

    def describe(self) -> list[str]:
        lines = [f"{sum(self.topics.values())} messages"]
        for (topic, type_name), count in sorted(self.topics.items()):
            use = f", used as {self.channels[topic].kind}" if topic in self.channels else ""
            lines.append(f"{topic}: {count} of {type_name}{use}")
        return lines

    def lacking(self) -> str:
        """What the estimator needs and the bag does not have, if anything."""
        kinds = {each.kind for each in self.channels.values()}
        if not kinds & {"odometry", "tf"}:
            return "odometry"
        return "" if kinds & {*SENSORS, "classifications"} else "bearings or detections"

    def refusal(self, lacking: str) -> str:
        return "; ".join(
            [
                f"{self._path}: no topic for {lacking}",
                *self._drops.lines(),
                "choose one with `topics.*`, or see docs/detectors.md for a type that is not read. "
                f"The bag holds {'; '.join(self.describe())}",
            ]
        )

    def settle_classes(self, known: tuple[str, ...]) -> tuple[str, ...]:
        """The classes to use: those that are `known`, or else all that the detections name.

        One detection names only a few classes, so finding them all takes a pass over the bag.
        """
        topics = [t for t, each in self.channels.items() if each.kind.startswith("detections")]
        if topics and not known:
            known = classes_of(summarise_topics(self.decoded(topics), self.detectors).values())
            if len(known) == 1:
                self._drops.warn(ONE_CLASS)
        if topics:
            self._config = replace(self._config, classes=known)
        return known

    def messages(self) -> Iterator[tuple[float, Message]]:
        """The decoded inputs, each with the time in seconds at which it was recorded."""
        if lacking := self.lacking():
            raise HybridBeliefError(self.refusal(lacking))
        has_topic = any(each.kind == "odometry" for each in self.channels.values())
        source = self._config.odometry_source.replace("auto", "topic" if has_topic else "tf")
        decoder = Decoder(replace(self._config, odometry_source=source), self._drops)
        now = 0.0
        for topic, now, message in self.decoded(self.channels, self._drops):
            decoder.add(self.channels[topic], message, now)
            yield from ((now, each) for each in decoder.poll(now))
        yield from ((now, each) for each in decoder.poll(math.inf))
        if not decoder.body.frame:
            self._drops.warn(
                f"no odometry on a topic, nor on tf from the frame {self._config.frames_odom!r}"
            )

    def decoded(
        self, topics: Collection[str], drops: Drops | None = None, spans: Spans = _WHOLE
    ) -> Iterator[tuple[str, float, Any]]:
        """Each message's topic, the time at which it was recorded, and its content."""
        for connection, time, data in self.raw(topics, spans):
            topic, recorded = connection.topic, time / 1e9
            try:
                store = self._stores.get(connection.msgtype) or typestore()
                message = store.deserialize_cdr(data, connection.msgtype)
            except (SerdeError, UnicodeError):
                (drops or Drops()).add("message cannot be decoded", f"{topic} at {recorded:.3f}")
            else:
                yield topic, recorded, message

    def raw(
        self, topics: Collection[str], spans: Spans = _WHOLE
    ) -> Iterator[tuple[Connection, int, bytes]]:
        for file in self._files:
            try:
                with Reader(file) as reader:
                    chosen = [each for each in reader.connections if each.topic in topics]
                    for start, stop in spans if chosen else ():
                        for connection, time, data in reader.messages(chosen, start, stop):
                            yield connection, time, bag_files.unpack_message(bytes(data))
            # rosbags lets the exceptions of SQLite, zstd and struct through.
            except Exception as error:
                self._drops.warn(
                    f"{self._path}: {file.name} is damaged, and was read in part: {error}"
                )

    def _store(self, type_name: str) -> Typestore | None:
        if type_name in typestore().fielddefs:
            return typestore()
        try:
            return foreign_store(type_name, self._definitions[type_name])
        except (LookupError, TypesysError):
            self._drops.warn(
                f"{type_name} is defined neither in the bag nor under AMENT_PREFIX_PATH; "
                "to read it, source the workspace that has it"
            )
            return None

    def _prepare(self, file: Path, scratch: Path) -> Path | None:
        try:
            readable = bag_files.unpack(file, scratch)
            try:
                self._count(readable)
            except Exception:
                self._count(readable := bag_files.salvage(readable, scratch))
                self._drops.warn(f"{file} is cut short or damaged; reading what comes before")
        except Exception as error:
            self._drops.warn(f"{file}: cannot be read as a bag: {error}")
            return None
        return readable

    def _count(self, file: Path) -> None:
        with Reader(file) as reader:
            if reader.message_count:
                self.times += [reader.start_time, reader.end_time]
            for each in reader.connections:
                self.topics[each.topic, each.msgtype] += each.msgcount
                if each.msgtype in self.detectors.kinds:
                    self._definitions[each.msgtype] = each.msgdef
                offered = getattr(each.ext, "offered_qos_profiles", ())
                if any(o.durability == QosDurability.TRANSIENT_LOCAL for o in offered):
                    self.latched.add(each.topic)
