"""The shipped launch file and parameters, with Nav2's own costmaps and lifecycle manager."""

import math
import os
import re
import signal
import time

import numpy as np
import pytest
import scenes
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from helpers import ROOT
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import OccupancyGrid, Odometry
from rig import installed

from hybrid_belief_ros import Config, msg
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.messages.masks import Occupancy
from hybrid_belief_ros.nodes.conversions import build, read_grid
from hybrid_belief_ros.nodes.runtime import LATCHED
from hybrid_belief_ros.recordings.params import write_params
from hybrid_belief_ros.sim.scenarios import hall

nav2_msgs = pytest.importorskip("nav2_msgs.msg", reason="Nav2 is not installed")
SETTINGS = {
    "classes": ["person", "chair"],
    "objects.moving": ["person"],
    "association": "tracks",
    "risk.classes": ["person"],
    "sensor.field_of_view": 2.4,
}
# The robot is at the origin, far from the costmap's first cell. Beyond y = 1 the map is unknown.
FLOOR = Occupancy((-30.0, -25.0), 0.05, np.zeros((600, 800), np.int8))
FLOOR.percent[520:] = -1
CHAIR = "chair", 2.0, 2.0


class World:
    """A robot that stands at the origin, and sees what is in `seen`. None is a dead sensor."""

    def __init__(self, robot):
        from tf2_msgs.msg import TFMessage

        self.seen, self.has_odometry, self._node = [CHAIR], True, robot.node
        kinds = {
            "odom": Odometry,
            "tf": TFMessage,
            "bearings": msg.BearingArray,
            "classifications": msg.ClassificationArray,
        }
        self._outlets = {t: self._node.create_publisher(kind, t, 10) for t, kind in kinds.items()}
        self._map = self._node.create_publisher(OccupancyGrid, "map", LATCHED)
        floor = fields.occupancy_grid(fields.header(0, "map"), FLOOR)
        self._map.publish(build(OccupancyGrid, floor))
        self._rng = np.random.default_rng(0)
        self._node.create_timer(0.1, self._step)

    def _step(self):
        now = time.time()
        stamped, sensed = fields.header(now, "odom"), fields.header(now, "base_link")
        self._send("tf", fields.transform(stamped, "base_link", (0, 0, 0)))
        still = {"child_frame_id": "base_link", "pose": {"pose": fields.pose((0, 0, 0))}}
        if self.has_odometry:
            self._send("odom", {"header": stamped} | still)
        if self.seen is None:
            return
        bearings, scores = [], []
        for name, *point in self.seen:
            x, y = point + self._rng.normal(0, 0.01, 2)
            bearings += [
                {"object_id": name, "bearing": math.atan2(y, x), "range": math.hypot(x, y)}
            ]
            scores += [{"object_id": name, "scores": np.roll([0.97, 0.03], name == "chair")}]
        self._send("bearings", {"header": sensed, "bearings": bearings})
        self._send("classifications", {"header": sensed, "classifications": scores})

    def _send(self, topic, content):
        self._outlets[topic].publish(build(self._outlets[topic].msg_type, content))


def launch(robot, settings):
    installed("nav2_costmap_2d")
    write_params(params := robot.folder / "robot.yaml", Config.from_parameters(settings))
    return robot.launch("nav2", f"params_file:={params}", "namespace_tf:=true")


