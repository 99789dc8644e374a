"""A world that moves and changes."""

from dataclasses import replace

import hazards
import numpy as np
import pytest
import scenes
from faults import write
from helpers import estimate
from scenes import LAP, mapped, near, room, run

from hybrid_belief_ros import (
    Bearing,
    Classification,
    Config,
    Frame,
    HybridBeliefError,
    Slam,
    read_frames,
)
from hybrid_belief_ros.report.scoring import score
from hybrid_belief_ros.sim.tracker import Tracker
from hybrid_belief_ros.tracking.existence import Dropouts, Existence


def after_first_lap(place):
    def change(stamp, poses):
        poses[0, :2] += np.multiply(place, 1) if stamp > 100 + 0.8 * LAP else 0
        return poses

    return change


@pytest.mark.parametrize("seed", range(3))
def test_a_removed_chair_is_gone_after_the_second_pass(seed):
    world = room(1.6, seed, change=after_first_lap(np.nan))
    slam = run(world)
    assert [len(near(slam, pose)) for pose in world.truth.poses.values()] == [0] + [1] * 11


def test_a_moved_chair_is_found_at_its_new_place():
    world = room(1.6, change=after_first_lap([-1.2, -0.3]))
    slam, old = run(world), world.truth.poses["0"][:2]
    assert (len(near(slam, old)), len(near(slam, old + np.array([-1.2, -0.3])))) == (0, 1)


def test_out_of_view_or_hidden_is_no_evidence():
    """On the second pass a wide screen stands before the chair."""
    world = room(1.6, tracker=Tracker(1000.0))
    frames, chair = [], None
    for frame in world.frames():
        chair = chair or next(
            (i for (_, i), true in world.tracker.truth.items() if true == "0"), None
        )
        if frame.stamp > 100 + 0.8 * LAP:
            screen = [
                replace(b, object_id="screen", range=b.range - 0.8, box=(1.0, 1.0, 1.0, 0.0))
                if b.object_id == chair
                else b
                for b in frame.bearings
            ]
            frame = replace(frame, bearings=tuple(screen), classifications=())
        frames.append(frame)
    (found,) = (each for each in run(world, frames).objects() if each.object_id == chair)
    assert found.existence > 0.9


def walking(start, velocity, since=100.0):
    def change(stamp, poses):
        poses[0, :2] = np.add(
            poses[0, :2] if start is None else start, np.multiply(velocity, max(stamp - since, 0))
        )
        return poses

    return change


@pytest.mark.parametrize("forget", [0.1, 0.3, 3.0])
@pytest.mark.parametrize("listed", [(), ("person",)])
def test_a_person_who_walked_away_counts_while_near_and_not_ten_seconds_later(forget, listed):
    world = room(
        1.0,
        tracker=Tracker(forget, miss=0.2),
        change=walking([6, -4], [0, 1.2]),
        objects_moving=listed,
    )
    world.truth.classes["0"], world.truth.trajectory[:, 1:] = "person", [4.5, 0, 0]
    slam, answers = Slam(world.config), {}
    for frame in world.frames():
        slam.update(frame)
        answers[round(frame.stamp - 100, 1)] = slam.probability_near(["person"], 2.0)
        # An id that changes in every frame shows no motion. Those sightings fade as ghosts do.
        if frame.stamp == 105 and (listed or forget > 0.2):
            (walker,) = (each for each in slam.objects() if each.moving > 0.9)
            assert walker.velocity == pytest.approx((0, 1.2), abs=0.4)
            assert walker.pose[:2] == pytest.approx((6, 2), abs=0.4)
    assert answers[3.4].lower > 0.5
    assert max(each.upper for t, each in answers.items() if t > 14.5) < 0.01
    in_view = [o for o in mapped(slam) if o.pose[0] > 5.6 and abs(o.pose[1]) < 2.8]
    assert not [each for each in in_view if each.probabilities[1] > 0.5]


def test_a_mover_is_predicted_out_of_view():
    """It comes toward the robot, and the detector loses it at 3 m."""
    world = room(
        0.16,
        change=lambda t, poses: (
            walking([9.3, 0], [-1.2, 0])(t, poses) * (1 if t < 101.6 else np.nan)
        ),
    )
    world.truth.classes["0"], world.truth.trajectory[:, 1:] = "person", [4.5, 0, 0]
    frames = list(world.frames())
    assert run(world, frames[:8]).probability_near(["person"], 2.0).upper < 0.01
    assert run(world, frames[:16]).probability_near(["person"], 2.0).upper > 0.3


