"""Both nodes, fed from a bag or a run folder. They keep running after it ends."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration

from hybrid_belief_ros.nodes.launching import arguments, config_file, estimator, player
from launch import LaunchDescription


def _player(context: Any) -> list[Any]:
    bag = LaunchConfiguration("bag")
    return [player(bag, LaunchConfiguration("rate"))] if bag.perform(context) else []


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "bag",
                default_value="",
                description="A bag, or a run folder. Empty leaves playing to `ros2 bag play`",
            ),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            *arguments(config_file("robot.yaml"), use_sim_time="true"),
            *estimator(lossless=True),
            OpaqueFunction(function=_player),
        ]
    )
