"""Faults that robots deliver, as bags. Replay and the live node are both held to each outcome."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hybrid_belief_ros.core import se2
from hybrid_belief_ros.frontend.topics import INPUTS
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.recordings.bag_writer import open_bag
from hybrid_belief_ros.sim import scenarios


def classifier(true_class, _, rng):
    return rng.dirichlet(1 + 20 * np.eye(4)[true_class])


def world(**changes):
    """Twelve seconds at 10 Hz."""
    base = scenarios.demo(steps=120)
    base.truth.trajectory[:, 0] = np.round(100 + np.arange(120) / 10, 6)
    config = replace(base.config, semantic_model="scores", range_sigma=0.05, **changes)
    return replace(base, config=config, classifier=classifier)


WORLD = world()
SETTINGS = {"odometry.sigmas": [0.03, 0.02, 0.015], "bearing.sigma": 0.02, "range.sigma": 0.05}


@dataclass
class Event:
    time: float
    kind: str
    content: dict
    topic: str = ""

    @property
    def step(self):
        return round((self.time - 100) * 10)


def events(source=WORLD):
    return [Event(message.stamp, *fields.sensed(message)) for message in source.messages()]


def of(run, kind, steps=range(1000)):
    return [each for each in run if each.kind == kind and each.step in steps]


def write(path, run, storage="mcap", prefix="/"):
    topics = {"odometry": "odom"}
    with open_bag(path, storage) as bag:
        for each in sorted(run, key=lambda each: each.time):
            topic = each.topic or ("/" if each.kind.startswith("tf") else prefix) + topics.get(
                each.kind, each.kind
            )
            bag.write(topic, INPUTS[each.kind].type, each.time, each.content)
    return path


@dataclass
class Fault:
    make: object
    says: tuple = ()
    """What the warnings must mention."""
    settings: dict = field(default_factory=dict)
    names: dict = field(default_factory=dict)
    needs: str = "nav_msgs"


FAULTS = {}


def fault(*says, **options):
    return lambda make: FAULTS.setdefault(make.__name__, Fault(make, says, **options))


def check(case, positions, classes):
    """The map is the true one: by id, `positions` has (x, y) and `classes` the likeliest name."""
    truth, name = WORLD.truth, lambda text: case.names.get(text, text)
    assert classes == {name(k): name(c) for k, c in truth.classes.items()}
    found = np.array([positions[name(k)] for k in truth.poses])
    true = np.array(list(truth.poses.values()))[:, :2]
    # The map starts where the robot does, so it is checked both as it is and aligned.
    np.testing.assert_allclose(found, true, atol=0.6)
    np.testing.assert_allclose(found, se2.transform(se2.align(found, true), true), atol=0.1)


@fault("classifications", "bearings", "odometry")
def silent_topics():
    run = events()
    quiet = {"classifications": range(10, 40), "bearings": range(45, 55), "odometry": range(65, 90)}
    return [each for each in run if each.step not in quiet[each.kind]]


@fault("repeats")
def late_shuffled_repeated_and_empty():
    run, rng = events(), np.random.default_rng(0)
    sightings = [each for each in run if each.kind != "odometry"]
    run += [replace(each) for each in sightings[::7]]
    run += [
        Event(100.05 + k, "bearings", {"header": fields.header(100.05 + k, "")}) for k in range(10)
    ]
    for each in run:
        each.time += rng.uniform(0.06, 0.9) * (each.kind != "odometry")
    return run


@fault("stamp 0.000 with odometry at 1", "use_sim_time", "ahead of the odometry")
def zero_stamps_and_other_clocks():
    run = events()
    for each in of(run, "bearings", range(20, 25)):
        each.content["header"] = fields.header(0, "")
    for each in of(run, "classifications", range(30, 35)):
        each.content["header"] = fields.header(1.7e9 + each.time, "")
    of(run, "odometry", [50])[0].content["header"] = fields.header(1.7e9, "odom")
    return run


@fault("time jumped back")
def looping_bag():
    return [
        *(each for each in events() if each.step < 60),
        *(replace(e, time=e.time + 6) for e in events()),
    ]


@fault("the clock stepped back 3.0 s")
def clock_steps_back():
    run = events()
    for each in run:
        if each.step < 60:
            each.content["header"]["stamp"] = fields.time(each.time + 3)
    return run


@fault()
def odd_covariances_and_quaternions():
    run = events()
    for each in of(run, "odometry"):
        each.content["pose"]["covariance"] = [(0.0, 1e12, 1.79e308)[each.step % 3]] * 36
        turn = each.content["pose"]["pose"]["orientation"]
        turn.update(z=0.99 * turn["z"], w=0.99 * turn["w"])
    return run


@fault("not finite, or its quaternion is zero", "absurdly far", "jumped for one message")
def bad_odometry():
    run = events()
    poses = [each.content["pose"]["pose"] for each in of(run, "odometry")]
    for step, x in (0, 5000.0), (20, math.nan), (30, 1e300), (40, 250.0):
        poses[step]["position"]["x"] = x
    poses[50]["orientation"] = {"z": 0.0, "w": 0.0}
    return run


@fault()
def odometry_reset():
    run, poses = events(), [frame.odom_T_base for frame in WORLD.frames()]
    for each in of(run, "odometry", range(55, 120)):
        each.content["pose"]["pose"] = fields.pose(se2.between(poses[55], poses[each.step]))
    return run


MOUNT = (-0.4, 0.25, 3.0)


@fault(settings={"sensor.pose": list(MOUNT)})
def sensor_backward_by_parameter():
    return events(world(sensor_pose=MOUNT))


def detections(run, make):
    """The bearings and scores as one message of the top two classes."""
    for bearings, outputs in zip(of(run, "bearings"), of(run, "classifications"), strict=True):
        items = []
        for seen, output in zip(
            bearings.content["bearings"], outputs.content["classifications"], strict=True
        ):
            top = sorted(zip(output["scores"], outputs.content["classes"], strict=True))[-2:]
            results = [{"hypothesis": {"class_id": name, "score": score}} for score, name in top]
            if box := make(*se2.polar(seen["range"], seen["bearing"])):
                items.append({"id": seen["object_id"], "results": results, "bbox": box})
        yield (
            bearings.time,
            {"header": fields.header(bearings.time, "camera_optical"), "detections": items},
        )


def mounted(pose):
    camera = fields.transform(fields.header(0, "base_link"), "camera", pose)["transforms"]
    turn = {"rotation": {"x": -0.5, "y": 0.5, "z": -0.5, "w": 0.5}}
    optical = {
        "header": fields.header(0, "camera"),
        "child_frame_id": "camera_optical",
        "transform": turn,
    }
    return Event(99.0, "tf_static", {"transforms": [*camera, optical]})


CLASSES = {"classes": list(WORLD.config.classes)}


@fault(settings=CLASSES, needs="vision_msgs")
def detections_3d_in_an_optical_frame_by_tf():
    run = events(world(sensor_pose=MOUNT))
    found = detections(run, lambda x, y: {"center": {"position": {"x": -y, "y": 0.3, "z": x}}})
    return [
        mounted(MOUNT),
        *of(run, "odometry"),
        *(Event(t, "detections_3d", each) for t, each in found),
    ]


@fault(settings=CLASSES | {"range.max": 10.0}, needs="vision_msgs")
def detections_2d_with_camera_info():
    left = (0.1, 0.2, math.pi / 2)
    run = events(world(sensor_pose=left))

    def box(x, y):
        return x > abs(y) / 3 and {"center": {"position": {"x": 320 - 100 * y / x, "y": 240.0}}}

    info = Event(99.5, "camera_info", {"k": [100, 0, 320, 0, 100, 240, 0, 0, 1], "d": [0.0] * 5})
    return [
        mounted(left),
        info,
        *of(run, "odometry"),
        *(Event(t, "detections_2d", e) for t, e in detections(run, box)),
    ]


@fault()
def wrong_ids_and_wild_bearings():
    run, rng = events(), np.random.default_rng(0)
    for bearings, outputs in zip(of(run, "bearings"), of(run, "classifications"), strict=True):
        for seen, output in zip(
            bearings.content["bearings"], outputs.content["classifications"], strict=True
        ):
            if (chance := rng.random()) < 0.025:
                seen["bearing"] = rng.uniform(-3, 3)
            elif chance < 0.05:
                seen["object_id"] = output["object_id"] = str(rng.choice(list("ABCDEF")))
    return run


@fault()
def odd_scores():
    run = events()
    for each in of(run, "classifications"):
        for output in each.content["classifications"]:
            scores = np.array(output["scores"])
            top = scores == scores.max()
            output["scores"] = [
                1.0 * top,
                100 * scores,
                scores * top,
                scores[::-1],
                np.roll(1.0 * top, 1),
            ][each.step % 4 if each.step else 4]
        if each.step % 4 == 3:
            each.content["classes"].reverse()
    return run


@fault(
    "negative",
    "not finite",
    "differ in length",
    "unknown class",
    "empty object id",
    "degrees",
    "characters",
)
def unusable_sightings():
    run = events()
    outputs = [each.content for each in of(run, "classifications")]
    for step, scores in (10, [-1, 1, 1, 0]), (11, [math.nan, 1, 0, 0]), (12, [0.5, 0.5]):
        outputs[step]["classifications"][0]["scores"] = scores
    outputs[13]["classes"][0] = "dog"
    outputs[14]["classifications"][0]["object_id"] = ""
    outputs[15]["classifications"][0]["object_id"] = "x" * 1000
    of(run, "bearings")[16].content["bearings"][0]["bearing"] = 45.0
    return run


NAMES = {"A": "mug-22", "B": "007", "C": "стул 椅子", "D": "7", "chair": "56", "plant": "no"}


@fault(
    names=NAMES,
    settings={
        "classes": ["56", "person", "no", "clutter"],
        "range.max": 10,
        "initial.sigmas": [1, 1, 1],
    },
)
def odd_names_and_whole_numbers():
    run = events()
    for each in run:
        for item in *each.content.get("bearings", ()), *each.content.get("classifications", ()):
            item["object_id"] = NAMES.get(item["object_id"], item["object_id"])
        if each.kind == "classifications":
            each.content["classes"] = [NAMES.get(name, name) for name in each.content["classes"]]
    return run


@fault()
def no_parallax_and_a_singular_update():
    run = events()
    for each in of(run, "bearings", range(5)):
        for seen in each.content["bearings"]:
            seen["range"] = 0.0
    of(run, "bearings")[5].content["bearings"][0]["range"] = 1e-12
    return run
