"""Each fault, played into the belief node."""

import os
import subprocess
import sys

import faults
import numpy as np
import pytest
from helpers import ROOT, long
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.distance import pdist

from hybrid_belief_ros import Bearing, Frame, Slam
from hybrid_belief_ros.messages.fields import planar

# These hang on when messages arrive. Replay covers the others in `make test`.
TIMED = "silent_topics", "late_shuffled_repeated_and_empty", "looping_bag", "clock_steps_back"


@pytest.mark.parametrize("name", [*TIMED, *long(*(n for n in faults.FAULTS if n not in TIMED))])
def test_the_map_survives(name, robot, tmp_path):
    case = faults.FAULTS[name]
    pytest.importorskip(case.needs)
    node = robot.start(
        "belief_node", settings=faults.SETTINGS | case.settings | {"input.reliable": True}
    )
    robot.play(faults.write(tmp_path / "bag", case.make()), rate=6)
    robot.wait_until(111.9)
    heard = len(robot.statuses)
    robot.wait(lambda: len(robot.statuses) > (heard if case.says else 0))
    shown = " ".join(
        [s.message for s in robot.statuses]
        + [v.key for v in robot.statuses[-1].values if v.value != "0"]
    )
    for words in case.says:
        assert words in shown
    assert node.poll() is None
    positions, probabilities = robot.map()
    faults.check(
        case, positions, {k: robot.maps[-1].classes[p.argmax()] for k, p in probabilities.items()}
    )


LANDMARKS = {
    "Landmark": "int32 id\nint32 hamming\nfloat32 goodness\n"
    "float32 decision_margin\nfloat32 range\nfloat32 bearing\n",
    "LandmarkArray": "std_msgs/Header header\nLandmark[] landmarks\n",
}


def tags_by_the_library(bag):
    store, slam, pose = get_typestore(Stores.ROS2_HUMBLE), Slam(), None
    for name, text in LANDMARKS.items():
        store.register(get_types_from_msg(text, f"landmark_msgs/msg/{name}"))
    with Reader(bag) as reader:
        topics = [
            each for each in reader.connections if each.topic in ("/odom", "/camera/landmarks")
        ]
        for connection, time, content in reader.messages(topics):
            message = store.deserialize_cdr(content, connection.msgtype)
            if connection.topic == "/odom":
                pose = planar(message.pose.pose)
            elif pose:
                seen = (Bearing(str(o.id), o.bearing, o.range) for o in message.landmarks)
                slam.update(Frame(time / 1e9, pose, tuple(seen)))
    return {each.object_id: each.pose[:2] for each in slam.objects()}


@pytest.fixture
def landmark_messages(context, data, tmp_path):
    """The environment of an interface package with the layout of the tag detector's."""
    (source := tmp_path / "landmark_msgs" / "msg").mkdir(parents=True)
    for name, text in LANDMARKS.items():
        (source / f"{name}.msg").write_text(text)
    recipe = (ROOT / "CMakeLists.txt").read_text().partition("# rosidl already")[
        0
    ] + "ament_package()\n"
    for name, text in (
        ("CMakeLists.txt", recipe),
        ("package.xml", (ROOT / "package.xml").read_text()),
    ):
        (source.parent / name).write_text(text.replace("hybrid_belief_ros", "landmark_msgs"))
    build = ["colcon", "build", "--cmake-args", f"-DPython3_EXECUTABLE={sys.executable}"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    (packages,) = (tmp_path / "install" / "landmark_msgs").rglob("*-packages")
    return {
        "PYTHONPATH": packages,
        "LD_LIBRARY_PATH": tmp_path / "install" / "landmark_msgs" / "lib",
    }


@pytest.mark.long
def test_a_real_turtlebot_maps_its_six_tags_through_the_adapter(
    robot, data, landmark_messages, monkeypatch
):
    for name, folder in landmark_messages.items():
        monkeypatch.setenv(name, f"{folder}:{os.environ.get(name, '')}")
    robot.spawn(
        sys.executable,
        ROOT / "examples" / "landmark_adapter.py",
        *robot.ros_arguments(),
        "-r",
        "camera/landmarks:=/camera/landmarks",
    )
    robot.wait(lambda: robot.node.count_subscribers("/camera/landmarks"))
    # The player waits for the belief node alone, so that starts last.
    robot.start("player", bag := data / "bags" / "turtlebot_tags", "--rate", 6)
    robot.wait(lambda: robot.node.count_publishers("/camera/landmarks"))
    # At six times real time, the default window would let the adapter stall for only 0.17 s.
    robot.start("belief_node", settings={"input.reliable": True, "input.window": 5.0})
    with Reader(bag) as reader:  # On a busy machine the node is still behind the player.
        robot.wait_until(reader.end_time / 1e9 - 2, 120)
    objects = robot.maps[-1].objects
    assert [each.placed for each in objects] == [True] * 6
    # Discovery may cost the adapter its first messages. That moves the whole map about its origin,
    # so it is the distances between the tags that are compared.
    expected, live = tags_by_the_library(bag), robot.positions()
    distances = (pdist([each[name][:2] for name in expected]) for each in (live, expected))
    np.testing.assert_allclose(*distances, atol=0.15)
    assert robot.figure("dropped") is None
