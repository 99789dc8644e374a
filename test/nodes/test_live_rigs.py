"""Rigs and hazards, played into the belief node."""

import sys
from dataclasses import replace

import detectors
import faults
import hazards
import numpy as np
import pytest
import rigs
import scenes
from helpers import ROOT, assert_near, estimate, long

from benchmarks.map_score import MapScore
from hybrid_belief_ros import msg, read_frames
from hybrid_belief_ros.messages.fields import seconds
from hybrid_belief_ros.nodes.conversions import read_objects, with_states
from hybrid_belief_ros.recordings.params import load_config


@pytest.mark.parametrize(
    "name", ["two_cameras", "two_cameras_on_their_own_topics", "panning_head", "odometry_on_tf"]
)
def test_the_map_is_right(name, robot):
    pytest.importorskip("vision_msgs")
    pytest.importorskip("tf2_msgs")
    scene, case = rigs.Scene(3), rigs.RIGS[name]
    settings = rigs.SETTINGS | case.settings | {"input.reliable": True, "topics.tf_static": "fixed"}
    robot.start("belief_node", settings=settings)
    run = case.make(scene)
    run = [replace(each, topic="/fixed") if each.kind == "tf_static" else each for each in run]
    robot.play(faults.write(robot.folder / "bag", run), rate=3, settings=settings)
    robot.wait_until(rigs.STAMPS[-1])
    rigs.check(scene, run, robot.positions())


@pytest.mark.parametrize(
    ("name", "package"),
    [("yolo_ros", "yolo_msgs"), ("depthai_example", "depthai_ros_msgs")],
)
def test_a_detectors_own_messages(name, package, robot):
    for each in package, "tf2_msgs":
        pytest.importorskip(each, reason=f"{each} is not installed")
    scene, case = rigs.Scene(3), detectors.PUBLISHERS[name]
    settings = rigs.SETTINGS | case.settings | {"input.reliable": True, "topics.tf_static": "fixed"}
    settings |= {"detector.labels": "coco"}
    settings["topics.detections_3d"] = topic = case.settings["topics.detections_3d"].lstrip("/")
    run = case.make(detectors.of_rig(scene))
    run = [replace(each, topic="/fixed") if each.kind == "tf_static" else each for each in run]
    run = [each for each in run if "/msg/" not in each.kind or each.topic == f"/{topic}"]
    robot.start("belief_node", settings=settings)
    robot.play(detectors.write(robot.folder / "bag", run), rate=3, settings=settings)
    robot.wait_until(rigs.STAMPS[-1])
    found = sorted(robot.positions().values(), key=lambda each: each[1])
    true = sorted((scene.objects[n][:3, 3] for n in "abc"), key=lambda each: each[1])
    np.testing.assert_allclose(found, true, atol=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "package"),
    [("yolo_ros", "yolo_msgs"), ("depthai_example", "depthai_ros_msgs")],
)
def test_the_control_scene_in_a_detectors_own_messages(name, package, robot, cli, data):
    for each in package, "tf2_msgs":
        pytest.importorskip(each, reason=f"{each} is not installed")
    run = detectors.PUBLISHERS[name].make(detectors.control(data))
    bag, file = detectors.write(robot.folder / "bag", run), robot.folder / "robot.yaml"
    cli("configure", bag, "--out", file, "--set", "detector.labels=coco")
    cli("replay", bag, "--params", file, "--out", robot.folder, "--no-report")
    robot.launch("bag", f"bag:={bag}", "rate:=3", f"params_file:={file}")
    states = robot.listen(msg.ObjectStateArray, "object_states")
    score = MapScore.of(data / "faults/control", robot.folder)
    robot.wait_until(end := score.path[-1, 0] - 0.5)
    robot.wait(lambda: states and seconds(states[-1].header.stamp) >= end)
    # The live objects, in place of replay's. Its path serves only to align them.
    live = with_states(read_objects(robot.maps[-1]), states[-1])
    columns = np.array([[*o.pose[:2], o.existence, o.moving] for o in live], dtype=str).T
    score.objects = dict(zip(["x", "y", "existence", "moving"], columns, strict=True))
    assert score.figures()["f1"] >= 0.95


def test_beside_a_localiser_it_broadcasts_nothing_and_leaves_initialpose_alone(robot):
    pytest.importorskip("vision_msgs")
    tf = robot.listen(pytest.importorskip("tf2_msgs.msg").TFMessage, "tf", 1000)
    run, map_T_scene = rigs.localised(scene := rigs.Scene(3))
    run = [replace(each, topic="/fixed") if each.kind == "tf_static" else each for each in run]
    settings = rigs.SETTINGS | {"input.reliable": True, "topics.tf_static": "fixed"}
    settings |= {"localiser.external": True, "noise.learn": True}
    robot.start("belief_node", settings=settings)
    robot.play(faults.write(robot.folder / "bag", run), rate=3, settings=settings)
    robot.wait_until(rigs.STAMPS[-1])
    assert_near(robot.map()[0], {n: (map_T_scene @ scene.objects[n])[:2, 3] for n in "abc"}, 0.05)
    robot.wait(lambda: len(tf) >= len(rigs.STAMPS))
    assert len(tf) == len(rigs.STAMPS)
    assert not robot.node.count_subscribers(f"{robot.namespace}/initialpose")


