"""From a bag to a map in two commands."""

import csv
import math
from dataclasses import replace

import faults
import numpy as np
import pytest
import rigs
import scenes

from hybrid_belief_ros import Config, HybridBeliefError, Slam
from hybrid_belief_ros.autoconfig import sample, trial
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.core.drops import Drops
from hybrid_belief_ros.core.inputs import Odometry
from hybrid_belief_ros.recordings.bag import Bag
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.recordings.run_folder import write_run_folder
from hybrid_belief_ros.sim import scenarios
from hybrid_belief_ros.sim.tracker import Tracker


def mapped(out):
    with (out / "objects.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if float(row["existence"]) > 0.5]
    return {r["object_id"]: r for r in rows}


def two_commands(cli, bag, folder, *words):
    printed = cli("configure", bag, "--out", file := folder / "my_robot.yaml", *words)
    cli("replay", bag, "--params", file, "--out", folder / "out", "--no-report")
    return load_config(file), printed, mapped(folder / "out")


@pytest.mark.parametrize(
    "name",
    ["two_cameras_on_their_own_topics", "odometry_on_tf", "namespaced_tf", "camera_in_body_axes"],
)
def test_a_rig_needs_no_edit(name, cli, tmp_path):
    pytest.importorskip("cv2")
    run = rigs.RIGS[name].make(scene := rigs.Scene(1))
    config, _, rows = two_commands(cli, faults.write(tmp_path / "bag", run), tmp_path)
    rigs.check(scene, run, {k: [float(row[axis]) for axis in "xyz"] for k, row in rows.items()})
    assert set(config.classes) <= set(rigs.CLASSES)
    assert config.association == "known"


@pytest.mark.parametrize(("forgets", "association"), [(True, "tracks"), (False, "known")])
def test_it_sees_whether_ids_persist_and_learns_the_noise(forgets, association, cli, tmp_path):
    world = scenes.room(laps=1.7)
    world = world if forgets else replace(world, tracker=None)
    bag = faults.write(tmp_path / "bag", faults.events(world), prefix="/robot/")
    config, printed, rows = two_commands(cli, bag, tmp_path)
    assert (config.association, config.topics_odometry) == (association, "/robot/odom")
    assert len(rows) == len(world.truth.poses)
    assert "Not settled" not in printed
    assert config.input_delay == 0
    assert config.objects_moving == ("person",) * forgets
    for name in "bearing_sigma", "range_sigma":
        assert 0.5 < getattr(config, name) / getattr(world.config, name) < 2


def test_lasting_ids_among_ghosts_are_not_taken_as_known(cli, tmp_path):
    world = scenes.room(tracker=Tracker(math.inf, ghosts=0.03))
    write_run_folder(tmp_path, world.messages(), world.config.classes)
    config, _, rows = two_commands(cli, tmp_path, tmp_path)
    assert config.association == "tracks"
    assert len(rows) <= len(world.truth.poses) + 1


def test_it_finds_late_stamps_and_replay_takes_the_delay_off(cli, tmp_path):
    world = scenes.square()
    late = (
        each if isinstance(each, Odometry) else replace(each, stamp=each.stamp + 0.4)
        for each in world.messages()
    )
    write_run_folder(tmp_path, late, world.config.classes)
    config, _, rows = two_commands(cli, tmp_path, tmp_path)
    assert config.input_delay == pytest.approx(0.4, abs=0.06)
    path, true = np.loadtxt(tmp_path / "out/trajectory.tum"), world.truth.trajectory
    found = np.column_stack([np.interp(true[:, 0], path[:, 0], path[:, n]) for n in (1, 2)])
    misses = se2.transform(se2.align(true[:, 1:3], found), found) - true[:, 1:3]
    assert np.hypot(*misses.T).mean() < 0.1
    assert len(rows) == len(world.truth.poses)


def test_a_delay_beyond_the_window_is_refused():
    with pytest.raises(HybridBeliefError, match=r"input\.window must be longer"):
        Config(input_delay=-3.0)


def raw_and_tracked(scene):
    """Odd class names, a second odometry topic, and each box also without its id."""
    run = rigs.detections_in_odom(scene)
    for event in faults.of(run, "detections_3d"):
        for item in event.content["detections"]:
            hypothesis = {"class_id": ODD.get(item["id"], "007"), "score": 0.9}
            item["results"] = [{"hypothesis": hypothesis}]
        raw = [item | {"id": ""} for item in event.content["detections"]]
        run.append(replace(event, content=event.content | {"detections": raw}, topic="/raw"))
    return run + [replace(each, topic="/wheels") for each in faults.of(run, "odometry")]


ODD = {"a": "007", "b": 'no", "#\n\x85', "c": "é" * 90}


def test_it_chooses_among_topics_says_what_is_open_and_keeps_an_earlier_file(cli, tmp_path):
    bag = faults.write(tmp_path / "bag", raw_and_tracked(rigs.Scene(1)))
    (tmp_path / "my_robot.yaml").write_text("mine")
    config, printed, _ = two_commands(cli, bag, tmp_path)
    assert config.topics_detections_3d == "/detections_3d"
    assert set(config.classes) == set(ODD.values())
    assert "Not settled: topics.odometry is /odom, but could be /wheels" in printed
    assert (tmp_path / "my_robot.yaml.1.bak").read_text() == "mine"
    config, _, _ = two_commands(cli, bag, tmp_path, "--set", "topics.detections_3d=/raw")
    assert (config.topics_detections_3d, config.association) == ("/raw", "none")


def test_a_bag_without_sightings_is_refused_with_what_it_holds(cli, tmp_path):
    bag = faults.write(tmp_path / "bag", faults.of(faults.events(scenarios.demo()), "odometry"))
    printed = cli("configure", bag, "--out", tmp_path / "my_robot.yaml", status=1)
    assert "no topic for bearings or detections" in printed
    assert "/odom: 120" in printed
    assert not (tmp_path / "my_robot.yaml").exists()


def test_replay_finds_the_classes_by_itself(cli, tmp_path):
    words = "--out", tmp_path / "out", "--no-report", "--set", "topics.detections_3d=detections_3d"
    bag = faults.write(tmp_path / "bag", raw_and_tracked(rigs.Scene(1)))
    assert "warning" not in cli("replay", bag, *words)
    for name, its_class in ODD.items():
        assert float(mapped(tmp_path / "out")[name][f"p_{its_class}"]) > 0.8
    chairs = faults.write(tmp_path / "chairs", rigs.detections_in_odom(rigs.Scene(1)))
    assert "only one class" in cli("replay", chairs, *words)


def test_a_long_bag_is_sampled_to_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "_MOST_MESSAGES", 640)
    world = scenarios.loop(objects=5, classes=2, steps=1500)
    bag = Bag(faults.write(tmp_path / "bag", faults.events(world)), Config(), Drops())
    contents, partly_read = sample.sample(bag, ["/odom"], lambda items, *_: items)
    stamps = contents["/odom"].stamps
    assert partly_read == {"/odom"}
    assert len(stamps) < 700
    assert stamps[:320] == pytest.approx(world.truth.trajectory[:320, 0])
    assert max(stamps) > world.truth.trajectory[-50, 0]


def test_the_trial_stops_early_and_still_sees_that_ids_come_back(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(trial, "_ENOUGH_OBJECTS", 25)
    updates, update = [], Slam.update
    monkeypatch.setattr(Slam, "update", lambda *both: (updates.append(1), update(*both))[1])
    cli("simulate", "--scenario", "loop", "--classes", 3, "--steps", 500, "--out", tmp_path / "run")
    cli("configure", tmp_path / "run", "--out", file := tmp_path / "robot.yaml")
    assert len(updates) < 150
    assert load_config(file).association == "known"
    assert load_config(file).hypotheses_scope > 0


def test_a_hint_that_equals_the_default_is_kept(cli, run_folder, tmp_path):
    cli("configure", run_folder, "--out", tmp_path / "params.yaml", "--set", "noise.learn=false")
    assert not load_config(tmp_path / "params.yaml").noise_learn
