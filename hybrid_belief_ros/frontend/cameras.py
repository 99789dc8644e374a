"""Which CameraInfo goes with which 2D detections."""

from operator import attrgetter
from typing import Any

from ..core.config import Config
from .camera import Camera
from .mounting import Unusable
from .topics import INPUTS, MOST_SENSORS
from .transforms import NotYetKnown

_NO_CAMERA = "2D detections need a calibrated CameraInfo"
_LAYOUT = attrgetter(
    *("distortion_model", "width", "height", "binning_x", "binning_y"),
    *("roi.x_offset", "roi.y_offset", "roi.width", "roi.height"),
)
_Key = tuple[int, str]  # The place of a CameraInfo's topic in its list, and its frame.


class Cameras:
    """Keeps the newest CameraInfo of each topic and frame, and finds the one for a sensor.

    A `place` is a topic's index in its `topics.` parameter, which pairs the n-th topic of
    detections with the n-th of CameraInfo.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._infos: dict[_Key, tuple[Any, Any]] = {}
        self._cameras: dict[tuple[_Key, str, bool], Camera] = {}

    def add(self, place: int, info: Any) -> None:
        key = place, info.header.frame_id.lstrip("/")
        content = [*info.k, *info.d, *info.r, *info.p, *_LAYOUT(info)]
        known = self._infos.get(key)
        if known[0] != content if known else len(self._infos) < MOST_SENSORS:
            self._infos[key], self._cameras = (content, info), {}

    def frame_at(self, place: int, waited: bool) -> str:
        """The frame to assume for detections that name none: that of their topic's only camera."""
        frames = [frame for at, frame in self._infos if at == place]
        if not (frames or waited):
            raise NotYetKnown("no CameraInfo has come")
        if len(frames) > 1 and "" not in frames:
            cause = "2D detections name no frame, and there are several cameras; set frames.sensor"
            raise Unusable(cause, f"to one of {', '.join(map(repr, frames))}")
        return frames[0] if len(frames) == 1 else ""

    def of(self, place: int, frame: str, own: Config, is_alone: bool, waited: bool) -> Camera:
        """The camera of a frame. A sensor that `is_alone` on its topic may use another frame's."""
        same_frame = [key for key in self._infos if key[1] == frame]
        same_place = [key for key in self._infos if key[0] == place]
        keys = [key for key in same_frame if key in same_place] or same_frame
        if not keys and not waited:
            raise NotYetKnown("no CameraInfo has come")
        if not (keys := keys or (same_place if is_alone and len(same_place) == 1 else [])):
            topics = ", ".join(INPUTS["camera_info"].topics(self._config))
            raise Unusable(_NO_CAMERA, f"none for frame {frame!r} on {topics}")
        if (key := (keys[0], frame, own.camera_rectified)) not in self._cameras:
            try:
                self._cameras[key] = Camera(self._infos[keys[0]][1], own)
            except ValueError as error:
                raise Unusable(_NO_CAMERA, f"that of frame {frame!r}: {error}") from None
        return self._cameras[key]
