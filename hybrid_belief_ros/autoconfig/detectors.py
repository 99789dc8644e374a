"""What a detector leaves unsaid: the names of its classes, and the image that its pixels are in."""

from typing import Any

import numpy as np

from ..recordings.topic_summary import TopicSummary
from .draft import Draft

_STRIDE = 32  # Pixels. The side of a network's image is a multiple of this.
_NEAR_EDGE = 0.05  # A box is at the image's edge if it is within this fraction of the width.


def note_detectors(chosen: dict[str, dict[str, TopicSummary]], draft: Draft) -> None:
    """Sets or queries the detectors' parameters. `chosen` has the topics of each kind of input."""
    flat = list(chosen.get("detections_2d", {}).values())
    detectors = [*flat, *chosen.get("detections_3d", {}).values()]
    if detectors and all(each.has_classes_for_ids for each in detectors):
        draft.set("The detector puts the class where the id should be.", {"association": "none"})
    names = [name for each in detectors for name in each.classes]
    if any(map(str.isdecimal, names)) and not draft.is_given("detector.labels"):
        draft.doubts.append(
            "classes are numbers. To name them, run this again with --set detector.labels=coco, "
            "or voc, or a labels file"
        )
    cameras = list(chosen.get("camera_info", {}).values())
    is_given = any(draft.is_given(f"camera.{each}") for each in ("width", "height", "padding"))
    if len(flat) == len(cameras) == 1 and flat[0].boxes and all(cameras[0].image) and not is_given:
        _network_image(flat[0], cameras[0].image, draft)


def _network_image(detector: TopicSummary, image: tuple[int, int], draft: Draft) -> None:
    """Infers the size and padding of the image that the detector's pixels are in.

    As the robot drives, boxes sweep out to both sides, and so show how wide their image is. A
    detector that names no frame is taken to give pixels of its network's input, whose size is then
    set from the boxes. With any other detector, a mismatch is only reported to the user.
    """
    columns, rows, widths, _ = np.nan_to_num(detector.boxes, posinf=0.0, neginf=0.0).T
    left, right = (columns - widths / 2).min(), (columns + widths / 2).max()
    # A detector that does not clip its boxes lets a near one overhang the image by any amount.
    # The centres still stop about as far from one side as from the other.
    span = left + right if left > -1 else columns.min() + columns.max()
    side, (width, height) = _STRIDE * round(span / _STRIDE), image
    is_swept = side > 0 and left < _NEAR_EDGE * side
    if detector.frames:
        if is_swept and abs(side - width) > width / 4:
            draft.doubts.append(
                f"the boxes span {side} of the image's {width} columns. If the detector resizes "
                "or pads the image, set camera.width, camera.height and camera.padding"
            )
        return
    tall = side * height / width  # The rows that the camera's image takes, if it keeps its shape.
    values: dict[str, Any] = {"camera.width": side, "camera.height": side}
    if not is_swept:
        values = {}
    elif np.abs(rows - side / 2).max() <= tall / 2:
        values["camera.padding"] = "centred"
    elif rows.max() <= tall:
        values = {"camera.width": side} if abs(side - width) >= _STRIDE else {}
    if values:
        draft.set("The boxes name no frame, and fit a network's image of this size.", values)
    draft.doubts.append(
        "which image the pixels are in. Check camera.width, camera.height and camera.padding "
        "against the network's input"
    )
