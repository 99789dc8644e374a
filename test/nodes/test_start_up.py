"""How the nodes and the player start and end: parameters, signals and quality of service."""

import signal

import numpy as np
import parameter_files
import pytest
import yaml
from helpers import wait_until_loaded

from hybrid_belief_ros import Config
from hybrid_belief_ros.recordings.bag_writer import open_bag
from hybrid_belief_ros.recordings.params import NODES, load_config

pytest.importorskip("rclpy", reason="no ROS; `make test` sets one up")
pytest.importorskip(
    "hybrid_belief_ros.msg", reason="the messages are not built; `make test` builds them"
)

import rclpy
from nav_msgs.msg import Path
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from hybrid_belief_ros import srv


def parameters_of(robot, name):
    """As `ros2 param dump` gives them."""
    names = robot.call(ListParameters, f"{name}/list_parameters").result.names
    values = robot.call(GetParameters, f"{name}/get_parameters", names=names).values
    return dict(zip(names, map(parameter_value_to_python, values), strict=True))


def test_both_nodes_read_a_file_as_replay_does_and_a_dump_can_be_given_back(robot, tmp_path):
    (file := tmp_path / "params.yaml").write_text(parameter_files.AWKWARD)
    for name in NODES:
        robot.start(name, "--ros-args", "--params-file", file)
    for name in NODES:
        dump = {f"{robot.namespace}/{name}": {"ros__parameters": parameters_of(robot, name)}}
        (dumped := tmp_path / "dump.yaml").write_text(yaml.safe_dump(dump))
        assert load_config(dumped) == load_config(file) != Config()


def test_sections_match_and_numbers_are_read_as_by_rcl(robot, tmp_path):
    patterns = ["/**", "/*/belief_node", "/**/belief_node", "/a/**", "/a/*", "/a/b/belief_node"]
    patterns += ["/*/*", "/b/**", "a/belief_node"]
    rng, file = np.random.default_rng(0), tmp_path / "params.yaml"
    for _ in range(12):
        chosen = ["/**", *rng.permutation(patterns[1:])[:3]]
        file.write_text(
            "".join(
                parameter_files.section(each, f"{rng.choice(['seed', 'samples'])}: 0{n + 10}")
                for n, each in enumerate(rng.permutation(chosen))
            )
        )
        namespace = str(rng.choice(["/a", "/a/b", "/b"]))
        node = rclpy.create_node(
            "belief_node",
            namespace=namespace,
            cli_args=["--ros-args", "--params-file", str(file)],
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        read = {
            n: node.get_parameter(n).value for n in ("seed", "samples") if node.has_parameter(n)
        }
        node.destroy_node()
        assert load_config(file, namespace=namespace) == Config(**read)


@pytest.mark.parametrize("library", ["numpy/_?core", "gtsam", "scipy/sparse"])
def test_ctrl_c_during_start_up_is_quiet(library, robot):
    node = robot.start("belief_node")
    wait_until_loaded(node, library)
    node.send_signal(signal.SIGINT)
    assert node.wait(10) == 0
    assert "Traceback" not in node.log.read_text()


def test_the_player_latches_what_was_recorded_so(robot, tmp_path):
    with open_bag(tmp_path / "bag") as bag:
        bag.write("/plan", "nav_msgs/msg/Path", 100.0, {}, latched=True)
        bag.write("/later", "nav_msgs/msg/Path", 1000.0, {})
    robot.start("player", tmp_path / "bag", "--ros-args", "-r", "/plan:=plan")
    early = robot.listen(Path, "plan")
    robot.wait(lambda: early)
    late = robot.listen(Path, "plan")
    robot.wait(lambda: late)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_idle_nodes_cleanly(number, robot):
    nodes = [robot.start(name) for name in ("belief_node", "hypothesis_manager")]
    robot.call(srv.SteerHypotheses, "steer_hypotheses")
    robot.wait(lambda: robot.statuses)
    for node in nodes:
        node.send_signal(number)
        assert node.wait(10) == 0
        assert "Traceback" not in node.log.read_text()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bearing.sigam": 1.0}, "did you mean 'bearing.sigma'"),
        ({"prior": "absent.yaml"}, "No such file"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_its_cause(settings, cause, robot):
    node = robot.start("belief_node", settings=settings)
    assert node.wait(60) == 1
    assert cause in node.log.read_text()
    assert "Traceback" not in node.log.read_text()
