"""The launch files under the real `ros2 launch`, and pairing by the real message_filters."""

import signal

import faults
import pytest
import rigs
import scenes
from helpers import ROOT

from hybrid_belief_ros import Config, msg
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.recordings.params import write_params
from hybrid_belief_ros.sim.scenarios import hall


def finish(robot, process, stamp, hypotheses):
    robot.wait_until(stamp)
    robot.wait(lambda: len(robot.belief.hypotheses) == hypotheses)
    assert (
        dict(zip(robot.belief.objects, robot.belief.hypotheses[0].classes, strict=True))
        == faults.WORLD.truth.classes
    )
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
    assert "Traceback" not in process.log.read_text()
    assert "ERROR" not in process.log.read_text()
    return process.log.read_text().partition("user interrupted")[0]


def test_demo(robot):
    process = robot.launch("demo", "rate:=5")
    robot.wait_until(123.8)
    reports = len(robot.statuses)
    robot.wait(lambda: len(robot.statuses) > reports + 7)  # Longer than a topic may be silent.
    assert robot.statuses[-1].message == "waiting for playback"
    assert "[WARN]" not in finish(robot, process, 123.8, hypotheses=3)


def test_a_mistyped_parameter_file_stops_the_launch(robot):
    process = robot.launch("robot", "params_file:=absent.yaml")
    assert process.wait(30) == 1
    (error,) = (line for line in process.log.read_text().splitlines() if "[INFO]" not in line)
    assert "params_file 'absent.yaml' is not a file" in error


def test_the_second_demo_finds_the_objects_and_the_walker(robot):
    states = robot.listen(msg.ObjectStateArray, "object_states")
    process = robot.launch("demo", "scenario:=tracker", "rate:=3")
    robot.wait(lambda: states and fields.seconds(states[-1].header.stamp) > 134.3, 120)
    assert sum(each.existence > 0.5 > each.moving for each in states[-1].objects) == 10
    assert any(each.moving > 0.9 for message in states for each in message.objects)
    assert "[WARN]" not in process.log.read_text()


def test_bag(robot, tmp_path):
    (params := tmp_path / "params.yaml").write_text(
        "/**:\n  ros__parameters:\n    hypotheses: {max: 5}\n"
    )
    bag = faults.write(tmp_path / "my bag", faults.events())
    finish(
        robot,
        robot.launch("bag", f"bag:={bag}", "rate:=5", f"params_file:={params}"),
        111.9,
        hypotheses=5,
    )


def test_robot(robot, tmp_path):
    process = robot.launch(
        "robot", f"params_file:={ROOT / 'config' / 'robot.yaml'}", "use_sim_time:=false"
    )
    robot.play(faults.write(tmp_path / "bag", faults.events()), rate=4)
    finish(robot, process, 111.9, hypotheses=8)


def test_message_filters_pairs_what_it_can_and_the_rest_still_arrives(robot, tmp_path):
    pytest.importorskip(
        "message_filters", reason="message_filters comes only with a ROS installation"
    )
    run = [each for each in faults.events() if each.kind != "classifications" or each.step % 4]
    for each in faults.of(run, "classifications"):
        each.content["header"] = fields.header(each.time + 0.004, "")
        each.time += 0.2
    robot.start("belief_node", settings={"input.reliable": True})
    robot.play(faults.write(tmp_path / "bag", run), rate=5)
    robot.wait_until(111.9)
    robot.wait(lambda: robot.figure("without classifications") == "30")
    assert robot.figure("pairing") == "message_filters"
    assert robot.figure("without bearings") == "0"


def test_tf_in_the_namespace(robot, tmp_path):
    pytest.importorskip("vision_msgs")
    transforms = robot.listen(pytest.importorskip("tf2_msgs.msg").TFMessage, "tf", 1000)
    config = Config.from_parameters(rigs.SETTINGS | {"publish.tf_lead": 0.5})
    write_params(params := tmp_path / "params.yaml", config)
    bag = faults.write(tmp_path / "bag", run := rigs.panning_head(scene := rigs.Scene(4)))
    robot.launch("bag", f"bag:={bag}", "rate:=3", f"params_file:={params}", "namespace_tf:=true")
    robot.wait_until(rigs.STAMPS[-1])
    rigs.check(scene, run, robot.positions())
    links = [link for each in transforms for link in each.transforms]
    assert {link.child_frame_id for link in links} == {"head", "odom"}
    robot.wait(
        lambda: any(fields.seconds(m.transforms[0].header.stamp) == 106.5 for m in transforms)
    )


def test_localization_with_ros2_lifecycle_and_param(robot, tmp_path):
    for command in "ros2lifecycle", "ros2param":
        pytest.importorskip(command)

    def ros2(group, verb, node, *words):
        command = [
            "ros2",
            group,
            verb,
            "--no-daemon",
            "--spin-time",
            3,
            f"{robot.namespace}/{node}",
        ]
        process = robot.spawn(*command, *words)
        robot.wait(lambda: process.poll() is not None)
        return process.log.read_text()

    scenes.run(world := hall(0)).save(tmp_path / "2024.npz")
    write_params(params := tmp_path / "params.yaml", world.config)
    places = robot.listen(msg.Location, "location")
    robot.launch("localization", f"map:={tmp_path}/2024.npz", f"params_file:={params}")
    assert robot.wait(lambda: places)[-1].lost
    robot.play(
        faults.write(tmp_path / "bag", [e for e in faults.events(world) if e.step < 60]), rate=4
    )
    robot.wait(lambda: not places[-1].lost)
    assert "successful" in ros2("param", "set", "hypothesis_manager", "hypotheses.max", 3)
    robot.wait(lambda: len(robot.belief.hypotheses) == 3)
    assert "successful" in ros2("lifecycle", "set", "belief_node", "deactivate")
    assert "inactive" in ros2("lifecycle", "get", "belief_node")
