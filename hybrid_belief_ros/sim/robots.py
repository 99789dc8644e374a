"""Random robots: a place, a sensor, a detector, a tracker and odometry, all drawn from one seed.

No constant of the estimator can suit them all by luck, so they test its assumptions.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats
from ..core.config import Config
from ..recordings.truth import Truth
from .faults import random_faults
from .tracker import Tracker
from .world import World, usual_classifier

MOVER = "mover"
"""The prefix of the true ids of walkers and traffic."""
_START = 100.0  # The first stamp, in seconds.
_MOST_FRAMES = 900
_LEAST_FRAMES_IN_REACH = 8  # The robot slows down for a slow detector.


@dataclass(frozen=True)
class Place:
    """The scales of one kind of surroundings, in metres and seconds."""

    name: str
    radius: float
    """Of the circuit that the robot drives."""
    laps: float
    speed: float
    reach: float
    """The sensor's maximum range."""
    objects: int
    aside: tuple[float, float]
    """How near to the path, and how far from it, objects stand."""
    spacing: float
    """The least distance between two objects."""
    yaw_sigma: float
    """The yaw entry of `odometry.sigmas` for good odometry in this place."""


PLACES = (
    Place("desk", 1.5, 1.6, 0.25, 2.2, 12, (0.6, 1.4), 0.25, 0.005),
    Place("room", 4.5, 2.0, 0.7, 6.0, 18, (1.0, 3.0), 1.0, 0.008),
    Place("street", 45.0, 1.3, 7.0, 25.0, 60, (4.0, 10.0), 4.0, 0.001),
)


def place_of(seed: int) -> Place:
    return PLACES[seed % len(PLACES)]


def random_robot(seed: int = 0) -> World:
    """A random robot. Its `config` has the true noise and the `association` that suits its ids."""
    rng, place = np.random.default_rng([seed, 20]), place_of(seed)
    rate = _log_uniform(rng, 0.5, 30.0)
    length = place.laps * math.tau * place.radius
    step = min(place.speed / rate, place.reach / _LEAST_FRAMES_IN_REACH)
    step = max(step, length / _MOST_FRAMES)
    wobble = rng.uniform(0.0, 0.1), rng.uniform(0.0, math.tau)
    along = np.arange(0.0, length, step)
    path = _circuit(place, wobble, along)
    if place.name == "desk":  # A hand-held camera faces the desk, and moves sideways.
        path[:, 2] = se2.wrap(path[:, 2] + math.pi / 2)

    poorness = rng.choice([1.0, 3.0])
    shift = 0.015 * poorness * math.sqrt(place.reach / 6)
    ids = rng.choice(["true", "renewed", "reused", "swapped", "absent"])
    config = Config(
        classes=tuple(f"class_{c + 1}" for c in range(int(_log_uniform(rng, 1.0, 81.0)))),
        association="none" if ids == "absent" else "tracks",
        odometry_sigmas=(shift, 0.6 * shift, poorness * place.yaw_sigma),
        bearing_sigma=_log_uniform(rng, 0.004, 0.025),
        range_sigma=place.reach * _log_uniform(rng, 0.005, 0.025),
        range_use=bool(rng.random() < 0.55),
        range_max=place.reach,
        sensor_field_of_view=math.radians(rng.choice([60, 90, 120, 180, 360])),
    )
    tracker = Tracker(
        forget=math.inf if ids == "true" else max(rng.uniform(0.3, 3.0), 1.5 / rate),
        reuse=0.5 * (ids == "reused"),
        miss=rng.uniform(0.0, 0.25),
        ghosts=rng.uniform(0.0, 0.1) * min(5 / rate, 1.0),
        seed=seed,
        swap=min(0.1 / rate, 0.02) * (ids == "swapped"),
        gives_ids=ids != "absent",
    )

    spots = _scattered(place, wobble, rng)
    walkers = 0 if place.name == "desk" else int(rng.integers(3))
    traffic = int(rng.integers(4)) if place.name == "street" else 0
    # Each mover follows the circuit in a lane of its own. Traffic keeps pace with the robot.
    speeds = np.r_[
        rng.choice([-1, 1], walkers) * rng.uniform(0.6, 1.5, walkers),
        step * rate * rng.uniform(0.95, 1.05, traffic),
    ]
    starts = np.r_[rng.uniform(0, length, walkers), rng.uniform(0.2, 0.7, traffic) * place.reach]
    lanes = rng.uniform(-0.8, 0.8, len(speeds)) * place.aside[0]

    def move(stamp: float, poses: Floats) -> Floats:
        on_path = _circuit(place, wobble, starts + speeds * (stamp - _START))
        poses[len(spots) :, :2] = on_path[:, :2] + se2.polar(lanes, on_path[:, 2] + math.pi / 2)
        return poses

    names = [str(n) for n in range(len(spots))] + [f"{MOVER} {n}" for n in range(len(speeds))]
    truth = Truth(
        np.column_stack([np.round(_START + np.arange(len(path)) / rate, 6), path]),
        dict(zip(names, rng.choice(config.classes, len(names)).tolist(), strict=True)),
        dict(zip(names, np.pad(spots, [(0, len(speeds)), (0, 1)]), strict=True)),
    )
    classifier = usual_classifier(len(config.classes), rng.uniform(3.0, 10.0))
    return World(config, truth, seed, None, classifier, tracker, move)


def faulty_robot(seed: int = 0) -> World:
    """`random_robot` of the same seed, with one or two of the faults that real robots have."""
    world, rng = random_robot(seed), np.random.default_rng([seed, 22])
    config, truth = world.config, world.truth
    faults, path = random_faults(rng, truth.trajectory, config.range_max, config.range_use)
    return replace(world, truth=replace(truth, trajectory=path), faults=faults)


def with_true_ids(world: World) -> World:
    """The same robot as the paper would have it: known ids, with no ghosts and nothing moving."""
    still = {name: pose for name, pose in world.truth.poses.items() if not name.startswith(MOVER)}
    return replace(
        world,
        config=replace(world.config, association="known"),
        truth=replace(world.truth, poses=still),
        tracker=Tracker(math.inf, miss=world.tracker.miss if world.tracker else 0.0),
        change=None,
    )


def _log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def _circuit(place: Place, wobble: tuple[float, float], along: Floats) -> Floats:
    """Poses on a counter-clockwise circle with three bulges, whose depth and phase are given."""
    (depth, phase), angles = wobble, along / place.radius
    radii = 1 + depth * np.sin(3 * angles + phase)
    heading = angles + np.arctan2(radii, 3 * depth * np.cos(3 * angles + phase))
    return np.column_stack([se2.polar(place.radius * radii, angles), se2.wrap(heading)])


def _scattered(place: Place, wobble: tuple[float, float], rng: np.random.Generator) -> Floats:
    """Objects on both sides of the path, or inside it for a desk."""
    count = round(place.objects * rng.uniform(0.7, 1.3))
    poses = _circuit(place, wobble, rng.uniform(0, math.tau * place.radius, 20 * count))
    sides = 1 if place.name == "desk" else rng.choice([-1, 1], len(poses))
    aside = sides * rng.uniform(*place.aside, len(poses))
    spots: list[Floats] = []
    for spot in poses[:, :2] + se2.polar(aside, poses[:, 2] + math.pi / 2):
        if all(math.dist(spot, other) > place.spacing for other in spots):
            spots.append(spot)
    return np.array(spots[:count])
