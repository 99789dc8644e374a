"""Pixels to rays, against OpenCV's projection over the whole image."""

import numpy as np
import pytest
import rigs

from hybrid_belief_ros import Config, Detection
from hybrid_belief_ros.frontend.camera import Camera
from hybrid_belief_ros.frontend.detections import from_boxes_2d
from hybrid_belief_ros.frontend.mounting import BODY_R_OPTICAL
from hybrid_belief_ros.recordings.bag_types import make

cv2 = pytest.importorskip("cv2")
PIXELS = np.stack(np.meshgrid(np.linspace(0, 1279, 65), np.linspace(0, 719, 37)), -1).reshape(-1, 2)
ZERO = np.zeros(3)


def camera(config=None, **info):
    message = make("sensor_msgs/msg/CameraInfo", rigs.camera_info("c", **info).content)
    return Camera(message, config or Config())


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("plumb_bob", rigs.STRONG),
        ("plumb_bob", [-0.28, 0.08, 0.001, -0.002, -0.008]),
        ("rational_polynomial", rigs.RATIONAL),
        ("rational_polynomial", [0.5, -2.7, 0.0005, -0.0002, 1.6, 0.38, -2.5, 1.5]),
        (
            "rational_polynomial",
            [0.1, 0.02, 0.001, 0.002, 0, 0.05, 0, 0, 0.003, -0.001, 0.002, 0.001, 0.02, -0.03],
        ),
    ],
)
def test_a_ray_projects_to_its_pixel(model, terms):
    matrix = rigs.K * [[1.4, 1, 1], [1, 1.4, 1], [1, 1, 1]]
    rays = camera(matrix=matrix, distortion_model=model, d=terms).rays(PIXELS)
    pixels, _ = cv2.projectPoints(rays, ZERO, ZERO, matrix, np.array(terms, float))
    np.testing.assert_allclose(pixels[:, 0], PIXELS, atol=1e-3)
    # A polynomial has several inverses. The right one grows steadily from the centre.
    assert (np.diff(rays[:, 0].reshape(37, 65)) > 0).all()


def test_a_fisheye_ray_projects_to_its_pixel_and_may_point_backward():
    terms = np.array([-0.01, 0.04, -0.02, 0.003])
    rays = camera(distortion_model="equidistant", d=terms).rays(PIXELS)
    pixels, _ = cv2.fisheye.projectPoints(rays[None], ZERO, ZERO, rigs.K, terms)
    np.testing.assert_allclose(pixels[0], PIXELS, atol=1e-3)
    (ray,) = camera(distortion_model="equidistant", d=np.zeros(4)).rays(
        np.array([[630 + 500 * 1.8, 365]])
    )
    np.testing.assert_allclose(ray, [np.sin(1.8), 0, np.cos(1.8)], atol=1e-9)


def test_a_rectified_pixel_has_the_ray_of_the_raw_pixel_that_opencv_maps_to_it():
    terms, turn = np.array([-0.1, 0.02, 0.001, 0, 0]), rigs.pose(roll=0.02, pitch=-0.03)[:3, :3]
    projection = np.column_stack([rigs.K * [[1.1], [1.1], [1]], [-0.12 * 550, 0, 0]])
    info = {"d": terms, "r": turn.ravel(), "p": projection.ravel()}
    maps = cv2.initUndistortRectifyMap(rigs.K, terms, turn, projection, (1280, 720), cv2.CV_32FC1)
    u, v = PIXELS.astype(int).T
    rectified = camera(Config(camera_rectified=True), **info)
    raw = camera(**info).rays(np.column_stack([each[v, u] for each in maps]))
    rays = rectified.rays(np.column_stack([u, v]))
    np.testing.assert_allclose(rays / rays[:, 2:], raw, atol=1e-5)
    np.testing.assert_allclose(turn @ rectified.centre, [0.12, 0, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("info", "cause"),
    [
        ({"matrix": np.zeros(9)}, "not calibrated"),
        ({"distortion_model": "eucm", "d": [0.5]}, "'eucm' is unknown"),
    ],
)
def test_an_unusable_camera_is_named(info, cause):
    with pytest.raises(ValueError, match=cause):
        camera(**info)


def test_a_cut_box_is_trusted_less_along_the_cut_alone():
    def box(u, v):
        return Detection("", {}, pixels=(u, v, 200.0, 200.0))

    items = [box(600.0, 300.0), box(100.0, 300.0), box(600.0, 620.0)]
    whole, left, bottom = from_boxes_2d(items, BODY_R_OPTICAL, camera(), Config())
    assert whole.noise == (1, 1, 1)
    assert left.noise[0] > 3 > left.noise[2] == 1
    assert bottom.noise[2] > 3 > bottom.noise[0] == 1
