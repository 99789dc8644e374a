"""Both nodes, fed from a bag or a run folder. They keep running after it ends."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration

from hybrid_belief_ros.nodes.launching import arguments, config_file, estimator, player
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A bag, or a run folder"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            *arguments(config_file("robot.yaml"), use_sim_time="true"),
            *estimator(lossless=True),
            player(LaunchConfiguration("bag"), LaunchConfiguration("rate")),
        ]
    )
