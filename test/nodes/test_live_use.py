"""Using the map from ROS: localisation, the risk grid, advice, lifecycle and parameters."""

from dataclasses import replace

import faults
import numpy as np
import scenes
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from helpers import estimate
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from visualization_msgs.msg import MarkerArray

from hybrid_belief_ros import msg, srv
from hybrid_belief_ros.core import se2
from hybrid_belief_ros.messages import fields
from hybrid_belief_ros.nodes.conversions import build
from hybrid_belief_ros.recordings.published import LARGE_MAP
from hybrid_belief_ros.sim.scenarios import hall, street

SETTINGS = faults.SETTINGS | {"input.reliable": True}


def set_parameter(robot, node, name, value):
    change = [Parameter(name, value=value).to_parameter_msg()]
    return robot.call(SetParameters, f"{node}/set_parameters", parameters=change).results[0]


def change_state(robot, transition):
    assert robot.call(
        ChangeState, "belief_node/change_state", transition=Transition(id=transition)
    ).success


def near(robot):
    return robot.call(srv.ProbabilityNear, "probability_near", classes=["person"], radius=1.0)


def test_it_wakes_lost_finds_itself_and_takes_an_initial_pose(robot):
    (mapper := scenes.run(world := hall(0))).save(robot.folder / "hall.npz")
    settings = world.config.to_parameters() | {"input.reliable": True, "mode": "localization"}
    settings |= {"map.folder": str(robot.folder), "map.load": "hall", "risk.classes": ["person"]}
    places, grids = robot.listen(msg.Location, "location"), robot.listen(OccupancyGrid, "risk_grid")
    poses = robot.listen(PoseWithCovarianceStamped, "pose")
    node = robot.start("belief_node", settings=settings)
    robot.wait(lambda: places and grids)
    assert places[-1].lost
    assert set(grids[-1].data) == {100}
    assert "lost" in near(robot).message

    run, path = faults.events(world), world.truth.trajectory

    def play(first, last):
        part = [e for e in run if path[first, 0] <= e.time < path[last + 1, 0]]
        robot.play(faults.write(robot.folder / str(first), part))

    play(60, 60)
    robot.wait(lambda: "the robot is lost" in node.log.read_text())
    play(61, 110)
    robot.wait(lambda: poses and fields.seconds(poses[-1].header.stamp) >= path[109, 0])
    assert se2.travel(fields.planar(poses[-1].pose.pose), path[110, 1:]) < 0.7
    robot.wait(lambda: not places[-1].lost and min(grids[-1].data) < 100)
    robot.wait(lambda: "no longer lost" in node.log.read_text())
    info, cells = grids[-1].info, np.array(grids[-1].data)
    for each in mapper.objects():
        corner = info.origin.position.x, info.origin.position.y
        column, row = ((each.pose[:2] - corner) / info.resolution).astype(int)
        assert cells[row * info.width + column] >= 99 * each.probabilities[1]

    hint = robot.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    far = {"header": {"frame_id": "map"}, "pose": {"pose": fields.pose([100.0, 0.0, 0.0])}}
    robot.wait(hint.get_subscription_count)
    hint.publish(build(PoseWithCovarianceStamped, {"pose": {"pose": fields.pose([1e300, 0, 0])}}))
    robot.wait(lambda: robot.figure("initialpose cannot be used"))
    hint.publish(build(PoseWithCovarianceStamped, far))
    play(111, 120)
    robot.wait(lambda: poses[-1].pose.pose.position.x > 90)


def test_a_pause_keeps_the_map_and_the_odometry(robot):
    run = faults.events()
    robot.start("belief_node", settings=SETTINGS | {"autostart": False})
    state = robot.call(GetState, "belief_node/get_state").current_state
    assert state.id == State.PRIMARY_STATE_UNCONFIGURED
    change_state(robot, Transition.TRANSITION_CONFIGURE)
    change_state(robot, Transition.TRANSITION_ACTIVATE)
    robot.play(faults.write(robot.folder / "a", [e for e in run if e.step < 40]))
    robot.wait_until(103.9)
    change_state(robot, Transition.TRANSITION_DEACTIVATE)
    robot.play(faults.write(robot.folder / "b", [e for e in run if 40 <= e.step < 80]))
    assert "not active" in near(robot).message
    assert robot.belief.stamp < 104
    change_state(robot, Transition.TRANSITION_ACTIVATE)
    robot.play(faults.write(robot.folder / "c", [e for e in run if e.step >= 80]))
    robot.wait_until(111.9)
    assert near(robot).success
    for name, point in robot.map()[0].items():
        assert np.hypot(*(point - faults.WORLD.truth.poses[name][:2])) < 0.4


def test_parameters_change_while_running_and_advice_is_shown(robot):
    views = robot.listen(PoseStamped, "next_view")
    for name in "belief_node", "hypothesis_manager":
        robot.start(name, settings=SETTINGS)
    robot.play(faults.write(robot.folder / "bag", faults.events()))
    robot.wait_until(111.9)
    assert set_parameter(robot, "hypothesis_manager", "hypotheses.max", 2).successful
    robot.wait(lambda: len(robot.belief.hypotheses) == 2)
    everything = len(robot.belief.objects)
    assert set_parameter(robot, "belief_node", "hypotheses.scope", 2.5).successful
    robot.wait(lambda: len(robot.belief.objects) < everything)
    assert "must be" in set_parameter(robot, "belief_node", "publish.rate", -1.0).reason
    assert "unknown class" in set_parameter(robot, "belief_node", "risk.classes", ["x"]).reason
    assert not set_parameter(robot, "belief_node", "samples", 5).successful

    advice = robot.call(srv.NextViews, "next_views")
    assert list(advice.gains) == sorted(advice.gains, reverse=True)
    assert robot.wait(lambda: views)[-1].pose == advice.poses[0]
    assert "no placed object" in robot.call(srv.NextViews, "next_views", object_id="?").message


def test_a_large_map_is_published_whole(robot):
    world = street(LARGE_MAP + 20)
    config = replace(world.config, association="known", map_folder=str(robot.folder))
    (slam := estimate(config, replace(world, tracker=None).frames())).save(robot.folder / "big.npz")
    states, markers = (
        robot.listen(msg.ObjectStateArray, "object_states"),
        robot.listen(MarkerArray, "markers"),
    )
    robot.start("belief_node", settings=config.to_parameters() | {"map.load": "big"})
    robot.wait(lambda: robot.maps and states and markers)
    expected = {each.object_id: each.pose[:2] for each in slam.objects()}
    assert list(robot.map()[0]) == [each.object_id for each in states[-1].objects] == list(expected)
    np.testing.assert_allclose(list(robot.map()[0].values()), list(expected.values()), atol=0.1)
    dots = [each for each in markers[-1].markers if each.ns == "objects"]
    assert sum(len(each.points) for each in dots) == len(expected)
