"""What a decoder is, and the fields that many messages share."""

from collections.abc import Iterable
from typing import Any, Protocol

from ...core.inputs import Detection

PIXELS, POSITIONS = "detections_2d", "detections_3d"


class DetectorDecoder(Protocol):
    """Reads one type of message. Each topic gets an instance of its own.

    It may also have `kinds`, the inputs that it can feed with the usual one first, and
    `is_rectified`, if its pixels are always those of the rectified image.
    """

    message_type: str

    def decode(self, message: Any) -> Iterable[Detection]: ...


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w
