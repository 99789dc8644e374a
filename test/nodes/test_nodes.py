"""The two nodes, as separate processes over DDS."""

import itertools
import re
import signal
import sys
import time
from dataclasses import replace
from importlib.util import find_spec

import faults
import numpy as np
import pytest
from helpers import ROOT, assert_near, estimate, read_beliefs, read_objects

from hybrid_belief_ros import Slam, read_frames
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.frontend.topics import INPUTS
from hybrid_belief_ros.messages.fields import planar, seconds
from hybrid_belief_ros.recordings.params import load_config
from hybrid_belief_ros.sim import scenarios

pytest.importorskip("rclpy", reason="no ROS; `make test` sets one up")
pytest.importorskip(
    "hybrid_belief_ros.msg", reason="the messages are not built; `make test` builds them"
)

from geometry_msgs.msg import Point, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Path
from rclpy.qos import qos_profile_sensor_data
from rig import Rig
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from hybrid_belief_ros import msg, srv
from hybrid_belief_ros.nodes.conversions import build, read_belief
from hybrid_belief_ros.nodes.runtime import message_type

WORLD = scenarios.demo()
SETTINGS = WORLD.config.to_parameters() | {"input.reliable": True, "publish.rate": 20}
STAMPS = WORLD.truth.trajectory[:, 0]


def part(robot, start, stop):
    """A bag of some frames of the demo."""
    return faults.write(
        robot.folder / f"bag_{start}_{stop}", faults.events(WORLD)[3 * start : 3 * stop]
    )


def classes_of(belief, name):
    return {h.classes[belief.objects.index(name)] for h in belief.hypotheses}


def named(**classes):
    return msg.Assignment(objects=list(classes), classes=list(classes.values()))


def test_live_gives_the_answer_of_replay(robot, cli, tmp_path):
    paths, poses = robot.listen(Path, "path"), robot.listen(PoseWithCovarianceStamped, "pose")
    robot.start("hypothesis_manager", settings=SETTINGS)
    robot.start("belief_node", settings=SETTINGS)
    robot.play(bag := part(robot, 0, 120))
    robot.wait_until(STAMPS[-1])
    cli(
        "replay",
        bag,
        "--out",
        tmp_path / "out",
        "--params",
        ROOT / "config" / "demo.yaml",
        "--no-report",
    )
    for live, replayed in zip(robot.map(), read_objects(tmp_path / "out"), strict=True):
        assert_near(live, replayed, 1e-9)
    last = read_beliefs(tmp_path / "out")[-1]
    robot.wait(
        lambda: (
            [list(h.classes) for h in robot.belief.hypotheses]
            == [h["classes"] for h in last["hypotheses"]]
        )
    )
    assert robot.belief.pruned_mass_upper == pytest.approx(last["pruned_mass_upper"], rel=1e-6)
    robot.wait(
        lambda: len(paths[-1].poses) == 120 and poses[-1].header.stamp == paths[-1].header.stamp
    )
    assert se2.travel(planar(poses[-1].pose.pose), WORLD.truth.trajectory[-1, 1:]) < 0.3
    assert robot.figure("pairing") == (
        "message_filters" if find_spec("message_filters") else "built-in"
    )


@pytest.mark.long
def test_a_real_run_as_a_bag_gives_the_answer_of_replay(robot, cli, data, tmp_path):
    run, params = data / "runs" / "mrclam6_robot4", ROOT / "config" / "mrclam.yaml"
    cli("convert", run, "--out", tmp_path / "bag")
    cli("replay", run, "--out", tmp_path / "out", "--params", params, "--no-report")
    settings = load_config(params).to_parameters() | {"input.reliable": True, "input.queue": 10_000}
    robot.start("belief_node", settings=settings)
    robot.start("hypothesis_manager", settings=settings)
    robot.play(tmp_path / "bag", rate=40)
    # Odometry goes on after the last sighting. Only the very last frame is replay's alone.
    robot.wait_until(list(read_frames(run, load_config(params)))[-2].stamp)
    for live, replayed in zip(robot.map(), read_objects(tmp_path / "out"), strict=True):
        assert_near(live, replayed, 1e-6)


