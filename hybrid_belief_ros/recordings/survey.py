"""What a bag's topics carry, from one pass that estimates nothing."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..messages.fields import seconds

ONE_CLASS = "only one class is named, so every object is sure to be of it; add others to `classes`"


@dataclass
class Contents:
    """Of one topic."""

    frames: set[str] = field(default_factory=set)
    links: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Parent and child frames, of odometry or tf."""
    classes: dict[str, None] = field(default_factory=dict)
    sightings: int = 0
    with_ids: int = 0
    stamps: list[float] = field(default_factory=list)
    delays: list[float] = field(default_factory=list)
    """From each stamp to when its message was recorded."""

    @property
    def has_ids(self) -> bool:
        return 2 * self.with_ids > self.sightings

    def add(self, message: Any, recorded: float) -> None:
        for each in getattr(message, "transforms", [message]):
            frame = each.header.frame_id.lstrip("/")
            self.frames.add(frame)
            self.stamps.append(seconds(each.header.stamp))
            self.delays.append(recorded - self.stamps[-1])
            if hasattr(each, "child_frame_id"):
                self.links[frame, each.child_frame_id.lstrip("/")] += 1
        self.classes |= dict.fromkeys(getattr(message, "classes", ()))
        for each in getattr(message, "detections", ()):
            self.frames.add(message.header.frame_id.lstrip("/") or each.header.frame_id.lstrip("/"))
            self.classes |= dict.fromkeys(result.hypothesis.class_id for result in each.results)
            self.sightings, self.with_ids = self.sightings + 1, self.with_ids + bool(each.id)
        for each in getattr(message, "bearings", ()):
            self.sightings, self.with_ids = self.sightings + 1, self.with_ids + bool(each.object_id)
        self.frames.discard("")
        self.classes.pop("", None)


def survey(messages: Iterable[tuple[str, float, Any]]) -> dict[str, Contents]:
    """From each message's topic, the time at which it was recorded, and its content."""
    contents: dict[str, Contents] = defaultdict(Contents)
    for topic, recorded, message in messages:
        contents[topic].add(message, recorded)
    return dict(contents)


def classes_of(contents: Iterable[Contents]) -> tuple[str, ...]:
    names = {name for each in contents for name in each.classes}
    return tuple(sorted(names, key=lambda name: (len(name) * name.isdecimal(), name)))
