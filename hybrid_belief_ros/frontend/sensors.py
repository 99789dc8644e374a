"""From the messages of any number of sensors to bearings and scores."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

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
    Detection,
    Message,
    Unplaced,
)
from ..messages.fields import seconds
from . import checks, detections
from .cameras import Cameras
from .detectors.registry import Detectors
from .mounting import BODY_R_OPTICAL, Mounting, Unusable
from .topics import MOST_SENSORS, Channel
from .transforms import NotYetKnown

_NO_DEPTH = "detection has no depth, so it counts as a stray that may be anywhere"
_NO_TRANSFORM = "no transform at the sighting's stamp"


class SensorReport(NamedTuple):
    """What one sensor says in one message."""

    channel: Channel
    stamp: float
    frame: str
    items: Sequence[Any]
    """The items of a BearingArray, or `Detection`s."""
    is_rectified: bool = False


class Sensors:
    """Converts each sensor's messages to bearings and scores. A sensor is known by its frame id."""

    def __init__(self, config: Config, drops: Drops, mounting: Mounting) -> None:
        self._config = config
        self._drops = drops
        self._mounting = mounting
        self.cameras, self.detectors = Cameras(config), Detectors(config)
        self._own = lru_cache(MOST_SENSORS)(self._config_of)
        self._frames: dict[Channel, dict[str, None]] = {}

    def split(self, channel: Channel, message: Any) -> list[SensorReport]:
        """Splits a message into one report for each sensor.

        A message with no frame in its header gives a report, perhaps empty, for every frame that
        has been seen on its topic.
        """
        is_own = channel.kind == "bearings"
        items, rectified = (
            (list(message.bearings), False) if is_own else self.detectors.read(channel, message)
        )
        known = self._frames.setdefault(channel, {})
        if frame := message.header.frame_id.lstrip("/"):
            groups = {frame: items}
        else:
            groups = {name: [] for name in known}
            usual = self._config.frames_sensor or next(iter(known), "")
            for each in items:
                groups.setdefault(("" if is_own else each.frame.lstrip("/")) or usual, []).append(
                    each
                )
            groups = groups or {usual: []}
        if len(known) < MOST_SENSORS:
            known.update(dict.fromkeys(filter(None, groups)))
        stamp = seconds(message.header.stamp)
        return [SensorReport(channel, stamp, name, own, rectified) for name, own in groups.items()]

    def decode(self, report: SensorReport, waited: bool) -> list[Message]:
        """Raises NotYetKnown if it is worth waiting for a transform or a CameraInfo."""
        channel, stamp, frame, items, _ = report
        has_scores = channel.kind != "bearings"
        if fault := checks.count_fault(len(items)):  # Before the work of decoding them.
            self._drops.add(fault, f"{len(items)} at {stamp:.3f}")
            return [Unplaced(stamp, (ANYTHING,))]
        strays: list[tuple[Detection, str, str]] = []
        try:
            if channel.kind == "detections_2d" and not frame:
                report = report._replace(frame=self.cameras.frame_at(channel.place, waited))
            elif channel.kind == "detections_3d":
                report = report._replace(items=list(self._with_depth(report, waited, strays)))
            with np.errstate(invalid="ignore"):
                bearings = self._bearings(report, waited)
        except NotYetKnown as error:
            if not waited:
                raise
            self._drops.add(_NO_TRANSFORM, f"at {stamp:.3f}; {error}")
        except Unusable as error:
            self._drops.add(*error.args)
        else:
            if not has_scores:
                return [bearings]
            for each, cause, detail in strays:
                self._drops.add(cause, f"id {each.id[:40]!r} at {stamp:.3f}{detail}")
            unplaced = [Unplaced(stamp, tuple(_output(o[0]) for o in strays))] if strays else []
            scores = Classifications(stamp, self._scores(report.items), report.frame)
            return [*unplaced, bearings, scores]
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

    def _config_of(self, frame: str, is_rectified: bool = False) -> Config:
        own = self._config.of_sensor(frame)
        return replace(own, camera_rectified=True) if is_rectified else own

    def _with_depth(
        self, report: SensorReport, waited: bool, strays: list[tuple[Detection, str, str]]
    ) -> Iterator[Detection]:
        """Yields the detections that have a position, transformed to the sensor's frame.

        The others are appended to `strays`, with the cause and a detail.
        """
        optical = self._is_optical(report.channel, report.frame)
        for each in report.items:
            frame = each.frame.lstrip("/")
            if frame not in ("", report.frame) and each.position is not None:
                try:
                    pose = self._mounting.sensor_T_frame(report.frame, frame, report.stamp, waited)
                except NotYetKnown as error:
                    if not waited:
                        raise
                    strays.append((each, _NO_TRANSFORM, f"; {error}"))
                    continue
                each = detections.in_sensor_frame(each, pose)
            if not detections.lacks_depth(each, optical):
                yield each
            else:
                cure = "; if none has, name its topic in topics.detections_2d" * bool(each.pixels)
                strays.append((each, _NO_DEPTH, cure))

    def _bearings(self, report: SensorReport, waited: bool) -> Bearings:
        channel, stamp, frame, items, is_rectified = report
        own = self._own(frame, is_rectified)
        is_image = channel.kind == "detections_2d"
        optical = self._is_optical(channel, frame)
        if is_image:
            is_alone = len(self._frames.get(channel, ())) <= 1
            camera = self.cameras.of(channel.place, frame, own, is_alone, waited)
            if detections.overflows(items, camera):
                self._drops.warn(
                    f"boxes of {frame!r} lie outside its image; if the detector resizes or pads "
                    "it, set camera.width, camera.height and camera.padding"
                )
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
        return replace(sighting, noise=noise)

    def _scores(self, items: Sequence[Detection]) -> tuple[Classification, ...]:
        """The detections' scores.

        Empty ones are kept where an id repeats, as those pair by order.
        """
        outputs = list(map(_output, items))
        counts = Counter(each.id for each in items)
        if self._config.classes:
            return tuple(o for o in outputs if o.scores or counts[o.object_id] > 1)
        for each in outputs:
            for name in list(each.scores)[:1]:
                self._drops.add("detections need the parameter `classes`", repr(name))
        return ()


def _output(item: Detection) -> Classification:
    return Classification(item.id, item.scores)