def test_the_truth_is_pruned_and_resurrected_and_a_dead_manager_costs_no_truth(robot):
    def truth_after(frames):
        """The probability of every hypothesis."""
        slam = estimate(WORLD.config, list(WORLD.frames())[:frames], choose_hypotheses=False)
        ids = slam.belief().objects
        every = itertools.product(slam.classes, repeat=len(ids))
        belief = slam.edit_hypotheses([dict(zip(ids, o, strict=True)) for o in every], clear=True)
        return {h.classes: h.probability_lower for h in belief.hypotheses}

    robot.start("belief_node", settings=SETTINGS)
    robot.play(part(robot, 0, 30))
    robot.wait_until(STAMPS[29])
    assert robot.call(
        srv.EditHypotheses, "edit_hypotheses", clear=True, add=[named(A="clutter")]
    ).success
    robot.wait(lambda: classes_of(robot.belief, "A") == {"clutter"})
    assert robot.belief.pruned_mass_upper < 0.95
    robot.play(part(robot, 30, 70))
    robot.wait_until(STAMPS[69])
    assert robot.belief.pruned_mass_lower > 0.999

    manager = robot.start("hypothesis_manager", settings=SETTINGS)
    robot.wait(lambda: robot.belief.certified)
    assert robot.belief.hypotheses[0].classes[robot.belief.objects.index("A")] == "person"
    assert robot.belief.pruned_mass_upper < 0.1

    manager.kill()
    robot.play(part(robot, 70, 90))
    robot.wait_until(STAMPS[89])
    belief, truth = robot.belief, truth_after(90)
    for each in belief.hypotheses:
        assert (
            each.probability_lower
            <= truth[each.classes] * (1 + 1e-6)
            <= each.probability_upper * (1 + 2e-6)
        )
    pruned = sum(
        p for classes, p in truth.items() if classes not in {h.classes for h in belief.hypotheses}
    )
    assert belief.pruned_mass_upper == pytest.approx(pruned, rel=1e-6)


def test_an_operator_steers_and_the_manager_outlives_the_belief_node(robot):
    robot.start("hypothesis_manager", settings=SETTINGS)
    first, bag = robot.start("belief_node", settings=SETTINGS), part(robot, 0, 60)
    robot.play(bag)
    robot.wait(lambda: robot.belief.stamp == STAMPS[59] and robot.belief.certified)
    assert robot.call(
        srv.SteerHypotheses, "steer_hypotheses", pin=[named(A="plant")], ban=[named(A="person")]
    ).success
    robot.wait(
        lambda: "plant" in classes_of(robot.belief, "A") and robot.belief.pruned_mass_lower > 0.99
    )
    assert robot.call(
        srv.SteerHypotheses, "steer_hypotheses", release=[named(A="plant"), named(A="person")]
    ).success
    robot.wait(lambda: robot.belief.certified)
    assert (
        "did you mean 'person'"
        in robot.call(srv.SteerHypotheses, "steer_hypotheses", pin=[named(A="persn")]).message
    )
    assert (
        "unknown object"
        in robot.call(srv.EditHypotheses, "edit_hypotheses", add=[named(Z="chair")]).message
    )

    near = robot.call(
        srv.ProbabilityNear,
        "probability_near",
        classes=["person"],
        radius=1.0,
        use_point=True,
        point=Point(x=5.0, y=1.5),
    )
    assert near.probability_lower > 0.99
    refused = robot.call(srv.ProbabilityNear, "probability_near", classes=["person"])
    assert (refused.success, refused.probability_upper) == (False, 1.0)

    first.terminate()
    first.wait()
    robot.start("belief_node", settings=SETTINGS)
    robot.play(part(robot, 0, 20))
    robot.wait(lambda: robot.belief.stamp == STAMPS[19] and len(robot.belief.hypotheses) == 3)


def test_save_kill_and_load_end_as_an_unbroken_run(robot, tmp_path):
    settings = SETTINGS | {"map.folder": str(tmp_path / "maps"), "map.checkpoint": 5}
    markers = robot.listen(MarkerArray, "markers")
    node = robot.start("belief_node", settings=settings)
    robot.play(part(robot, 0, 40))
    robot.wait_until(STAMPS[39])
    assert robot.call(srv.SaveMap, "save_map", name="half").success
    for name in "../outside", str(tmp_path / "outside"), "":
        assert "not the name of a file" in robot.call(srv.SaveMap, "save_map", name=name).message
    assert {each.name for each in tmp_path.rglob("*.npz")} == {"half.npz", "checkpoint.npz"}
    node.kill()
    robot.wait(lambda: not robot.node.count_publishers(f"{robot.namespace}/objects"))

    robot.start("belief_node", settings=settings | {"map.load": "half"})
    robot.play(part(robot, 40, 120))
    robot.wait_until(STAMPS[-1])
    unbroken = estimate(WORLD.config, WORLD.frames()).objects()
    assert_near(robot.map()[0], {o.object_id: o.pose[:2] for o in unbroken}, 0.02)
    assert_near(robot.map()[1], {o.object_id: o.probabilities for o in unbroken}, 0.005)

    (tmp_path / "maps" / "bad.npz").write_bytes(b"PK rubbish")
    assert "damaged" in robot.call(srv.LoadMap, "load_map", name="bad").message
    assert robot.belief.stamp == STAMPS[-1]
    assert robot.call(Trigger, "reset_map").success
    robot.wait(lambda: not robot.maps[-1].objects)
    robot.wait(lambda: {m.ns for m in markers[-1].markers} == {"", "pruned_mass"})
    assert robot.call(srv.LoadMap, "load_map", name="half").success
    robot.wait(lambda: robot.belief.stamp == STAMPS[39] and len(robot.maps[-1].objects) == 6)


