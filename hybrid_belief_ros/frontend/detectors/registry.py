"""Which decoder reads which type of message."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from ...core.config import Config
from ...core.errors import HybridBeliefError
from ...core.inputs import Detection
from ...core.plug_ins import imported
from . import apriltag, autoware, depthai, vision, yolo, zed
from .common import PIXELS, POSITIONS, DetectorDecoder
from .labels import read_labels

_BUILT_IN: tuple[type[DetectorDecoder], ...] = (
    vision.Detection3DArray,
    vision.Detection2DArray,
    yolo.DetectionArray,
    zed.ObjectsStamped,
    apriltag.AprilTagDetectionArray,
    depthai.SpatialDetectionArray,
    autoware.DetectedObjects,
    autoware.TrackedObjects,
)
_LENGTHS = {"pixels": 4, "position": 3, "size": 3, "orientation": 4}


class Undecodable(Exception):
    """A decoder has failed on a message, as when its type has changed between versions."""


class Decoded(NamedTuple):
    """The detections of one message."""

    items: list[Detection]
    is_rectified: bool


class Detectors:
    """Decodes any supported detector's messages, and names the classes that are numbers.

    A user's decoder takes precedence over a built-in one for the same message type.
    """

    def __init__(self, config: Config) -> None:
        classes = *_BUILT_IN, *map(_plug_in, config.detector_decoders)
        self._classes = {each.message_type: each for each in classes}
        self.kinds: dict[str, tuple[str, ...]] = {
            name: tuple(getattr(each, "kinds", (POSITIONS, PIXELS)))
            for name, each in self._classes.items()
        }
        """By message type, the inputs that it can feed. The usual one is first."""
        self._labels = read_labels(config.detector_labels)
        self._decoders: dict[tuple[Hashable, str], DetectorDecoder] = {}

    def read(self, topic: Hashable, message: Any) -> Decoded:
        key = topic, type_of(message)
        try:
            if key not in self._decoders:
                self._decoders[key] = self._classes[key[1]]()
            items = list(map(self._checked, self._decoders[key].decode(message)))
        except Exception as error:  # A user's decoder may raise anything, and the node goes on.
            raise Undecodable(f"{key[1]}: {type(error).__name__}: {error}") from None
        return Decoded(items, getattr(self._decoders[key], "is_rectified", False))

    def name_of(self, given: object) -> str:
        """The name of a class, which a detector may give as a number."""
        return self._labels.get(str(given), str(given))

    def _checked(self, item: Detection) -> Detection:
        """Validates a detection, converts its fields to plain types and names its classes."""
        if not isinstance(item, Detection):
            raise TypeError("decode() must give Detections")
        scores = defaultdict[str, float](float)
        for name, score in item.scores.items():  # Several numbers may have one name.
            scores[self.name_of(name)] += float(score)
        vectors: dict[str, Any] = {}
        for name, length in _LENGTHS.items():
            if (given := getattr(item, name)) is None and name in ("pixels", "position"):
                continue
            if given is None or len(given) != length:
                raise TypeError(f"a Detection's {name} must be {length} numbers")
            vectors[name] = tuple(map(float, given))
        track = "" if item.id is None else str(item.id)
        return replace(item, id=track, scores=dict(scores), frame=str(item.frame or ""), **vectors)


def type_of(message: Any) -> str:
    """Such as `vision_msgs/msg/Detection3DArray`, for a message of a bag or of rclpy."""
    kind = type(message)
    own = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
    return str(getattr(message, "__msgtype__", own))


def _plug_in(name: str) -> type[DetectorDecoder]:
    kind = imported(name, "detector.decoders")
    has_type = "/msg/" in str(getattr(kind, "message_type", ""))
    if not (isinstance(kind, type) and has_type and hasattr(kind, "decode")):
        raise HybridBeliefError(
            f"detector.decoders {name} is not a class with decode(message) and a message_type "
            "such as 'my_msgs/msg/Boxes'"
        )
    return kind