def test_a_topic_of_a_type_with_no_decoder_is_named(robot):
    from geometry_msgs.msg import Twist

    robot.start("belief_node")
    robot.node.create_publisher(Twist, "detections_3d", 1)
    robot.wait(lambda: any("add to detector.decoders" in each.message for each in robot.statuses))


@pytest.mark.parametrize("cases", [["dead detector"], *long(list(hazards.HAZARDS)[1:5])])
def test_no_hazard_is_an_all_clear_and_the_example_stops_for_a_dead_detector(robot, cases):
    from geometry_msgs.msg import Twist

    from hybrid_belief_ros import srv

    commands = robot.listen(Twist, "cmd_vel", 100)
    wish, forward = robot.node.create_publisher(Twist, "cmd_vel_in", 1), Twist()
    forward.linear.x = 1.0
    robot.node.create_timer(0.05, lambda: wish.publish(forward))
    robot.start("belief_node", settings=hazards.SETTINGS | {"input.reliable": True})
    robot.spawn(
        sys.executable,
        ROOT / "examples" / "safety_stop.py",
        *robot.ros_arguments({"use_sim_time": True}),
    )
    for n, name in enumerate(["nothing in view", *cases]):
        # Each plays the same stamps again, and so starts the map afresh.
        run = hazards.run((hazards.SOUND | hazards.HAZARDS)[name])
        robot.maps.clear()
        robot.play(faults.write(robot.folder / str(n), run), "--clock", "true")
        robot.wait_until(hazards.END - (1.0 if name == "dead detector" else 0.0))
        answer = robot.call(srv.ProbabilityNear, "probability_near", classes=["person"], radius=2.0)
        if name in hazards.SOUND:
            assert answer.probability_upper < 1e-6
        else:
            assert answer.probability_upper > 0.8
        assert ("'base_link' has been silent" in answer.message) == (name == "dead detector")
        robot.wait(lambda n=name: [c.linear.x for c in commands[-10:]] == [n in hazards.SOUND] * 10)


def test_tracks_live_give_the_map_of_replay_and_announce_merges(robot, cli):
    from hybrid_belief_ros import srv

    world = scenes.room(1.6, noise_learn=True)
    settings = world.config.to_parameters() | {"input.reliable": True}
    associations = robot.listen(msg.Associations, "associations")
    states = robot.listen(msg.ObjectStateArray, "object_states")
    robot.start("hypothesis_manager", settings=settings)
    robot.start("belief_node", settings=settings)
    robot.play(bag := faults.write(robot.folder / "bag", faults.events(world)))
    robot.wait_until(end := world.truth.trajectory[-1, 0])
    slam = estimate(world.config, read_frames(bag, world.config))
    assert_near(robot.map()[0], {o.object_id: o.pose[:2] for o in slam.objects()}, 1e-6)
    robot.wait(
        lambda: all(m and seconds(m[-1].header.stamp) >= end - 1e-6 for m in (associations, states))
    )
    assert [each.existence for each in states[-1].objects] == pytest.approx(
        [o.existence for o in slam.objects()]
    )
    merges = [(each.absorbed, each.into) for each in associations[-1].merges]
    assert merges == [(each.absorbed, each.into) for each in slam.associations().merges]
    assert all(each.candidates for each in associations[-1].tracks)
    robot.wait(lambda: len(robot.belief.hypotheses) == 8 and robot.figure("learned range.sigma"))
    old = msg.Assignment(objects=[merges[0][0]], classes=["person"])
    assert robot.call(srv.EditHypotheses, "edit_hypotheses", add=[old]).success


@pytest.mark.long
def test_the_desk_live_gives_the_map_of_replay(robot, cli, data):
    for package in "vision_msgs", "tf2_msgs":
        pytest.importorskip(package, reason=f"{package} comes only with a ROS installation")
    cli(
        "configure",
        bag := data / "detections/tum_fr2_desk/bag",
        "--out",
        file := robot.folder / "desk.yaml",
    )
    config = load_config(file, ["input.reliable=true"])
    slam = estimate(config, frames := list(read_frames(bag, config)))
    settings = config.to_parameters()
    robot.start("belief_node", settings=settings)
    robot.play(bag, rate=2, settings=settings)
    robot.wait_until(frames[-1].stamp)
    assert_near(robot.map()[0], {o.object_id: o.pose[:2] for o in slam.objects()}, 1e-3)