@pytest.mark.parametrize("ending", ["signal", "exception"])
def test_the_node_saves_on_the_way_out(ending, robot, tmp_path, monkeypatch):
    (tmp_path / "fragile.py").write_text(
        "import os\nimport numpy as np\nclass Model:\n    def log_likelihood(self, views):\n"
        "        assert not os.path.exists('broken')\n        return np.log(views.scores[0])\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    settings = SETTINGS | {"map.folder": str(tmp_path), "semantic.model": "fragile:Model"}
    node = robot.start("belief_node", settings=settings)
    robot.play(part(robot, 0, 40))
    robot.wait_until(STAMPS[39])
    assert robot.call(Trigger, "map_changes").success
    if ending == "signal":
        node.send_signal(signal.SIGTERM)
    else:
        (robot.folder / "broken").touch()
        robot.start("player", part(robot, 40, 50))
    assert node.wait(60) == (ending == "exception")
    (slam := Slam(replace(WORLD.config, semantic_model="scores"))).load(tmp_path / "checkpoint.npz")
    assert_near({o.object_id: o.pose[:2] for o in slam.objects()}, robot.map()[0], 0.05)


def test_best_effort_and_reliable_publishers_are_both_heard(robot):
    robot.start("belief_node", settings=faults.SETTINGS)
    publishers = {
        kind: robot.node.create_publisher(message_type(INPUTS[kind].type), topic, quality)
        for kind, topic, quality in (
            ("odometry", "odom", qos_profile_sensor_data),
            ("bearings", "bearings", 10),
            ("classifications", "classifications", qos_profile_sensor_data),
        )
    }
    robot.wait(
        lambda: (
            robot.statuses and all(each.get_subscription_count() for each in publishers.values())
        )
    )
    for event in faults.events()[:90]:
        publishers[event.kind].publish(build(publishers[event.kind].msg_type, event.content))
        time.sleep(0.01)
    robot.wait_until(102.5)
    assert robot.map()[1]["B"][0] > 0.8


def test_silence_and_a_missing_clock_are_named(robot):
    node = robot.start("belief_node", settings={"use_sim_time": True})
    words = [
        "/odom for",
        "/bearings for",
        "/classifications for",
        "ROS time is 0.000",
        "use_sim_time",
    ]
    robot.wait(lambda: robot.statuses and all(each in robot.statuses[-1].message for each in words))
    assert all(each in node.log.read_text() for each in words)


def test_overload_sheds_frames_and_says_so_and_a_signal_mid_update_exits(robot):
    node = robot.start("belief_node", settings=SETTINGS | {"samples": 10_000, "input.queue": 3})
    robot.play(part(robot, 0, 120), rate=20)
    robot.wait_until(STAMPS[-1])
    robot.wait(lambda: robot.figure("shed"))
    assert (
        max(int(v.value) for s in robot.statuses for v in s.values if v.key == "frames waiting")
        <= 3
    )
    assert "cannot keep up" in node.log.read_text()
    np.testing.assert_allclose(robot.map()[0]["A"], WORLD.truth.poses["A"][:2], atol=0.6)

    heard = len(robot.beliefs)
    robot.start("player", part(robot, 0, 119), "--rate", 5)
    robot.wait(lambda: len(robot.beliefs) > heard + 2)
    node.send_signal(signal.SIGINT)
    assert node.wait(10) == 0
    assert "Traceback" not in node.log.read_text()


def test_a_slow_node_stays_fresh(robot):
    settings = SETTINGS | {"input.reliable": False, "input.max_age": 0.2, "samples": 10_000}
    robot.start("belief_node", settings=settings)
    robot.play(faults.write(robot.folder / "bag", faults.events()), rate=10)
    robot.wait_until(111.9)
    robot.wait(lambda: robot.figure("shed"))
    np.testing.assert_allclose(robot.map()[0]["A"], WORLD.truth.poses["A"][:2], atol=0.6)


def test_a_node_outlives_a_flood_of_sightings(robot):
    """The input is reliable, as a node that sheds may drop the flood before it has been counted."""
    run = faults.events()
    faults.of(run, "bearings", [60])[0].content["bearings"] *= 2000
    robot.start("belief_node", settings=SETTINGS)
    robot.play(faults.write(robot.folder / "bag", run), rate=10)
    robot.wait_until(111.9)
    robot.wait(lambda: robot.figure("over 1000 sightings") == "1")
    np.testing.assert_allclose(robot.map()[0]["A"], WORLD.truth.poses["A"][:2], atol=0.6)


def test_the_manual_lists_every_topic_and_service(robot):
    manual = (ROOT / "docs" / "ros.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\S+)` \| `((\w+)/(?:msg|srv)/\w+)`", manual, re.M)
    listed = {(name.lstrip("/"), kind) for name, kind, package in rows if find_spec(package)}
    names, node = ("belief_node", "hypothesis_manager"), robot.node
    queries = (
        node.get_subscriber_names_and_types_by_node,
        node.get_publisher_names_and_types_by_node,
        node.get_service_names_and_types_by_node,
    )

    def found():
        """Less what every lifecycle node has."""
        return {
            (topic.rpartition("/")[2], kind)
            for name, query in itertools.product(names, queries)
            for topic, (kind,) in query(name, robot.namespace)
            if not kind.startswith(("rcl_interfaces", "type_description", "lifecycle_msgs"))
        }

    for name in names:
        robot.start(name)
        robot.wait(lambda n=name: (n, robot.namespace) in node.get_node_names_and_namespaces())
    robot.wait(lambda: found() >= listed)
    assert found() == listed


def test_two_robots_side_by_side(robot, tmp_path):
    with Rig(tmp_path) as other:
        for rig in robot, other:
            rig.start("belief_node", settings=faults.SETTINGS | {"input.reliable": True})
            rig.start("hypothesis_manager", settings={"hypotheses.max": 2 if rig is robot else 5})
        renamed = faults.write(
            tmp_path / "renamed", faults.FAULTS["odd_names_and_whole_numbers"].make()
        )
        other.start("player", renamed, "--rate", 4)
        robot.play(faults.write(tmp_path / "plain", faults.events()), rate=4)
        for rig, names, count in (
            (robot, "ABCDEF", 2),
            (other, [faults.NAMES.get(n, n) for n in "ABCDEF"], 5),
        ):
            rig.wait_until(111.9)
            rig.wait(
                lambda r=rig, n=count: r.belief.stamp > 111.8 and len(r.belief.hypotheses) == n
            )
            assert {name for each in rig.beliefs for name in read_belief(each).objects} == set(
                names
            )


def test_map_to_odom_is_broadcast(robot):
    transforms = robot.listen(pytest.importorskip("tf2_msgs.msg").TFMessage, "tf", 1000)
    robot.start("belief_node", settings=SETTINGS)
    # The correction goes out with the odometry, so more must follow once the node has caught up.
    robot.play(part(robot, 0, 118), rate=5)
    robot.wait_until(111.7)
    robot.play(part(robot, 118, 120))
    robot.wait(lambda: seconds(transforms[-1].transforms[0].header.stamp) > 111.95)
    (last,) = transforms[-1].transforms
    assert (last.header.frame_id, last.child_frame_id) == ("map", "odom")
    shift, turn = last.transform.translation, last.transform.rotation
    map_T_odom = [shift.x, shift.y, 2 * np.arctan2(turn.z, turn.w)]
    map_T_base = se2.compose(map_T_odom, list(WORLD.frames())[-1].odom_T_base)
    assert se2.travel(map_T_base, WORLD.truth.trajectory[-1, 1:]) < 0.3


def test_the_safety_example_stops_the_robot_near_a_person(robot):
    commands = robot.listen(Twist, "cmd_vel", 100)
    wish = robot.node.create_publisher(Twist, "cmd_vel_in", 1)
    robot.node.create_timer(0.05, lambda: wish.publish(build(Twist, {"linear": {"x": 1}})))
    robot.start("belief_node", settings=SETTINGS)
    robot.spawn(
        sys.executable,
        ROOT / "examples" / "safety_stop.py",
        *robot.ros_arguments({"use_sim_time": True}),
    )

    def settles_at(speed):
        commands.clear()
        robot.wait(
            lambda: len(commands) > 20 and all(each.linear.x == speed for each in commands[-20:])
        )

    settles_at(0)
    # The robot passes 1.6 m from something that may be a person, and then leaves it behind.
    for start, stop, speed in (0, 25, 0), (25, 55, 1):
        robot.start("player", part(robot, start, stop), "--rate", 5, "--clock", "true")
        robot.wait_until(STAMPS[stop - 1])
        settles_at(speed)
