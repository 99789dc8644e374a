"""The bundled scenarios."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..core.inputs import Frame, Pose
from ..recordings.truth import Truth
from .tracker import Tracker
from .world import World, usual_classifier

_START = 100.0  # The first stamp, in seconds. Stamps near zero mean "unset" to much of ROS.


def paper(
    objects: int = 5,
    classes: int = 3,
    steps: int = 10,
    sigma: float = 0.015,
    seed: int = 0,
    laps: float = 1.0,
) -> World:
    """The paper's experiment, at its stated noise: a drive round the objects, by bearing alone.

    The paper gives no dimensions. Here the lap's radius is 6 m, and the objects fill a 7 m square.
    """
    rng = np.random.default_rng(seed)
    turn = laps * math.tau / max(steps, 3)
    path = _circle(6.0, -0.75 * math.pi + np.arange(steps) * turn)
    travel = se2.travel(*_circle(6.0, np.array([0.0, turn])))
    config = Config(
        classes=_numbered(classes),
        semantic_model="paper",
        semantic_sigma=sigma,
        range_use=False,
        odometry_sigmas=tuple(np.sqrt(np.array([0.3, 0.3, 0.03]) / travel)),
        initial_sigmas=tuple(np.sqrt([0.01, 0.01, 0.001])),
        bearing_sigma=math.sqrt(0.03),
    )
    return _random_world(config, path, 1.0, rng.uniform(-3.5, 3.5, (objects, 2)), rng, seed)


def loop(
    objects: int = 50,
    classes: int = 80,
    steps: int = 1000,
    sigma: float = 0.3,
    seed: int = 0,
    spacing: float = 1.2,
) -> World:
    """Laps round a ring of objects at 10 frames a second, sighting the five nearest with range."""
    rng = np.random.default_rng(seed)
    radius = max(objects * spacing / math.tau, 2.0)
    ring = se2.polar(radius + rng.uniform(-1, 1, objects), np.arange(objects) * math.tau / objects)
    config = Config(
        classes=_numbered(classes),
        semantic_model="paper",
        semantic_sigma=sigma,
        hypotheses_max=64,
        odometry_sigmas=(0.03, 0.03, 0.01),
        bearing_sigma=0.02,
        range_sigma=0.1,
    )
    path = _circle(radius + 2.5, np.arange(steps) * 0.3 / (radius + 2.5))
    return _random_world(config, path, 0.1, ring, rng, seed, nearest=5)


def room(
    objects: int = 50, classes: int = 80, steps: int = 3000, sigma: float = 0.3, seed: int = 0
) -> World:
    """The sensors of `loop`, at 40 frames a lap of 6 m radius, between two rings of objects."""
    rng = np.random.default_rng(seed)
    config = loop(1, classes, 1, sigma).config
    radii = np.resize([2.5, 9.5], objects) + rng.uniform(-0.4, 0.4, objects)
    rings = se2.polar(radii, np.arange(objects) * math.tau / objects)
    path = _circle(6.0, np.arange(steps) * math.tau / 40)
    return _random_world(config, path, 0.1, rings, rng, seed, nearest=5)


def circuit(objects: int = 100, classes: int = 3, steps: int = 690, seed: int = 0) -> World:
    """A 300 m loop and a little more, at 1 m/s, behind a tracker that forgets.

    The estimate has drifted by about 3 m when the first objects come back into view.
    """
    rng, radius = np.random.default_rng(seed), 300 / math.tau
    config = Config(
        classes=_numbered(classes),
        association="tracks",
        odometry_sigmas=(0.05, 0.05, 0.004),
        bearing_sigma=0.03,
        range_sigma=0.15,
        range_max=8.0,
    )
    aside = rng.choice([-1, 1], objects) * rng.uniform(1.5, 6.0, objects)
    spots = se2.polar(radius + aside, rng.uniform(0, math.tau, objects))
    world = _random_world(
        config, _circle(radius, np.arange(steps) * 0.5 / radius), 0.5, spots, rng, seed
    )
    return replace(
        world, classifier=usual_classifier(classes), tracker=Tracker(miss=0.1, seed=seed)
    )


def street(objects: int = 400, classes: int = 3, seed: int = 0) -> World:
    """A straight street at 10 m/s behind a tracker, with an object every 1.5 m and 12 in view."""
    rng, length = np.random.default_rng(seed), 1.5 * objects
    config = Config(
        classes=_numbered(classes),
        association="tracks",
        hypotheses_scope=8.0,
        odometry_sigmas=(0.03, 0.03, 0.003),
        bearing_sigma=0.02,
        range_sigma=0.1,
        range_max=10.0,
    )
    aside = np.resize([-1, 1], objects) * rng.uniform(2.0, 6.0, objects)
    spots = np.column_stack([1.5 * (np.arange(objects) + rng.uniform(0.2, 0.8, objects)), aside])
    path = np.outer(np.arange(0.0, length), [1.0, 0.0, 0.0])
    world = _random_world(config, path, 0.1, spots, rng, seed)
    return replace(
        world, classifier=usual_classifier(classes), tracker=Tracker(miss=0.05, seed=seed)
    )


def demo(steps: int = 120, sigma: float = 0.12, seed: int = 0) -> World:
    """The robot passes a person who, from that side, looks like clutter. Then it goes round."""
    scene = {
        "A": ("person", 5.2, 1.6, 0.0),
        "B": ("chair", 1.4, 1.6, 2.6),
        "C": ("clutter", 8.4, 1.9, 1.0),
        "D": ("plant", 7.0, 3.6, -2.0),
        "E": ("chair", 3.6, 3.6, 0.9),
        "F": ("clutter", 0.2, 3.4, -1.0),
    }
    straight, radius = 8.0, 2.6
    along = np.linspace(0, 2 * straight + 1.2 * math.pi * radius, steps)
    turned = np.clip((along - straight) / radius, 0, math.pi)
    turned += np.clip((along - 2 * straight - math.pi * radius) / radius, 0, math.pi)
    positions = np.cumsum(se2.polar(np.diff(along, prepend=0), turned), axis=0)
    config = Config(
        classes=("chair", "person", "plant", "clutter"),
        semantic_model="paper",
        semantic_sigma=sigma,
        odometry_sigmas=(0.03, 0.02, 0.015),
        bearing_sigma=0.02,
        range_sigma=0.25,
        range_max=6.0,
        hypotheses_max=3,
    )
    classes = [each[0] for each in scene.values()]
    poses = np.array([each[1:] for each in scene.values()])
    path = np.column_stack([positions, se2.wrap(turned)])
    return World(config, _truth(path, 0.2, list(scene), classes, poses), seed)


def tracker(objects: int = 10, steps: int = 345, seed: int = 0, walkers: int = 1) -> World:
    """Laps of a room at 1 m/s behind a tracker that forgets and sees ghosts, while people walk."""
    rng = np.random.default_rng(seed)
    classes = ("chair", "person", "plant")
    angles = (np.arange(objects) + rng.uniform(-0.25, 0.25, objects)) * math.tau / objects
    spots = se2.polar(np.resize([5.8, 2.2], objects) + rng.uniform(-0.4, 0.4, objects), angles)
    poses = np.pad(spots, [(0, walkers), (0, 1)])
    labels = [*rng.choice(["chair", "plant"], objects).tolist(), *["person"] * walkers]

    def walk(stamp: float, now: Floats) -> Floats:
        """Moves the walkers against the robot, each at its own pace and on its own circle."""
        own = np.arange(walkers)
        now[objects:] = _circle(4.8 - 0.7 * own, 1.5 + 2 * own - (stamp - _START) / (7.0 - own))
        return now

    config = replace(hall().config, classes=classes, hypotheses_scope=5.0)
    names = [str(n + 1) for n in range(len(poses))]
    truth = _truth(_circle(4.0, np.arange(steps) / 40), 0.1, names, labels, poses)
    faults = Tracker(1.0, miss=0.1, ghosts=0.02, seed=seed)
    return World(config, truth, seed, None, usual_classifier(3, 20.0), faults, walk)


def hall(seed: int = 0, objects: int = 24) -> World:
    """A lap and a half of 5 m radius at 1 m/s and 4 Hz, among objects of three classes."""
    rng = np.random.default_rng([seed, 9])
    path = _circle(5.0, np.arange(190) / 4 / 5)
    radii = 5 + rng.choice([-1, 1], objects) * rng.uniform(0.7, 3.0, objects)
    spots = se2.polar(
        radii, (np.arange(objects) + rng.uniform(0, 1, objects)) * 2 * np.pi / objects
    )
    config = Config(
        classes=("chair", "person", "plant"),
        association="tracks",
        odometry_sigmas=(0.03, 0.02, 0.015),
        bearing_sigma=0.015,
        range_sigma=0.08,
        range_max=5.0,
        sensor_field_of_view=2.4,
    )
    names = [str(n) for n in range(objects)]
    labels = [str(rng.choice(config.classes)) for _ in names]
    truth = _truth(path, 0.25, names, labels, np.pad(spots, [(0, 0), (0, 1)]))
    return World(config, truth, seed, None, usual_classifier(3), Tracker(1.0, miss=0.1, seed=seed))


def waking(world: World, start: int, steps: int, seed: int = 1) -> tuple[list[Frame], Floats]:
    """A later session for relocalisation: the frames of part of the path, and their true poses.

    The tracker's ids are new, and the odometry starts from zero.
    """
    path = world.truth.trajectory[start : start + steps] + np.array([1e5, 0, 0, 0])
    again = replace(
        world,
        truth=replace(world.truth, trajectory=path),
        seed=world.seed + 1000 * seed,
        tracker=Tracker(1.0, miss=0.1, ghosts=0.03, seed=seed),
    )
    return zeroed(list(again.frames())), path[:, 1:]


def zeroed(frames: Sequence[Frame]) -> list[Frame]:
    """The frames with their odometry expressed as if it had been started at the first of them."""

    def moved(pose: Pose) -> Pose:
        x, y, yaw = se2.between(frames[0].odom_T_base, pose).tolist()
        return x, y, yaw

    return [
        replace(
            frame,
            odom_T_base=moved(frame.odom_T_base),
            via=tuple(replace(each, pose=moved(each.pose)) for each in frame.via),
        )
        for frame in frames
    ]


def two_drives(seed: int, overlap: bool) -> tuple[World, World, Floats]:
    """Two robots drive parts of one hall's ring, or of two halls that differ only in layout.

    They share a fifth to a half of the ring. The pose returned is the second robot's start in the
    frame of the first one's start.
    """
    rng = np.random.default_rng([seed, 10])
    count, steps = int(rng.integers(24, 60)), rng.integers(70, 110, 2)
    start = steps[0] - rng.integers(25, 63)
    place = hall(seed, count)
    first, second = (
        replace(
            world,
            truth=replace(world.truth, trajectory=world.truth.trajectory[begin : begin + length]),
            seed=seed + 1000 * n,
            tracker=Tracker(1.0, miss=0.1, ghosts=0.03, seed=n),
        )
        for n, (world, begin, length) in enumerate(
            [
                (place, 0, steps[0]),
                (place if overlap else hall(seed + 10**6, count), start, steps[1]),
            ]
        )
    )
    return first, second, se2.between(*(o.truth.trajectory[0, 1:] for o in (first, second)))


def _numbered(classes: int) -> tuple[str, ...]:
    return tuple(f"class_{c + 1}" for c in range(classes))


def _circle(radius: float | Floats, angles: Floats) -> Floats:
    """Counter-clockwise poses."""
    return np.column_stack([se2.polar(radius, angles), se2.wrap(angles + math.pi / 2)])


def _random_world(
    config: Config,
    path: Floats,
    period: float,
    positions: Floats,
    rng: np.random.Generator,
    seed: int,
    nearest: int | None = None,
) -> World:
    count = len(positions)
    poses = np.column_stack([positions, rng.uniform(-math.pi, math.pi, count)])
    names = [str(n + 1) for n in range(count)]
    classes = rng.choice(config.classes, count).tolist()
    return World(config, _truth(path, period, names, classes, poses), seed, nearest)


def _truth(
    path: Floats, period: float, names: Sequence[str], classes: Sequence[str], poses: Floats
) -> Truth:
    stamps = np.round(_START + period * np.arange(len(path)), 6)
    return Truth(
        np.column_stack([stamps, path]),
        dict(zip(names, classes, strict=True)),
        dict(zip(names, poses, strict=True)),
    )