def test_a_landmark_that_drives_off_takes_its_pull_with_it():
    """It is the only thing in view, and it leaves with the robot."""
    world = room(
        1.0,
        tracker=Tracker(3.0),
        change=walking([4, 1], [0.7, 0], since=110),
        odometry_sigmas=(0.05, 0.05, 0.01),
    )
    seconds = world.truth.trajectory[:, 0] - 100
    world.truth.trajectory[:, 1:] = np.outer(
        np.where(seconds < 10, 0.1 * seconds, 0.7 * seconds - 6), [1, 0, 0]
    )
    world.truth.poses.update(
        {name: np.full(3, np.nan) for name in world.truth.poses if name != "0"}
    )
    frames = list(world.frames())
    assert len(mapped(run(world, frames[:50]))) == 1
    slam, known = run(world, frames), estimate(replace(world.config, association="known"), frames)
    assert [each.moving > 0.99 for each in slam.objects()] == [True]
    errors = [score(world.truth, each.trajectory(), [], ()).path_rmse for each in (slam, known)]
    assert errors[0] < 0.15 < 0.75 < errors[1]


@pytest.mark.parametrize("name", [*hazards.HAZARDS, *hazards.SOUND])
@pytest.mark.parametrize("mode", ["tracks", "none"])
def test_no_false_all_clear(name, mode, tmp_path):
    config = replace(Config.from_parameters(hazards.SETTINGS), association=mode)
    bag = write(tmp_path / "bag", hazards.run((hazards.HAZARDS | hazards.SOUND)[name]))
    slam = estimate(config, read_frames(bag, config))
    if name == "dead detector":
        with pytest.raises(HybridBeliefError, match="silent"):
            slam.probability_near(["person"], 2.0)
    else:
        upper = slam.probability_near(["person"], 2.0).upper
        assert upper < 0.01 if name in hazards.SOUND else upper > 0.5


def test_the_field_of_view_comes_from_the_sightings_unless_it_is_given():
    world = room(1.6, change=after_first_lap(np.nan))
    frames = list(world.frames())
    for width, left in (0.0, 0), (0.2, 1):
        slam = estimate(replace(scenes.CONFIG, sensor_field_of_view=width), frames)
        assert len(near(slam, world.truth.poses["0"])) == left


@pytest.mark.parametrize("rate", [0.1, 0.4])
def test_the_rate_of_misses_is_learned_though_most_views_are_new(rate):
    """A robot that drives past looks at each object twice from each side."""
    dropouts, rng = Dropouts(), np.random.default_rng(0)
    for _ in range(200):
        existence = Existence(dropouts)
        for direction in np.arange(8).repeat(2) / 3:
            if is_hit := rng.random() > rate:
                existence.add_sighting(0.0, 1.0)
            existence.add_look(direction, 5.0, is_hit, may_be_hidden=False)
    assert dropouts.rate == pytest.approx(rate, rel=0.3)


def test_a_doubtful_object_waits_for_a_visit_that_is_long_in_coming():
    """It is seen twice on each pass, with a low score, and the passes are ten minutes apart."""
    slam = Slam(Config(association="none", classes=("pole", "tree"), sensor_field_of_view=1.0))
    rng = np.random.default_rng(0)
    for stamp in range(100, 720):
        is_facing = stamp in (100, 101, 700, 701)
        bearing = Bearing("", rng.normal(0, 0.01), rng.normal(5, 0.02))
        seen = ((bearing,), (Classification("", {"pole": 0.6}),)) if is_facing else ()
        slam.update(Frame(stamp, (0.0, 0.0, 0.0 if is_facing else 0.6), *seen))
        if stamp == 699:
            assert [0.25 < each.existence < 0.5 for each in slam.objects()] == [True]
    assert [each.existence > 0.6 for each in slam.objects()] == [True]


def test_a_person_who_stood_for_a_moment_and_vanished_is_found_to_have_gone():
    settings = {"association": "tracks", "sensor.field_of_view": 2.4}
    slam = Slam(config := Config.from_parameters(hazards.SETTINGS | settings))
    for step in range(300):
        seen = [("c", "chair", 0.8, 3.0), *[("p", "person", -0.6, 1.8)] * (30 <= step < 45)]
        bearings = [Bearing(name, angle, distance) for name, _, angle, distance in seen]
        scores = [Classification(name, {kind: 0.97}) for name, kind, *_ in seen]
        slam.update(Frame(100 + step / 10, (0.0, 0.0, 0.0), bearings, scores))
        if step == 44:
            assert slam.probability_near(config.objects_moving, 2.5).lower > 0.5
        if step == 149:
            assert slam.probability_near(config.objects_moving, 2.5).upper < config.nav2_keep_out
    assert slam.probability_near(config.objects_moving, 2.5).upper < 0.1
