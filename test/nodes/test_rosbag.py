"""The real `ros2 bag`: playing into the launched nodes, recording them, and opening our bags."""

import signal
import time
from dataclasses import replace

import faults
import numpy as np
import pytest
import yaml
from helpers import assert_near, estimate
from visualization_msgs.msg import MarkerArray

from hybrid_belief_ros import Config, read_frames
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.nodes.conversions import build
from hybrid_belief_ros.recordings.params import load_config, write_params

pytest.importorskip("ros2bag", reason="rosbag2 is not installed")
services = pytest.importorskip("rosbag2_interfaces.srv")
CONFIG, END = Config.from_parameters(faults.SETTINGS), 111.9
ANNOUNCEMENT = 4.0  # Seconds. DDS announces a process every 3 s, and the first may be missed.
INPUTS = "odom", "bearings", "classifications"
BEST_EFFORT = """- {history: 1, depth: 100, reliability: 2, durability: 2, liveliness: 1,
  deadline: {sec: 0, nsec: 0}, lifespan: {sec: 0, nsec: 0},
  liveliness_lease_duration: {sec: 0, nsec: 0}, avoid_ros_namespace_conventions: false}"""


def launch(robot, config=CONFIG):
    write_params(params := robot.folder / "params.yaml", config)
    process = robot.launch("bag", f"params_file:={params}", "namespace_tf:=true")
    robot.wait(lambda: robot.statuses)
    return process


def play(robot, bag, *words, topics=INPUTS):
    """Into the rig's namespace. It starts paused, until every process can have found it."""
    rules = [f"/{topic}:={robot.namespace}/{topic}" for topic in topics]
    words = "--clock", "100", "--start-paused", "--disable-keyboard-controls", *words
    player = robot.ros2("bag", "play", bag, *words, "--remap", f"__ns:={robot.namespace}", *rules)
    robot.call(services.IsPaused, "rosbag2_player/is_paused")
    start = time.monotonic()
    robot.wait(lambda: time.monotonic() > start + ANNOUNCEMENT)
    robot.call(services.Resume, "rosbag2_player/resume")
    return player


def assert_replays_map(robot, bag, config=CONFIG, tolerance=1e-6):
    slam = estimate(config, frames := list(read_frames(bag, config)))
    robot.wait_until(frames[-1].stamp, 200)
    assert_near(robot.map()[0], {o.object_id: o.pose[:2] for o in slam.objects()}, tolerance)


def assert_true_map(robot):
    """Aligned, as a map that starts late does so in the odometry's frame, which has drifted."""
    robot.wait_until(END)
    true, found = faults.WORLD.truth.poses, robot.map()[0]
    points = np.array([found[name] for name in true]), np.array(list(true.values()))[:, :2]
    np.testing.assert_allclose(points[0], se2.transform(se2.align(*points), points[1]), atol=0.15)
    assert robot.figure("map can be trusted") == "True"


@pytest.fixture
def bag(tmp_path):
    return faults.write(tmp_path / "bag", faults.events())


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_playing_our_bag_gives_replays_map_and_so_does_its_recording(robot, storage, tmp_path):
    bag = faults.write(tmp_path / "bag", faults.events(), storage)
    launch(robot)
    topics = [f"{robot.namespace}/{each}" for each in (*INPUTS, "hypotheses", "markers", "panel")]
    words = "-o", (copy := tmp_path / "copy"), "-s", storage, "--disable-keyboard-controls"
    recorder = robot.ros2("bag", "record", *words, "--topics", *topics)
    robot.wait(lambda: "Subscribed" in recorder.log.read_text())
    play(robot, bag, "--rate", 4)
    assert_replays_map(robot, bag)
    assert "All requested topics are subscribed" in recorder.log.read_text()
    recorder.send_signal(signal.SIGINT)
    recorder.wait(30)
    assert_replays_map(robot, copy)


def test_best_effort_topics_are_heard(robot, bag):
    metadata = yaml.safe_load((file := bag / "metadata.yaml").read_text())
    for each in metadata["rosbag2_bagfile_information"]["topics_with_message_count"]:
        each["topic_metadata"]["offered_qos_profiles"] = BEST_EFFORT
    file.write_text(yaml.dump(metadata))
    launch(robot)
    play(robot, bag, "--rate", 2)
    offers = robot.wait(lambda: robot.node.get_publishers_info_by_topic(f"{robot.namespace}/odom"))
    assert offers[0].qos_profile.reliability.name == "BEST_EFFORT"
    assert_true_map(robot)  # Best effort may lose messages, so it need not be replay's.


def test_each_loop_starts_the_map_afresh(robot, bag):
    nodes = launch(robot)
    # With no delay, a busy node would be reset by the next loop before it published the last frame.
    player = play(robot, bag, "--rate", 4, "--loop", "--delay", 2)
    robot.wait_until(END)
    robot.wait(lambda: fields.seconds(robot.maps[-1].header.stamp) < END - 1)
    assert_replays_map(robot, bag)
    player.send_signal(signal.SIGINT)
    robot.wait(lambda: "the map starts afresh" in nodes.log.read_text())


def test_a_pause_loses_nothing_and_warns_of_nothing(robot, bag):
    nodes = launch(robot)
    play(robot, bag, "--rate", 2)
    robot.wait_until(103)
    robot.call(services.Pause, "rosbag2_player/pause")
    reports = len(robot.statuses)
    robot.wait(lambda: len(robot.statuses) > reports + 7)  # Longer than a topic may be silent.
    assert robot.statuses[-1].message == "waiting for playback"
    robot.call(services.Resume, "rosbag2_player/resume")
    assert_replays_map(robot, bag)
    assert "[WARN]" not in nodes.log.read_text()


@pytest.mark.parametrize(("reached", "sought"), [(103, 106), (108, 100), (108, 104)])
def test_after_a_seek_the_map_is_right(robot, bag, reached, sought):
    launch(robot)
    play(robot, bag, "--rate", 2)
    robot.wait_until(reached)
    stamp = build(type(services.Seek.Request().time), fields.time(sought))
    assert robot.call(services.Seek, "rosbag2_player/seek", time=stamp).success
    assert_true_map(robot)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_of_results_plays(robot, storage, cli, run_folder, tmp_path):
    cli("replay", run_folder, "--out", tmp_path, "--bag", "--storage", storage, "--no-report")
    markers = robot.listen(MarkerArray, "markers")
    topics = "hypotheses", "objects", "markers"
    player = play(robot, tmp_path / "results_bag", "--rate", 4, topics=topics)
    robot.wait(lambda: player.poll() is not None)
    assert player.returncode == 0
    assert "WARN" not in player.log.read_text()
    robot.wait(lambda: robot.maps and len(robot.maps[-1].objects) == 6 and robot.beliefs)
    robot.wait(lambda: markers and sum(m.ns == "labels" for m in markers[-1].markers) == 6)


@pytest.mark.long
def test_the_desk_gives_replays_map(robot, cli, data):
    bag = data / "detections/tum_fr2_desk/bag"
    cli("configure", bag, "--out", file := robot.folder / "desk.yaml")
    config = load_config(file)
    names = {"topics_odometry": "odom", "topics_detections_2d": "tracks"}
    launch(robot, replace(config, **names, topics_camera_info="camera_info"))
    play(robot, bag, topics=["odom", "tracks", "camera_info", "tf"])
    assert_replays_map(robot, bag, config, 1e-3)
