"""The belief node and the hypothesis manager, for a robot's own topics."""

from hybrid_belief_ros.nodes.launching import arguments, estimator
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*arguments("robot.yaml", use_sim_time="false"), *estimator()])
