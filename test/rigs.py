"""Sensor rigs as bags, from a seeded scene. Poses are scipy's, and pixels OpenCV's."""

import csv
import json
from dataclasses import dataclass, field, replace

import numpy as np
from faults import Event, write
from scipy.spatial.transform import Rotation

from hybrid_belief_ros.messages import fields

CLASSES = ["person", "chair", "table"]
SETTINGS = {
    "classes": CLASSES,
    "odometry.sigmas": [0.005] * 3,
    "bearing.sigma": 0.003,
    "range.sigma": 0.02,
}
STAMPS = np.round(100 + np.arange(61) / 10, 6).tolist()
SIZE = (0.6, 0.4, 0.8)
K = np.array([[500.0, 0, 630], [0, 510, 365], [0, 0, 1]])


def pose(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    matrix = np.eye(4)
    matrix[:3] = np.column_stack(
        [Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix(), [x, y, z]]
    )
    return matrix


OPTICAL, inv = pose(roll=-np.pi / 2, yaw=-np.pi / 2), np.linalg.inv


def parts(matrix):
    turn = Rotation.from_matrix(matrix[:3, :3]).as_quat()
    return dict(zip("xyz", matrix[:3, 3], strict=True)), dict(zip("xyzw", turn, strict=True))


def pose_fields(matrix):
    return dict(zip(("position", "orientation"), parts(matrix), strict=True))


def tf(stamp, parent, child, matrix, kind="tf", topic=""):
    change = dict(zip(("translation", "rotation"), parts(matrix), strict=True))
    link = {"header": fields.header(stamp, parent), "child_frame_id": child, "transform": change}
    return Event(stamp, kind, {"transforms": [link]}, topic)


def static(parent, child, matrix, stamp=99.9, topic=""):
    return tf(stamp, parent, child, matrix, "tf_static", topic)


class Scene:
    """A robot that swerves toward three objects, with one more behind it."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        spots = np.array([[6.5, 2, 0.7], [7, -2.3, 1.4], [8, 0.4, 0.5], [-3, 1, 0.6]])
        spots += rng.uniform(-0.3, 0.3, spots.shape)
        self.objects = {
            n: pose(*p, yaw=rng.uniform(-1, 1)) for n, p in zip("abcr", spots, strict=True)
        }
        self.mount = pose(
            *rng.uniform(-0.3, 0.3, 2), rng.uniform(0.4, 1), *rng.uniform(-0.1, 0.1, 3)
        )
        self.camera = self.mount @ OPTICAL

    def base(self, stamp):
        t = stamp - 100
        return pose(0.5 * t, 0.8 * np.sin(t / 2), yaw=0.25 * np.sin(t))

    def odometry(self, child="base_link", change=lambda base: base):
        return [
            Event(
                t,
                "odometry",
                {
                    "header": fields.header(t, "odom"),
                    "child_frame_id": child,
                    "pose": {"pose": pose_fields(change(self.base(t)))},
                },
            )
            for t in STAMPS
        ]

    def _arrays(self, kind, frame, mount, box, ids, topic=""):
        events = []
        for t in STAMPS:
            seen_from = inv(self.base(t) @ (mount(t) if callable(mount) else mount))
            results = [{"hypothesis": {"class_id": "chair", "score": 0.9}}]
            items = [
                {"id": n, "results": results, "bbox": box(seen_from @ self.objects[n])} for n in ids
            ]
            events.append(
                Event(t, kind, {"header": fields.header(t, frame), "detections": items}, topic)
            )
        return events

    def boxes_3d(self, frame, mount, ids="abc", topic=""):
        def box(seen):
            return {"center": pose_fields(seen), "size": dict(zip("xyz", SIZE, strict=True))}

        return self._arrays("detections_3d", frame, mount, box, ids, topic)

    def boxes_2d(self, frame, mount, pixel, ids="abc", topic=""):
        def box(seen):
            u, v = pixel(seen[:3, 3])
            return {"center": {"position": {"x": u, "y": v}}, "size_x": 10.0, "size_y": 10.0}

        return self._arrays("detections_2d", frame, mount, box, ids, topic)


def camera_info(frame, topic="", matrix=K, **more):
    usual = {"width": 1280, "height": 720, "distortion_model": "plumb_bob", "k": matrix.ravel()}
    return Event(99.9, "camera_info", {"header": fields.header(99.9, frame)} | usual | more, topic)


def project(point, terms=(0,) * 5, matrix=K):
    import cv2

    return cv2.projectPoints(point[None], np.zeros(3), np.zeros(3), matrix, np.array(terms, float))[
        0
    ].ravel()


@dataclass
class Case:
    make: object
    settings: dict = field(default_factory=dict)


RIGS = {}


def rig(settings=None):
    return lambda make: RIGS.setdefault(make.__name__, Case(make, settings or {})).make


def replay(cli, folder, run, settings=(), status=0):
    """What it printed, and the rows of objects.csv by id."""
    words = [f"--set={k}={json.dumps(v)}" for k, v in (SETTINGS | dict(settings)).items()]
    printed = cli(
        "replay",
        write(folder / "bag", run),
        "--out",
        folder / "out",
        "--no-report",
        *words,
        status=status,
    )
    if status:
        return printed, {}
    with (folder / "out" / "objects.csv").open() as file:
        return printed, {row["object_id"]: row for row in csv.DictReader(file)}


def fixed(scene):
    return [static("base_link", "cam_optical", scene.camera), *scene.odometry()]


@rig()
def control(s):
    return [*fixed(s), *s.boxes_3d("cam_optical", s.camera)]


REAR = pose(-0.2, 0, 0.4, yaw=np.pi) @ OPTICAL


@rig()
def two_cameras(s):
    return [
        *control(s),
        static("base_link", "rear_optical", REAR),
        *s.boxes_3d("rear_optical", REAR, "r"),
    ]


@rig(
    {
        "topics.detections_2d": ["front/boxes", "rear/boxes"],
        "topics.camera_info": ["front/info", "rear/info"],
        "sensors.rear_optical.bearing.sigma": 0.01,
    }
)
def two_cameras_on_their_own_topics(s):
    wide = K * [[0.6], [0.6], [1]]
    return [
        *fixed(s),
        static("base_link", "rear_optical", REAR),
        camera_info("cam_optical", "/front/info"),
        camera_info("rear_optical", "/rear/info", wide),
        *s.boxes_2d("cam_optical", s.camera, project, topic="/front/boxes"),
        *s.boxes_2d("rear_optical", REAR, lambda p: project(p, matrix=wide), "r", "/rear/boxes"),
    ]


def panning(s, delay):
    """tf comes between the images, so it must be interpolated."""

    def head(t):
        return s.mount @ pose(yaw=0.5 * np.sin(t), pitch=0.1 * np.cos(t))

    links = [tf(t, "base_link", "head", head(t)) for t in np.arange(99.87, 106.2, 0.07)]
    boxes = s.boxes_3d("cam_optical", lambda t: head(t) @ OPTICAL)
    late = [replace(each, time=each.time + delay) for each in boxes]
    return [*s.odometry(), static("head", "cam_optical", OPTICAL), *links, *late]


@rig()
def panning_head(s):
    return panning(s, 0.3)


@rig()
def panning_head_whose_tf_comes_after_the_boxes(s):
    return panning(s, 0.0)


@rig()
def late_mount(s):
    turned = pose(yaw=1.2) @ s.mount
    return [
        *s.odometry(),
        static("base_link", "lidar", turned, 103.0),
        *s.boxes_3d("lidar", turned),
    ]


@rig()
def empty_child_frame(s):
    return [
        static("r1/base_link", "cam_optical", s.camera),
        *s.odometry(""),
        *s.boxes_3d("cam_optical", s.camera),
    ]


@rig()
def namespaced_tf(s):
    other = static("base_link", "cam_optical", pose(yaw=2), 99.95, "/r2/tf_static")
    topics = {"odometry": "/r1/odom"}
    return [
        other,
        *(replace(e, topic=topics.get(e.kind, f"/r1/{e.kind}")) for e in panning_head(s)),
    ]


@rig()
def frame_only_in_items(s):
    for each in (run := control(s))[1 + len(STAMPS) :]:
        for item in each.content["detections"]:
            item["header"] = each.content["header"]
        each.content["header"] = fields.header(each.time, "")
    return run


def mounted_odometry(s, child_pose, change):
    return [
        static("base_link", "imu", child_pose),
        static("base_link", "cam_optical", s.camera),
        *s.odometry("imu", change),
        *s.boxes_3d("cam_optical", s.camera),
    ]


@rig()
def odometry_upside_down(s):
    imu = pose(0.1, 0, 0.2, roll=np.pi, yaw=1.0)
    return mounted_odometry(s, imu, lambda base: base @ imu)


@rig()
def odometry_that_starts_at_the_camera(s):
    return mounted_odometry(s, s.camera, lambda base: inv(s.camera) @ base @ s.camera)


@rig()
def a_camera_alone_with_its_own_odometry(s):
    return [
        *s.odometry("cam_optical", lambda base: base @ s.camera),
        *s.boxes_3d("cam_optical", s.camera),
    ]


@rig()
def odometry_on_tf(s):
    links = [tf(t, "odom", "base_footprint", s.base(t)) for t in STAMPS]
    body = [
        static("base_footprint", "base_link", pose(z=0.1)),
        static("base_link", "cam_optical", pose(z=-0.1) @ s.camera),
    ]
    return [*links, *body, *s.boxes_3d("cam_optical", s.camera)]


@rig()
def detections_in_odom(s):
    return [*s.boxes_3d("odom", lambda t: inv(s.base(t))), *s.odometry()]


@rig()
def detections_in_a_frame_fixed_to_odom(s):
    world = pose(3, -2, 0.5, yaw=1)
    return [
        static("world", "odom", inv(world)),
        *s.boxes_3d("world", lambda t: inv(s.base(t)) @ world),
        *s.odometry(),
    ]


def lens(s, pixel, **info):
    return [
        *fixed(s),
        camera_info("cam_optical", **info),
        *s.boxes_2d("cam_optical", s.camera, pixel),
    ]


RATIONAL = [12.6, -80.2, 0.001, 0.0, 160.0, 12.3, -78.9, 157.0]
STRONG = [0.23, -0.78, -0.003, -0.0001, 0.92]


@rig()
def rational_lens(s):
    return lens(
        s, lambda p: project(p, RATIONAL), d=RATIONAL, distortion_model="rational_polynomial"
    )


@rig()
def binned_region_of_interest(s):
    roi = {"x_offset": 100, "y_offset": 60, "width": 1100, "height": 600}
    return lens(
        s,
        lambda p: (project(p, STRONG) - [100, 60]) / 2,
        d=STRONG,
        roi=roi,
        binning_x=2,
        binning_y=2,
    )


@rig({"camera.rectified": True, "camera.width": 640, "camera.height": 480})
def rectified_and_resized(s):
    turn, new = pose(yaw=0.02, pitch=0.03)[:3, :3], K * [[0.9], [0.9], [1]]
    info = {"d": STRONG, "r": turn.ravel(), "p": np.column_stack([new, np.zeros(3)]).ravel()}
    return lens(s, lambda p: project(turn @ p, matrix=new) * [1 / 2, 2 / 3], **info)


@rig({"sensor.axes": "body"})
def camera_in_body_axes(s):
    return [
        static("base_link", "cam", s.mount),
        *s.odometry(),
        camera_info("cam"),
        *s.boxes_2d("cam", s.camera, project),
    ]


@rig()
def pixels_in_the_3d_box(s):
    for each in (run := control(s))[1 + len(STAMPS) :]:
        for item in each.content["detections"]:
            item["results"] = [item["results"][0] | {"pose": {"pose": item["bbox"]["center"]}}]
            item["bbox"] = {"center": {"position": {"x": 400.0, "y": 300.0}}, "size": {"x": 60.0}}
    return run


def localised(s):
    """The odometry jumps by a metre halfway, and a localiser's `map -> odom` makes up for that.

    Also gives the pose of the scene in the map.
    """
    map_T_scene, jump = pose(20, -5, yaw=1.0), pose(0.8, 0.6, yaw=0.2)
    before, after = s.odometry(), s.odometry(change=lambda base: jump @ base)
    run = [*before[:30], *after[30:], *control(s)[:1], *s.boxes_3d("cam_optical", s.camera)]
    for n, t in enumerate(STAMPS):
        link = tf(t + 1, "map", "odom", map_T_scene @ (inv(jump) if n >= 30 else pose()))
        run.append(replace(link, time=t - 0.001))
    return run, map_T_scene


def check(scene, run, found):
    """`found` has (x, y, z) by id."""
    ids = {item["id"] for each in run for item in each.content.get("detections", ())}
    assert set(found) == ids
    for name, position in found.items():
        np.testing.assert_allclose(position, scene.objects[name][:3, 3], atol=0.03)
