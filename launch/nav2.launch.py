"""Both nodes, and the masks of Nav2's costmap filters. config/nav2_costmaps.yaml is Nav2's side."""

from typing import Any

from launch.actions import OpaqueFunction

from hybrid_belief_ros import HybridBeliefError
from hybrid_belief_ros.nodes.launching import arguments, config_file, estimator, launch_config, node
from launch import LaunchDescription


def _masks(context: Any) -> list[Any]:
    if not launch_config(context).risk_classes:
        raise HybridBeliefError("set risk.classes in params_file to the classes to keep away from")
    return [node("nav2_masks", respawn=True, respawn_delay=1.0)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *arguments(config_file("tracker.yaml"), use_sim_time="false"),
            OpaqueFunction(function=_masks),
            # Nav2 looks transforms up at the present time, and is tuned to AMCL's lead of 1 s.
            *estimator(defaults={"publish.tf_lead": 1.0}),
        ]
    )
