"""From pixels to rays, as sensor_msgs/CameraInfo and REP 104 define a camera."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.config import Config
from ..core.errors import require
from .lenses import Lens, lens_of


class Camera:
    """The camera model of a CameraInfo, which turns the detector's pixels into rays.

    The constructor raises ValueError with the cause if the message describes no usable camera.
    """

    def __init__(self, info: Any, config: Config) -> None:
        matrix = np.reshape(info.k, (3, 3)).astype(float)
        self._lens = Lens(np.zeros(14))
        self._optical_R_image, self.centre = np.eye(3), np.zeros(3)
        """`centre` is the optical centre. It is not zero for the second camera of a stereo pair,
        which uses the first one's frame."""
        if config.camera_rectified:
            projection = np.reshape(info.p, (3, 4)).astype(float)
            matrix = projection[:, :3]
            if np.any(info.r):
                self._optical_R_image = np.reshape(info.r, (3, 3)).T
        else:
            self._lens = lens_of(info.distortion_model, np.array(info.d, dtype=float))
        require(
            np.isfinite(matrix).all() and min(matrix[0, 0], matrix[1, 1]) > 0,
            "it is not calibrated",
        )
        self._unproject = np.linalg.inv(np.vstack([matrix[:2], [0.0, 0.0, 1.0]]))
        if config.camera_rectified:
            self.centre = -self._optical_R_image @ self._unproject @ projection[:, 3]

        roi = info.roi
        self._offset = np.array([roi.x_offset, roi.y_offset], dtype=float)
        window = np.array([roi.width or info.width, roi.height or info.height], dtype=float)
        self._scale = np.maximum([info.binning_x, info.binning_y], 1.0)
        self.margin: Floats = np.zeros(2)
        """The padding to the left of the image and above it, in the detector's pixels."""
        if (resized := np.array([config.camera_width, config.camera_height])).any():
            require(window.all(), "it has no width and height to resize from")
            own = window / self._scale
            ratios = own / np.maximum(resized, 1)
            if config.camera_padding == "none":
                ratios = np.where(resized, ratios, ratios[resized.argmax()])
            else:
                padded = np.where(resized, resized, resized.max())  # One side alone is a square.
                ratios = np.full(2, (own / padded).max())
                self.margin = (padded - own / ratios) / 2 * (config.camera_padding == "centred")
            self._scale = self._scale * ratios
        else:
            require(config.camera_padding == "none", "camera.padding needs camera.width")
        self.size: Floats = window / self._scale
        """The size of the detector's image in pixels, less any padding. Zero if it is not known."""
        self.outline = self.rays(self.size * np.array([[0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1]]))
        """The rays through the middle of each edge."""

    def rays(self, pixels: Floats) -> Floats:
        """`[..., (u, v)]` to `[..., (x, y, z)]` in the optical frame, or NaN if no ray fits."""
        full = pixels.reshape(-1, 2) * self._scale + self._offset
        distorted = full @ self._unproject[:2, :2].T + self._unproject[:2, 2]
        rays = self._lens.rays(distorted) @ self._optical_R_image.T
        return rays.reshape(*pixels.shape[:-1], 3)
