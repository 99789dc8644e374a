"""From a pixel to a ray, given a sensor_msgs/CameraInfo."""

import math
from typing import Any

import gtsam
import numpy as np

from ..core.arrays import Floats


class Camera:
    """Pixels are those of the raw image, as `K` and `D` describe it."""

    def __init__(self, info: Any) -> None:
        fx, skew, cx, _, fy, cy = (float(each) for each in info.k[:6])
        d = [*map(float, info.d), 0.0, 0.0, 0.0, 0.0]
        self.calibrated = fx > 0 and fy > 0 and math.isfinite(fx + fy + cx + cy + sum(d))
        fisheye = info.distortion_model in ("equidistant", "fisheye")
        model = gtsam.Cal3Fisheye if fisheye else gtsam.Cal3DS2
        self._calibration = model(fx, fy, skew, cx, cy, *d[:4])

    def ray(self, u: float, v: float) -> Floats:
        """In the optical frame. NaN where the distortion cannot be undone."""
        try:
            return np.append(self._calibration.calibrate(np.array([u, v])), 1.0)
        except RuntimeError:
            return np.full(3, np.nan)
