"""From the messages of any number of sensors to bearings and scores."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from ..core import limits
from ..core.config import Config
from ..core.drops import Drops
from ..core.inputs import (
    ANYTHING,
    Bearing,
    Bearings,
    Classification,
    Classifications,
    Message,
    Unplaced,
)
from ..messages.fields import seconds
from . import checks, detections
from .camera import Camera
from .mounting import BODY_R_OPTICAL, Mounting, Unusable
from .topics import INPUTS, Channel
from .transforms import NotCovered

_MOST_SENSORS = 256
_NO_CAMERA = "2D detections need a calibrated CameraInfo"
_NO_DEPTH = "detection has no depth, so it counts as a stray that may be anywhere"


_LAYOUT = attrgetter(
    *("distortion_model", "width", "height", "binning_x", "binning_y"),
    *("roi.x_offset", "roi.y_offset", "roi.width", "roi.height"),
)


class Sensors:
    """A sensor is a frame id."""

    def __init__(self, config: Config, drops: Drops, mounting: Mounting) -> None:
        self._config = config
        self._drops = drops
        self._mounting = mounting
        self._own = lru_cache(_MOST_SENSORS)(config.of_sensor)
        self._frames: dict[Channel, dict[str, None]] = {}
        self._infos: dict[tuple[int, str], tuple[Any, Any]] = {}
        self._cameras: dict[tuple[tuple[int, str], str], Camera] = {}

    def add_camera_info(self, channel: Channel, info: Any) -> None:
        key = channel.place, info.header.frame_id.lstrip("/")
        content = [*info.k, *info.d, *info.r, *info.p, *_LAYOUT(info)]
        known = self._infos.get(key)
        if known[0] != content if known else len(self._infos) < _MOST_SENSORS:
            self._infos[key], self._cameras = (content, info), {}

    def split(self, channel: Channel, message: Any) -> dict[str, list[Any]]:
        """The items by frame. An array without one speaks for every frame seen on its topic."""
        items = list(message.bearings if channel.kind == "bearings" else message.detections)
        known = self._frames.setdefault(channel, {})
        if frame := message.header.frame_id.lstrip("/"):
            groups = {frame: items}
        else:
            groups = {name: [] for name in known}
            for each in items:
                own = each.header.frame_id.lstrip("/") if hasattr(each, "header") else ""
                groups.setdefault(own or next(iter(known), ""), []).append(each)
        if len(known) < _MOST_SENSORS:
            known.update(dict.fromkeys(filter(None, groups)))
        return groups or {"": []}

    def decode(
        self, channel: Channel, stamp: float, frame: str, items: Sequence[Any], waited: bool
    ) -> list[Message]:
        """Raises NotCovered if it is worth waiting for a transform or a CameraInfo."""
        has_scores = channel.kind != "bearings"
        if fault := checks.count_fault(len(items)):  # Before the work of decoding them.
            self._drops.add(fault, f"{len(items)} at {stamp:.3f}")
            return [Unplaced(stamp, (ANYTHING,))]
        flat: list[Any] = []
        if channel.kind == "detections_3d":
            optical = self._is_optical(channel, frame)
            flat = [each for each in items if detections.lacks_depth(each, optical)]
        placed = [each for each in items if all(each is not o for o in flat)] if flat else items
        try:
            with np.errstate(invalid="ignore"):
                bearings = self._bearings(channel, stamp, frame, placed, waited)
        except NotCovered as error:
            if not waited:
                raise
            self._drops.add("no transform at the sighting's stamp", f"at {stamp:.3f}; {error}")
        except Unusable as error:
            self._drops.add(*error.args)
        else:
            if not has_scores:
                return [bearings]
            for each in flat:
                self._drops.add(_NO_DEPTH, f"id {each.id[:40]!r} at {stamp:.3f}")
            strays = [Unplaced(stamp, tuple(map(_output, flat)))] if flat else []
            return [*strays, bearings, Classifications(stamp, self._scores(placed), frame)]
        lost = (_output(each) if has_scores else ANYTHING for each in items)
        return [Unplaced(stamp, tuple(lost))]

    def classifications(self, message: Any) -> Classifications:
        stamp = seconds(message.header.stamp)
        classes = list(message.classes)
        items = []
        classes = classes or list(self._config.classes)
        for each in message.classifications:
            example = f"object {each.object_id[:40]!r} at {stamp:.3f}"
            if len(each.scores) != len(classes):
                self._drops.add("scores differ in length from the classes", example)
            elif len(set(classes)) != len(classes) or len(classes) > limits.CLASSES:
                self._drops.add(f"class names repeat, or are over {limits.CLASSES}", example)
            else:
                scores = dict(zip(classes, each.scores.tolist(), strict=True))
                items.append(Classification(each.object_id, scores))
        return Classifications(stamp, tuple(items), message.header.frame_id.lstrip("/"))

    def _bearings(
        self, channel: Channel, stamp: float, frame: str, items: Sequence[Any], waited: bool
    ) -> Bearings:
        own = self._own(frame)
        is_image = channel.kind == "detections_2d"
        optical = self._is_optical(channel, frame)
        if is_image:
            camera = self._camera(channel, frame, waited)
            frame_R_optical = np.eye(3) if optical else BODY_R_OPTICAL
            mount = self._mounting.of(
                frame, own, stamp, waited, optical, frame_R_optical @ camera.centre
            )
            if mount.origin.any():
                raise Unusable("2D detections must be in the camera's frame", f"frame {frame!r}")
            level_R_optical = mount.level_R_frame @ frame_R_optical
            found = detections.from_boxes_2d(items, level_R_optical, camera, own)
            view = detections.view_of(camera, level_R_optical)
            mount = replace(mount, sensor=replace(mount.sensor, view=view))
        else:
            mount = self._mounting.of(frame, own, stamp, waited, optical, np.zeros(3))
            if channel.kind == "bearings":
                found = [detections.from_bearing(each, mount) for each in items]
            else:
                found = [detections.from_box_3d(each, mount, own) for each in items]
        if own is not self._config:
            found = [self._with_own_noise(each, own) for each in found]
        return Bearings(stamp, tuple(found), mount.base_T_level, mount.sensor)

    def _is_optical(self, channel: Channel, frame: str) -> bool:
        axes, is_image = self._own(frame).sensor_axes, channel.kind == "detections_2d"
        return axes == "optical" or (axes == "auto" and (is_image or "optical" in frame))

    def _with_own_noise(self, sighting: Bearing, own: Config) -> Bearing:
        angle = own.bearing_sigma / self._config.bearing_sigma
        a, b, c = sighting.noise
        noise = a * angle, b * own.range_sigma / self._config.range_sigma, c * angle
        return replace(sighting if own.range_use else sighting.without_range(), noise=noise)

    def _scores(self, items: Sequence[Any]) -> tuple[Classification, ...]:
        """An item with no scores keeps its place if only the order can pair its id."""
        outputs = list(map(_output, items))
        counts = Counter(each.id for each in items)
        if self._config.classes:
            return tuple(o for o in outputs if o.scores or counts[o.object_id] > 1)
        for each in outputs:
            for name in list(each.scores)[:1]:
                self._drops.add("detections need the parameter `classes`", repr(name))
        return ()

    def _camera(self, channel: Channel, frame: str, waited: bool) -> Camera:
        """The CameraInfo of the frame. One of another frame serves a topic's only camera."""
        same_frame = [key for key in self._infos if key[1] == frame]
        same_place = [key for key in self._infos if key[0] == channel.place]
        alone = len(same_place) == 1 and len(self._frames.get(channel, ())) <= 1
        keys = [key for key in same_frame if key in same_place] or same_frame
        if not (keys := keys or (same_place if alone and waited else [])):
            if not waited:
                raise NotCovered("no CameraInfo has come")
            topics = ", ".join(INPUTS["camera_info"].topics(self._config))
            raise Unusable(_NO_CAMERA, f"none for frame {frame!r} on {topics}")
        if (keys[0], frame) not in self._cameras:
            try:
                self._cameras[keys[0], frame] = Camera(self._infos[keys[0]][1], self._own(frame))
            except ValueError as error:
                raise Unusable(_NO_CAMERA, f"that of frame {frame!r}: {error}") from None
        return self._cameras[keys[0], frame]


def _output(item: Any) -> Classification:
    scores = {each.hypothesis.class_id: float(each.hypothesis.score) for each in item.results}
    return Classification(item.id, scores)
