"""Both nodes, fed from a simulated robot that goes round some objects."""

import atexit
from shutil import rmtree
from tempfile import mkdtemp

from launch.actions import DeclareLaunchArgument, ExecuteProcess
from launch.substitutions import LaunchConfiguration

from hybrid_belief_ros.nodes.launching import arguments, config_file, estimator, player
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    run = mkdtemp(prefix="hybrid-belief-demo-")
    atexit.register(rmtree, run)
    scenario = LaunchConfiguration("scenario")
    return LaunchDescription(
        [
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            DeclareLaunchArgument(
                "scenario",
                default_value="demo",
                choices=["demo", "tracker"],
                description="The paper's story, or a room with renewed ids, ghosts and a walker",
            ),
            *arguments([config_file(""), "/", scenario, ".yaml"], use_sim_time="true", rviz="true"),
            *estimator(lossless=True),
            ExecuteProcess(
                cmd=["hybrid-belief", "simulate", "--scenario", scenario, "--out", run],
                on_exit=[player(run, LaunchConfiguration("rate"))],
            ),
        ]
    )