def start_costmap(robot, name):
    """As a user's own parameters have it, with the shipped ones added. It is left inactive."""
    shipped = (ROOT / "config" / "nav2_costmaps.yaml").read_text()
    in_namespace = yaml.safe_load(shipped.replace("topic: /", f"topic: {robot.namespace}/"))
    own = {
        "plugins": ["static", "inflation"],
        "static": {"plugin": "nav2_costmap_2d::StaticLayer"},
        "inflation": {"plugin": "nav2_costmap_2d::InflationLayer"},
        "map_topic": f"{robot.namespace}/map",
        "track_unknown_space": True,
        "publish_frequency": 2.0,
        "resolution": 0.05,
    }
    if name == "local_costmap":
        own |= {"global_frame": "odom", "rolling_window": True, "width": 8, "height": 8}
        own |= {"plugins": ["inflation"], "track_unknown_space": False}
    values = own | in_namespace[name][name]["ros__parameters"]
    (file := robot.folder / f"{name}.yaml").write_text(
        yaml.dump({"/**": {"ros__parameters": values}})
    )
    rules = [f"__ns:={robot.namespace}/{name}", f"__node:={name}", f"/tf:={robot.namespace}/tf"]
    words = ["--ros-args", "--params-file", file, *(o for rule in rules for o in ("-r", rule))]
    process = robot.start_other("nav2_costmap_2d", "nav2_costmap_2d", *words)
    change(robot, name, Transition.TRANSITION_CONFIGURE)
    return process


def change(robot, name, transition):
    request = {"transition": Transition(id=transition)}
    assert robot.call(ChangeState, f"{name}/{name}/change_state", **request).success


def cost(grids, x, y):
    grid = read_grid(grids[-1])
    column, row = ((np.array([x, y]) - grid.origin) / grid.resolution).astype(int)
    return grid.percent[row, column]


def test_the_costmaps_follow_a_person_and_block_when_the_risk_is_unknown(robot):
    nodes, world = launch(robot, SETTINGS), World(robot)
    limits = robot.listen(nav2_msgs.SpeedLimit, "speed_limit", 10)
    costmaps = []
    for name in "global_costmap", "local_costmap":
        costmaps.append(robot.listen(OccupancyGrid, f"{name}/costmap", LATCHED))
        start_costmap(robot, name)
        change(robot, name, Transition.TRANSITION_ACTIVATE)
    whole, _ = costmaps

    def wait_for_all(condition):
        robot.wait(lambda: all(each and condition(each) for each in costmaps))

    def wait_until_clear():
        wait_for_all(lambda each: max(each[-1].data) == 0)
        assert np.array_equal(read_grid(whole[-1]).percent, FLOOR.percent)
        robot.wait(lambda: not limits or limits[-1].speed_limit == 0)

    wait_until_clear()
    world.seen = [CHAIR, ("person", 1.5, -1.0)]
    wait_for_all(lambda each: cost(each, 1.5, -1.0) == cost(each, 0.8, -1.0) == 100)
    wait_for_all(lambda each: cost(each, 0.0, 0.0) == 0)
    assert cost(whole, 2.0, 2.0) == cost(whole, -2.0, 3.0) == -1
    robot.wait(lambda: limits and 10 < limits[-1].speed_limit < 70)
    assert limits[-1].percentage

    world.seen = [CHAIR]
    states = robot.listen(msg.ObjectStateArray, "object_states", LATCHED)
    robot.wait(lambda: states and sum(each.existence > 0.25 for each in states[-1].objects) == 1)
    wait_until_clear()
    world.seen = None
    grids = robot.listen(OccupancyGrid, "risk_grid", LATCHED)
    robot.wait(lambda: grids and min(grids[-1].data) == 100)
    wait_for_all(lambda each: min(each[-1].data) == 100)
    robot.wait(lambda: limits[-1].speed_limit == pytest.approx(10, abs=0.01))
    world.seen = [CHAIR]
    wait_until_clear()

    world.has_odometry = False
    wait_for_all(lambda each: min(each[-1].data) == 100)
    world.has_odometry = True
    wait_until_clear()

    (belief_node,) = re.findall(r"belief_node-\d+\]: .* pid \[(\d+)\]", nodes.log.read_text())
    os.kill(int(belief_node), signal.SIGSTOP)
    wait_for_all(lambda each: min(each[-1].data) == 100)
    os.kill(int(belief_node), signal.SIGCONT)
    wait_until_clear()
    nodes.send_signal(signal.SIGINT)
    wait_for_all(lambda each: min(each[-1].data) == 100)
    assert nodes.wait(30) == 0
    assert "Traceback" not in nodes.log.read_text()


