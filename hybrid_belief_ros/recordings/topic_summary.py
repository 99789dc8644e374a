"""What a bag's topics carry, from one pass that estimates nothing."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..core.inputs import Detection
from ..frontend.detectors.registry import Detectors, Undecodable, type_of
from ..messages.fields import seconds

ONE_CLASS = "only one class is named, so every object is sure to be of it; add others to `classes`"


@dataclass
class TopicSummary:
    """A summary of the messages on one topic."""

    frames: set[str] = field(default_factory=set)
    links: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Parent and child frames, of odometry or tf."""
    classes: dict[str, None] = field(default_factory=dict)
    sightings: int = 0
    with_ids: int = 0
    stamps: list[float] = field(default_factory=list)
    delays: list[float] = field(default_factory=list)
    """The seconds from each stamp to the time at which its message was recorded."""
    positions: Counter[str] = field(default_factory=Counter)
    """How many detections have a position, by its frame. The key for the sensor's own is empty."""
    boxes: list[tuple[float, float, float, float]] = field(default_factory=list)
    """In pixels, as `Detection` has them."""
    image: tuple[int, int] = (0, 0)
    """The width and height of a CameraInfo."""
    ids_are_classes: bool = True
    ids_repeat: bool = False
    """Whether one message has had an id twice."""

    @property
    def has_ids(self) -> bool:
        return 2 * self.with_ids > self.sightings and not self.has_classes_for_ids

    @property
    def has_classes_for_ids(self) -> bool:
        """Whether the detector puts the class in the id field.

        Each fiducial may be a class of its own too, but then no id appears twice in one message.
        """
        return self.ids_are_classes and self.ids_repeat

    def add(self, message: Any, recorded: float) -> None:
        for each in getattr(message, "transforms", [message]):
            frame = each.header.frame_id.lstrip("/")
            self.frames.add(frame)
            self.stamps.append(seconds(each.header.stamp))
            self.delays.append(recorded - self.stamps[-1])
            if hasattr(each, "child_frame_id"):
                self.links[frame, each.child_frame_id.lstrip("/")] += 1
        self.classes |= dict.fromkeys(getattr(message, "classes", ()))
        if hasattr(message, "distortion_model"):
            self.image = message.width, message.height
        for each in getattr(message, "bearings", ()):
            self.sightings, self.with_ids = self.sightings + 1, self.with_ids + bool(each.object_id)
        self.frames.discard("")
        self.classes.pop("", None)

    def add_detections(self, items: list[Detection], frame: str, detectors: Detectors) -> None:
        ids = [each.id for each in items if each.id]
        self.sightings, self.with_ids = self.sightings + len(items), self.with_ids + len(ids)
        self.ids_repeat |= len(set(ids)) < len(ids)
        for each in items:
            own = each.frame.lstrip("/")
            self.frames.update(filter(None, [frame or own]))
            self.classes |= dict.fromkeys(filter(None, each.scores))
            self.ids_are_classes &= detectors.name_of(each.id) in each.scores
            self.positions[own if frame and own != frame else ""] += each.position is not None
            self.boxes += [each.pixels] if each.pixels else []


def summarise_topics(
    messages: Iterable[tuple[str, float, Any]], detectors: Detectors
) -> dict[str, TopicSummary]:
    """Summarises each topic, from each message's topic, time of recording and content."""
    contents: dict[str, TopicSummary] = defaultdict(TopicSummary)
    for topic, recorded, message in messages:
        contents[topic].add(message, recorded)
        if type_of(message) in detectors.kinds:
            # A replay counts these failures, so they are skipped here.
            with suppress(Undecodable):
                items = detectors.read(topic, message).items
                frame = message.header.frame_id.lstrip("/")
                contents[topic].add_detections(items, frame, detectors)
    return dict(contents)


def classes_of(contents: Iterable[TopicSummary]) -> tuple[str, ...]:
    names = {name for each in contents for name in each.classes}
    return tuple(sorted(names, key=lambda name: (len(name) * name.isdecimal(), name)))
