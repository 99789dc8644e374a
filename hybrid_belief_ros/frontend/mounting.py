"""Where the sensor is on the robot: from `sensor.pose`, or from tf."""

import math
from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np

from ..core.arrays import Floats
from ..core.config import Config
from ..core.inputs import Pose

_BODY_R_OPTICAL = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
_MOST_FRAMES = 10_000


def rotation_of(quaternion: Any) -> Floats | None:
    wxyz = quaternion.w, quaternion.x, quaternion.y, quaternion.z
    length = math.hypot(*wxyz)
    if not 1e-6 < length < 1e6:
        return None
    return gtsam.Rot3.Quaternion(*(each / length for each in wxyz)).matrix()


@dataclass(frozen=True, eq=False)
class Mount:
    """The *level* frame is at the sensor and looks the same way, but has no roll or pitch."""

    base_T_level: Pose | None
    """None for `sensor.pose`."""
    level_R_sensor: Floats


class Mounting:
    """The newest transform of each tf frame. Bags are read without ROS, and so without tf2."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._parents: dict[str, tuple[str, Any]] = {}

    def add(self, tf_message: Any) -> None:
        for each in tf_message.transforms:
            child = each.child_frame_id.lstrip("/")
            if child in self._parents or len(self._parents) < _MOST_FRAMES:
                self._parents[child] = each.header.frame_id.lstrip("/"), each.transform

    def of(self, sensor_frame: str, base_frame: str, is_image: bool = False) -> Mount:
        axes = self._config.sensor_axes
        optical = is_image or axes == "optical" or (axes == "auto" and "optical" in sensor_frame)
        body_R_sensor = _BODY_R_OPTICAL if optical else np.eye(3)
        base_T_sensor = (
            None if any(self._config.sensor_pose) else self._lookup(base_frame, sensor_frame)
        )
        if base_T_sensor is None:
            return Mount(None, body_R_sensor)
        forward = base_T_sensor[:3, :3] @ body_R_sensor[0]
        yaw = math.atan2(forward[1], forward[0])
        level_R_base = gtsam.Rot3.Yaw(-yaw).matrix()
        x, y = base_T_sensor[:2, 3].tolist()
        return Mount((x, y, yaw), level_R_base @ base_T_sensor[:3, :3])

    def _lookup(self, target: str, source: str) -> Floats | None:
        """target_T_source, through their nearest common ancestor."""
        if source.lstrip("/") not in self._parents:
            return None
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        for name, name_T_source in above_source.items():
            if name in above_target:
                result = np.linalg.solve(above_target[name], name_T_source).astype(float)
                return result if np.isfinite(result).all() else None
        return None

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        name, pose, result = frame.lstrip("/"), np.eye(4), dict[str, Floats]()
        while name not in result:
            result[name] = pose
            if name not in self._parents:
                break
            name, transform = self._parents[name]
            if (rotation := rotation_of(transform.rotation)) is None:
                break
            step, shift = np.eye(4), transform.translation
            step[:3] = np.column_stack([rotation, [shift.x, shift.y, shift.z]])
            pose = step @ pose
        return result
