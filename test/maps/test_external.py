"""Beside AMCL or slam_toolbox, which owns `map -> odom`."""

from dataclasses import replace

import faults
import numpy as np
import pytest
import rigs
import scenes
from helpers import assert_near, long
from scenes import feed, points

from hybrid_belief_ros import Config, Slam, read_frames
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.core.inputs import Odometry
from hybrid_belief_ros.frontend.odometry import OdometryBuffer
from hybrid_belief_ros.geometry import scheduler
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.sim.scenarios import hall, room, zeroed

MAP_T_HALL = np.array([30.0, -12.0, 2.0])


def beside(world, every=8, error=lambda n: np.zeros(3), start=0):
    """The frames, with a noisy localiser that corrects the odometry at every so many."""
    rng, frames = np.random.default_rng(world.seed), []
    for n, frame in enumerate(zeroed(list(world.frames()))):
        pose = se2.compose(MAP_T_HALL, world.truth.trajectory[n, 1:])
        pose = se2.compose(pose + error(n), rng.normal(0, [0.05, 0.05, 0.02]))
        found = tuple(se2.compose(pose, se2.inverse(frame.odom_T_base)))
        correction = found if n >= start and (n - start) % every == 0 else None
        via = (Odometry(frame.stamp, frame.odom_T_base, map_T_odom=correction),)
        frames.append(replace(frame, via=via))
    return replace(world.config, localiser_external=True), frames


def check(slam, world):
    true = [se2.transform(MAP_T_HALL, pose[:2]) for pose in world.truth.poses.values()]
    assert all(scenes.near(slam, each, 0.15) for each in true)
    assert len(points(slam)) == len(true)


@pytest.mark.parametrize("association", ["tracks", "known"])
@pytest.mark.parametrize("seed", [1, *long(2, 3, 4)])
def test_objects_stay_where_they_are_while_the_correction_jumps(association, seed, tmp_path):
    world = hall(seed)
    world = replace(world, config=replace(world.config, association=association))
    world = replace(world, tracker=world.tracker if association == "tracks" else None)
    config, frames = beside(world)
    slam, before, steps = Slam(config), {}, []
    for frame in frames:
        slam.update(frame)
        now = points(slam)
        steps.append(max((np.hypot(*(now[n] - before[n])) for n in now.keys() & before), default=0))
        before = now
    assert max(steps[130:]) < 0.1
    slam.settle()
    check(slam, world)

    slam.save(tmp_path / "map.npz")
    for mode in "mapping", "localization":
        (again := Slam(replace(config, mode=mode))).load(tmp_path / "map.npz")
        assert_near(points(again), points(slam), 0.02)
        assert not any(
            feed(
                again,
                [
                    replace(f, stamp=f.stamp + 1e3, via=(replace(f.via[0], stamp=f.stamp + 1e3),))
                    for f in frames[40:60]
                ],
            )
        )
        here = se2.compose(MAP_T_HALL, world.truth.trajectory[59, 1:])
        assert se2.travel(again.robot().pose, here) < 0.3


def test_the_localiser_starts_late_and_in_the_wrong_place():
    world = hall(5)
    config, frames = beside(world, 4, lambda n: np.array([4.0, 2.0, 1.0]) * (n < 14), start=6)
    feed(slam := Slam(config), frames[:5])
    assert "does not join the odometry" in slam.drops.standing["localiser"]
    feed(slam, frames[5:])
    slam.settle()
    check(slam, world)
    assert "localiser" not in slam.drops.standing


def test_a_brief_mistake_of_the_localiser_moves_nothing():
    world = hall(6)
    config, frames = beside(world, 1, lambda n: np.array([3.0, 0.0, 0.5]) * (n in (140, 141)))
    feed(slam := Slam(config), frames)
    slam.settle()
    check(slam, world)


def test_a_localiser_that_shifts_its_frame_is_named_and_gets_no_all_clear():
    world, shift = hall(6), np.array([1.2, 0.0, 0.0])
    config, frames = beside(world, 4, lambda n: shift * (n >= 140))
    feed(slam := Slam(config), frames[:140])
    assert slam.health()["ok"]
    feed(slam, frames[140:170])
    health = slam.health()
    assert (health["ok"], health["findings"][0]["code"]) == (False, "localiser")
    true = (se2.transform(MAP_T_HALL, pose[:2]) for pose in world.truth.poses.values())
    mapped = [point for point in true if scenes.near(slam, point, 0.3)]
    assert mapped
    for point in mapped:
        assert slam.probability_near(slam.classes, 0.3, point + shift[:2]).upper > 0.5


def test_a_localiser_that_dies_does_not_hold_the_map_to_the_odometry():
    config, frames = beside(hall(6), 4)
    silent = [replace(o, via=(replace(o.via[0], map_T_odom=None),)) for o in frames[60:]]
    feed(slam := Slam(config), frames[:60])
    fixes = len(slam._map.geometry.export()["fixes"])
    feed(slam, silent)
    assert 0 < fixes == len(slam._map.geometry.export()["fixes"])


def test_fixes_outlast_thinning_and_a_change_of_noise(monkeypatch):
    monkeypatch.setattr(scheduler, "_FIRST_THINNING", 128)
    config, frames = beside(world := room(steps=240), 2)
    feed(slam := Slam(replace(config, keyframe_repeats=1, noise_learn=True, samples=20)), frames)
    slam.settle()
    arrays = slam._map.geometry.export()
    assert len(arrays["keyframes"]) < slam._map.geometry.keyframe_count
    fixed = arrays["poses"][arrays["fixes"][:, 0].astype(int)]
    assert se2.travel(fixed, arrays["fixes"][:, 1:]).max() < 0.4
    true = {name: se2.transform(MAP_T_HALL, world.truth.poses[name][:2]) for name in points(slam)}
    assert_near(points(slam), true, 0.15)


def test_configure_sees_a_localiser_in_a_bag(cli, tmp_path):
    scene = rigs.Scene(1)
    run, map_T_odom = rigs.localised(scene)
    cli("configure", bag := faults.write(tmp_path / "bag", run), "--out", tmp_path / "params.yaml")
    config = load_config(tmp_path / "params.yaml")
    assert config.localiser_external
    feed(slam := Slam(config), read_frames(bag, config))
    true = {name: (map_T_odom @ scene.objects[name])[:2, 3] for name in "abc"}
    assert_near(points(slam), true, 0.05)


def test_a_correction_outlives_the_dropped_reading_that_brought_it():
    odometry, correction = OdometryBuffer(Config(), Drops()), (1.0, 2.0, 0.5)
    for stamp, given in (1.0, None), (1.0, correction), (1.1, None), (1.2, None):
        odometry.add(Odometry(stamp, (0.0, 0.0, 0.0), map_T_odom=given), stamp)
    assert [each.map_T_odom for each in odometry.take(2.0)] == [None, correction, None]
