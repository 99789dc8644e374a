"""The belief node and the hypothesis manager, for a robot's own topics."""

from hybrid_belief_ros.nodes.launching import arguments, config_file, estimator
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [*arguments(config_file("robot.yaml"), use_sim_time="false"), *estimator()]
    )