def test_the_global_costmap_waits_while_the_robot_is_lost(robot):
    scenes.run(world := hall(0)).save(robot.folder / "hall.npz")
    settings = world.config.to_parameters() | {"risk.classes": ["person"], "map.load": "hall"}
    launch(robot, settings | {"map.folder": str(robot.folder)})
    World(robot).seen = []
    costmaps = robot.listen(OccupancyGrid, "global_costmap/costmap", LATCHED)
    costmap = start_costmap(robot, "global_costmap")
    client = robot.node.create_client(ChangeState, "global_costmap/global_costmap/change_state")
    robot.wait(client.service_is_ready)
    request = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_ACTIVATE))
    activation = client.call_async(request)
    robot.wait(lambda: costmap.log.read_text().count("waiting for transform") > 3)
    hint = robot.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    robot.wait(hint.get_subscription_count)
    hint.publish(PoseWithCovarianceStamped())
    robot.wait(activation.done)
    assert activation.result().success
    robot.wait(lambda: costmaps and 0 in costmaps[-1].data)


def test_with_no_localiser_heard_the_local_costmap_is_blocked_all_the_same(robot):
    nodes = launch(robot, SETTINGS | {"localiser.external": True})
    World(robot)
    limits = robot.listen(nav2_msgs.SpeedLimit, "speed_limit", 10)
    costmaps = robot.listen(OccupancyGrid, "local_costmap/costmap", LATCHED)
    start_costmap(robot, "local_costmap")
    change(robot, "local_costmap", Transition.TRANSITION_ACTIVATE)
    robot.wait(lambda: "cannot tell the risk" in nodes.log.read_text())
    robot.wait(lambda: costmaps and min(costmaps[-1].data) == 100 and limits)
    assert limits[-1].speed_limit == pytest.approx(10, abs=0.01)
    assert "are open" not in nodes.log.read_text()


def test_the_lifecycle_manager_bonds_pauses_and_notices_a_death(robot):
    pytest.importorskip("bondpy", reason="bondpy is not installed")
    from nav2_msgs.srv import ManageLifecycleNodes as Manage

    World(robot)
    grids = robot.listen(OccupancyGrid, "risk_grid", LATCHED)
    node = robot.start("belief_node", settings=SETTINGS | {"autostart": False})
    settings = {"node_names": ["belief_node"], "autostart": True}
    manager = robot.start_other(
        "nav2_lifecycle_manager", "lifecycle_manager", *robot.ros_arguments(settings)
    )

    client = robot.node.create_client(Manage, "lifecycle_manager/manage_nodes")

    def command(number):
        robot.wait((reply := client.call_async(Manage.Request(command=number))).done)
        assert reply.result().success

    # A new client's requests can be lost until the server has discovered it. So a command that
    # means nothing is sent each second, until one is answered.
    robot.wait(client.service_is_ready)
    probes = {}

    def is_answered():
        if (second := int(time.monotonic())) not in probes:
            probes[second] = client.call_async(Manage.Request(command=255))
        return any(each.done() for each in probes.values())

    robot.wait(is_answered)
    for _ in range(2):
        robot.wait(lambda: grids and min(grids[-1].data) == 0)
        command(Manage.Request.PAUSE)
        robot.wait(lambda: min(grids[-1].data) == 100)
        command(Manage.Request.RESUME)
    assert manager.log.read_text().count("belief_node connected with bond") == 3
    reports = len(robot.statuses)
    robot.wait(lambda: len(robot.statuses) > reports + 5)  # Longer than a bond may be silent.
    assert "IS DOWN" not in manager.log.read_text()
    assert "Traceback" not in node.log.read_text()
    node.kill()
    robot.wait(lambda: "belief_node IS DOWN" in manager.log.read_text())


def test_the_launch_needs_the_classes_to_keep_away_from(robot):
    process = launch(robot, {})
    assert process.wait(30) == 1
    assert "set risk.classes" in process.log.read_text()
