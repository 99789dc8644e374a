"""From the items of a sensor's message to bearings in the sensor's level frame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gtsam
import numpy as np

from ..core.arrays import Floats
from ..core.config import Config
from ..core.inputs import Bearing, Detection
from .camera import Camera
from .mounting import Mount
from .transforms import pose_from

_EDGE_PIXELS = 2.0  # Pixels from the image's edge within which a box is taken to be cut.
# The least bearing sigma, in radians, that noise learning is expected to reach. A truncated box's
# noise factor is scaled for it, so that the box stays far less precise than a whole one.
_MIN_BEARING_SIGMA_RAD = 0.005
# A box's centre is outside the image if it is over this fraction of the image's size from the
# middle. It is above a half because a tracker may carry a box a little past the edge.
_OUTSIDE = 0.6
# The centre of a box and the middles of its four sides, as fractions of its size.
_SIDES = np.array([[0, 0], [-0.5, 0], [0.5, 0], [0, -0.5], [0, 0.5]])


def from_bearing(item: Any, mount: Mount) -> Bearing:
    """Converts an item of a BearingArray.

    Its angles are in the sensor's own plane, so they run clockwise if the sensor is upside down.
    """
    distance = item.range if 0 < item.range < math.inf else None
    bearing, yaw = item.bearing, item.yaw if item.has_yaw else None
    if mount.origin.any() or mount.level_R_frame[2, 2] < -0.5:
        x, y, _ = mount.level_R_frame @ _flat(bearing, distance or 1.0) + mount.origin
        bearing = math.atan2(y, x)
        distance = distance and math.hypot(x, y)
        yaw = None if yaw is None else _azimuth(mount.level_R_frame @ _flat(yaw, 1.0))
    return Bearing(item.object_id, bearing, distance, yaw)


def lacks_depth(item: Detection, optical: bool) -> bool:
    """Whether a 3D detection has nothing but pixels, as when it is too near for stereo.

    No camera sees a thing at a depth of zero, so in optical axes such a centre is no position.
    """
    return item.position is None or (optical and not item.position[2])


def in_sensor_frame(item: Detection, sensor_T_frame: gtsam.Pose3) -> Detection:
    assert item.position is not None
    x, y, z = sensor_T_frame.transformFrom(np.array(item.position, dtype=float)).tolist()
    own = pose_from((0.0, 0.0, 0.0), item.orientation)
    turn = sensor_T_frame.compose(own or gtsam.Pose3()).rotation().toQuaternion()
    return replace(
        item,
        position=(x, y, z),
        orientation=(turn.x(), turn.y(), turn.z(), turn.w()),
        has_heading=item.has_heading and own is not None,
        frame="",
    )


def from_box_3d(item: Detection, mount: Mount, config: Config) -> Bearing:
    assert item.position is not None
    size, wants_yaw = item.size, config.yaw_from_boxes and item.has_heading
    x, y, z = (mount.level_R_frame @ item.position + mount.origin).tolist()
    box = yaw = None
    has_box = any(size) and all(0 <= each < math.inf for each in size)
    if has_box or wants_yaw:
        placed = pose_from(item.position, item.orientation)
        axes = mount.level_R_frame @ (np.eye(3) if placed is None else placed.rotation().matrix())
        yaw = _azimuth(axes[:, 0]) if wants_yaw and placed is not None else None
        if has_box:
            upright = int(np.abs(axes[2]).argmax())
            along, across = (axis for axis in range(3) if axis != upright)
            box = (size[along], size[across], size[upright], _azimuth(axes[:, along]))
    distance = math.hypot(x, y)
    return Bearing(
        item.id, math.atan2(y, x), distance, yaw, elevation=math.atan2(z, distance), box=box
    )


def from_boxes_2d(
    items: Sequence[Detection], level_R_optical: Floats, camera: Camera, config: Config
) -> list[Bearing]:
    """Converts boxes in the image to bearings and elevations.

    The centre of a box that the image's edge truncates may be off by up to its size, so it gets
    that much more noise.
    """
    boxes = _boxes(items)
    centres, sizes = boxes[:, None, :2] - camera.margin, np.abs(boxes[:, None, 2:])
    pixels = centres + np.nan_to_num(sizes, posinf=0.0) * _SIDES
    rays = camera.rays(pixels) @ level_R_optical.T
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    spans = np.linalg.norm(rays[:, [2, 4]] - rays[:, [1, 3]], axis=-1)
    cut = (pixels.min(axis=1) < _EDGE_PIXELS) | (
        pixels.max(axis=1) > camera.size - 1 - _EDGE_PIXELS
    )
    cut &= camera.size > 0
    if abs(level_R_optical[2, 0]) > abs(level_R_optical[2, 1]):  # The camera lies on its side.
        spans, cut = spans[:, ::-1], cut[:, ::-1]
    sigma = (
        min(config.bearing_sigma, _MIN_BEARING_SIGMA_RAD)
        if config.noise_learn
        else config.bearing_sigma
    )
    noise = np.hypot(1.0, cut * np.nan_to_num(spans, nan=0.5) / (2 * sigma))
    ground = np.maximum(np.hypot(rays[:, 0, 0], rays[:, 0, 1]), 1e-6)
    extents = np.where(cut, np.nan, spans / ground[:, None]).tolist()
    return [
        Bearing(
            item.id,
            _azimuth(ray),
            elevation=math.atan2(ray[2], ground[n]),
            box=(width, width, height, math.nan) if sizes[n].any() else None,
            noise=(float(noise[n, 0]), 1.0, float(noise[n, 1])),
        )
        for n, (item, ray, (width, height)) in enumerate(
            zip(items, rays[:, 0], extents, strict=True)
        )
    ]


def overflows(items: Sequence[Detection], camera: Camera) -> bool:
    """Whether a box's centre is well outside the image, which suggests that it was resized."""
    offsets = np.abs(_boxes(items)[:, :2] - camera.margin - camera.size / 2)
    return bool(camera.size.all() and (offsets > _OUTSIDE * camera.size).any())


def view_of(camera: Camera, level_R_optical: Floats) -> tuple[float, float, float, float] | None:
    """The camera's field of view as `Sensor.view` has it, or None if its size is not known."""
    x, y, z = level_R_optical @ camera.outline.T
    if not (camera.size.all() and np.isfinite(x).all()):
        return None
    bearings = np.arctan2(y, x).tolist()
    elevations = np.arctan2(z, np.hypot(x, y)).tolist()
    return min(bearings), max(bearings), min(elevations), max(elevations)


def _boxes(items: Sequence[Detection]) -> Floats:
    return np.array([each.pixels or (math.nan,) * 4 for each in items], dtype=float).reshape(-1, 4)


def _flat(angle: float, length: float) -> Floats:
    return length * np.array([np.cos(angle), np.sin(angle), 0.0])


def _azimuth(vector: Floats) -> float:
    return math.atan2(vector[1], vector[0])
