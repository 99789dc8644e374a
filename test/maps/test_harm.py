"""What must not spoil a map: being carried off, wheel spin, passers-by and a new class."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import scenes
from helpers import assert_near, estimate, long, probabilities
from scenes import carried, feed, points

from hybrid_belief_ros import (
    Bearing,
    Classification,
    Config,
    Frame,
    HybridBeliefError,
    Sensor,
    Slam,
    read_frames,
)
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.faults import Faults, with_stop
from hybrid_belief_ros.sim.scenarios import hall, waking


def all_round(world):
    return replace(world, config=replace(world.config, sensor_field_of_view=0.0))


WORLD, OTHER_ROOM = all_round(hall(1, 16)), all_round(hall(51, 16))
FRAMES = list(WORLD.frames())


def loaded(file, pose=None, **changes):
    (slam := Slam(replace(WORLD.config, **changes))).load(file, pose)
    return slam


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    scenes.run(WORLD, FRAMES).save(file := tmp_path_factory.mktemp("room") / "map.npz")
    return file


@pytest.mark.parametrize("is_loaded", [True, False], ids=["loaded", "just made"])
def test_carried_to_another_room_it_changes_nothing(is_loaded, saved, tmp_path):
    slam = loaded(saved) if is_loaded else Slam(WORLD.config)
    early = waking(WORLD, 0, 50)[0] if is_loaded else FRAMES[:140]
    assert not feed(slam, early)[-1]
    before = points(slam)
    lost = feed(slam, carried(early, waking(OTHER_ROOM, 0, 70)[0]))
    assert all(lost[20:])
    assert not slam.health()["ok"]
    slam.save(tmp_path / "after.npz")
    for each in slam, loaded(tmp_path / "after.npz"):
        assert_near(points(each), before, 0.1)
        assert min(o.existence for o in scenes.mapped(each)) > 0.9


def test_lost_in_ground_that_was_mapped_after_the_load(tmp_path):
    world = all_round(hall(2, 40))
    frames = list(world.frames())
    scenes.run(world, frames[:12]).save(tmp_path / "start.npz")
    slam = loaded(tmp_path / "start.npz")
    assert not any(feed(slam, frames[12:95]))
    late, poses = waking(world, 55, 25)
    lost = feed(slam, carried(frames[:95], late))
    assert any(lost)
    assert se2.travel(slam.robot().pose, poses[-1]) < 0.4
    assert all(len(scenes.near(slam, pose, 0.25)) <= 1 for pose in world.truth.poses.values())


def test_a_false_alarm_loses_nothing():
    """Six neighbours are swapped for others at one moment, and the rest of the room stays."""
    moment = FRAMES[135].stamp
    robot = WORLD.truth.trajectory[135, 1:3]
    poses = np.array(list(WORLD.truth.poses.values()))
    swapped = np.hypot(*(poses[:, :2] - robot).T) < 5.5

    def change(stamp, poses):
        poses[swapped, :2] += [0.9, 0.9] if stamp >= moment else 0.0
        return poses

    frames = list(replace(WORLD, change=change).frames())
    slam = Slam(WORLD.config)
    lost = feed(slam, frames[:135] + carried(frames[:136], frames[135:], 0.0))
    assert not lost[-1]
    assert all(scenes.near(slam, pose) for pose in poses[~swapped])


@pytest.mark.parametrize("seed", [0, 1, *long(3, 4)])
def test_the_wheels_spin_for_three_seconds(seed):
    world = hall(seed, 16 if seed % 2 else 24)
    path = world.truth.trajectory
    truth = replace(world.truth, trajectory=with_stop(path, stop := path[90, 0], 3.0))
    slam = scenes.run(replace(world, truth=truth, faults=Faults(spin=(stop, stop + 3))))
    assert "wheel_spin" in [each["code"] for each in slam.health()["findings"]]
    assert all(scenes.near(slam, pose) for pose in truth.poses.values())
    assert len(scenes.mapped(slam)) == len(truth.poses)


def test_a_covered_lens_erases_nothing():
    slam = scenes.run(WORLD, FRAMES[:130])
    before = points(slam)
    feed(slam, (replace(f, bearings=(), classifications=(), sensor=Sensor()) for f in FRAMES[130:]))
    assert_near(points(slam), before, 0.1)


@pytest.mark.parametrize("association", ["tracks", "known"])
def test_someone_who_walks_past_a_save_is_not_in_the_map(association, tmp_path):
    world = WORLD if association == "tracks" else replace(WORLD, tracker=None)
    moving = ("person",) if association == "known" else ()
    slam = Slam(config := replace(WORLD.config, association=association, objects_moving=moving))
    for n, frame in enumerate(list(world.frames())[:60]):
        if n >= 45:
            x, y, _ = se2.between(WORLD.truth.trajectory[n, 1:], [-3 + 0.3 * (n - 45), 1.5, 0.0])
            frame = replace(
                frame,
                bearings=(*frame.bearings, Bearing("walker", np.arctan2(y, x), np.hypot(x, y))),
                classifications=(*frame.classifications, Classification("walker", {"person": 1})),
            )
        slam.update(frame)
    assert next(each for each in slam.objects() if each.object_id == "walker").moving > 0.5
    slam.save(tmp_path / "map.npz")
    for mode in ["localization", "mapping"][: 1 + (association == "tracks")]:
        (again := Slam(replace(config, mode=mode))).load(tmp_path / "map.npz")
        assert "walker" not in [each.object_id for each in again.objects()]
        assert points(again).keys() == points(slam).keys()


@pytest.mark.parametrize("model", ["scores", "paper"])
@pytest.mark.parametrize("place", [0, 4])
def test_the_detector_gains_a_class(model, place, tmp_path):
    world = scenarios.demo()
    config = replace(world.config, semantic_model=model)
    (old := estimate(config, list(world.frames())[:50])).save(tmp_path / "map.npz")
    classes = (*config.classes[:place], "stool", *config.classes[place:])
    (new := Slam(replace(config, classes=classes))).load(tmp_path / "map.npz")
    assert 1e-4 < probabilities(new)[:, place].min() <= probabilities(new)[:, place].max() < 0.25
    rest = np.delete(probabilities(new), place, axis=1)
    np.testing.assert_allclose(rest / rest.sum(1, keepdims=True), probabilities(old), atol=0.03)
    new.save(tmp_path / "wider.npz")
    (again := Slam(new.config)).load(tmp_path / "wider.npz")
    np.testing.assert_allclose(probabilities(again), probabilities(new), atol=0.01)


@pytest.mark.parametrize("mode", ["mapping", "localization"])
def test_with_no_classes_given_a_new_one_comes_from_the_input(mode, saved):
    frames, poses = waking(WORLD, 0, 10)
    slam = loaded(saved, poses[0], classes=(), mode=mode)
    for frame in frames:
        outputs = (replace(o, scores=o.scores | {"stool": 0.01}) for o in frame.classifications)
        slam.update(replace(frame, classifications=tuple(outputs)))
    assert slam.classes == (*WORLD.config.classes, "stool")
    assert not slam.drops.counts
    assert se2.travel(slam.robot().pose, poses[-1]) < 0.3


def test_time_restarts_and_the_backup_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    slam = Slam(replace(WORLD.config, map_folder=str(tmp_path / "file" / "maps")))
    feed(slam, FRAMES[:60])
    before = points(slam)
    feed(slam, [replace(FRAMES[0], restart=True), *FRAMES[1:30]])
    assert_near(points(slam), before, 0.15)
    assert any("could not be saved" in cause for cause in slam.drops.counts)


@pytest.mark.parametrize("action", ["reset", "load"])
def test_nothing_of_the_old_map_answers(action, saved):
    slam, sensor = Slam(WORLD.config), Sensor()
    stray = Classification("", {"person": 1.0})
    slam.update(Frame(5.0, (0.0, 0.0, 0.0), unplaced=(stray,), sensor=sensor))
    assert slam.probability_near(["person"], 0.3).upper > 0.9
    slam.reset() if action == "reset" else slam.load(saved, (5.0, 0.0, 0.0))
    slam.update(Frame(5.1, (0.0, 0.0, 0.0), sensor=sensor))
    assert slam.probability_near(["person"], 0.3).upper < 0.3


def test_a_later_visit_says_what_appeared_went_or_moved(tmp_path):
    world = all_round(hall(3, 20))
    classes = dict.fromkeys(world.truth.poses, "chair") | {"4": "plant", "9": "person"}
    world = replace(world, truth=replace(world.truth, classes=classes))
    first = np.array(list(world.truth.poses.values()))
    then, now = first.copy(), first.copy()
    then[9], now[15], now[4, :2] = np.nan, np.nan, first[4, :2] + [1.0, 0.8]
    scenes.run(replace(world, change=lambda *_: then)).save(tmp_path / "map.npz")
    slam = loaded(tmp_path / "map.npz")
    assert slam.changes() == []
    feed(slam, waking(replace(world, change=lambda *_: now), 0, 190)[0])
    changes = {each.kind: each for each in slam.changes()}
    assert len(slam.changes()) == 3
    for kind, name, place in (
        ("appeared", "person", now[9]),
        ("went", "chair", then[15]),
        ("moved", "plant", now[4]),
    ):
        assert changes[kind].class_name == name
        np.testing.assert_allclose(changes[kind].position, place[:2], atol=0.4)
    np.testing.assert_allclose(changes["moved"].old_position, then[4, :2], atol=0.4)


def test_a_map_is_refused_if_the_detector_has_lost_a_class(saved):
    with pytest.raises(HybridBeliefError, match="has the classes"):
        loaded(saved, classes=("chair", "plant"))


@pytest.mark.long
def test_correlated_sightings_do_not_make_it_lost_in_a_turn(data):
    config = Config(association="tracks", noise_learn=True, topics_detections_3d="/detections")
    config = replace(config, classes=("pole", "trunk", "vehicle"))
    frames = islice(read_frames(data / "loops" / "kitti_00" / "bag", config), 200)
    assert not any(feed(slam := Slam(config), frames))
    assert slam.noise()["bearing.repeats"] > 10
