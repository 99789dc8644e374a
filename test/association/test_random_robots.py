"""Whole robots drawn from a seed. `python -m benchmarks.robots` runs a hundred others."""

from dataclasses import replace

import invariants
import pytest
from helpers import long

from benchmarks.robots import scored
from hybrid_belief_ros import Config, Slam
from hybrid_belief_ros.sim.robots import random_robot


@pytest.mark.parametrize("seed", [2, 3, 4, 5, 12, 20, *long(0, 1, 6, 7, 8, 9, 10, 11)])
def test_it_maps_from_the_default_noise_and_keeps_its_invariants(seed):
    world = random_robot(seed)
    config = Config(association=world.config.association, noise_learn=True, hypotheses_scope=5.0)
    slam, frames = Slam(config), list(world.frames())
    for frame in frames:
        slam.update(frame)
        invariants.check(slam)
    slam.settle()
    invariants.check(slam)
    figures = scored(world, frames, slam).figures()
    assert figures["f1"] > 0.8
    assert figures["path"] < 1.1 * figures["odometry"] + 0.1


def test_a_seed_gives_one_robot_and_seeds_cover_the_kinds():
    assert list(random_robot(12).frames()) == list(random_robot(12).frames())
    configs = [random_robot(seed).config for seed in range(60)]
    assert {(o.association, o.range_use) for o in configs} == {
        (ids, ranged) for ids in ("tracks", "none") for ranged in (True, False)
    }
    assert min(len(o.classes) for o in configs) == 1 < 60 < max(len(o.classes) for o in configs)


def test_late_frames_odd_sightings_and_lost_odometry_keep_the_invariants():
    frames = list(random_robot(3).frames())
    frames[20], frames[22] = frames[22], frames[20]
    frames[40] = replace(frames[40], odometry_age=1.0)
    frames[41] = replace(frames[41], bearings=())
    frames[42] = replace(frames[42], classifications=())
    frames[43] = replace(frames[43], bearings=frames[43].bearings * 2)
    slam = Slam(random_robot(3).config)
    for frame in frames:
        slam.update(frame)
        invariants.check(slam)
    assert len(slam.objects()) >= 10


def test_traffic_behind_a_slow_detector_with_no_ids_leaves_no_trail_of_objects():
    world = random_robot(251)
    slam, frames = Slam(world.config), list(world.frames())
    for frame in frames:
        slam.update(frame)
    slam.settle()
    assert scored(world, frames, slam).figures()["f1"] > 0.85
